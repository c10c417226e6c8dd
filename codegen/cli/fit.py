"""The fit command."""

import logging
import math
import warnings
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from codegen.cli import options as opt
from codegen.cli.files import write_csv, write_plot
from codegen.cli.loading import load_problem
from codegen.cli.settings import named_numbers, named_ranges
from codegen.cli.solvers import CheckFailedError
from codegen.cli.terminal import number, print_facts, print_json, print_table
from codegen.estimation.fitting.fit import Fit, fit
from codegen.estimation.tuning import constants
from codegen.model.model import names
from codegen.model.problem import with_values
from codegen.support.errors import CheckWarning, InputError

_MOST_CORRELATED = 12  # A wider table would not fit a screen; --json has it all.

Data = Annotated[list[Path], Argument(metavar="DATA...", help="A table for each experiment.")]
Sought = Annotated[
    list[str] | None,
    Option(
        "--fit",
        metavar="NAME[=LOWER:UPPER]",
        help="A parameter or an initial state to find, as in k or k=0: or k=0:1; repeatable.",
    ),
]
Set = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="NAME=VALUE", help="Change a parameter or an initial state; repeatable."
    ),
]


def command(
    problem: opt.ProblemName,
    data: Data,
    *,
    sought: Sought = None,
    changes: Set = None,
    plot: opt.Plot = None,
    csv: opt.Csv = None,
    json: opt.Json = False,
) -> None:
    """Fit parameters and initial states to measured data.

    The file of --csv holds the fitted values, and other commands take it with --set.
    """
    loaded = load_problem(problem)
    model = loaded.freeze()
    known = names((*constants(model), *model.states))
    if not sought:
        raise InputError(f"Name what to fit, as in --fit NAME=0:, from: {', '.join(known[:20])}.")
    starts = named_numbers("--set", changes, known)
    logging.getLogger("codegen").info("Fitting %s", model.name)
    with warnings.catch_warnings(action="ignore", category=CheckWarning):  # It is among the notes.
        result = fit(with_values(loaded, starts), data, named_ranges("--fit", sought, known))

    if json:
        shown = (name for name in vars(result) if name not in ("problem", "_draw", "_settable"))
        print_json({"problem": model.name} | {name: getattr(result, name) for name in shown})
    else:
        _print(result)
    if plot:
        write_plot(plot, result.plot())
    if not result.success:
        raise CheckFailedError(result.notes[0])
    if csv:
        settable = names((*model.parameters, *model.states))
        found = {n: value for n, value in (starts | result.values).items() if n in settable}
        write_csv(csv, list(found), [list(found.values())])


def _print(result: Fit) -> None:
    labels = list(result.values)
    tied = labels if 1 < len(labels) <= _MOST_CORRELATED else []
    rows = [
        [
            name,
            number(result.values[name], 7),
            number(error, 4) if math.isfinite(error) else "not determined",
            *(f"{one:.2f}" if math.isfinite(one) else "-" for one in row[: len(tied)]),
        ]
        for (name, error), row in zip(
            result.standard_errors.items(), result.correlation, strict=True
        )
    ]
    print_table(["name", "value", "standard error", *(f"corr. {name}" for name in tied)], rows)
    print()
    print_facts(
        {
            "sum of squares": number(result.sum_of_squares, 7),
            "degrees of freedom": str(result.degrees_of_freedom),
            "iterations": str(result.iterations),
        }
    )
    for text in result.notes[not result.success :]:
        print(text)
