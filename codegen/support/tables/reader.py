"""The one way in for every table of numbers."""

import logging
import os
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from codegen.support.errors import InputError, warn_of_input
from codegen.support.tables import numbers
from codegen.support.tables.clock import choose_clocks, read_times
from codegen.support.tables.columns import assign_roles
from codegen.support.tables.delimited import read_delimited
from codegen.support.tables.frames import is_frame, read_frame
from codegen.support.tables.headers import Vocabulary
from codegen.support.tables.sheet import MAX_BYTES, Sheet, as_text
from codegen.support.tables.stamps import is_stamp
from codegen.support.tables.workbooks import is_workbook, read_workbook
from codegen.support.textfiles import read_file

log = logging.getLogger("codegen")

# Some are known only to be refused by name.
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")


@dataclass(frozen=True)
class Table:
    label: str  # Names the source in messages.
    lines: list[int]
    numbers: dict[str, list[float | None]]  # None for an empty cell.
    texts: dict[str, list[str]]
    times: list[float] | None  # They increase.
    doubt: str  # Says which unused column may hold the times, if there are none.
    error: Callable[[int, str], InputError]  # For a fault in a row.


def is_file(value: Any) -> bool:
    named = isinstance(value, str) and value.lower().endswith(_SUFFIXES)
    return named or isinstance(value, os.PathLike)


def is_table(value: Any) -> bool:
    """Where any string can only be a path."""
    return isinstance(value, str | os.PathLike) or is_frame(value)


def read_table(
    source: Any,
    what: str,
    numeric: Collection[str],
    text: Collection[str] = (),
    *,
    timed: bool = False,
    time_unit: str | None = None,
    others: bool = False,
    gaps: bool = False,
) -> Table:
    """The columns of a file, frame or dict that has some of the names in `numeric` and `text`.

    Any other column is likely a misspelling, and is refused unless `others` are expected.
    With `gaps`, the usual marks for a missing value count as empty cells.
    A `timed` table may have a clock, which is converted to the `time_unit`.
    """
    vocabulary = Vocabulary(numeric, text, timed)
    sheet = _sheet(source, what, vocabulary)
    roles = assign_roles(sheet, vocabulary, others)
    clocks = choose_clocks(sheet, roles.clocks, others)
    columns = {heading.name: column for column, heading in roles.named.items()}
    texts = {n: list(map(as_text, columns.pop(n).cells)) for n in list(columns) if n in text}
    for column in columns.values() if gaps else ():
        column.cells = ["" if numbers.is_gap(cell) else cell for cell in column.cells]
    counted = [one for one in clocks if not is_stamp(one.cells[0])]
    mark = numbers.decimal_mark([*columns.values(), *counted], sheet.decimal_mark)
    times = read_times(sheet, clocks, time_unit, mark) if clocks else None
    found = {name: numbers.read_numbers(sheet, one, name, mark) for name, one in columns.items()}

    if units := [f"{one.name} in {one.unit}" for one in roles.named.values() if one.unit]:
        log.info("%s: units are not converted: %s", sheet.label, ", ".join(units))
    words = (word for column in texts.values() for word in column if not word.isascii())
    if sheet.encoding_guessed and (word := next(words, None)):
        warn_of_input(
            f"{sheet.label}: the encoding was guessed, so {word[:60]!r} may not be what was typed. "
            "To be sure, save the file as CSV UTF-8 or as .xlsx."
        )
    return Table(sheet.label, sheet.lines, found, texts, times, roles.doubt, sheet.error)


def _sheet(source: Any, what: str, vocabulary: Vocabulary) -> Sheet:
    if not isinstance(source, str | os.PathLike):
        return read_frame(source, f"The {what}")
    data, label = read_file(source, what, MAX_BYTES)
    return (read_workbook if is_workbook(data) else read_delimited)(data, label, vocabulary)
