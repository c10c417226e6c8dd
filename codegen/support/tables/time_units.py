"""Units of time, by the ways in which they are written."""

import math
from fractions import Fraction
from typing import Any

from codegen.support.errors import InputError

_DAY = 86_400
_UNITS = {
    Fraction(1, 10**9): "ns nanosecond nanoseconds",
    Fraction(1, 10**6): "us μs usec microsecond microseconds",
    Fraction(1, 1000): "ms msec millisecond milliseconds",
    Fraction(1): "s sec secs second seconds",
    Fraction(60): "min mins minute minutes",
    Fraction(3600): "h hr hrs hour hours",
    Fraction(_DAY): "d day days",
    Fraction(7 * _DAY): "week weeks wk",
    Fraction(1461 * _DAY, 4): "year years yr",  # The Julian year, of 365.25 days.
}
_SECONDS = {name: length for length, names in _UNITS.items() for name in names.split()}
CHOICES = ", ".join(names.split()[0] for names in _UNITS.values())


def seconds_in(unit: str) -> Fraction | None:
    """None if it is no unit of time."""
    return _SECONDS.get(unit.casefold().removesuffix("."))


def unit_lasting(seconds: float) -> str | None:
    found = (names for length, names in _UNITS.items() if math.isclose(length, seconds))
    return next((names.split()[0] for names in found), None)


def check_time_unit(unit: Any) -> Fraction:
    """The seconds in a problem's unit."""
    if not isinstance(unit, str) or not (length := seconds_in(unit)):
        raise InputError(f"time_unit must be one of {CHOICES}, or None, not {unit!r:.60}.")
    return length
