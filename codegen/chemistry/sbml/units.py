"""The unit of time that an SBML model declares. Other units have no effect."""

import math
from typing import Any

from codegen.support.tables.time_units import unit_lasting

_MOST_DIGITS = 300  # Of a double. libsbml gives a scale that is not set as a huge number.


def time_unit(model: Any) -> str | None:
    """Level 2 implies seconds, but many such models are in other units without saying so."""
    name = model.getTimeUnits() if model.getLevel() > 2 else "time"
    if (definition := model.getUnitDefinition(name)) is None:
        return "s" if name == "second" else None
    units = list(definition.getListOfUnits())
    if len(units) != 1 or not units[0].isSecond() or units[0].getExponentAsDouble() != 1:
        return None
    multiplier, scale = units[0].getMultiplier(), units[0].getScale()
    return unit_lasting(multiplier * math.pow(10, scale)) if abs(scale) < _MOST_DIGITS else None
