"""The arguments and options that commands share. Files are vetted before any long work."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from codegen.backends.registry import BACKENDS
from codegen.builder.options import DEFAULT_MANIFOLD, FORMULATIONS, SCHEMES
from codegen.cli.files import check_csv, check_plot
from codegen.reduction.methods.table import SOLVER_METHODS

ProblemName = Annotated[
    str,
    Argument(metavar="PROBLEM", help="A bundled name, or a Python file that defines `problem`."),
]
Formulation = Annotated[
    str | None,
    Option(
        "--formulation",
        metavar="|".join(FORMULATIONS),
        help="Without it, lifted where the model can be reduced, and else full.",
    ),
]
Backend = Annotated[
    str | None, Option("--backend", metavar="|".join(BACKENDS), help="The solver's algorithm.")
]
Manifold = Annotated[
    str | None,
    Option(
        "--manifold",
        metavar="METHOD",
        help=f"{SOLVER_METHODS}.  [default: {DEFAULT_MANIFOLD}]",
    ),
]
Scheme = Annotated[
    str,
    Option("--scheme", metavar="|".join(SCHEMES), help="The discretisation; paper needs ipopt."),
]
Intervals = Annotated[
    int | None, Option("--intervals", metavar="N", help="Another number of control intervals.")
]
Set = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="NAME=VALUE",
        help="Change a parameter or an initial state; repeatable. NAME=FILE.csv gives a parameter "
        "that varies in time, and FILE.csv alone all those of that file.",
    ),
]
Out = Annotated[Path | None, Option("--out", metavar="DIR", help="The folder to write into.")]
Plot = Annotated[
    Path | None,
    Option("--plot", metavar="FILE", callback=check_plot, help="Draw a .png, .svg or .pdf file."),
]
Csv = Annotated[
    Path | None, Option("--csv", metavar="FILE", callback=check_csv, help="Write a CSV file.")
]
Json = Annotated[bool, Option("--json", help="Print JSON in place of text.")]
Portable = Annotated[
    bool, Option("--portable", help="Leave out the instructions that only this processor has.")
]
Acados = Annotated[
    Path | None, Option("--acados", metavar="DIR", help="Your own acados, in place of the bundled.")
]
