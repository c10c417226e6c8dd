"""A user's trajectories as the start of a solve."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from codegen.model import values
from codegen.model.profiles import Profile
from codegen.model.records import read_record
from codegen.model.series import Series
from codegen.model.vectors import by_member, meant, members, with_vectors
from codegen.numerics.arrays import Array
from codegen.support.errors import InputError, unknown_name
from codegen.support.tables.frames import by_name, is_frame
from codegen.support.tables.reader import is_file


def read_guess(
    given: Any,
    variables: list[str],
    held: list[str],
    ignored: list[str],
    shares: Array,
    time_unit: str | None,
) -> dict[int, Array]:
    """A value at each node, by the place among the `variables`. The nodes lie at `shares`.

    Those that are `held` have a value for each interval, and the others are linear between nodes.
    """
    if given is None:
        return {}
    if is_file(given) or is_frame(given):
        known = with_vectors([*variables, *ignored])
        record = read_record(given, "guess", known, time_unit, gaps=False)
        given = {
            one: column
            for name, column in sorted(record.columns.items())  # A vector, then its members.
            for one in meant(name, variables)
        }
        if record.times is not None:
            given = Series(record.times, given)
    if isinstance(given, Series):
        found = {
            name: _resampled(given, name, name in held, shares)
            for name in variables
            if name in given
        }
        if not found:
            raise InputError(
                "The guess has none of this problem's variables; give a solution of it."
            )
        given = found
    if not isinstance(given := by_name(given, variables), Mapping):
        raise InputError(f"guess must be a solution or a dict of trajectories, not {given!r}.")
    rows = {}
    for name, value in by_member(given, variables).items():
        if name in variables:
            rows[variables.index(name)] = _at_nodes(
                value, f"The guess for {name!r}", name in held, len(shares)
            )
        elif name not in ("t", "t_", *ignored) and not members(name, ignored):
            raise unknown_name(name, variables, "variable to guess")
    return rows


def _at_nodes(value: Any, what: str, held: bool, nodes: int) -> Array:
    row = values.array(value, what)
    if len(row) not in (1, nodes, nodes - held):
        raise InputError(f"{what} has {len(row)} values; give one number or {nodes - held} values.")
    return np.pad(values.finite(row, what), (0, nodes - len(row)), mode="edge")


def _resampled(series: Series, name: str, held: bool, shares: Array) -> Array:
    """It is stretched to the horizon, so it may come from another grid or another start time."""
    own, row = (series.t - series.t[0]) / (np.ptp(series.t) or 1), series[name]
    if held or len(row) < len(own):
        return Profile(row, own[: len(row)]).at(shares)
    return np.interp(shares, own, row)
