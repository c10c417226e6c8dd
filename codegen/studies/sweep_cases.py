"""The cases of a sweep in a table."""

import logging
import math
import os
import re
from dataclasses import dataclass
from typing import Any

from codegen.model.vectors import meant, with_vectors
from codegen.support.errors import InputError
from codegen.support.tables.reader import Table, read_table

log = logging.getLogger("codegen")

_LABELS = ("case", "name", "label", "id")
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.I)
_SHOWN_DIGITS = 1e-3  # A spreadsheet may save a sum as rounded as it shows it.


@dataclass(frozen=True)
class CaseSheet:
    names: list[str]
    # Each column's place, and what it sets: the argument of a solve, and the names in that.
    targets: list[tuple[int, str, list[str]]]
    labels: list[str]  # The table's own, or else counted from 1.
    rows: list[tuple[float | None, ...]]

    def case(self, row: int, initial: dict[str, Any], parameters: dict[str, Any]) -> dict[str, Any]:
        """The arguments of a solve. What the row leaves empty stays as given here."""
        case = {"initial": dict(initial), "parameters": dict(parameters)}
        for place, argument, names in self.targets:
            if (value := self.rows[row][place]) is not None:
                case[argument].update(dict.fromkeys(names, value))
        return case


def read_cases(source: Any, states: list[str], parameters: list[str]) -> CaseSheet:
    homes = dict.fromkeys(states, "initial") | dict.fromkeys(parameters, "parameters")
    known = with_vectors(homes)
    what = "file of cases" if isinstance(source, str | os.PathLike) else "table of cases"
    table = read_table(source, what, known, [name for name in _LABELS if name not in known])
    if not table.numbers:
        raise InputError(f"{table.label} names no state or parameter; add a column for one.")
    own = next(iter(table.texts.values()), [""] * len(table.lines))
    if unused := list(table.texts)[1:]:
        log.info("%s: not used: %s", table.label, ", ".join(map(repr, unused)))
    _refuse_total(table, own[-1])
    targets = [
        (place, homes[names[0]], names)
        for place, name in enumerate(table.numbers)
        for names in [meant(name, homes)]
    ]
    targets.sort(key=lambda target: -len(target[2]))  # A member's own column has the last word.
    labels = [label or str(row) for row, label in enumerate(own, 1)]
    rows = list(zip(*table.numbers.values(), strict=True))
    return CaseSheet(list(table.numbers), targets, labels, rows)


def _refuse_total(table: Table, label: str) -> None:
    if not _TOTAL.fullmatch(label) or len(table.lines) < 3:  # One case is its own sum.
        return
    sums = [
        math.isclose(last, sum(filter(None, above)), rel_tol=_SHOWN_DIGITS)
        for *above, last in table.numbers.values()
        if last is not None
    ]
    if sums and all(sums):
        raise table.error(
            -1, f"{label!r} is the sum of the rows above. Remove it, or relabel it if it is a case."
        )
