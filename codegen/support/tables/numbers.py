"""Numbers as they are written in different countries."""

import re
from collections.abc import Iterable

from codegen.support.tables.sheet import Cell, Column, Seconds, Sheet

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf(inity)?)", re.I | re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_GAP = re.compile(r"#?n/?a|n\.[ad]\.|nd|null|none|[-\u2013\u2014?]+", re.I)
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2019\u00a0\u202f\u2009", "--'   ")


def is_number(cell: Cell) -> bool:
    if isinstance(cell, str):
        return bool(_NUMBER.fullmatch(_plain(cell)[0]))
    return not isinstance(cell, Seconds)


def is_gap(cell: Cell) -> bool:
    """One of the usual marks for a missing value."""
    return isinstance(cell, str) and bool(_GAP.fullmatch(cell))


def decimal_mark(columns: Iterable[Column], usual: str) -> str | None:
    """What the numbers show, else the usual one. None if both occur."""
    texts = {cell for column in columns for cell in column.cells if isinstance(cell, str)}
    marks = {_plain(cell)[1] for cell in texts if not _AMBIGUOUS.fullmatch(cell)} - {None}
    if not marks:
        return usual
    return marks.pop() if len(marks) == 1 else None


def read_numbers(sheet: Sheet, column: Column, name: str, mark: str | None) -> list[float | None]:
    """None for an empty cell."""
    return [
        cell if type(cell) is float else _number(sheet, row, name, cell, mark)
        for row, cell in enumerate(column.cells)
    ]


def _plain(cell: str) -> tuple[str, str | None]:
    """The number as Python writes it, and the decimal mark that it was written with or implies."""
    if not cell.isascii():
        cell = cell.translate(_TYPOGRAPHY)
    if not _AMBIGUOUS.fullmatch(cell) and (grouped := _GROUPED.fullmatch(cell)):
        mark = grouped[2] or {",": ".", ".": ","}.get(grouped[1])
        return cell.replace(grouped[1], "").replace(",", "."), mark
    return cell.replace(",", "."), "," if "," in cell else "." if "." in cell else None


def _number(sheet: Sheet, row: int, name: str, cell: Cell, mark: str | None) -> float | None:
    if not isinstance(cell, str):
        raise sheet.error(row, f"there is a duration under {name!r}; give a plain number.")
    if not cell:
        return None
    plain, own_mark = _plain(cell)
    if not _NUMBER.fullmatch(plain):
        fault = (
            "is a formula without a saved value; open the file in a spreadsheet and save it"
            if cell.startswith("=")
            else "is not a number; write it like 0.5 or 1e-6"
        )
        raise sheet.error(row, f"{cell[:60]!r} under {name!r} {fault}.")
    if own_mark != mark and _AMBIGUOUS.fullmatch(cell.translate(_TYPOGRAPHY)):
        raise sheet.error(
            row,
            f"{cell!r} under {name!r} may have a decimal mark or a thousands separator; "
            f"write {cell}0 for the one or {plain.replace('.', '')} for the other.",
        )
    return float(plain)
