"""The estimator's real-time step on hydrogen, against the same estimator in acados SQP_RTI."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

import codegen
from benchmarks import report
from benchmarks.peers import native
from benchmarks.peers.acados import Sqp
from benchmarks.peers.acados_estimator import AcadosEstimator
from benchmarks.peers.selection import describe
from codegen.cli.loading import load_problem
from codegen.estimation.estimator import Estimator
from codegen.estimation.tuning import read_tuning
from codegen.estimation.window import make_window
from codegen.numerics.arrays import Array
from codegen.studies.closed_loop import Latency

WINDOW, NOISE, TRUE_FLOW = 10, 1e-3, 1.1
SENSORS = ("H2O", "O2")
TUNING: dict[str, Any] = {
    "uncertainty": {"H2": 0.02, "O2": 0.02, "H2O": 0.02, "flow": 0.2},
    "drift": {"H2": 1e-4, "O2": 1e-4, "H2O": 1e-4, "flow": 1e-3},
}
_SAMPLES, _ROUNDS = 121, 20
_MOST_DISTANCE = 0.1  # From a converged estimator's values, in its standard deviations.
_CHOICES: dict[str, tuple[Any, ...]] = {
    "stages": (1, 2, 3),
    "steps": ((1,), (2,), (3,)),
    "newton": (1, 2, 3),
    "reuse_jacobian": (False, True),
    "block": (1, 2, 5, 10),
    "dense": (False, True),
    "square_root": (False, True),
    "mode": ("SPEED_ABS", "SPEED", "BALANCE"),
    "barrier": (1e-4, 1e-2, 1.0, 10.0),
    "warm_qp": (False, True),
}


def hydrogen() -> codegen.Problem:
    problem = load_problem("hydrogen")
    for name in SENSORS:
        problem.measurement(name, problem[name], NOISE)
    return problem


def run() -> None:
    report.section(
        "Estimator",
        f"{native.processor()}. Six species and the flow of hydrogen are estimated from two noisy "
        f"readings, on a window of {WINDOW}, while the fuel moves. A step is one real-time "
        "iteration, timed in C. A set-up passes if its estimates of the drifting variables lie "
        f"within {_MOST_DISTANCE} standard deviations (RMS) of a converged estimator's on the full "
        "model. acados has the fastest that passes, and its arrival cost is updated off the clock.",
    )
    problem = hydrogen()
    model, random = problem.freeze(), np.random.default_rng(0)
    times = model.grid[1] * model.horizon * np.arange(_SAMPLES)
    fuel = np.repeat(random.uniform(0.8, 2.0, model.intervals // 5), 5)
    path = codegen.simulate(problem, times, {"fuel": fuel}, parameters={"flow": TRUE_FLOW})
    readings = random.normal([path[name] for name in SENSORS], NOISE).T
    window = make_window(model, read_tuning(model, WINDOW, bounds=None, **TUNING))
    inputs = np.transpose([path[item.name] for item in window.model.parameters])

    def ours(estimator: Estimator, real_time: bool) -> tuple[Array, Array, list[float]]:
        estimator.reset()
        found = [
            estimator.update(dict(zip(SENSORS, row, strict=True)), {"fuel": u}, real_time=real_time)
            for row, u in zip(readings, [path["fuel"][0], *path["fuel"]], strict=False)
        ][WINDOW + 1 :]
        labels = [item.name for item in window.variables]
        tables = (
            np.array([[one[n] for n in labels] for one in group])
            for group in (found, [e.deviation for e in found])
        )
        return next(tables), next(tables), [one.preparation + one.solve_time for one in found]

    tight = codegen.build_estimator(problem, WINDOW, **TUNING, formulation="full", accuracy=1e-6)
    converged, deviations, _ = ours(tight, False)

    def distance(estimates: Array) -> float:
        return float(
            np.sqrt(np.mean(((estimates - converged) / deviations)[:, window.drift > 0] ** 2))
        )

    def merit(setup: Sqp) -> tuple[float, float]:
        estimates, seconds = AcadosEstimator(window, setup).run(readings, inputs)
        return max(np.nan_to_num(distance(estimates), nan=np.inf), _MOST_DISTANCE), float(
            np.median(seconds)
        )

    best = Sqp(stages=3, steps=(2,), mode="BALANCE")
    for _, (option, choices) in itertools.product(range(2), _CHOICES.items()):
        setups = [replace(best, **{option: choice}) for choice in choices]
        best = min((replace(s, square_root=False) if s.dense else s for s in setups), key=merit)
    peer = AcadosEstimator(window, best)
    runs = {"acados SQP_RTI": lambda: peer.run(readings, inputs)}
    for formulation in (None, "full"):
        built = codegen.build_estimator(problem, WINDOW, **TUNING, formulation=formulation)
        runs[f"ours, {built.formulation}"] = lambda built=built: ours(built, True)[::2]  # type: ignore[misc]
    results = [{name: one() for name, one in runs.items()} for _ in range(_ROUNDS)]
    taken = {name: Latency.of(np.concatenate([one[name][1] for one in results])) for name in runs}
    rows = [
        [
            name,
            *(f"{1e6 * seconds:.3g}" for seconds in (latency.median, latency.p99)),
            f"{taken['acados SQP_RTI'].median / latency.median:.3g}",
            f"{distance(results[0][name][0]):.2g}",
            "" if name.startswith("ours") else describe(best),
        ]
        for name, latency in taken.items()
    ]
    report.table(["Estimator", "Median (us)", "p99", "acados / this", "Distance", "Set-up"], rows)
