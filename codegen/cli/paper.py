"""The paper command."""

import logging
import textwrap
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from codegen.backends.registry import BACKENDS, C_BACKENDS, REFERENCE_BACKEND
from codegen.builder.options import Options
from codegen.cli import options as opt
from codegen.cli.files import check_plot, write_plot
from codegen.cli.parallel import make_solvers
from codegen.cli.solvers import CheckFailedError
from codegen.cli.terminal import duration, number, print_json, print_table
from codegen.model.series import Series
from codegen.plots.paper import plot_differences, plot_reproduction
from codegen.studies.paper.published import SETUPS, published_curves
from codegen.studies.paper.runs import Run, example_model, reproduce
from codegen.support.errors import unknown_name

_FOLDER = Path("generated", "paper")
_DIFFERENCES = "enzyme_differences"
_WIDTH = 100
_NOTES = {
    "enzyme": "The lifted objective is 0.21 % off because the paper's scheme holds the fast state "
    "over each step. Its controls, replayed on the full model, are no worse.",
    "cstr": "The paper's lifted curve is not reproduced: with the fast states held over a step, "
    "RK4 is unstable here. The lifted rows keep every stage on the manifold, and so are larger.",
}
_TIMES = (
    "Times are medians of cold solves, inside IPOPT or inside the whole C call. The paper's were "
    "taken on an Intel Core i7-2600, so compare the speed-ups. Constraints are equalities."
)

Example = Annotated[
    str | None, Argument(metavar=f"[{'|'.join(SETUPS)}]", help="One example; without it, both.")
]
Backends = Annotated[
    list[str] | None,
    Option(
        "--backend",
        metavar="|".join(BACKENDS),
        help="The compiled solvers to time beside IPOPT; repeatable. Without it, all of them.",
    ),
]
Folder = Annotated[Path, Option("--out", metavar="DIR", help="The folder for the figures.")]


def command(
    example: Example = None,
    backends: Backends = None,
    out: Folder = _FOLDER,
    accuracy: opt.Accuracy = None,
    acados: opt.Acados = None,
    json: opt.Json = False,
) -> None:
    """Reproduce the tables and figures of Heitel, Verschueren, Lebiedz and Diehl."""
    if example is not None and example not in SETUPS:
        raise unknown_name(example, SETUPS, "example in the paper")
    examples = [example] if example else list(SETUPS)
    wanted = opt.parse_accuracy(accuracy)
    compiled = [
        Options(formulation=formulation, backend=backend, acados=acados)
        for backend in dict.fromkeys(backends or C_BACKENDS)
        for formulation in ("full", "lifted")
        if backend != REFERENCE_BACKEND
    ]
    stems = [setup.curves for name in examples for setup in SETUPS[name] if setup.curves]
    for stem in stems + [_DIFFERENCES] * ("enzyme" in examples):
        check_plot(out / f"{stem}.png")

    tables, figures = {}, []
    for name in examples:
        runs = reproduce(name, compiled, make_solvers, wanted)
        tables[name] = [run.summary(runs[0]) for run in runs]
        figures += _draw(name, runs, out)
        if not json:
            _print_table(name, tables[name])
    if json:
        notes = [_TIMES, *(_NOTES[name] for name in examples)]
        print_json({"tables": tables, "figures": list(map(str, figures)), "notes": notes})
    else:
        print(f"{textwrap.fill(_TIMES, _WIDTH)}\n\nThe {len(figures)} figures are in {out}")
    asked = [REFERENCE_BACKEND, *(backends or [])]
    if any(row["failure"] and row["backend"] in asked for rows in tables.values() for row in rows):
        raise CheckFailedError("Not every set-up was solved; the report gives the reasons.")


def _draw(example: str, runs: list[Run], folder: Path) -> list[Path]:
    logging.getLogger("codegen").info("Drawing the figures of %s", example)
    figures = {}
    ours: list[Series] = []
    theirs = []
    for run in runs:
        if run.setup.curves and run.solution is not None and run.replay is not None:
            ours.append(run.solution)
            theirs.append(published_curves(run.setup.curves))
            title = f"{example}: {run.setup.label}, {run.setup.scheme} scheme"
            if run.setup.scheme != "paper":
                title += " (the published curve is not reproduced)"
            figures[run.setup.curves] = plot_reproduction(
                title, run.solution, run.replay, theirs[-1]
            )
    if example == "enzyme" and len(ours) == 2:
        title = "enzyme: difference between the full and the lifted solution"
        figures[_DIFFERENCES] = plot_differences(title, ours, theirs)
    for stem, figure in figures.items():
        write_plot(folder / f"{stem}.png", figure)
    return [folder / f"{stem}.png" for stem in figures]


def _print_table(example: str, rows: list[dict[str, Any]]) -> None:
    formats: dict[str, Any] = {
        "seconds": duration,
        "speedup": lambda value: number(value and float(f"{value:.3g}")),
        "variables": number,
        "constraints": number,
        "objective": lambda value: number(value, 8),
    }

    def cell(row: dict[str, Any], key: str) -> str:
        published = row["published"][key]
        return formats[key](row[key]) + (f" [{formats[key](published)}]" if published else "")

    header = ["method", "solver", "scheme", "time", "speed-up", *list(formats)[2:], "replayed"]
    cells = [
        [
            *(row[key] for key in ("label", "backend", "scheme")),
            *(cell(row, key) for key in formats),
            number(row["replayed_objective"], 8),
        ]
        for row in rows
    ]
    print(f"{example}, N = {example_model(example).intervals}: ours [published]\n")
    print_table(header, cells, left=range(len(header)))
    failures = [f"{r['label']} on {r['backend']}: {r['failure']}" for r in rows if r["failure"]]
    for text in (*failures, _NOTES[example]):
        print(f"\n{textwrap.fill(text, _WIDTH)}")
    print()
