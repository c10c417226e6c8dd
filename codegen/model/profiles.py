"""Parameters and controls that vary in time, from arrays and tables."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from codegen.model import values, vectors
from codegen.model.records import dates_as_numbers, read_record
from codegen.numerics.arrays import Array
from codegen.support.errors import InputError, warn_of_input
from codegen.support.tables import frames
from codegen.support.tables.headers import Vocabulary
from codegen.support.tables.reader import is_file, is_table
from codegen.support.tables.stamps import is_stamp

log = logging.getLogger("codegen")

_ROUNDING = 1e-9  # A node this close before a change, relative to the span, has the new value.
_JITTER = 0.01  # Of a period. The stamps of a logger are not exactly one apart.
_PLAIN = frozenset((float, int, list, tuple, np.ndarray, np.float64))  # Known at once as no table.


@dataclass(frozen=True, eq=False)
class Profile:
    """Each value holds until the next, and the last for good."""

    values: Array
    times: Array | None = None  # Without them, there is a value for each node or sample.
    doubt: str = ""  # Why the values may not be meant in that order.
    is_array: bool = False  # A pandas Series is one too, where its times do not serve.

    def at(self, times: Array, period: float = 1.0) -> Array:
        late = times + _ROUNDING * np.abs(times).max()
        if self.times is None:
            return self.values[np.minimum(late / period, len(self.values) - 1).astype(int)]
        if late[0] < self.times[0]:
            raise InputError(
                f"A profile starts at t = {self.times[0]:g} and has no value for t = {times[0]:g}; "
                f"add a row for that time.{dates_as_numbers(self.times)}"
            )
        return self.values[np.searchsorted(self.times, late, side="right") - 1]

    def exactly_at(self, times: Array) -> Array:
        """For times that include its own, however close together they lie."""
        assert self.times is not None
        return self.values[np.searchsorted(self.times, times, side="right") - 1]

    def at_nodes(self, times: Sequence[float] | Array | None) -> Array:
        """`times` is None where the end time is free."""
        fits = times is None or len(self.values) in (1, len(times))
        if self.times is None and self.doubt and not fits:
            raise InputError(f"There are {len(self.values)} rows, not one a node. {self.doubt}")
        own = self.starting(None if times is None else times[0]) if fits else self
        if own.times is None:
            return own.values
        if times is None:
            raise InputError(
                "The end time is free, so the times of the nodes are not known. Give a profile "
                "with one row for each node and no column of times."
            )
        found = self.at(np.asarray(times))
        if self.is_array and len(found) == len(self.values) and (found != self.values).any():
            warn_of_input(
                "A series with a value for each node is read by its times, which are not those of "
                "the nodes. To be sure, give series.to_frame() for that, or series.to_numpy() to "
                "take the values in order."
            )
        return found

    def spaced(self, period: float | None, what: str) -> Array:
        """The values, which must be one for each period."""
        if self.times is None or period is None:
            return self.starting(None).values
        if not np.allclose(np.diff(self.times), period, rtol=_JITTER, atol=0):
            raise InputError(
                f"{what} needs a row for each interval, so its times must be {period:g} apart; "
                "resample it."
            )
        return self.values

    def starting(self, start: float | None) -> "Profile":
        """As it is used from that time on. It warns if a time may be left out of account."""
        if self.times is not None and not (
            self.is_array and (start is None or self.times[0] > start + _ROUNDING * abs(start))
        ):
            return self
        if self.doubt:
            warn_of_input(self.doubt)
        return Profile(self.values)


def read_profiles(
    source: Any,
    names: Collection[str],
    time_unit: str | None,
    *,
    kind: str = "parameter",
    others: bool = False,
) -> dict[str, Profile]:
    """The columns with those names, or those of their vectors. With `others`, the table may have
    any further columns."""
    known = vectors.with_vectors(names)
    record = read_record(source, "profile", known, time_unit, gaps=False, others=others)
    if not record.columns:
        raise InputError(
            f"{record.label} names no {kind}; add a column from: {', '.join(known[:20])}."
        )
    found = {n: Profile(column, record.times, record.doubt) for n, column in record.columns.items()}
    return dict(vectors.by_member(found, names))


def read_value(
    value: Any,
    name: str,
    names: Collection[str],
    time_unit: str | None,
    *,
    kind: str = "parameter",
    others: bool = False,
) -> dict[str, Any]:
    """What is given for one name: as a `Profile` for it or for each of its members, if it is a
    table or has times, and otherwise as it is."""
    wanted = [name] if name in names else vectors.members(name, names)
    if not wanted:
        return {name: value}
    if frames.is_frame(value) and _is_unnamed(value, wanted):
        columns = frames.columns_of(value)
        value = columns[0][1] if len(columns) == 1 else np.asarray(value)
    if frames.is_labelled(value):
        own = _over_index(value, name, time_unit)
        if name in names or (isinstance(own, Profile) and own.times is not None):
            return {name: own}
        return dict(vectors.by_member({name: value}, names))
    if not (is_file(value) or frames.is_frame(value)):
        return {name: value}
    found = read_profiles(value, names, time_unit, kind=kind, others=others)
    label = f"The profile file {str(value)!r}" if is_file(value) else f"The frame for {name!r}"
    for missing in (one for one in wanted if one not in found):
        raise InputError(f"{label} has no column {missing!r}; add one.")
    if unused := [one for one in found if one not in wanted]:
        log.info("%s: not used: %s", label, ", ".join(map(repr, unused[:20])))
    return {one: found[one] for one in wanted}


def with_tables_read(
    given: Any, names: Collection[str], time_unit: str | None, kind: str = "parameter"
) -> Any:
    """A table, a row, or a dict with tables among its values, as a dict with `Profile`s."""
    if given is None or (type(given) is dict and _PLAIN.issuperset(map(type, given.values()))):
        return given
    if is_table(given) or frames.is_column(given):
        return read_profiles(given, names, time_unit, kind=kind)
    given = frames.by_name(given, names)
    if not isinstance(given, Mapping):
        return given
    read: dict[Any, Any] = {}
    for name, value in given.items():
        found = read_value(value, name, names, time_unit, kind=kind)
        read = read | found if name in found else found | read  # A member's own entry comes first.
    return read


def as_profile(value: Any, what: str) -> Profile:
    """One that is used from t = 0 on."""
    if isinstance(value, Profile):
        values.finite(value.values, what)
        return value.starting(0.0)
    numbers = values.finite(values.array(value, what), what)
    if not len(numbers):
        raise InputError(f"{what} has no values; give at least one.")
    return Profile(numbers)


def node_values(value: Any, times: Sequence[float] | Array | None) -> Any:
    return value.at_nodes(times) if isinstance(value, Profile) else value


def interval_values(value: Any, times: Array | None, intervals: int) -> Any:
    """A table may have a row for the last node too, as that of a solution has."""
    if isinstance(value, Profile) and value.times is None and len(value.values) == intervals + 1:
        value = replace(value, values=value.values[:-1])
    return node_values(value, None if times is None else times[:-1])


def _is_unnamed(frame: Any, wanted: list[str]) -> bool:
    """Whether its titles say nothing, so that it is an array like any other."""
    keys = [key for key, _ in frames.columns_of(frame)]
    vocabulary = Vocabulary(vectors.with_vectors(wanted), timed=True)
    if any(vocabulary.heading(frames.title_of(key)) for key in keys):
        return False
    return 1 in frame.shape or not any(isinstance(key, str) for key in keys)


def _over_index(series: Any, name: str, time_unit: str | None) -> Any:
    index, label = series.keys(), f"The series for {name!r}"
    if not len(index):
        return series
    title, stamped = frames.title_of(index.name), is_stamp(frames.as_cell(index[0]))
    if stamped and time_unit is None:
        remedy = 'To use its dates, give the problem a unit, such as time_unit="h".'
    elif stamped or Vocabulary((), timed=True).heading(title):
        what, frame = f"series for {name!r}", series.to_frame("value")
        try:
            record = read_record(frame, what, ["value"], time_unit)
        except InputError as error:
            remedy = str(error)
        else:
            doubt = f"{label} is taken in order, as its times do not reach back to the first node."
            return Profile(record.columns["value"], record.times, doubt, is_array=True)
    elif index.dtype.kind in ("iuf" if title else "f"):
        remedy = "If its index holds the times, name the index 'time'."
    else:
        return series
    return Profile(values.array(series, label), doubt=f"{label} is taken in order. {remedy}")
