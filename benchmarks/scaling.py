"""Time per iteration and memory of the embedded solver as the grid grows."""

from collections.abc import Sequence

import codegen
from benchmarks import report
from benchmarks.peers.selection import repeats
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
    report.table(header, [_row(name, count) for name in ("lifted", "full") for count in grids])


def _row(formulation: str, intervals: int) -> list[object]:
    report.progress(f"cstr: {formulation} on {intervals} intervals")
    try:
        solver = codegen.build(
            problem, formulation=formulation, backend="embedded", intervals=intervals
        )
        solution = solver.solve()
    except codegen.CodegenError as error:
        return [formulation, intervals, error]
    seconds = solver.bench(repeats(solution.solve_time)).median
    each = seconds / solution.iterations
    return [
        formulation,
        intervals,
        report.milliseconds(seconds),
        solution.iterations,
        report.milliseconds(each),
        f"{each / intervals * 1e9:.0f}",
        report.kibibytes(solver.workspace_bytes),
        f"{solver.workspace_bytes / intervals:.0f}",
    ]
