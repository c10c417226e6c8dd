"""The control command."""

import logging
from collections import Counter
from dataclasses import asdict
from typing import Annotated

import numpy as np
from typer import Option

from codegen.cli import options as opt
from codegen.cli.estimators import (
    EstimatorOptions,
    checked_estimator,
    estimator_facts,
    estimator_title,
)
from codegen.cli.files import write_plot, write_series
from codegen.cli.loading import load_problem
from codegen.cli.settings import Settings, parse_settings
from codegen.cli.solvers import CheckFailedError, one_solver, solver_facts, solver_title
from codegen.cli.terminal import duration, number, print_facts, print_json, print_table
from codegen.cli.violations import violation_facts
from codegen.estimation.estimator import Estimator
from codegen.model.model import names
from codegen.model.series import Series
from codegen.model.vectors import with_vectors
from codegen.plots.closed_loop import plot_closed_loop
from codegen.studies.closed_loop import MAX_STEPS, ClosedLoop, closed_loop
from codegen.support.errors import InputError, unknown_name

_FIGURES = ("median", "p99", "worst")

Steps = Annotated[
    int | None, Option(metavar="N", min=1, max=MAX_STEPS, help="Without it, one horizon's worth.")
]
RealTime = Annotated[
    bool, Option("--real-time", help="One real-time iteration a sample, not a converged solve.")
]
Noise = Annotated[
    list[str] | None,
    Option(
        metavar="[NAME=]SIZE",
        help="The standard deviation of a state's or, with --estimate, a measurement's reading; "
        "repeatable. Without a name, a "
        "fraction of every value.",
    ),
]
Seed = Annotated[int, Option(metavar="N", min=0, help="Of the noise.")]
Plant = Annotated[
    str | None, Option(metavar="PROBLEM", help="Another problem, whose model is the plant.")
]
PlantSet = Annotated[
    list[str] | None,
    Option(metavar="NAME=VALUE", help="Like --set, but the controller is not told."),
]
MaxIterations = Annotated[int | None, Option(metavar="N", min=1, help="The budget of a step.")]
TimeLimit = Annotated[float | None, Option(metavar="SECONDS", help="The budget of a step.")]


def command(
    problem: opt.ProblemName,
    *,
    steps: Steps = None,
    real_time: RealTime = False,
    noise: Noise = None,
    seed: Seed = 0,
    plant: Plant = None,
    plant_set: PlantSet = None,
    max_iterations: MaxIterations = None,
    time_limit: TimeLimit = None,
    chosen: opt.SolverOptions,
    watching: EstimatorOptions,
    plot: opt.Plot = None,
    csv: opt.Csv = None,
    json: opt.Json = False,
) -> None:
    """Control the full model in closed loop, and time each step."""
    loaded = load_problem(problem)
    controlled = load_problem(plant) if plant else loaded
    model, real = loaded.freeze(chosen.intervals), controlled.freeze()
    shared = parse_settings(model, chosen.changes, receding=True)
    hidden = parse_settings(real, plant_set, receding=True)
    tuning = watching.tuning(model, chosen)
    sensed = (
        (names(model.measurements), "measurement") if tuning else (names(model.states), "state")
    )
    spread = _noise(*sensed, noise or [])
    solver = one_solver(model, chosen)
    # The estimator is told of a start that --set gives, and not of one that --plant-set does.
    believed = Settings(initial=shared.initial).as_defaults(model) if tuning else model
    estimator = checked_estimator(believed, tuning) if tuning else None
    logging.getLogger("codegen").info("Running the loop")
    loop = closed_loop(
        controlled,
        solver,
        steps or model.intervals,
        real_time=real_time,
        initial=shared.initial | hidden.initial,
        parameters=shared.parameters,
        plant_parameters=hidden.parameters,
        noise=spread,
        seed=seed,
        max_iterations=max_iterations,
        time_limit=time_limit,
        estimator=estimator,
    )

    title = solver_title(solver) + ", real-time iteration" * real_time
    if json:
        settings = {"real_time": real_time, "accuracy": solver.interface.accuracy}
        estimates = {
            "measured": loop.measured,
            "estimated": loop.estimated,
            "deviations": loop.deviations,
        }
        watched = {"estimator": estimator_facts(estimator)} | estimates if estimator else {}
        print_json(solver_facts(solver) | settings | _results(loop) | watched)
    else:
        facts = {"problem": model.name, "solver": title}
        print_facts(facts | (_estimates(estimator, loop) if estimator else {}) | _facts(loop))
        print()
        rows = [[part, *map(duration, row.values())] for part, row in _latencies(loop).items()]
        print_table(["latency", *_FIGURES], rows)
    if csv:
        write_series(csv, _with_estimates(loop))
    if plot:
        write_plot(plot, plot_closed_loop(f"{real.name} in closed loop: {title}", real, loop))
    if loop.failures:
        raise CheckFailedError(_failure(loop))


def _estimates(estimator: Estimator, loop: ClosedLoop) -> dict[str, str]:
    last = {name: row[-1] for name, row in loop.estimated.items()}
    return {"estimator": estimator_title(estimator)} | {
        f"last estimate of {name}": f"{last[name]:.6g} +- {loop.deviations[name][-1]:.2g}"
        for name in estimator.description.estimated
    }


def _with_estimates(loop: ClosedLoop) -> Series:
    """The last time has no sample."""
    groups = {"measured": loop.measured, "estimated": loop.estimated} if loop.estimated else {}
    further = {
        f"{name} ({kind})": np.append(row, np.nan)
        for kind, rows in groups.items()
        for name, row in rows.items()
    }
    return Series(loop.t, loop.columns | further)


def _failure(loop: ClosedLoop) -> str:
    first = loop.failures[0]
    text = (
        f"{len(loop.failures)} of {len(loop.statuses)} steps failed, first at "
        f"t = {loop.t[first]:g} as {loop.statuses[first]}."
    )
    if loop.statuses[first] == "inaccurate":
        return (
            f"{text} Its controls were applied, but its plan is off the full model by "
            f"{loop.errors[first]:.2g}, which the solver could not correct. Use more --intervals, "
            "a larger budget, or a larger --accuracy."
        )
    return (
        f"{text} It applied the last usable plan. If noise or mismatch takes the plant across a "
        "constraint, make that soft with penalty=."
    )


def _noise(known: list[str], kind: str, texts: list[str]) -> float | dict[str, float]:
    sizes = {}
    for text in texts:
        name, _, size = text.rpartition("=")
        if name and name not in with_vectors(known):
            raise unknown_name(name, known, kind)
        try:
            sizes[name] = float(size)
        except ValueError:
            raise InputError(f"--noise needs a number such as 0.01, not {size!r}.") from None
    if "" in sizes and len(sizes) > 1:
        raise InputError("Give --noise either once for all states, or by name for each.")
    return sizes.get("", sizes)


def _latencies(loop: ClosedLoop) -> dict[str, dict[str, float]]:
    parts = {"step": loop.latency, "preparation": loop.preparation, "feedback": loop.feedback}
    return {
        part: {figure: getattr(latency, figure) for figure in _FIGURES}
        for part, latency in parts.items()
        if latency
    }


def _results(loop: ClosedLoop) -> dict[str, object]:
    return {
        "steps": len(loop.statuses),
        "objective": loop.objective,
        "max_violation": loop.max_violation,
        "violations": [asdict(violation) for violation in loop.violations],
        "latency": _latencies(loop),
        "failures": loop.failures,
        "statuses": loop.statuses,
        "iterations": loop.iterations,
        "errors": loop.errors,
        "t": loop.t,
        "values": loop.columns,
    }


def _facts(loop: ClosedLoop) -> dict[str, str]:
    return {
        "steps": f"{len(loop.statuses)}, one every {loop.t[1]:.6g}",
        "statuses": ", ".join(f"{n} {status}" for status, n in Counter(loop.statuses).items()),
        "closed-loop cost": number(loop.objective),
        "worst error estimate": number(float(np.fmax.reduce(loop.errors)), 2),
        **violation_facts(loop.violations),
    }
