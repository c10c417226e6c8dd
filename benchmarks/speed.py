"""Cold solves of our solvers and the peers, on the same problems and grids in one run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import codegen
from benchmarks import report
from benchmarks.peers import native, setups
from benchmarks.peers.acados import Acados
from benchmarks.peers.fatrop import Fatrop
from benchmarks.peers.ipopt import Ipopt
from benchmarks.peers.selection import Measurement, fastest, in_turns, repeats
from benchmarks.peers.yardstick import MOST_LOSS, MOST_VIOLATION, Yardstick
from benchmarks.problems import BUNDLED, named
from benchmarks.simplify import unread_states, without_unread_states

PROBLEMS = (*BUNDLED, "distill", "adm1_dae", "adsorption", "tubular", "tubular200", "tank_train")

_TIGHT, _LOOSE = 1e-8, 1e-6
_DEFAULT = "default"
_FORMULATIONS = ("lifted", "reduced", "full")
_PEERS = ("IPOPT", "fatrop", "acados")
_LOOSE_ACADOS = ("acados, 1e-6", "acados ERK4 reduced, 1e-6")

Results = dict[str, Measurement | str]  # A text says why there is no measurement.
Comparison = tuple[Sequence[str], Sequence[str]]  # The labels above and below.


def run(names: Sequence[str], *, embedded: bool = True, acados: bool = True) -> None:
    report.section(
        "Speed",
        f"{native.processor()}; {native.compiler_version()}; peers compiled with "
        f"`{' '.join(native.FLAGS)}`, or `{native.LARGE_SOURCE_LEVEL}` for over "
        f"{native.LARGE_SOURCE_BYTES / 1e6:g} MB of C. Medians of cold solves, timed inside the "
        f"solver, in turns on one core. Peers solve the full model to {_TIGHT:g} unless marked, "
        "from constant controls; `simulated` says that their states start on the trajectory of "
        "those, which is not timed. `steps` lists the integrator's steps by interval, and the "
        "last number holds to the end. Each peer shows its "
        f"fastest set-up whose controls lose under {MOST_LOSS:g} on replay and violate no "
        f"constraint by {MOST_VIOLATION:g} of its size at a node. A negative loss comes from such "
        "a violation. Memory is a peer's heap and our workspace, without acados's own heap. "
        "Where nothing reads some states, both sides also solve the problem without them.",
    )
    everything = {}
    for name in names:
        problem = named(name)
        report.progress(f"{name}: the optimum")
        yardstick = Yardstick(problem.freeze())
        solvers = _our_solvers(name, embedded, acados)
        everything[name] = _measure(name, problem, yardstick, solvers)
        if unread := unread_states(problem.freeze()):
            lean, title = without_unread_states(problem), f"{name} without {', '.join(unread)}"
            solvers = _our_solvers(name, embedded, False)
            everything[title] = _measure(title, lean, yardstick.posing(lean.freeze()), solvers)
    _ratios(everything)


def _our_solvers(name: str, embedded: bool, acados: bool) -> list[tuple[str, str]]:
    """Formulations and back ends."""
    bundled = name in BUNDLED
    formulations = _FORMULATIONS if bundled else ("lifted", "full")
    solvers = [(one, "embedded") for one in (_DEFAULT, *formulations) if embedded]
    return solvers + [(one, "acados") for one in formulations if acados and bundled]


def _peers(name: str, yardstick: Yardstick) -> Results:
    entries: list[tuple[Any, list[Any], float]] = [
        (Ipopt, setups.for_peer(name, "ipopt"), _TIGHT),
        (Fatrop, setups.for_peer(name, "fatrop"), _TIGHT),
        (Acados, setups.for_peer(name, "acados"), _TIGHT),
        (Acados, setups.for_peer(name, "acados"), _LOOSE),
    ]
    if any(state.fast for state in yardstick.scaled.model.states):
        entries.append((Acados, setups.for_reduced_acados(name), _LOOSE))
    results: Results = {}
    for label, (peer, candidates, tolerance) in zip(_PEERS + _LOOSE_ACADOS, entries, strict=False):
        missing = "no set-up passed" if candidates else "not run: hopeless at this size"
        results[label] = fastest(yardstick, peer, candidates, tolerance) or missing
    return results


def _measure(
    name: str, problem: codegen.Problem, yardstick: Yardstick, solvers: list[tuple[str, str]]
) -> Results:
    report.progress(f"{name}: the peers")
    results = _peers(problem.name, yardstick)
    for formulation, backend in solvers:
        report.progress(f"{name}: {formulation} on {backend}")
        try:
            results[f"{formulation} {backend}"] = _ours(problem, yardstick, formulation, backend)
        except codegen.CodegenError as error:
            results[f"{formulation} {backend}"] = str(error)

    report.progress(f"{name}: timing")
    timed = {label: found for label, found in results.items() if isinstance(found, Measurement)}
    for label, seconds in zip(timed, in_turns([m.burst for m in timed.values()]), strict=True):
        results[label] = replace(timed[label], seconds=seconds)

    sizes = f"{len(yardstick.scaled.model.states)} states, {problem.intervals} intervals"
    print(f"### {name}: {sizes}, optimum {yardstick.optimum:.8g}\n")
    header = ["Solver", "Time (ms)", "Fastest peer / this", "Iterations", "Replayed loss"]
    header += ["Violation", "Memory (KiB)", "Set-up"]
    report.table(header, ([label, *_cells(results, label)] for label in results))
    return results


def _ours(
    problem: codegen.Problem, yardstick: Yardstick, formulation: str, backend: str
) -> Measurement:
    solver = codegen.build(problem, None if formulation == _DEFAULT else formulation, backend)
    solution = solver.solve()
    controls = np.array([solution[item.name] for item in yardstick.scaled.model.controls])
    count = repeats(solution.solve_time)
    built = solver.artifact
    size = report.kibibytes(built.module.stat().st_size)
    setup = f"from {built.start}; library file of {size} KiB"
    if formulation == _DEFAULT:
        setup = f"{solver.formulation}; {setup}"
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
    embedded: dict[str, Comparison] = {
        f"fastest peer / {formulation}": (_PEERS, [f"{formulation} embedded"])
        for formulation in (_DEFAULT, *_FORMULATIONS)
    }
    for peer in (_PEERS[0], _LOOSE_ACADOS[0]):
        embedded[f"{peer} / {_DEFAULT}"] = ([peer], [f"{_DEFAULT} embedded"])
    embedded["full / lifted"] = (["full embedded"], ["lifted embedded"])
    _ratio_table("Ratios of times, embedded back end", embedded, everything)

    acados: dict[str, Comparison] = {
        f"{formulation} / best tuned acados at 1e-6": ([f"{formulation} acados"], _LOOSE_ACADOS)
        for formulation in _FORMULATIONS
    }
    acados["full / tuned acados on the full model at 1e-6"] = (["full acados"], _LOOSE_ACADOS[:1])
    acados["full / lifted"] = (["full acados"], ["lifted acados"])
    _ratio_table("Ratios of times, our acados back end", acados, everything)


def _ratio_table(
    title: str, comparisons: dict[str, Comparison], everything: dict[str, Results]
) -> None:
    """A row for each problem that has any of the ratios."""
    rows = [
        [name, *(_ratio(results, *pair) for pair in comparisons.values())]
        for name, results in everything.items()
    ]
    if rows := [row for row in rows if set(row[1:]) != {"-"}]:
        print(f"### {title}\n")
        report.table(["Problem", *comparisons], rows)
