"""The compare command."""

import textwrap
from dataclasses import replace
from typing import Annotated, Any

from typer import Option

from codegen.backends.registry import BACKENDS, DEFAULT_BACKEND, REFERENCE_BACKEND
from codegen.builder.options import DEFAULT_MANIFOLD, FORMULATIONS, Options
from codegen.cli import options as opt
from codegen.cli.files import write_csv, write_plot
from codegen.cli.loading import load_problem
from codegen.cli.parallel import make_solvers
from codegen.cli.settings import parse_settings
from codegen.cli.solvers import CheckFailedError
from codegen.cli.terminal import duration, number, print_json, print_table
from codegen.model.validation import check_solvable
from codegen.plots.comparison import plot_comparison
from codegen.studies.compare import Comparison, compare

_METHODS = ("qssa", "zdp2", "zdp3", "lebiedz-unger")
_WIDTH = 100

Formulations = Annotated[
    list[str] | None,
    Option(
        "--formulation",
        metavar="|".join(FORMULATIONS),
        help="Repeatable. The full one is always solved, as the reference.",
    ),
]
Backends = Annotated[
    list[str] | None,
    Option("--backend", metavar="|".join(BACKENDS), help="Repeatable.  [default: embedded]"),
]
Manifolds = Annotated[
    list[str] | None,
    Option("--manifold", metavar="METHOD", help=f"Repeatable.  [default: {', '.join(_METHODS)}]"),
]


def command(
    problem: opt.ProblemName,
    *,
    formulations: Formulations = None,
    backends: Backends = None,
    manifolds: Manifolds = None,
    chosen: opt.BuildOptions,
    plot: opt.Plot = None,
    csv: opt.Csv = None,
    json: opt.Json = False,
) -> None:
    """Show what each reduction costs on the full model."""
    model = load_problem(problem).freeze(chosen.intervals)
    check_solvable(model)
    settings = parse_settings(model, chosen.changes)
    usual = REFERENCE_BACKEND if chosen.scheme == "paper" else DEFAULT_BACKEND
    wanted = [
        options
        for backend in backends or [usual]
        for options in _variants(chosen.for_builder(backend=backend), formulations, manifolds)
    ]
    wanted = list(dict.fromkeys(wanted))
    given = {"initial": settings.initial, "parameters": settings.parameters}
    accuracy = opt.parse_accuracy(chosen.accuracy)
    comparison = compare(model, wanted, make_solvers, given, accuracy)

    rows = [entry.summary() for entry in comparison.entries]
    if json:
        heading = {"problem": model.name, "intervals": model.intervals, "scheme": chosen.scheme}
        print_json(
            heading | {"accuracy": accuracy, "solvers": rows, "findings": comparison.findings()}
        )
    else:
        _print_report(comparison, rows)
    if csv:
        flat = [row | {"remarks": "; ".join(row["remarks"])} for row in rows]
        write_csv(csv, list(flat[0]), [list(row.values()) for row in flat])
    if all(entry.replay is None for entry in comparison.entries):
        raise CheckFailedError("No solver succeeded; the report gives the reason for each.")
    if plot:
        write_plot(plot, plot_comparison(comparison))


def _variants(
    base: Options, formulations: list[str] | None, manifolds: list[str] | None
) -> list[Options]:
    """Lifted and reduced share their optimum, so by default reduced runs with one method only."""
    methods = manifolds or _METHODS
    pairs = [(name, method) for name in formulations or ["lifted"] for method in methods]
    if not formulations:
        pairs.append(("reduced", manifolds[0] if manifolds else DEFAULT_MANIFOLD))
    variants = [replace(base, formulation=name, manifold=method) for name, method in pairs]
    return [replace(base, formulation="full"), *(v for v in variants if v.formulation != "full")]


def _print_report(comparison: Comparison, rows: list[dict[str, Any]]) -> None:
    header = ["solver", "objective", "replayed objective", "loss", "relative loss"]
    header += ["worst violation", "state error", "error estimate", "time", "verdict"]
    small = ("loss", "relative_loss", "max_violation", "state_error", "error")
    cells = [
        [
            entry.title,
            row["objective"],
            row["replayed_objective"],
            *(number(row[key], 2) for key in small),
            duration(row["solve_time"]),
            row["verdict"],
        ]
        for entry, row in zip(comparison.entries, rows, strict=True)
    ]
    print_table(header, cells, left=(0, len(header) - 1))
    for finding in comparison.findings():
        print(f"\n{textwrap.fill(finding, _WIDTH, break_on_hyphens=False)}")
