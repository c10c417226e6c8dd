"""The bench command."""

import logging
from dataclasses import asdict
from typing import Annotated, Any

from typer import Option

from codegen.backends.registry import BACKENDS, C_BACKENDS
from codegen.builder.check import check_solution
from codegen.cli import options as opt
from codegen.cli.loading import load_problem
from codegen.cli.settings import parse_settings
from codegen.cli.solvers import (
    CheckFailedError,
    error_facts,
    error_lines,
    one_solver,
    solver_facts,
    solver_title,
    time_solver,
)
from codegen.cli.terminal import duration, number, print_facts, print_json
from codegen.runtime.artifact import MAX_REPEATS
from codegen.support.errors import InputError
from codegen.toolchain.compiler import processor

_SECONDS = 1.0

Repeats = Annotated[
    int | None,
    Option(metavar="N", min=1, max=MAX_REPEATS, help="Without it, about a second's worth."),
]


def command(
    problem: opt.ProblemName,
    chosen: opt.SolverOptions,
    repeats: Repeats = None,
    json: opt.Json = False,
) -> None:
    """Time cold solves in a native program."""
    if chosen.backend in BACKENDS and chosen.backend not in C_BACKENDS:
        raise InputError(
            f"The {chosen.backend} back end has no C to time; solve and compare show its time."
        )
    model = load_problem(problem).freeze(chosen.intervals)
    settings = parse_settings(model, chosen.changes)
    solver = one_solver(model, chosen)
    given: dict[str, Any] = {"initial": settings.initial, "parameters": settings.parameters}
    solution = solver.solve(**given)
    check = check_solution(model, solution)
    logging.getLogger("codegen").info("Timing")
    timing = solver.bench(repeats, **given) if repeats else time_solver(solver, _SECONDS, **given)

    artifact = solver.artifact
    setting = {
        "start": artifact.start,
        "cpu": processor()[0],
        "compiler": artifact.compiler,
        "flags": artifact.flags,
    }
    if json:
        results = asdict(timing) | error_facts(solution) | {"passed": check.passed}
        print_json(solver_facts(solver) | results | setting)
    else:
        facts = {
            "problem": f"{model.name}, {model.intervals} intervals",
            "solver": solver_title(solver),
            "status": timing.status,
            "objective": number(timing.objective),
            **error_lines(solution),
            "iterations": str(timing.iterations),
            "cold solves": str(timing.repeats),
            **{name: duration(getattr(timing, name)) for name in ("median", "p99", "worst")},
        }
        print_facts(facts | setting)
    if not check.passed:
        raise CheckFailedError(f"The timed solution failed its check: {'; '.join(check.faults)}.")
