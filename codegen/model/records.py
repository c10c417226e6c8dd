"""Columns over time, from a file, a dict or a data frame."""

import os
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from codegen.numerics.arrays import Array
from codegen.support.errors import InputError
from codegen.support.tables.reader import read_table

_SERIAL_OF_1970 = 25_569  # Spreadsheets count days from 1900. Unix time is larger still.
_FAR = 100  # Spans of the record. No experiment is watched that briefly after so long a wait.


@dataclass(frozen=True, eq=False)
class Record:
    """The times increase. The columns are finite, but for NaN in a gap."""

    label: str  # Names the source in messages.
    times: Array | None
    columns: dict[str, Array]
    doubt: str  # See `Table`.
    error: Callable[[int, str], InputError]  # For a fault in a row.


def read_record(
    source: Any,
    what: str,
    names: Collection[str],
    time_unit: str | None,
    *,
    gaps: bool = True,
    others: bool = False,
) -> Record:
    """The columns with those names. With `others`, it may have any further ones."""
    if isinstance(source, str | os.PathLike):
        what = what.replace(" of ", " file of ") if " of " in what else f"{what} file"
    table = read_table(
        source, what, names, timed=True, time_unit=time_unit, others=others, gaps=gaps
    )
    columns = {name: np.array(cells, dtype=float) for name, cells in table.numbers.items()}
    for name, column in columns.items():
        for row in np.flatnonzero(np.isinf(column) if gaps else ~np.isfinite(column)):
            found = "no value" if table.numbers[name][row] is None else column[row]
            raise table.error(int(row), f"there is {found} under {name!r}; give a finite number.")
    times = None if table.times is None else np.array(table.times)
    return Record(table.label, times, columns, table.doubt, table.error)


def dates_as_numbers(times: Array) -> str:
    """A sentence for an error, if that is what the times look like."""
    if times[0] < max(_SERIAL_OF_1970, _FAR * np.ptp(times)):
        return ""
    return " If these are dates saved as numbers, save them as dates, like 2024-03-01 08:00:00."
