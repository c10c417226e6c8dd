"""A built estimator against the full model, whose exact readings it should follow."""

import copy
from dataclasses import dataclass

import numpy as np

from codegen.builder.reference import solve_reference
from codegen.estimation.estimator import Estimator
from codegen.estimation.window import Window
from codegen.model.integration import Integrator, Trajectory
from codegen.model.probes import within_bounds
from codegen.numerics.arrays import column
from codegen.numerics.integration import FAIR

_FULL_WINDOWS = 30  # Samples after the window has filled.
_STATE_ERROR = 20  # Times the accuracy, as in the check of a solver.


@dataclass(frozen=True)
class Trial:
    faults: list[str]
    reduced_share: float  # Of the samples that the lifted formulation could have answered.


def try_estimator(window: Window, estimator: Estimator) -> Trial:
    model, known = window.original, estimator.description
    truth = _trial_run(window)
    readings = truth.evaluate(model, column(one.expression for one in model.measurements))
    sizes = np.maximum(
        np.abs(truth.states).max(axis=1), window.reference.sizes[: len(known.states)]
    )
    handle, faults, reduced = copy.copy(estimator), [], []
    told = set(range(len(model.parameters))) - {delay.parameter for delay in model.delays}
    for k, t in enumerate(truth.times):
        controls = dict(zip(known.controls, truth.controls[:, k], strict=True))
        inputs = {model.parameters[i].name: truth.parameters[i, k] for i in told}
        inputs |= {item.name: value for item, value in zip(model.free, truth.free, strict=True)}
        inputs = {name: value for name, value in inputs.items() if name not in known.estimated}
        read = dict(zip(known.measurements, readings[:, k], strict=True))
        estimate = handle.update(read, controls, inputs)
        errors = np.abs([estimate[name] for name in known.states] - truth.states[:, k]) / sizes
        reduced.append(estimate.formulation != "full")
        if estimate.status != "ok":
            faults.append(f"the sample at t = {t:g} ends as {estimate.status}")
        elif errors.max() > _STATE_ERROR * window.accuracy:
            name = known.states[errors.argmax()]
            faults.append(f"at t = {t:g}, {name!r} is off by {errors.max():.2g} of its size")
    later = reduced[known.window + 1 :]
    return Trial(faults[:1], float(np.mean(later)) if later else 1.0)


def _trial_run(window: Window) -> Trajectory:
    """The samples under the reference's inputs, each with those that led to it."""
    model, path = window.original, solve_reference(window.original).path
    breaks = window.period * np.arange(window.model.intervals + _FULL_WINDOWS + 1, dtype=np.float64)
    held = 2 * (np.searchsorted(path.times[::2], breaks[:-1] + window.period / 2) - 1)
    free = np.array([item.start for item in model.free])
    initial = model.initial_state(path.parameters[:, 0], free)
    inputs = (path.controls[:, held], path.parameters[:, held], free)
    run = Integrator(model, tolerances=FAIR).run(breaks, initial, *inputs, partial=True)
    kept = within_bounds(window.model, run)
    return kept.select(np.append(0, np.arange(1, len(kept.times), 2)))
