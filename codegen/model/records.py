"""Columns over time, from a file, a dict or a data frame."""

import os
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from codegen.model import values
from codegen.numerics.arrays import Array
from codegen.support.errors import InputError, unknown_name
from codegen.support.tables import MAX_ROWS, read_table

CLOCKS = ("t", "time")


@dataclass(frozen=True, eq=False)
class Record:
    """The times increase. The columns are finite, but for NaN in a gap."""

    label: str  # Names the source in messages.
    times: Array | None
    columns: dict[str, Array]
    error: Callable[[int, str], InputError]  # For a fault in a row.


def read_record(
    source: Any, what: str, names: Collection[str], *, gaps: bool = True, others: bool = False
) -> Record:
    """The columns with those names. With `others`, a file may have any further ones."""
    clocks = [name for name in CLOCKS if name not in names]
    if isinstance(source, str | os.PathLike):
        kind = what.replace(" of ", " file of ") if " of " in what else f"{what} file"
        table = read_table(source, kind, [*names, *clocks], others=others, gaps=gaps)
        label, error = table.label, table.error
        empty = {
            n: {k for k, cell in enumerate(cells) if cell is None}
            for n, cells in table.numbers.items()
        }
        columns = {name: np.array(cells, dtype=float) for name, cells in table.numbers.items()}
    else:
        label, empty = f"The {what}", {}
        columns = _columns(source, label, [*names, *clocks])

        def error(row: int, text: str) -> InputError:
            return InputError(f"{label}, row {row + 1}: {text}")

    clock = next((name for name in clocks if name in columns), None)
    for name, column in columns.items():
        for row in np.flatnonzero(
            np.isinf(column) if gaps and name != clock else ~np.isfinite(column)
        ):
            found = "no value" if row in empty.get(name, ()) else column[row]
            raise error(int(row), f"there is {found} under {name!r}; give a finite number.")
    times = columns[clock] if clock else None
    if times is not None and not (np.diff(times) > 0).all():
        later = 1 + int(np.argmax(np.diff(times) <= 0))
        remedy = "merge the two rows" if times[later] == times[later - 1] else "sort the rows"
        raise error(later, f"the time is not later than the one before; {remedy}.")
    return Record(label, times, {n: column for n, column in columns.items() if n in names}, error)


def _columns(source: Any, label: str, known: list[str]) -> dict[str, Array]:
    if not callable(getattr(source, "keys", None)):
        raise InputError(
            f"{label} must be a file, a dict of columns or a data frame, "
            f"not a {type(source).__name__}."
        )
    columns = {}
    for name in source.keys():  # noqa: SIM118 (not every data frame iterates over its names)
        if name not in known:
            raise InputError(
                f"{label}: {unknown_name(name, known, 'known column')} Rename or remove it."
            )
        cells = source[name]
        if isinstance(cells, list | tuple):
            cells = [np.nan if cell is None else cell for cell in cells]
        columns[name] = values.array(cells, f"{label}: the column {name!r}")
    lengths = {len(column) for column in columns.values()}
    if len(lengths) != 1 or not 0 < max(lengths) <= MAX_ROWS:
        found = ", ".join(f"{name!r} has {len(column)}" for name, column in columns.items())
        raise InputError(
            f"{label} needs columns of one length, from 1 to {MAX_ROWS:,}, "
            f"but {found or 'has none'}. Mark a gap with NaN."
        )
    return columns
