"""How much of the robustness suite acados solves without the embedded iteration."""

import warnings
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import codegen
from benchmarks import report
from benchmarks.robustness import PROBLEMS, draw
from codegen.backends.acados.backend import converges_as_generated
from codegen.builder.check import judge
from codegen.model.values import USUAL_ACCURACY

_COLUMNS = ("Cases", "Solved", "By acados alone", "False ok", "Default case by a stock solver")
CASES, SOLVED, ALONE, FALSE, STOCK = _COLUMNS


def run(names: Sequence[str], cases: int) -> None:
    report.section(
        "acados without help",
        f"The default formulation on the acados back end, on the first {cases} cases of the "
        "robustness benchmark. A case is solved if its answer holds on replay, and by acados alone "
        "if it needed neither the embedded iteration nor a correction. Cold solves start from "
        "guesses computed at build time. A stock solver starts from a constant state instead.",
    )
    with ProcessPoolExecutor() as pool:  # Nothing here is timed.
        counts = list(pool.map(partial(count, cases=cases), names))
    rows = [*zip(names, counts, strict=True), ("All", sum(counts, Counter[str]()))]
    report.table(
        ["Problem", *_COLUMNS], ([name, *map(row.__getitem__, _COLUMNS)] for name, row in rows)
    )


def count(name: str, cases: int) -> Counter[str]:
    problem = PROBLEMS[name]()
    model, counts = problem.freeze(), Counter({CASES: cases})
    with warnings.catch_warnings(action="ignore", category=codegen.CheckWarning):
        solver = codegen.build(problem, backend="acados")
    counts[STOCK] = int(converges_as_generated(solver.artifact.module))
    for seed in range(cases):
        arguments = draw(name, model, seed)
        try:
            solution = solver.solve(arguments["initial"], arguments["parameters"])
        except codegen.SolveError:
            continue
        holds = judge(model, solution).error <= 2 * USUAL_ACCURACY
        counts[SOLVED if holds else FALSE] += 1
        counts[ALONE] += holds and not solution.corrected
    report.progress(f"{name}: {dict(counts)}")
    return counts
