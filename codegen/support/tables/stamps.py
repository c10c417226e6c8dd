"""Dates, times of day and durations, as seconds."""

import re
from datetime import datetime
from typing import NamedTuple

from codegen.support.tables.sheet import Cell, Seconds, Sheet, as_text

_DAY, _HOUR, _MINUTE = 86_400, 3600, 60
_LONGEST = 60  # Characters. No stamp has more.
_DATE = (
    r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?\.?[- ][a-z]{3,9}\.?[- ]\d{2,4}"
    r"|[a-z]{3,9}\.? \d\d?,? \d{4}"
)
_STAMP = re.compile(
    rf"(?:(?P<date>{_DATE})|(?P<days>\d+) days?)?(?:(?:^|T|,? +)"
    r"(?P<first>\d+):(?P<second>[0-5]\d)(?::(?P<third>[0-5]\d))?(?P<fraction>[.,]\d+)?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>(?:z|utc|gmt)?(?:(?P<hours>[+-]\d\d):?(?P<minutes>\d\d)?)?))?",
    re.I | re.ASCII,
)
# Each is tried on the whole column. Points go with the day first wherever they are used.
_DATE_FORMS = (
    *("%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y"),
    *("%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%y/%m/%d"),
    *("%d/%b/%Y", "%d/%B/%Y", "%d/%b/%y", "%d/%B/%y", "%b/%d/%Y", "%B/%d/%Y"),
)
_ISO = "write it like 2024-03-01 08:00:00"


class _Stamp(NamedTuple):
    date: str
    seconds: int  # Into that day, in UTC if it has a zone.
    fraction: float
    kind: str


def is_stamp(cell: Cell) -> bool:
    return isinstance(cell, Seconds) or bool(_match(cell))


def is_duration(cell: Cell) -> bool:
    return isinstance(cell, Seconds) or bool((found := _match(cell)) and found["days"])


def has_date(cell: Cell) -> bool:
    return bool((found := _match(cell)) and found["date"])


def day_of(cell: Cell) -> str:
    """The text of a date, without the midnight that a workbook adds to it."""
    return re.sub(r"[T ]00:00(:00(\.0*)?)?$", "", as_text(cell))


def read_stamps(sheet: Sheet, cells: list[Cell], unit: str, elapsed: bool) -> list[float]:
    """Seconds from the first row, or as they stand if they are `elapsed` times."""
    stamps = [_stamp(sheet, row, cell, unit) for row, cell in enumerate(cells)]
    first = stamps[0]
    for row, stamp in enumerate(stamps):
        if stamp.kind != first.kind:
            raise sheet.error(
                row, f"{cells[row]!r} is {stamp.kind}, below {first.kind}; write all alike."
            )
    if elapsed and not first.date:
        return [one.seconds + one.fraction for one in stamps]
    days = _days(sheet, [one.date for one in stamps]) if first.date else {"": 0}
    return [
        days[one.date] * _DAY + one.seconds - first.seconds + (one.fraction - first.fraction)
        for one in stamps
    ]


def _match(cell: Cell) -> re.Match[str] | None:
    return _STAMP.fullmatch(cell) if isinstance(cell, str) and 0 < len(cell) <= _LONGEST else None


def _stamp(sheet: Sheet, row: int, cell: Cell, unit: str) -> _Stamp:
    if isinstance(cell, Seconds):
        return _Stamp("", 0, float(cell), "a duration")
    if not (found := _match(cell)):
        shown = (
            f"{as_text(cell)[:_LONGEST]!r} is no date or time" if cell != "" else "it has no time"
        )
        raise sheet.error(row, f"{shown}; {_ISO}, or remove the row.")
    hours, minutes, seconds = (int(found[key] or 0) for key in ("first", "second", "third"))
    if found["first"] and not any(found.group("third", "date", "days", "half")):
        if re.fullmatch("m+(in)?:s+(ec)?", unit, re.I):
            hours, minutes, seconds = 0, hours, minutes
        elif not re.fullmatch("h+:m+(in)?", unit, re.I) or found["fraction"]:
            raise sheet.error(
                row,
                f"{cell!r} may be hours and minutes, or minutes and seconds; head the column "
                "'time (hh:mm)' or 'time (mm:ss)'.",
            )
    if hours > (12 if found["half"] else 24) and (found["date"] or found["half"]):
        raise sheet.error(row, f"{cell!r} has no hour of a day; {_ISO}.")
    if found["half"]:
        hours = hours % 12 + 12 * (found["half"].lower() == "pm")
    ahead = abs(int(found["hours"] or 0)) * _HOUR + int(found["minutes"] or 0) * _MINUTE
    seconds += ahead if (found["hours"] or "").startswith("-") else -ahead
    kind = "a date" if found["date"] else "a duration" if found["days"] else "a time of day"
    return _Stamp(
        found["date"] or "",
        int(found["days"] or 0) * _DAY + hours * _HOUR + minutes * _MINUTE + seconds,
        float((found["fraction"] or "0").replace(",", ".")),
        f"{kind} with a time zone" if found["zone"] else kind,
    )


def _days(sheet: Sheet, dates: list[str]) -> dict[str, int]:
    """From the first. Every form that fits all of the dates must agree on that."""
    readings: dict[str, dict[str, int]] = {form: {} for form in _DATE_FORMS}
    for date in dict.fromkeys(dates):
        plain = re.sub(r"[.,]?[- ]", "/", date)
        for form in list(readings):
            try:
                readings[form][date] = datetime.strptime(plain, form).toordinal()
            except ValueError:
                del readings[form]
        if not readings:
            fault = "is no date" if date == dates[0] else "is no date in the form of those above"
            raise sheet.error(dates.index(date), f"{date!r} {fault}; {_ISO}.")
    days, *others = (
        {date: day - reading[dates[0]] for date, day in reading.items()}
        for reading in readings.values()
    )
    for date in (date for other in others for date in days if other[date] != days[date]):
        raise sheet.error(
            dates.index(date),
            f"{date!r} is ambiguous: no date in the column shows the order of day, month and "
            f"year. Put the year first, and {_ISO}.",
        )
    return days
