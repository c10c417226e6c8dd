"""A gas mechanism in a well-mixed vessel of constant volume."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from codegen.chemistry.gas.files import complaint, load_gas
from codegen.chemistry.gas.kinetics import production_rates
from codegen.chemistry.gas.thermo import R, Thermo
from codegen.chemistry.reactor import Reactor
from codegen.model import values
from codegen.model.problem import Problem
from codegen.numerics.arrays import column
from codegen.support.errors import InputError, unknown_name
from codegen.support.tables.frames import by_name

Composition = str | Mapping[str, float]


def from_cantera(
    path: str | os.PathLike[str],
    horizon: float | None = None,
    intervals: int | None = None,
    *,
    temperature: float | None = None,
    pressure: float | None = None,
    composition: Composition | None = None,
    energy: bool = False,
    heat: float = 0.0,
    flow: float | None = None,
    feed: Composition | None = None,
    feed_temperature: float | None = None,
    phase: str | None = None,
    thermo: str | os.PathLike[str] | None = None,
) -> Problem:
    """Read a Cantera YAML or Chemkin mechanism into a well-mixed vessel of constant volume.

    Args:
        path: The file, or the name of one among Cantera's data.
        horizon: The length of time, in seconds.
        intervals: The number of control intervals.
        temperature: At the start, in K. By default the file's, as are the next two.
        pressure: At the start, in Pa.
        composition: Mole fractions at the start, as "H2: 2, O2: 1" or a dict.
        energy: Make "T" a state with an energy balance. Otherwise it is a parameter.
        heat: With `energy`, the value of the parameter "heat", in W/m3.
        flow: Adds the parameter "flow": vessel volumes per second, in and out.
        feed: The mole fractions of what flows in; by default those of the start.
        feed_temperature: Its temperature; by default that of the start.
        phase: The phase to read; by default the first.
        thermo: The file of thermodynamic data that goes with a Chemkin mechanism.

    Returns:
        A problem without controls or a cost, whose states are concentrations in kmol/m3.

    Raises:
        CodegenError: The file is not valid or uses a feature that is not supported, or the
            extra "cantera" is not installed.

    Example:
        >>> problem = codegen.from_cantera("h2o2.yaml", 1e-3, 20, temperature=1100)
        >>> "H2O" in problem, "T" in problem
        (True, True)
    """
    if not isinstance(energy, bool | np.bool_):
        raise InputError(f"energy must be True or False, not {energy!r}.")
    if values.number(heat, "heat") and not energy:
        raise InputError("heat has no effect at a given temperature; add energy=True.")
    if flow is None and (feed is not None or feed_temperature is not None):
        raise InputError("The feed has no effect without a flow; give flow= as well.")
    if flow is not None and values.number(flow, "flow") < 0:
        raise InputError(f"flow is negative ({flow}); give zero or more.")
    gas = load_gas(path, None if phase is None else values.text(phase, "phase"), thermo)
    problem = Problem(Path(path).stem[: values.MAX_NAME_LENGTH], horizon, intervals, time_unit="s")

    start = _set_state(gas, temperature, pressure, composition)
    start_temperature = gas.T
    if flow is None:
        Reactor(problem, start)
    else:
        entering = _set_state(gas, feed_temperature, None, feed)
        rate = problem.parameter("flow", flow)
        Reactor(problem, start, inflow=rate, feed=entering, outflow=rate)
    kelvin = (problem.state if energy else problem.parameter)("T", start_temperature)
    species = {name: problem[name] for name in start}
    properties = Thermo(gas, kelvin)
    production = production_rates(gas, properties, species)
    for name, formed in zip(species, production, strict=True):
        problem.add_rate(name, formed)
    concentrations = column(species.values())
    problem.output("pressure", R * kelvin * ca.sum1(concentrations))
    if energy:
        energies = column(properties.enthalpies) - 1  # u / RT
        power = problem.parameter("heat", heat) - R * kelvin * ca.dot(energies, column(production))
        if flow is not None:
            # The gas object still holds the feed. The outflow does work against the pressure.
            carried = gas.enthalpy_mole * gas.density_mole
            absorbed = R * kelvin * ca.dot(energies, ca.SX(gas.concentrations))
            power = power + problem["flow"] * (carried - absorbed - problem["pressure"])
        capacity = R * ca.dot(column(properties.heat_capacities) - 1, concentrations)
        problem.ode(kelvin, power / capacity)
    return problem


def _set_state(gas: Any, temperature: Any, pressure: Any, composition: Any) -> dict[str, float]:
    """Change what is given, keep the rest, and return the concentrations."""
    kelvin = gas.T if temperature is None else values.positive(temperature, "The temperature in K")
    pascal = gas.P if pressure is None else values.positive(pressure, "The pressure in Pa")
    fractions = gas.X if composition is None else _fractions(gas, composition)
    try:
        gas.TPX = kelvin, pascal, fractions
    except (RuntimeError, ValueError) as error:
        raise InputError(
            'The gas cannot take this state. Write a composition as "H2: 2, O2: 1", with some '
            f"amount above zero. Cantera says:\n{complaint(error)}"
        ) from None
    return dict(zip(gas.species_names, gas.concentrations.tolist(), strict=True))


def _fractions(gas: Any, composition: Any) -> Composition:
    """Cantera would take a negative amount as zero."""
    composition = by_name(composition, gas.species_names)
    if isinstance(composition, str):
        negative = bool(re.search(r":\s*-", composition))
    elif isinstance(composition, Mapping):
        for name in composition:
            if name not in gas.species_names:
                raise unknown_name(name, gas.species_names, "species")
        composition = {k: values.number(v, f"The amount of {k!r}") for k, v in composition.items()}
        negative = any(amount < 0 for amount in composition.values())
    else:
        raise InputError(f'A composition must be a dict or "H2: 2, O2: 1", not {composition!r}.')
    if negative:
        raise InputError(f"The composition {composition!r} has a negative amount; correct it.")
    return composition
