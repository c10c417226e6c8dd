"""What each column of a sheet is for. One that is left out is refused or reported."""

import logging
import re
from dataclasses import dataclass, field, replace
from itertools import pairwise

from codegen.support.errors import InputError, unknown_name, warn_of_input
from codegen.support.tables import stamps
from codegen.support.tables.headers import Heading, Vocabulary
from codegen.support.tables.numbers import is_gap, is_number
from codegen.support.tables.sheet import Cell, Column, Sheet, as_text, is_comment
from codegen.support.tables.time_units import seconds_in

log = logging.getLogger("codegen")

_REMARKS = re.compile(r"(comment|description|note|remark)s?", re.I)
_PLAINLY_UNIT = re.compile(
    r"[\[(].*[\])]|.*[/°%$€^·].*|deg ?[CFK]|[kMmµμncdh]?([gmsKLlJWVANM]|mol|Pa|bar|Hz)[23²³]?"
    r"|C|atm|psi[ag]?|pp[mb]|rpm"
)
_VALUE = re.compile(r"[#=]|(.*[\s<>~])?[-+.,]?\d[\d.,]*(\s|$)|\d(?!/|0\^)")  # As "ca. 5" or "2K".
_NO_UNIT = ("", "-", "\u2013")

Headings = dict[Column, Heading]


@dataclass
class Roles:
    named: Headings = field(default_factory=dict)
    clocks: Headings = field(default_factory=dict)
    doubt: str = ""  # Says which unused column may hold the times, if there is no clock.


def assign_roles(sheet: Sheet, vocabulary: Vocabulary, others: bool) -> Roles:
    """Also takes the units and comments out of the rows. With `others`, any column may be there."""
    headings = {one: found for one in sheet.columns if (found := vocabulary.heading(one.title))}
    _take_units(sheet, headings, vocabulary)
    _take_units_above(sheet, headings)
    _drop_comments(sheet, headings, vocabulary)
    if not sheet.lines:
        raise sheet.header_error("there are no rows below the header; add some.")
    for column in sheet.columns if vocabulary.timed else ():
        nameless = column.is_index or (column is sheet.first_column and not column.title)
        if nameless and column not in headings and stamps.is_stamp(column.cells[0]):
            headings[column] = Heading("index", is_clock=True)
    for small in [one for one, own in headings.items() if own.is_clock and own.name == "t"]:
        _settle_small_t(sheet, small, headings, vocabulary, others)

    roles, places = Roles(), dict[str, Column]()
    plain = {one.name for one in headings.values() if not one.unit}
    for column, heading in headings.items():
        if heading.is_clock:
            roles.clocks[column] = heading
        elif not (others and heading.unit and heading.name in plain):  # As CH2(S) beside CH2.
            if places.setdefault(heading.name, column) is not column:
                raise sheet.header_error(f"the column {heading.name!r} occurs twice; remove one.")
            roles.named[column] = heading
    unused = [one for one in sheet.columns if one not in roles.named and one not in roles.clocks]
    wants_clock = vocabulary.timed and not roles.clocks
    for column in unused:
        if not column.title and not column.is_index:
            _refuse_unnamed(sheet, column)
        elif not (others or _REMARKS.fullmatch(column.title)) and (
            not column.is_index or (wants_clock and column.title)
        ):
            raise _unknown(sheet, column.title, vocabulary, wants_clock)
    for column in filter(_may_be_clock, unused[::-1] if wants_clock else ()):
        roles.doubt = (
            f"{sheet.label} has no column of times, so its rows are taken in order. If "
            f"{described(column)} holds the times, name it 'time'."
        )
    if left := [described(one) for one in unused if one.title or not _counts_rows(one)]:
        log.info("%s: not used: %s", sheet.label, ", ".join(left[:20]) + ", ..." * (len(left) > 20))
    return roles


def described(column: Column) -> str:
    if column.title:
        return repr(column.title[:60])
    return "the index" if column.is_index else "the first column"


def _take_units(sheet: Sheet, headings: Headings, vocabulary: Vocabulary) -> None:
    if not sheet.lines:
        return
    row = {column: as_text(column.cells[0]) for column in headings}
    if commented := is_comment(sheet.columns[0].cells[0]):
        row = {column: cell.removeprefix("#").strip() for column, cell in row.items()}
    units = {one: _without_brackets(cell) for one, cell in row.items()}
    labels = [row.pop(one) for one, heading in headings.items() if heading.name in vocabulary.text]
    clocks = [column for column in row if headings[column].is_clock]
    # A row of data has a time. Without a clock, a faulty first row must not pass for units.
    if not any(seconds_in(units[column]) for column in clocks):
        cells = [cell for cell in row.values() if cell not in _NO_UNIT]
        dashes = not cells and labels and any(row.values())
        if (
            commented
            or any(not re.fullmatch("-?|units?", label, re.I) for label in labels)
            or any(is_number(cell) or is_gap(cell) or _VALUE.match(cell) for cell in cells)
            or any(map(stamps.is_stamp, cells))
            or not (clocks or dashes or any(map(_is_plainly_unit, cells)))
        ):
            return
    for column in row:
        own, unit = headings[column].unit, units[column]
        if own and column in clocks and seconds_in(unit) not in (None, seconds_in(own)):
            raise sheet.error(0, f"{column.title!r} has the unit {unit!r} too; remove one.")
        if not own and unit not in _NO_UNIT:
            headings[column] = replace(headings[column], unit=unit)
    sheet.keep(list(range(1, len(sheet.lines))))


def _take_units_above(sheet: Sheet, headings: Headings) -> None:
    """A row above the names is a title, unless it has a unit of time above a clock without one."""
    units = {one: _without_brackets(one.above) for one, own in headings.items() if not own.unit}
    if not (clocks := [one for one in units if headings[one].is_clock and seconds_in(units[one])]):
        return
    if all(one.above in _NO_UNIT or _is_plainly_unit(one.above) for one in units):
        headings |= {c: replace(headings[c], unit=u) for c, u in units.items() if u not in _NO_UNIT}
    else:  # As "Day, Monday" is.
        warn_of_input(
            f"{sheet.label}: {clocks[0].above!r} above {clocks[0].title!r} is taken for a title. "
            "If that row holds units, put it below the names."
        )


def _without_brackets(cell: str) -> str:
    return re.sub(r"^\[(.*)\]$|^\((.*)\)$", r"\1\2", cell)


def _is_plainly_unit(cell: str) -> bool:
    return bool(seconds_in(cell) or _PLAINLY_UNIT.fullmatch(cell))


def _drop_comments(sheet: Sheet, headings: Headings, vocabulary: Vocabulary) -> None:
    """A label like #1 is none."""
    first, *rest = sheet.columns
    labelled = first in headings and headings[first].name in vocabulary.text
    kept = [
        row
        for row, cell in enumerate(first.cells)
        if not is_comment(cell) or (labelled and any(one.cells[row] != "" for one in rest))
    ]
    if sheet.header_line and len(kept) < len(sheet.lines):  # Only files have comments.
        sheet.keep(kept)


def _settle_small_t(
    sheet: Sheet, small: Column, headings: Headings, vocabulary: Vocabulary, others: bool
) -> None:
    """It is the temperature T, typed small, if it cannot be the clock."""
    if seconds_in(unit := headings[small].unit) or stamps.is_stamp(small.cells[0]):
        return
    by_name = {heading.name: column for column, heading in headings.items()}
    time, no_time = by_name.get("time"), unit not in (*_NO_UNIT, "1")
    beside_clock = time is not None and headings[time].is_clock and time.cells != small.cells
    if (no_time or beside_clock) and "T" in vocabulary.numeric and "T" not in by_name:
        headings[small] = Heading("T", unit)
        warn_of_input(
            f"{sheet.label}: {small.title!r} is read as 'T', and not as the time. Rename it to be "
            "sure."
        )
    elif no_time and others:
        del headings[small]
    elif no_time:
        raise sheet.header_error(
            f"{small.title!r} would be the time, but {unit!r} is no unit of time; rename it."
        )


def _unknown(sheet: Sheet, title: str, vocabulary: Vocabulary, wants_clock: bool) -> InputError:
    if stamps.is_stamp(title) or is_number(title):
        return sheet.header_error(
            f"{title[:60]!r} is a value, but no row above it names the columns. Give each quantity "
            f"a column of its own, under a name from: {', '.join(vocabulary.choices[:20])}."
        )
    hint = f"{unknown_name(title[:60], vocabulary.choices, 'known column')}"
    if other := vocabulary.heading(title.swapcase()):
        hint += f" Capitals count here, so it is not {other.name!r}."
    remedy = " If it holds the times, name it 'time'." * wants_clock
    return sheet.header_error(f"{hint} Rename or remove that column.{remedy}")


def _counts_rows(column: Column) -> bool:
    """Empty, or the row numbers that pandas and R write."""
    texts = list(map(as_text, column.cells))
    first = int(texts[0]) if column.is_index and texts[0].isdecimal() else int(texts[0] == "1")
    return not any(texts) or texts == [str(first + k) for k in range(len(texts))]


def _refuse_unnamed(sheet: Sheet, column: Column) -> None:
    if column is sheet.first_column and _counts_rows(column):
        return
    for row, cell in enumerate(column.cells):
        if cell != "":
            raise sheet.error(
                row,
                f"the value {as_text(cell)[:60]!r} is in a column without a name. Name or remove "
                "the column; if numbers hold commas, separate the columns by semicolons.",
            )


def _may_be_clock(column: Column) -> bool:
    if len(column.cells) < 2 or (not column.title and _counts_rows(column)):
        return False
    if stamps.is_stamp(column.cells[0]):
        return True
    return all(_roughly(a) < _roughly(b) for a, b in pairwise(column.cells))


def _roughly(cell: Cell) -> float:
    try:
        return float(cell.replace(",", ".") if isinstance(cell, str) else cell)
    except ValueError:
        return float("nan")
