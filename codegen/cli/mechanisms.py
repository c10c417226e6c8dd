"""Mechanism files in place of a problem, for the commands that need no cost."""

import logging
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from codegen.chemistry.archives import unpacked
from codegen.chemistry.file_kinds import CANTERA, CHEMKIN, SBML, kind_of
from codegen.chemistry.gas.importer import from_cantera
from codegen.chemistry.sbml.importer import MAX_BYTES, from_sbml
from codegen.cli.loading import SBML_SUFFIXES, bundled_names, load_problem
from codegen.model.problem import Problem
from codegen.support.errors import InputError
from codegen.support.textfiles import read_text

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
    is_problem = name in bundled_names() or Path(name).suffix.lower() in ("", ".py")
    is_gas = not is_problem and not _is_sbml(name)
    if given and not is_gas:
        raise InputError(
            f"--{next(iter(given))} applies to Cantera and Chemkin files only; use --set here."
        )
    if is_problem:
        return load_problem(name)
    log = logging.getLogger("codegen")
    read = f"Reading {name} as {'a gas mechanism' if is_gas else 'SBML'}"
    if horizon is None:
        horizon = _GAS_HORIZON if is_gas else _SBML_HORIZON
        log.info("%s, with a horizon of %g; --horizon changes that", read, horizon)
    else:
        log.info("%s", read)
    if is_gas:
        return from_cantera(name, horizon, _INTERVALS, **given)
    return from_sbml(name, horizon, _INTERVALS)


def _is_sbml(name: str) -> bool:
    """By its content, since Chemkin files and downloads have no suffix of their own."""
    if os.path.isfile(os.path.expanduser(name)):  # Not a pipe, nor a name among Cantera's data.
        kind = kind_of(read_text(name, "mechanism file", MAX_BYTES, unpacked))
        if kind in (SBML, CANTERA, CHEMKIN):
            return kind is SBML
    return Path(name.lower().removesuffix(".gz")).suffix in SBML_SUFFIXES
