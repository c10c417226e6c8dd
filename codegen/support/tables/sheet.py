"""The cells of a table under their titles, whatever they came from."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice, takewhile

from codegen.support.errors import InputError
from codegen.support.tables.headers import Vocabulary

MAX_BYTES = 64_000_000
MAX_ROWS = 1_000_000
HEADER_WITHIN = 50  # Rows with content.
_MAX_CELLS = MAX_BYTES  # A file has no more, unless short rows are filled up under a wide header.
_SPREADSHEET_ERROR = re.compile(r"#+|#[A-Z/0]+[!?]?")


class Seconds(float):
    """A length of time that came as one, and not as a number."""


Cell = str | float  # An empty one is "". Dates and times of day are text.
Row = tuple[int, list[Cell]]  # The line in the file, and the cells.


@dataclass(eq=False)
class Column:
    title: str
    cells: list[Cell]
    is_index: bool = False  # That of a frame, which need not mean anything.
    above: str = ""  # The cell above its title.


@dataclass(eq=False)
class Sheet:
    label: str  # Names the source in messages.
    columns: list[Column]
    lines: list[int]
    header_line: int | None = None
    line_word: str = "row"
    decimal_mark: str = "."  # Unless the numbers show another.
    encoding_guessed: bool = False

    @property
    def first_column(self) -> Column | None:
        """Where a saved frame has its index."""
        return next((column for column in self.columns if not column.is_index), None)

    def error(self, row: int, text: str) -> InputError:
        return InputError(f"{self.label}, {self.line_word} {self.lines[row]}: {text}")

    def header_error(self, text: str) -> InputError:
        place = f", {self.line_word} {self.header_line}" if self.header_line else ""
        return InputError(f"{self.label}{place}: {text}")

    def keep(self, rows: list[int]) -> None:
        self.lines = [self.lines[k] for k in rows]
        for column in self.columns:
            column.cells = [column.cells[k] for k in rows]


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def is_comment(cell: Cell) -> bool:
    """Or a Markdown fence. An error like #N/A is neither."""
    return (
        isinstance(cell, str)
        and cell.startswith(("#", "```"))
        and not _SPREADSHEET_ERROR.fullmatch(cell)
    )


def too_long(label: str) -> InputError:
    return InputError(f"{label} has more than {MAX_ROWS:,} rows; split it.")


def no_header(label: str, start: str, vocabulary: Vocabulary) -> InputError:
    return InputError(
        f"{label} starts with {start[:60]!r} and has no header row; put names from this list "
        f"above the columns: {', '.join(vocabulary.choices[:20])}."
    )


def sheet_of(label: str, header: Row, rows: Iterable[Row], line_word: str) -> Sheet:
    """Of the rows below the header."""
    line, titles = header
    rows = iter(rows)
    *_, above = [], *(cells for _, cells in takewhile(lambda row: row[0] < line, rows))
    below = list(islice(rows, MAX_ROWS + 1))
    if len(below) > MAX_ROWS:
        raise too_long(label)
    width = max(place for place, title in enumerate(titles, 1) if title != "")
    if width * len(below) > _MAX_CELLS:
        raise InputError(f"{label} has more than {_MAX_CELLS:,} cells; remove columns.")
    columns = [
        Column(as_text(title), [cells[i] if i < len(cells) else "" for _, cells in below])
        for i, title in enumerate(titles[:width])
    ]
    for column, cell in zip(columns, above, strict=False):
        column.above = as_text(cell)
    beyond = [next((one for one in cells[width:] if one != ""), "") for _, cells in below]
    return Sheet(label, [*columns, Column("", beyond)], [k for k, _ in below], line, line_word)
