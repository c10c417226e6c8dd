"""Mechanism files in place of a problem, for the commands that need no cost."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from codegen.chemistry.gas.importer import from_cantera
from codegen.chemistry.sbml import from_sbml
from codegen.cli.loading import MECHANISM_SUFFIXES, bundled_names, load_problem
from codegen.model.problem import Problem
from codegen.support.errors import InputError

_SBML_SUFFIXES = (".xml", ".sbml")
_SBML_HORIZON, _GAS_HORIZON, _INTERVALS = 10.0, 1.0, 40

Source = Annotated[
    str,
    Argument(
        metavar="PROBLEM",
        help="A bundled name, a Python file, or a mechanism: SBML, Cantera YAML or Chemkin.",
    ),
]
Horizon = Annotated[
    float | None,
    Option(
        metavar="TIME",
        help=f"The end time. Without it: the problem's, {_SBML_HORIZON:g} for SBML, "
        f"{_GAS_HORIZON:g} s for a gas.",
    ),
]
Temperature = Annotated[float | None, Option(metavar="K", help="Of a gas, at the start.")]
Pressure = Annotated[float | None, Option(metavar="PA", help="Of a gas, at the start.")]
Composition = Annotated[
    str | None, Option(metavar="TEXT", help='Mole fractions of a gas, as in "H2: 2, O2: 1".')
]
Energy = Annotated[bool, Option("--energy", help="Give a gas an energy balance.")]
Phase = Annotated[str | None, Option(metavar="NAME", help="The phase to take from a Cantera file.")]
Thermo = Annotated[
    Path | None, Option(metavar="FILE", help="The thermodynamic data of a Chemkin mechanism.")
]


@dataclass(frozen=True)
class GasOptions:
    """Arguments of `from_cantera`."""

    temperature: Temperature = None
    pressure: Pressure = None
    composition: Composition = None
    energy: Energy = False
    phase: Phase = None
    thermo: Thermo = None


def load_source(name: str, horizon: float | None, gas: GasOptions) -> Problem:
    """Only a mechanism takes on the horizon."""
    given = {k: v for k, v in vars(gas).items() if v is not None and v is not False}
    suffix = Path(name).suffix.lower()
    # Chemkin files have no suffix of their own, so all that is not Python or SBML is a gas.
    is_gas = name not in bundled_names() and suffix not in ("", ".py", *_SBML_SUFFIXES)
    if given and not is_gas:
        raise InputError(
            f"--{next(iter(given))} applies to Cantera and Chemkin files only; use --set here."
        )
    if not is_gas and suffix not in MECHANISM_SUFFIXES:
        return load_problem(name)
    log = logging.getLogger("codegen")
    if horizon is None:
        horizon = _GAS_HORIZON if is_gas else _SBML_HORIZON
        log.info("Reading %s with a horizon of %g; --horizon changes that", name, horizon)
    else:
        log.info("Reading %s", name)
    if is_gas:
        return from_cantera(name, horizon, _INTERVALS, **given)
    return from_sbml(name, horizon, _INTERVALS)
