"""Fits from starts ten times off: their time against SciPy on CVODES, and their intervals."""

import os
import tempfile
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any
from unittest.mock import patch

import numpy as np

import codegen
from benchmarks import kinetics, report
from benchmarks.peers import native
from benchmarks.peers.scipy_fit import ScipyFit, Setup
from codegen.model.model import names
from codegen.model.problem import with_values
from codegen.numerics.arrays import Array

_SEEDS, _TIMED_SEEDS, _TUNING_SEEDS = 100, 40, 8
_INTERVAL = 1.96  # Standard errors, for 95 %.
_MOST_DISTANCE = 0.01  # From the optimum, in standard errors.
_TIGHT = Setup(tolerance=1e-10, stop=1e-12)
_CHOICES: dict[str, tuple[Any, ...]] = {
    "tolerance": (1e-3, 1e-4, 1e-5, 1e-6),
    "absolute_share": (1e-3, 0.1, 1.0),
    "controlled": (True, False),
    "sensitivities": ("simultaneous", "staggered"),
    "linear_solver": ("qr", "csparse", "lapacklu"),
    "method": ("trf", "lm", "dogbox"),
    "stop": (1e-2, 1e-3, 1e-4, 1e-6),
    "together": (False, True),
}

Fitter = Callable[[int], Array]


def run() -> None:
    report.section(
        "Fitting",
        f"{native.processor()}. Each constant starts {kinetics.START_FACTOR:g} times too large or "
        "too small. Times are medians of whole calls from Python, in turns. A fit passes if it "
        f"ends within {_MOST_DISTANCE} standard errors of a tight one. SciPy has its fastest "
        "set-up that passes. Both sides have compiled their models before.",
    )
    cases = {"enzyme": kinetics.enzyme(), "pollu": kinetics.pollu()}
    _compare(cases["pollu"])
    rows = [[name, *row] for name, case in cases.items() for row in coverage(case, _SEEDS).items()]
    report.table(["Problem", "Constant", f"95 % intervals that hold the truth, of {_SEEDS}"], rows)


def coverage(case: kinetics.Kinetics, seeds: int) -> dict[str, int]:
    fits = [case.fit(seed) for seed in range(seeds)]
    return {
        name: sum(
            one.success and abs(one.values[name] - k) < _INTERVAL * one.standard_errors[name]
            for one in fits
        )
        for name, k in case.truth.items()
    }


def _compare(case: kinetics.Kinetics) -> None:
    with tempfile.TemporaryDirectory() as empty, patch.dict(os.environ, CODEGEN_CACHE=empty):
        began = time.perf_counter()
        errors = np.array(list(case.fit(0).standard_errors.values()))
        first = time.perf_counter() - began
    path = codegen.simulate(case.problem, case.inputs["t"])
    sizes = np.array([np.abs(path[name]).max() for name in names(case.problem.freeze().states)])
    given = [(case.data(seed), case.poor_start(seed)) for seed in range(_TIMED_SEEDS)]
    started = [with_values(case.problem, start) for _, start in given]
    tight = ScipyFit(case, sizes, _TIGHT)
    optima = [tight(data, case.truth) for data, _ in given]

    def scipy(setup: Setup) -> Fitter:
        fitter = ScipyFit(case, sizes, setup)
        return lambda seed: fitter(*given[seed])

    def ours(seed: int) -> Array:
        result = codegen.fit(started[seed], given[seed][0], dict.fromkeys(case.truth, (0, None)))
        return np.array(list(result.values.values()))

    def timed(fitter: Fitter, seed: int) -> tuple[bool, float]:
        began = time.perf_counter()
        found = fitter(seed)
        seconds = time.perf_counter() - began
        return not (np.abs(found - optima[seed]) < _MOST_DISTANCE * errors).all(), seconds

    def merit(setup: Setup) -> tuple[float, float]:
        fitter = scipy(setup)
        failed, seconds = np.transpose([timed(fitter, seed) for seed in range(_TUNING_SEEDS)])
        return failed.sum(), float(np.median(seconds))

    best = Setup()
    for option, choices in _CHOICES.items():
        best = min((replace(best, **{option: choice}) for choice in choices), key=merit)
        report.progress(f"fit: {best}")
    fitters = {"SciPy and CVODES": scipy(best), "ours": ours}
    for seed in range(_TIMED_SEEDS):  # Each problem has been fitted before, to other data.
        codegen.fit(started[seed], case.data(seed + _TIMED_SEEDS), list(case.truth))
    table = np.array(
        [[timed(one, seed) for one in fitters.values()] for seed in range(_TIMED_SEEDS)]
    )
    medians, notes = (
        np.median(table[:, :, 1], axis=0),
        [asdict(best), f"the first takes {first:.2g} s"],
    )
    rows = [
        [
            name,
            report.milliseconds(medians[i]),
            f"{medians[0] / medians[i]:.3g}",
            int(table[:, i, 0].sum()),
            notes[i],
        ]
        for i, name in enumerate(fitters)
    ]
    report.table(
        ["Fit of pollu", "Time (ms)", "SciPy / this", f"Missed, of {_TIMED_SEEDS}", "Notes"], rows
    )
