"""Tables in text files, with commas or the like between the columns."""

import csv
import io
from collections.abc import Iterator
from itertools import islice

from codegen.support.errors import InputError
from codegen.support.tables import sheet as sheets
from codegen.support.tables.headers import Vocabulary
from codegen.support.tables.sheet import HEADER_WITHIN, Cell, Row, Sheet
from codegen.support.textfiles import as_text, is_unicode

_DELIMITERS = ",;\t| "


def read_delimited(data: bytes, label: str, vocabulary: Vocabulary) -> Sheet:
    content, guessed = as_text(data, label), not is_unicode(data)
    if guessed:
        label += " (not UTF-8, so read as Windows-1252)"
    if content.count("\n") > 2 * sheets.MAX_ROWS + HEADER_WITHIN:
        raise sheets.too_long(label)
    delimiter, header = _find_header(content, vocabulary, label)
    # One column shows no delimiter, and a comma in it is then part of the number.
    rows = _rows(content, delimiter if len(header[1]) > 1 else "\t", label)
    sheet = sheets.sheet_of(label, header, rows, "line")
    sheet.decimal_mark, sheet.encoding_guessed = "," if delimiter == ";" else ".", guessed
    return sheet


def _rows(content: str, delimiter: str, label: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(content), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            cells: list[Cell] = [cell.strip().strip("\u200b\ufeff\x1a") for cell in raw]
            if delimiter == " " and len(cells) > 1 and cells[0] == "#":  # It is no column.
                cells[:2] = [f"# {cells[1]}"]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{label}, line {line}: a cell is too long; check that its quotes are closed."
        ) from None


def _find_header(content: str, vocabulary: Vocabulary, label: str) -> tuple[str, Row]:
    """The delimiter and the row that show the most names. Titles and notes may come before."""
    found = []
    for delimiter in _DELIMITERS:
        for line, cells in islice(_rows(content, delimiter, label), HEADER_WITHIN):
            titles = _between_spaces(cells, vocabulary) if delimiter == " " else cells
            rank = vocabulary.rank(titles)
            # Between spaces all must be names, or any title would do.
            if rank.names and not (delimiter == " " and rank.minus_other_cells):
                found.append(((*rank, -line), (delimiter, (line, titles))))
    if not found:
        raise sheets.no_header(label, content.strip().partition("\n")[0], vocabulary)
    return max(found, key=lambda candidate: candidate[0])[1]


def _between_spaces(words: list[Cell], vocabulary: Vocabulary) -> list[Cell]:
    """The titles, each with its unit. A name may be in brackets too, as [ATP] is."""
    titles: list[Cell] = []
    for word in map(str, words):
        if titles and word.startswith(("(", "[")) and not vocabulary.heading(word):
            titles[-1] = f"{titles[-1]} {word}"
        else:
            titles.append(word)
    return titles
