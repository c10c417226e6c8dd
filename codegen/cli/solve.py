"""The solve command."""

import contextlib
import logging
import math
import sys
from dataclasses import asdict
from typing import Annotated

from typer import Option

from codegen.builder.check import check_solution
from codegen.cli import options as opt
from codegen.cli.files import write_plot, write_series
from codegen.cli.loading import load_problem
from codegen.cli.settings import parse_settings
from codegen.cli.solvers import (
    CheckFailedError,
    error_facts,
    error_lines,
    one_solver,
    solver_facts,
    solver_title,
)
from codegen.cli.terminal import duration, number, print_facts, print_json
from codegen.model.model import Model, names
from codegen.plots.solution import plot_solution
from codegen.runtime.replay import replay_model
from codegen.runtime.solution import Solution
from codegen.runtime.solver import Check
from codegen.support.errors import SolveError

_MOST_JUMPS_SHOWN = 6

Trace = Annotated[bool, Option("--trace", help="Print the iteration log on stderr.")]


def command(
    problem: opt.ProblemName,
    chosen: opt.SolverOptions,
    trace: Trace = False,
    plot: opt.Plot = None,
    csv: opt.Csv = None,
    json: opt.Json = False,
) -> None:
    """Solve once, and check the solution on the full model."""
    model = load_problem(problem).freeze(chosen.intervals)
    settings = parse_settings(model, chosen.changes)
    solver = one_solver(model, chosen)
    logging.getLogger("codegen").info("Solving, and replaying on the full model")
    failure = None
    try:
        with contextlib.redirect_stdout(sys.stderr):  # Only results go to stdout.
            solution = solver.solve(settings.initial, settings.parameters, trace=trace)
    except SolveError as error:
        solution, failure = error.solution, error
    check = check_solution(model, solution)

    if json:
        results = solution.summary() | asdict(check) | {"passed": check.passed}
        trajectory = {"jump": solution.jump, "t": solution.t, "values": solution.columns}
        log = {"trace": [asdict(row) for row in solution.trace]} if trace else {}
        print_json(solver_facts(solver) | results | error_facts(solution) | trajectory | log)
    else:
        heading = {"problem": model.name, "solver": solver_title(solver)}
        print_facts(heading | _facts(model, solution, check))
    if failure:
        raise failure
    if csv:
        write_series(csv, solution)
    if plot and not math.isnan(check.replayed_objective):
        write_plot(plot, plot_solution(solution, replay_model(model, solution)))
    if not check.passed:
        remedy = "more --intervals" if solver.formulation == "full" else "--formulation full"
        raise CheckFailedError(
            f"The solution failed its check: {'; '.join(check.faults)}. Try {remedy}."
        )


def _facts(model: Model, solution: Solution, check: Check) -> dict[str, str]:
    facts = {
        "status": solution.status,
        "objective": number(solution.objective),
        "replayed objective": number(check.replayed_objective),
        **error_lines(solution),
        "iterations": str(solution.iterations),
        "time": duration(solution.solve_time),
    }
    if not solution.success:
        return facts
    facts["worst violation"] = number(check.max_violation, 3)
    if check.max_violation > 0:
        worst = max(replay_model(model, solution).violations, key=lambda one: one.amount)
        facts["worst violation"] += f" ({worst.name} at t = {worst.time:.4g})"
    facts["state error"] = number(check.state_error, 3)
    if free := names(model.free):
        facts["free parameters"] = ", ".join(f"{n} = {solution[n][0]:.7g}" for n in free)
    if solution.interface.fast:
        largest = sorted(solution.jump.items(), key=lambda item: -abs(item[1]))
        moves = [f"{name} {move:+.3g}" for name, move in largest[:_MOST_JUMPS_SHOWN]]
        more = ", ..." if len(largest) > len(moves) else ""
        facts["jump onto manifold"] = ", ".join(moves) + more or "none"
    return facts | {"check": "passed" if check.passed else "failed"}
