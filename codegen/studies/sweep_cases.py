"""The cases of a sweep in a CSV file."""

from dataclasses import dataclass
from typing import Any

from codegen.support.errors import InputError
from codegen.support.tables import read_table

_LABELS = ("case", "name", "label", "id")


@dataclass(frozen=True)
class CaseSheet:
    names: list[str]
    states: list[str]
    labels: list[str]  # The file's own, or else counted from 1.
    rows: list[tuple[float | None, ...]]

    def case(self, row: int, initial: dict[str, Any], parameters: dict[str, Any]) -> dict[str, Any]:
        """The arguments of a solve. What the row leaves empty stays as given here."""
        initial, parameters = dict(initial), dict(parameters)
        for name, value in zip(self.names, self.rows[row], strict=True):
            if value is not None:
                (initial if name in self.states else parameters)[name] = value
        return {"initial": initial, "parameters": parameters}


def read_cases(path: Any, states: list[str], parameters: list[str]) -> CaseSheet:
    variables = [*states, *parameters]
    table = read_table(path, "file of cases", variables, [n for n in _LABELS if n not in variables])
    if not table.numbers:
        raise InputError(f"{table.label} names no state or parameter; add a column for one.")
    own = next(iter(table.texts.values()), [""] * len(table.lines))
    labels = [label or str(row) for row, label in enumerate(own, 1)]
    rows = list(zip(*table.numbers.values(), strict=True))
    return CaseSheet(list(table.numbers), states, labels, rows)
