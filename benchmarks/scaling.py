"""Time per iteration and memory of the embedded solver as the grid grows."""

from collections.abc import Sequence
from functools import partial
from itertools import product

import codegen
from benchmarks import report
from benchmarks.peers.selection import in_turns, repeats
from codegen.problems.cstr import problem

INTERVALS = (140, 1400, 14_000)


def run(grids: Sequence[int]) -> None:
    report.section(
        "Scaling",
        "The stirred tank on the embedded back end. Growth is linear where the figures per "
        "interval stay level.",
    )
    header = ["Formulation", "Intervals", "Time (ms)", "Iterations", "Per iteration (ms)"]
    header += ["Per iteration and interval (ns)", "Workspace (KiB)", "Per interval (bytes)"]
    solvers = {}
    for formulation, intervals in product(("lifted", "full"), grids):
        report.progress(f"cstr: {formulation} on {intervals} intervals")
        solvers[formulation, intervals] = codegen.build(problem, formulation, intervals=intervals)
    times = in_turns([partial(_burst, solver) for solver in solvers.values()])
    rows = zip(solvers.items(), times, strict=True)
    report.table(header, [_row(*key, solver, seconds) for (key, solver), seconds in rows])


def _burst(solver: codegen.Solver) -> float:
    return solver.bench(repeats(solver.solve().solve_time)).median


def _row(formulation: str, intervals: int, solver: codegen.Solver, seconds: float) -> list[object]:
    iterations = solver.solve().iterations
    each = seconds / iterations
    return [
        formulation,
        intervals,
        report.milliseconds(seconds),
        iterations,
        report.milliseconds(each),
        f"{each / intervals * 1e9:.0f}",
        report.kibibytes(solver.workspace_bytes),
        f"{solver.workspace_bytes / intervals:.0f}",
    ]
