"""The options that add an estimator to a command."""

from dataclasses import dataclass
from typing import Annotated

from typer import Option

from codegen.cli.options import SolverOptions
from codegen.cli.settings import named_numbers, named_ranges
from codegen.cli.solvers import CheckFailedError
from codegen.cli.terminal import note
from codegen.estimation.build import concerns, make_estimator
from codegen.estimation.estimator import Estimator
from codegen.estimation.tuning import MAX_WINDOW, USUAL_WINDOW, Tuning, constants, read_tuning
from codegen.model.model import Model, names
from codegen.support.errors import InputError


@dataclass(frozen=True)
class EstimatorOptions:
    estimate: Annotated[
        bool, Option("--estimate", help="Estimate the states from the problem's measurements.")
    ] = False
    uncertainty: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=SIZE",
            help="The standard deviation of a state's start, or of a parameter to estimate; "
            "repeatable. Without any, a tenth of each state's size.",
        ),
    ] = None
    drift: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=SIZE", help="The standard deviation that each sample adds; repeatable."
        ),
    ] = None
    within: Annotated[
        list[str] | None,
        Option(metavar="NAME=LOWER:UPPER", help="The bounds of an estimate; repeatable."),
    ] = None
    window: Annotated[
        int | None,
        Option(
            metavar="N",
            min=1,
            max=MAX_WINDOW,
            help=f"The estimator's intervals.  [default: {USUAL_WINDOW}]",
        ),
    ] = None

    def tuning(self, model: Model, chosen: SolverOptions) -> Tuning | None:
        if not self.estimate:
            for name in (name for name, given in vars(self).items() if given):
                raise InputError(f"--{name} tunes an estimator; add --estimate.")
            return None
        known = names((*model.states, *constants(model)))
        return read_tuning(
            model,
            self.window or USUAL_WINDOW,
            named_numbers("--uncertainty", self.uncertainty, known) if self.uncertainty else None,
            named_numbers("--drift", self.drift, known),
            named_ranges("--within", self.within, known),
            formulation="full" if chosen.formulation == "full" else None,
            accuracy=chosen.for_builder().accuracy,
            portable=chosen.portable,
        )


def checked_estimator(model: Model, tuning: Tuning) -> Estimator:
    estimator = make_estimator(model, tuning)
    found = concerns(estimator)
    if estimator.description.faults:
        raise CheckFailedError(" ".join(found))
    for text in found:
        note(f"Warning: {text}")
    return estimator


def estimator_facts(estimator: Estimator) -> dict[str, object]:
    kept = ("formulation", "window", "period", "measurements", "estimated", "unobservable")
    return {name: getattr(estimator.description, name) for name in kept}


def estimator_title(estimator: Estimator) -> str:
    known = estimator.description
    return f"{known.formulation}, window of {known.window}, from {', '.join(known.measurements)}"
