"""Parameters that vary in time, from arrays and CSV files."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from codegen.model import values
from codegen.model.records import read_record
from codegen.numerics.arrays import Array
from codegen.support.errors import InputError

_SUFFIXES = (".csv", ".tsv", ".txt")
_ROUNDING = 1e-9  # A node this close before a change, relative to the span, has the new value.


@dataclass(frozen=True, eq=False)
class Profile:
    """Each value holds until the next, and the last for good."""

    values: Array
    times: Array | None = None  # Without them, there is a value for each node or sample.

    def at(self, times: Array, period: float = 1.0) -> Array:
        late = times + _ROUNDING * np.abs(times).max()
        if self.times is None:
            return self.values[np.minimum(late / period, len(self.values) - 1).astype(int)]
        if late[0] < self.times[0]:
            raise InputError(
                f"A profile starts at t = {self.times[0]:g} and has no value for t = {times[0]:g}; "
                "add a row for that time."
            )
        return self.values[np.searchsorted(self.times, late, side="right") - 1]

    def exactly_at(self, times: Array) -> Array:
        """For times that include its own, however close together they lie."""
        assert self.times is not None
        return self.values[np.searchsorted(self.times, times, side="right") - 1]

    def at_nodes(self, times: Sequence[float] | Array | None) -> Array:
        """`times` is None where the end time is free."""
        if self.times is None:
            return self.values
        if times is None:
            raise InputError(
                "The end time is free, so the times of the nodes are not known. Give a profile "
                "with one row for each node and no column of times."
            )
        return self.at(np.asarray(times))


def is_file(value: Any) -> bool:
    named = isinstance(value, str) and value.lower().endswith(_SUFFIXES)
    return named or isinstance(value, os.PathLike)


def read_profiles(path: Any, names: Collection[str], *, others: bool = False) -> dict[str, Profile]:
    """The columns named as parameters. With `others`, the file may have any further columns."""
    record = read_record(path, "profile", names, gaps=False, others=others)
    found = {name: Profile(column, record.times) for name, column in record.columns.items()}
    if not found:
        raise InputError(
            f"{record.label} names no parameter; add a column from: {', '.join(names)}."
        )
    return found


def read_profile(path: Any, name: str, names: Collection[str], *, others: bool = False) -> Profile:
    found = read_profiles(path, names, others=others)
    if name not in found:
        raise InputError(f"The profile file {str(path)!r} has no column {name!r}; add one.")
    return found[name]


def with_files_read(parameters: Any, names: Collection[str]) -> Any:
    """A file of profiles, or a dict with files among its values, as a dict with `Profile`s."""
    if isinstance(parameters, str | os.PathLike):
        return read_profiles(parameters, names)
    if not isinstance(parameters, Mapping):
        return parameters
    return {
        name: read_profile(value, name, names) if name in names and is_file(value) else value
        for name, value in parameters.items()
    }


def as_profile(value: Any, what: str) -> Profile:
    if isinstance(value, Profile):
        return value
    numbers = values.finite(values.array(value, what), what)
    if not len(numbers):
        raise InputError(f"{what} has no values; give at least one.")
    return Profile(numbers)


def node_values(value: Any, times: Sequence[float] | Array | None) -> Any:
    return value.at_nodes(times) if isinstance(value, Profile) else value
