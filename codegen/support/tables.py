"""Tables of numbers in CSV files, as spreadsheets save them."""

import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

from codegen.support.errors import InputError, unknown_name
from codegen.support.textfiles import read_text

MAX_BYTES = 64_000_000
MAX_ROWS = 1_000_000

_DELIMITERS = ",;\t| "
_HEADER_WITHIN = 50  # Rows with content.
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf(inity)?)", re.I | re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_REMARKS = re.compile(r"(comment|description|note|remark)s?", re.I)  # Columns that are skipped.
_GAP = re.compile(r"#?n/?a|n\.[ad]\.|nd|null|none|[-\u2013\u2014?]+", re.I)
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2019\u00a0\u202f\u2009", "--'   ")

Row = tuple[int, list[str]]  # The line in the file, and the cells.


@dataclass(frozen=True)
class Table:
    label: str  # Names the file in messages.
    lines: list[int]
    numbers: dict[str, list[float | None]]  # None for an empty cell.
    texts: dict[str, list[str]]

    def error(self, row: int, text: str) -> InputError:
        return InputError(f"{self.label}, line {self.lines[row]}: {text}")


def read_table(
    path: Any,
    what: str,
    numeric: Collection[str],
    text: Collection[str] = (),
    *,
    others: bool = False,
    gaps: bool = False,
) -> Table:
    """The columns of a file whose header holds some of the names in `numeric` and `text`.

    Any other column is likely a misspelling, and is refused unless `others` are expected.
    With `gaps`, the usual marks for a missing value count as empty cells.
    """
    content, label = read_text(path, what, MAX_BYTES), f"The {what} {str(path)[:300]!r}"
    if content.count("\n") > 2 * MAX_ROWS + _HEADER_WITHIN:
        raise InputError(f"{label} has more than {MAX_ROWS:,} rows; split it.")
    known = _spellings([*numeric, *text])
    delimiter, line, header = _find_header(content, known, label)
    skipped = {i for i, cell in enumerate(header) if (others and cell) or _REMARKS.fullmatch(cell)}
    columns = _columns(header, known, skipped, f"{label}, line {line}")
    # One column shows no delimiter, and a comma in it is then part of the number.
    split = _rows(content, delimiter if len(header) > 1 else "\t", label)
    rows = list(itertools.islice((row for row in split if row[0] > line), MAX_ROWS + 1))
    if len(rows) > MAX_ROWS:
        raise InputError(f"{label} has more than {MAX_ROWS:,} rows; split it.")
    rows = [row for row in rows if _is_data(row, columns, text)]
    if not rows:
        raise InputError(f"{label} has no rows below its header in line {line}; add some.")

    table = Table(label, [line for line, _ in rows], {}, {})
    _refuse_unnamed(table, rows, skipped | set(columns.values()))
    cells = {
        name: [row[i] if i < len(row) else "" for _, row in rows] for name, i in columns.items()
    }
    table.texts.update({name: cells.pop(name) for name in list(cells) if name not in numeric})
    if gaps:
        cells = {n: ["" if _GAP.fullmatch(one) else one for one in own] for n, own in cells.items()}
    mark = _decimal_mark(itertools.chain(*cells.values()), delimiter)
    for name, column in cells.items():
        table.numbers[name] = [_number(table, k, name, cell, mark) for k, cell in enumerate(column)]
    return table


def _spellings(names: list[str]) -> dict[str, str]:
    """Names by how they may be typed. Capitals count in single letters: T is not t."""
    folded = [name.casefold() for name in names]
    loose = {key: name for key, name in zip(folded, names, strict=True) if folded.count(key) == 1}
    return {key: name for key, name in loose.items() if len(key) > 1} | {n: n for n in names}


def _recognise(cell: str, known: dict[str, str]) -> str | None:
    bare = cell.removeprefix("#").strip()  # NumPy writes its header as a comment.
    return (
        known.get(cell) or known.get(bare) or (len(bare) > 1 and known.get(bare.casefold())) or None
    )


def _rows(content: str, delimiter: str, label: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(content), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if any(cells := [cell.strip().strip("\u200b\ufeff\x1a") for cell in cells]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{label}, line {line}: a cell is too long; check that its quotes are closed."
        ) from None


def _find_header(content: str, known: dict[str, str], label: str) -> tuple[str, int, list[str]]:
    """The delimiter and the row that show the most names. Titles and notes may come before."""
    found = []
    for delimiter in _DELIMITERS:
        for line, cells in itertools.islice(_rows(content, delimiter, label), _HEADER_WITHIN):
            if delimiter == " " and cells[0] == "#":
                cells = cells[1:]
            named = sum(_recognise(cell, known) is not None for cell in cells)
            unnamed = sum(map(bool, cells)) - named
            if named and not (delimiter == " " and unnamed):  # Or any title would do.
                found.append(((named, -unnamed, -line), (delimiter, line, cells)))
    if not found:
        choices = ", ".join(itertools.islice(dict.fromkeys(known.values()), 20))
        start = content.strip().partition("\n")[0][:60]
        raise InputError(
            f"{label} starts with {start!r} and has no header row; put names from this list "
            f"above the columns: {choices}."
        )
    return max(found, key=lambda candidate: candidate[0])[1]


def _columns(
    header: list[str], known: dict[str, str], skipped: set[int], where: str
) -> dict[str, int]:
    columns: dict[str, int] = {}
    for place, cell in enumerate(header):
        name = _recognise(cell, known)
        if name in columns:
            raise InputError(f"{where}: the column {name!r} occurs twice; remove one.")
        if name:
            columns[name] = place
        elif cell and place not in skipped:
            hint = unknown_name(cell[:60], dict.fromkeys(known.values()), "known column")
            raise InputError(f"{where}: {hint} Rename or remove that column.")
    return columns


def _is_data(row: Row, columns: dict[str, int], text: Collection[str]) -> bool:
    """False for a comment or a Markdown fence. A label like #1 or an error like #N/A is data."""
    if not row[1][0].startswith(("#", "```")):
        return True
    labelled = any(columns.get(name) == 0 for name in text) and any(row[1][1:])
    return labelled or bool(re.fullmatch(r"#+|#[A-Z/0]+[!?]?", row[1][0]))


def _refuse_unnamed(table: Table, rows: list[Row], named: set[int]) -> None:
    counting = [cells[0] for _, cells in rows]
    if any(counting == [str(first + k) for k in range(len(rows))] for first in (0, 1)):
        named = named | {0}  # The row numbers that pandas and R write.
    for k, (_, cells) in enumerate(rows):
        for place, cell in enumerate(cells):
            if cell and place not in named:
                raise table.error(
                    k,
                    f"the value {cell[:60]!r} is in a column without a name. Name or remove the "
                    "column; if numbers hold commas, separate the columns by semicolons.",
                )


def _plain(cell: str) -> tuple[str, str | None]:
    """The number as Python writes it, and the decimal mark that it was written with or implies."""
    if not cell.isascii():
        cell = cell.translate(_TYPOGRAPHY)
    if not _AMBIGUOUS.fullmatch(cell) and (grouped := _GROUPED.fullmatch(cell)):
        mark = grouped[2] or {",": ".", ".": ","}.get(grouped[1])
        return cell.replace(grouped[1], "").replace(",", "."), mark
    return cell.replace(",", "."), "," if "," in cell else "." if "." in cell else None


def _decimal_mark(cells: Iterator[str], delimiter: str) -> str | None:
    """What the other numbers show, else what goes with the delimiter. None if both occur."""
    marks = {_plain(cell)[1] for cell in set(cells) if not _AMBIGUOUS.fullmatch(cell)} - {None}
    if not marks:
        return "," if delimiter == ";" else "."
    return marks.pop() if len(marks) == 1 else None


def _number(table: Table, row: int, name: str, cell: str, mark: str | None) -> float | None:
    if not cell:
        return None
    plain, own_mark = _plain(cell)
    if not _NUMBER.fullmatch(plain):
        raise table.error(
            row, f"{cell[:60]!r} under {name!r} is not a number; write it like 0.5 or 1e-6."
        )
    if own_mark != mark and _AMBIGUOUS.fullmatch(cell.translate(_TYPOGRAPHY)):
        raise table.error(
            row,
            f"{cell!r} under {name!r} may have a decimal mark or a thousands separator; "
            f"write {cell}0 for the one or {plain.replace('.', '')} for the other.",
        )
    return float(plain)
