"""Cold solves of our solvers and the peers, on the same problems and grids in one run."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from itertools import product

import numpy as np

import codegen
from benchmarks import report
from benchmarks.peers import native, setups
from benchmarks.peers.acados import Acados
from benchmarks.peers.fatrop import Fatrop
from benchmarks.peers.ipopt import Ipopt
from benchmarks.peers.selection import Measurement, fastest, in_turns, repeats
from benchmarks.peers.yardstick import MOST_LOSS, MOST_VIOLATION, Yardstick

PROBLEMS = ("enzyme", "cstr", "hydrogen", "pollu")

_TIGHT, _LOOSE = 1e-8, 1e-6
_BACKENDS = ("embedded", "acados")
_FORMULATIONS = ("lifted", "reduced", "full")
_PEERS = ("IPOPT", "fatrop", "acados IRK")
_HAND_TUNED = ("acados IRK, 1e-6", "acados ERK4 reduced, 1e-6")

Results = dict[str, Measurement | str]  # A text says why there is no measurement.


def run(names: Sequence[str]) -> None:
    report.section(
        "Speed",
        f"{native.processor()}; {native.compiler_version()}; peers compiled with "
        f"`{' '.join(native.FLAGS)}`. Medians of cold solves, timed inside the solver, "
        "in turns on one core. Peers solve "
        f"the full model to {_TIGHT:g} from a constant guess, unless marked. Each shows its "
        f"fastest set-up whose controls lose under {MOST_LOSS:g} on replay and violate no "
        f"constraint by {MOST_VIOLATION:g} of its size at a node. A negative loss comes from such "
        "a violation. Memory is a peer's heap and our workspace, without acados's own heap.",
    )
    everything = {name: _measure(name) for name in names}
    _ratios(everything)


def _measure(name: str) -> Results:
    problem = import_module(f"codegen.problems.{name}").problem
    report.progress(f"{name}: the optimum and the peers")
    yardstick = Yardstick(problem.freeze())
    peers = [
        fastest(yardstick, Ipopt, setups.for_ipopt(name), _TIGHT),
        fastest(yardstick, Fatrop, setups.for_fatrop(name), _TIGHT),
        fastest(yardstick, Acados, setups.for_acados(name), _TIGHT),
        fastest(yardstick, Acados, setups.for_acados(name), _LOOSE),
    ]
    if any(state.fast for state in yardstick.scaled.model.states):
        peers.append(fastest(yardstick, Acados, setups.for_reduced_acados(name), _LOOSE))
    results: Results = {
        label: found or "no set-up passed"
        for label, found in zip((*_PEERS, *_HAND_TUNED), peers, strict=False)
    }
    for backend, formulation in product(_BACKENDS, _FORMULATIONS):
        report.progress(f"{name}: {formulation} on {backend}")
        try:
            results[f"{formulation} {backend}"] = _ours(problem, yardstick, formulation, backend)
        except codegen.CodegenError as error:
            results[f"{formulation} {backend}"] = str(error)

    report.progress(f"{name}: timing")
    timed = {label: found for label, found in results.items() if isinstance(found, Measurement)}
    for label, seconds in zip(timed, in_turns([m.burst for m in timed.values()]), strict=True):
        results[label] = replace(timed[label], seconds=seconds)

    print(f"### {name}, {problem.intervals} intervals, optimum {yardstick.optimum:.8g}\n")
    header = ["Solver", "Time (ms)", "Fastest peer / this", "Iterations", "Replayed loss"]
    header += ["Violation", "Memory (KiB)", "Set-up"]
    report.table(header, ([label, *_cells(results, label)] for label in results))
    return results


def _ours(
    problem: codegen.Problem, yardstick: Yardstick, formulation: str, backend: str
) -> Measurement:
    solver = codegen.build(problem, formulation=formulation, backend=backend)
    solution = solver.solve()
    controls = np.array([solution[item.name] for item in yardstick.scaled.model.controls])
    count = repeats(solution.solve_time)
    built = solver.artifact
    size = report.kibibytes(built.module.stat().st_size)
    setup = f"from {built.start}; library file of {size} KiB"
    verdict = yardstick.judge(controls)
    return Measurement(
        lambda: solver.bench(count).median,
        solution.iterations,
        verdict,
        solver.workspace_bytes,
        setup,
    )


def _cells(results: Results, label: str) -> list[object]:
    found = results[label]
    if isinstance(found, str):
        return [*["-"] * 6, found]
    return [
        report.milliseconds(found.seconds),
        _ratio(results, _PEERS, [label]),
        found.iterations,
        f"{found.verdict.loss:.1e}",
        f"{found.verdict.violation:.0e}",
        report.kibibytes(found.memory),
        found.setup,
    ]


def _ratio(results: Results, above: Sequence[str], below: Sequence[str]) -> str:
    """The least time among `above` over the least among `below`."""
    pair = []
    for labels in (above, below):
        measured = [item for label in labels if isinstance(item := results.get(label), Measurement)]
        if not measured:
            return "-"
        pair.append(min(measured, key=lambda item: item.seconds))
    mark = "" if all(item.verdict.passed for item in pair) else " (fails replay)"
    return f"{pair[0].seconds / pair[1].seconds:.3g}{mark}"


def _ratios(everything: dict[str, Results]) -> None:
    comparisons: dict[str, tuple[Sequence[str], Sequence[str]]] = {}
    for formulation in _FORMULATIONS:
        ours = f"{formulation} embedded"
        comparisons[f"fastest peer / {ours}"] = (_PEERS, [ours])
    for backend in _BACKENDS:
        comparisons[f"full / lifted on {backend}"] = ([f"full {backend}"], [f"lifted {backend}"])
    for formulation in _FORMULATIONS:
        ours = f"{formulation} acados"
        comparisons[f"{ours} / best hand-tuned acados at 1e-6"] = ([ours], _HAND_TUNED)
    comparisons["full acados / hand-tuned acados IRK at 1e-6"] = (["full acados"], _HAND_TUNED[:1])
    print("### Ratios of times\n")
    rows = (
        [label, *(_ratio(results, *pair) for results in everything.values())]
        for label, pair in comparisons.items()
    )
    report.table(["Ratio", *everything], rows)
