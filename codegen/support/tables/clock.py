"""The times of a table's rows, in the problem's unit."""

import logging
from fractions import Fraction

import numpy as np

from codegen.support.errors import warn_of_input
from codegen.support.tables import stamps, time_units
from codegen.support.tables.columns import Headings, described
from codegen.support.tables.headers import CLOCKS, Heading
from codegen.support.tables.numbers import read_numbers
from codegen.support.tables.sheet import Column, Sheet, as_text

log = logging.getLogger("codegen")

_AGREEMENT = 1e-9  # Of two clocks, relative. It allows for the rounding of a conversion.


def choose_clocks(sheet: Sheet, clocks: Headings, others: bool) -> Headings:
    """Those that count. A date and a time of day become one."""
    stamped = [one for one in clocks if stamps.is_stamp(one.cells[0])]
    dates = [one for one in stamped if stamps.has_date(one.cells[0])]
    if len(dates) == 1 and len(stamped) == 2:
        date, time = sorted(stamped, key=lambda one: one not in dates)
        if ":" not in stamps.day_of(date.cells[0]) and not stamps.is_duration(time.cells[0]):
            pairs = zip(map(stamps.day_of, date.cells), map(as_text, time.cells), strict=True)
            joined = Column(f"{date.title} {time.title}", [f"{d} {t}" for d, t in pairs])
            clocks = {one: heading for one, heading in clocks.items() if one not in stamped}
            clocks[joined] = Heading("date", is_clock=True)
    main = {one: own for one, own in clocks.items() if one.title.strip("# ").lower() in CLOCKS}
    main = main or {one: own for one, own in clocks.items() if own.name in CLOCKS}
    spare = [one for one in clocks if one not in main]
    if not (main and spare and all(others or one.is_index for one in spare)):
        return clocks
    counted = {clocks[one].name for one in spare if one not in stamped}
    if "time" in counted and "time" not in (own.name for own in main.values()):
        return clocks  # Beside "Time (s)", a t is as likely a temperature.
    warn_of_input(
        f"{sheet.label}: {described(next(iter(main)))} is taken for the time, and "
        f"{described(spare[0])} is not used. Remove one of them to be sure."
    )
    return main


def read_times(
    sheet: Sheet, clocks: Headings, time_unit: str | None, mark: str | None
) -> list[float]:
    """They are finite, and increase."""
    (column, heading), *rest = clocks.items()
    for other in (one for one, _ in rest if not _agree(sheet, clocks, one, time_unit, mark)):
        raise sheet.header_error(
            f"there are two columns of times, {described(column)} and {described(other)}; "
            "rename or remove one."
        )
    times = _times(sheet, column, heading, time_unit, mark)
    for row in (np.flatnonzero(np.diff(times) <= 0) + 1).tolist():
        remedy = "merge the two rows" if times[row] == times[row - 1] else "sort the rows"
        if stamps.has_date(column.cells[0]):
            remedy += ", or add the offset from UTC if the clocks were put back"
        elif stamps.is_stamp(column.cells[0]) and not stamps.is_duration(column.cells[0]):
            remedy += ", or add the date if they pass midnight"
        raise sheet.error(row, f"the time is not later than the one before; {remedy}.")
    return times


def _agree(
    sheet: Sheet, clocks: Headings, other: Column, time_unit: str | None, mark: str | None
) -> bool:
    """Whether a further clock says the same as the first, so that either will do."""
    pair = next(iter(clocks)), other
    if time_unit is None and any(stamps.is_stamp(one.cells[0]) for one in pair):
        return False
    first, second = (_times(sheet, one, clocks[one], time_unit, mark) for one in pair)
    return np.allclose(first, second, rtol=_AGREEMENT, atol=0)


def _times(
    sheet: Sheet, column: Column, heading: Heading, time_unit: str | None, mark: str | None
) -> list[float]:
    if stamps.is_stamp(column.cells[0]):
        return _from_stamps(sheet, column, heading, time_unit)
    times = []
    for row, time in enumerate(read_numbers(sheet, column, column.title, mark)):
        if time is None or not np.isfinite(time):
            found = "no value" if time is None else time
            raise sheet.error(
                row, f"there is {found} under {column.title!r}; give a finite number."
            )
        times.append(time)
    if heading.unit and time_unit:
        if not (length := time_units.seconds_in(heading.unit)):
            raise sheet.header_error(
                f"{heading.unit!r} under {column.title!r} is no unit of time; use one of "
                f"{time_units.CHOICES}."
            )
        log.info("%s: the times are in %s, and used in %s", sheet.label, heading.unit, time_unit)
        return _converted(times, length, time_unit)
    if heading.unit:
        log.info(
            "%s: the times are in %s, and not converted, as the problem has no time_unit",
            *(sheet.label, heading.unit),
        )
    elif heading.name not in CLOCKS:
        log.info("%s: %s is taken for the time", sheet.label, described(column))
    return times


def _from_stamps(
    sheet: Sheet, column: Column, heading: Heading, time_unit: str | None
) -> list[float]:
    first = column.cells[0]
    if time_unit is None:
        raise sheet.error(
            0,
            f"{described(column)} holds dates or times, and the problem has no unit of time to "
            'convert them to. Give it one, as in Problem(..., time_unit="h") or '
            'problem.time_unit = "h", or write numbers.',
        )
    elapsed = stamps.is_duration(first) or heading.name.startswith("elapsed")
    seconds = stamps.read_stamps(sheet, column.cells, heading.unit, elapsed)
    text = as_text(first)
    if not elapsed and text.startswith(("0:", "00:")) and text.strip("0:.,"):
        warn_of_input(
            f"{sheet.label}: the times count from the first row, {text}. If they count from "
            "0:00:00, name the column 'elapsed time'."
        )
    origin = "" if elapsed else f" from {text}"
    log.info("%s: %s gives the time, in %s%s", sheet.label, described(column), time_unit, origin)
    return _converted(seconds, Fraction(1), time_unit)


def _converted(times: list[float], length: Fraction, time_unit: str) -> list[float]:
    """A ratio of whole numbers keeps 90 min at exactly 1.5 h."""
    above, below = (length / time_units.check_time_unit(time_unit)).as_integer_ratio()
    return [time * above / below for time in times]
