"""Build time, solve time and memory of the default solver as the model grows."""

import os
import tempfile
import time
from collections.abc import Sequence
from functools import partial
from unittest.mock import patch

import codegen
from benchmarks import report
from benchmarks.peers.selection import in_turns, repeats
from benchmarks.plants.staged import tubular

CELLS = (10, 20, 30, 50, 100)

_HEADER = ("States", "Formulation", "Check", "Build (s)", "Solve (ms)", "Iterations")


def run(sizes: Sequence[int]) -> None:
    report.section(
        "States",
        "The tubular reactor on ever more cells, with the default solver. Builds start from an "
        "empty cache and use all cores that they are allowed. Solves are cold, and timed in turns "
        "on one core.",
    )
    rows: dict[int, list[object]] = {}
    built: dict[int, tuple[codegen.Solver, codegen.Solution, float]] = {}
    with tempfile.TemporaryDirectory() as cache:
        for cells in sizes:
            report.progress(f"tubular: {cells} cells")
            problem, start = tubular(cells), time.perf_counter()
            try:
                with patch.dict(os.environ, CODEGEN_CACHE=os.path.join(cache, str(cells))):
                    solver = codegen.build(problem)
                seconds = time.perf_counter() - start
                built[cells] = solver, solver.solve(), seconds
            except codegen.CodegenError as error:
                rows[cells] = [len(problem.freeze().states), "-", error]
        times = in_turns([partial(_burst, *one[:2]) for one in built.values()])
    for (cells, one), seconds in zip(built.items(), times, strict=True):
        rows[cells] = _row(*one, seconds)
    header = [*_HEADER, "Per iteration (ms)", "Workspace (KiB)"]
    report.table(header, [rows[cells] for cells in sizes])


def _burst(solver: codegen.Solver, solution: codegen.Solution) -> float:
    return solver.bench(repeats(solution.solve_time)).median


def _row(
    solver: codegen.Solver, solution: codegen.Solution, build_seconds: float, seconds: float
) -> list[object]:
    return [
        len(solver.interface.states),
        solver.formulation,
        "passed" if solver.check and solver.check.passed else "failed",
        f"{build_seconds:.1f}",
        report.milliseconds(seconds),
        solution.iterations,
        report.milliseconds(seconds / solution.iterations),
        report.kibibytes(solver.workspace_bytes),
    ]
