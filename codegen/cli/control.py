"""The control command."""

import logging
from collections import Counter
from dataclasses import asdict
from typing import Annotated

import numpy as np
from typer import Option

from codegen.cli import options as opt
from codegen.cli.files import write_plot, write_series
from codegen.cli.loading import load_problem
from codegen.cli.settings import parse_settings
from codegen.cli.solvers import CheckFailedError, one_solver, solver_facts, solver_title
from codegen.cli.terminal import duration, number, print_facts, print_json, print_table
from codegen.cli.violations import violation_facts
from codegen.model.model import Model, names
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
        metavar="[STATE=]SIZE",
        help="The standard deviation of a state's measurement; repeatable. Without a name, a "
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
    spread = _noise(model, noise or [])
    solver = one_solver(model, chosen)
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
    )

    title = solver_title(solver) + ", real-time iteration" * real_time
    if json:
        settings = {"real_time": real_time, "accuracy": solver.interface.accuracy}
        print_json(solver_facts(solver) | settings | _results(loop))
    else:
        print_facts({"problem": model.name, "solver": title} | _facts(loop))
        print()
        rows = [[part, *map(duration, row.values())] for part, row in _latencies(loop).items()]
        print_table(["latency", *_FIGURES], rows)
    if csv:
        write_series(csv, loop)
    if plot:
        write_plot(plot, plot_closed_loop(f"{real.name} in closed loop: {title}", real, loop))
    if loop.failures:
        raise CheckFailedError(_failure(loop))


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


def _noise(model: Model, texts: list[str]) -> float | dict[str, float]:
    sizes = {}
    for text in texts:
        name, _, size = text.rpartition("=")
        if name and name not in names(model.states):
            raise unknown_name(name, names(model.states), "state")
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
