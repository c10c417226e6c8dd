"""Rate laws."""

from collections.abc import Iterable
from typing import Any

import casadi as ca

from codegen.model import values

GAS_CONSTANT = 8.31446261815324  # J/(mol K)
_LONGEST_PRODUCT = 8
# Far below one molecule in any usual unit, and large enough that third derivatives stay finite.
TRACE = 1e-30


def arrhenius(
    factor: Any,
    energy: Any,
    temperature: Any,
    *,
    exponent: Any = 0.0,
    gas_constant: float = GAS_CONSTANT,
) -> ca.SX:
    """A rate constant that depends on the temperature T.

    Args:
        factor: The pre-exponential factor.
        energy: The activation energy, by default in J/mol.
        temperature: T in kelvin: a number or an expression.
        exponent: The power of T.
        gas_constant: For other units of energy; 1 if the energy is in kelvin.

    Returns:
        factor * T**exponent * exp(-energy / (gas_constant * T))

    Raises:
        CodegenError: The temperature or the gas constant is not positive.

    Example:
        >>> round(float(codegen.arrhenius(1e6, 4e4, 350.0)), 2)
        1.07
    """
    kelvin = values.expression(temperature, "The temperature")
    if kelvin.is_constant():
        values.positive(kelvin, "The temperature in kelvin")
    activation = values.expression(energy, "The activation energy")
    activation = activation / values.positive(gas_constant, "gas_constant")
    power = kelvin ** values.expression(exponent, "The temperature exponent")
    return values.expression(factor, "The Arrhenius factor") * power * ca.exp(-activation / kelvin)


def mass_action(constant: ca.SX, factors: Iterable[tuple[ca.SX, float]]) -> ca.SX:
    """The constant times each concentration to its order."""
    rate = constant
    for concentration, order in factors:
        if order != int(order) or order < 0:
            # A plain power has no derivative at zero and no value below, where solvers also look.
            present = ca.fmax(concentration, 0)
            rate = rate * present * (present**2 + TRACE**2) ** ((order - 1) / 2)
        elif order > _LONGEST_PRODUCT:
            rate = rate * concentration**order
        else:
            for _ in range(int(order)):
                rate = rate * concentration
    return rate
