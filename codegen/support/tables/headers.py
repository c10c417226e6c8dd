"""What the title of a column says: a name or the clock, and perhaps a unit."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from codegen.support.tables.time_units import seconds_in

CLOCKS = ("t", "time")
_OTHER_CLOCK = re.compile(
    r"time[ _-]?stamp|date([ _/&+-]*(and )?time)?|time of day|elapsed([ _]?time)?", re.I
)
_LONGEST_TITLE = 400  # Twice the longest name. It bounds the work on a row that is no header.
_WITH_UNIT = [
    re.compile(rf"(?s)(.+?){unit}")
    for unit in (
        r"\[([^\[\]]*)\]",
        r"[(（]((?:[^()（）]|\([^()]*\))*)[)）]",
        r"(?:/ ?| in )([^\s,;|]+)",
    )
]
_TIME_WITH_UNIT = re.compile(r"(time|elapsed(?:[ _]?time)?)[ _](\w+)", re.I)


@dataclass(frozen=True)
class Heading:
    name: str
    unit: str = ""
    is_clock: bool = False


class Rank(NamedTuple):
    names_numbers: bool  # "Date" alone may well begin a note above the table.
    names: int
    plain_names: int  # "feed (plan B)" may be a title.
    minus_other_cells: int


@dataclass(frozen=True)
class Vocabulary:
    """The names that a table may have."""

    numeric: Collection[str]
    text: Collection[str] = ()
    timed: bool = False  # Whether it may have a clock.

    @cached_property
    def choices(self) -> list[str]:
        return list(dict.fromkeys([*self.numeric, *self.text, *(CLOCKS if self.timed else ())]))

    def heading(self, title: str) -> Heading | None:
        """A name may itself hold brackets, as x[0] and CH2(S) do, so it comes first."""
        bare = title.removeprefix("#").strip()  # NumPy writes its header as a comment.
        if whole := self._named(title, "") or self._named(bare, ""):
            return whole
        return next(filter(None, (self._named(*pair) for pair in self._splits(bare))), None)

    def rank(self, titles: Sequence[object]) -> Rank:
        """How much a row looks like the header."""
        found = [one for title in titles if isinstance(title, str) and (one := self.heading(title))]
        filled = sum(title != "" for title in titles)
        numbers = any(not one.is_clock and one.name not in self.text for one in found)
        return Rank(numbers, len(found), sum(not one.unit for one in found), len(found) - filled)

    @cached_property
    def _exact(self) -> set[str]:
        return {*self.numeric, *self.text}

    @cached_property
    def _folded(self) -> dict[str, str]:
        """Capitals count in single letters, as T is not t, and between names that need them."""
        counts = Counter(name.casefold() for name in self._exact)
        return {n.casefold(): n for n in self._exact if len(n) > 1 and counts[n.casefold()] == 1}

    def _named(self, name: str, unit: str) -> Heading | None:
        if name in self._exact:
            return Heading(name, unit)
        folded = name.casefold()
        if len(name) > 1 and folded in self._folded and not (self.timed and name in CLOCKS):
            return Heading(self._folded[folded], unit)
        if self.timed and (name == "t" or (name == "t_" and "t" in self._exact)):  # See `table()`.
            return Heading("t", unit, is_clock=True)
        if self.timed and (folded == "time" or _OTHER_CLOCK.fullmatch(name)):
            return Heading(folded, unit, is_clock=True)
        return None

    def _splits(self, title: str) -> Iterator[tuple[str, str]]:
        if len(title) > _LONGEST_TITLE:
            return
        for form in _WITH_UNIT:
            if found := form.fullmatch(title):
                name, unit = found[1].rstrip(), found[2].strip()
                member = unit.isdigit() and not title.endswith((" [1]", " (1)"))
                ratio = form is _WITH_UNIT[-1] and unit in self._exact and not seconds_in(unit)
                if not member and not ratio:
                    yield name, unit
        if (found := _TIME_WITH_UNIT.fullmatch(title)) and seconds_in(found[2]):
            yield found[1], found[2]
