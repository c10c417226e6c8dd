"""The embedded solver against IPOPT on the same formulation, over seeded random cases."""

import math
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

import codegen
from benchmarks import report
from benchmarks.suite import SUITE
from benchmarks.suite.case import Arguments
from codegen.backends.ipopt.backend import IpoptProgram
from codegen.builder.formulations import formulate
from codegen.builder.options import Options
from codegen.model.model import Model
from codegen.numerics.arrays import column
from codegen.support.errors import SimulationError

CASES = 100

_MOST_MISMATCH = 1e-3
_WORSE = 1e-4
_COLUMNS = (
    "Solved by IPOPT",
    "By both",
    "By ours only",
    "Worse optimum",
    "Better optimum",
    "Replay off for both",
    "False successes",
)
IPOPT, BOTH, OURS_ONLY, WORSE, BETTER, BOTH_OFF, FALSE = _COLUMNS
MISSED = "Solved by IPOPT only"


@dataclass(frozen=True)
class Success:
    objective: float
    mismatch: float  # Between what the solver reports and what the full model does.


def run(names: Sequence[str], cases: int) -> None:
    report.section(
        "Robustness",
        f"{cases} seeded cases for each problem, from cold starts. IPOPT has every "
        "integrator stage as a variable. Optima differ if their "
        f"objectives do by {_WORSE:g} of their size. A success is false if, replayed on the full "
        f"model, its objective is off or a constraint is broken at a node by {_MOST_MISMATCH:g} of "
        "its size. Where IPOPT's answer is off by half as much or more, the grid or the reduction "
        "is the cause, and the case counts as off for both.",
    )
    runs = [
        (name, formulation)
        for name in names
        for formulation in ("lifted", "full")
        if formulation == "full" or any(s.fast for s in SUITE[name].problem.freeze().states)
    ]
    rows: list[list[object]] = []
    notes, totals = [], dict.fromkeys(_COLUMNS, 0)
    with ProcessPoolExecutor() as pool:  # Nothing here is timed.
        outcomes = list(pool.map(partial(_compare, cases=cases), *zip(*runs, strict=True)))
    for (name, formulation), (seeds, errors) in zip(runs, outcomes, strict=True):
        counts = {label: len(seeds[label]) for label in _COLUMNS}
        totals = {label: totals[label] + counts[label] for label in _COLUMNS}
        rows.append([name, formulation, _share(counts), *counts.values()])
        errors += [
            f"{kind.lower()}, seeds {seeds[kind]}" for kind in (MISSED, FALSE) if seeds[kind]
        ]
        notes += [f"- {name}, {formulation}: {error}" for error in errors]
    rows.append(["All", "", _share(totals), *totals.values()])
    report.table(["Problem", "Formulation", "Share of IPOPT's", *_COLUMNS], rows)
    print(*notes, sep="\n", end="\n\n")


def classify(ours: Success | None, ipopt: Success | None) -> list[str]:
    """The columns in which one case counts."""
    if ours is None:
        return [IPOPT, MISSED] if ipopt else []
    labels = [IPOPT, BOTH] if ipopt else [OURS_ONLY]
    if ipopt and not math.isclose(ours.objective, ipopt.objective, rel_tol=_WORSE):
        labels.append(WORSE if ours.objective > ipopt.objective else BETTER)
    if not ours.mismatch <= _MOST_MISMATCH:
        labels.append(BOTH_OFF if ipopt and ours.mismatch <= 2 * ipopt.mismatch else FALSE)
    return labels


def _compare(name: str, formulation: str, cases: int) -> tuple[dict[str, list[int]], list[str]]:
    """The seeds of each column, and what could not be built. That counts as solving nothing."""
    report.progress(f"{name}: {formulation}")
    problem, sampler = SUITE[name]
    seeds, model, errors = defaultdict(list), problem.freeze(), []
    try:
        solver = codegen.build(problem, formulation=formulation, backend="embedded")
    except codegen.CodegenError as error:
        solver = None
        errors.append(f"no embedded solver. {error}")
    stages, interface = formulate(model, Options(formulation=formulation, backend="ipopt"))
    reference = codegen.Solver(interface, IpoptProgram(stages, nested=False))
    for seed in range(cases):
        ours = _judge(problem, model, _solve(solver, sampler(seed)))
        theirs = _solve(reference, sampler(seed))
        if theirs and not (ours and not ours.mismatch <= _MOST_MISMATCH):
            ipopt: Success | None = Success(theirs.objective, math.nan)  # Its replay is not needed.
        else:
            ipopt = _judge(problem, model, theirs)
        for label in classify(ours, ipopt):
            seeds[label].append(seed)
    return seeds, errors


def _solve(solver: codegen.Solver | None, arguments: Arguments) -> codegen.Solution | None:
    try:
        return solver.solve(arguments["initial"], arguments["parameters"]) if solver else None
    except codegen.SolveError:
        return None


def _judge(
    problem: codegen.Problem, model: Model, solution: codegen.Solution | None
) -> Success | None:
    if solution is None:
        return None
    try:
        replayed = codegen.replay(problem, solution)
    except SimulationError:
        return Success(solution.objective, math.inf)
    limited = column(limit.expression for limit in model.limits)
    sizes = np.abs(replayed.path.evaluate(model, limited)).max(axis=1)
    cost_size = max(abs(replayed.objective), np.abs(replayed.path.cost).max())
    gaps = [violation.at_nodes for violation in replayed.violations]
    gaps.append(abs(solution.objective - replayed.objective))
    relative = [gap / (size or 1.0) for gap, size in zip(gaps, [*sizes, cost_size], strict=True)]
    return Success(solution.objective, float(np.max(relative)))


def _share(counts: dict[str, int]) -> str:
    return f"{100 * counts[BOTH] / counts[IPOPT]:.1f} %" if counts[IPOPT] else "-"
