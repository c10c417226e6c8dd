"""Tables in Excel workbooks."""

import contextlib
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import islice, repeat
from typing import Any

from codegen.support.errors import CodegenError, InputError, ToolError
from codegen.support.tables import sheet as sheets
from codegen.support.tables.frames import as_cell
from codegen.support.tables.headers import Vocabulary
from codegen.support.tables.numbers import is_number
from codegen.support.tables.sheet import HEADER_WITHIN, Row, Sheet

MAX_UNPACKED = 64_000_000  # About 1,500,000 numbers, which openpyxl reads in ten seconds.
_MAX_CELLS = 10_000_000  # With the empty ones before a filled one, which take no room in the file.
_LAST_ROW = 1_048_576  # Excel's.
_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_OTHER_KINDS = {
    "content.xml": "an OpenDocument file (.ods)",
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "Index/Document.iwa": "a Numbers file",
}
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _COMPOUND_FILE))


def read_workbook(data: bytes, label: str, vocabulary: Vocabulary) -> Sheet:
    """The one visible sheet that has numbers under known names."""
    with _as_input_error(label):
        _check_archive(data, label)
        book, formulas = _open(data, True), cache(partial(_open, data, False))
        visible = {
            page.title: partial(_rows, page, formulas, label)
            for page in book.worksheets
            if page.sheet_state == "visible"
        }
        tops = {title: list(islice(rows(), 2 * HEADER_WITHIN)) for title, rows in visible.items()}
        title, header = _find_header(tops, vocabulary, label)
        if len(book.worksheets) > 1:
            label += f", sheet {title!r}"
        return sheets.sheet_of(label, header, visible[title](), "row")


@contextlib.contextmanager
def _as_input_error(label: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():  # Of styles and drawings, which do not matter here.
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except CodegenError:
        raise
    except Exception as error:  # openpyxl lets those of zipfile, zlib and the XML parser through.
        raise InputError(
            f"{label} is a damaged workbook ({error!s:.100}); save it again as .xlsx or CSV."
        ) from None


def _check_archive(data: bytes, label: str) -> None:
    if data.startswith(_COMPOUND_FILE):
        raise InputError(
            f"{label} is an old Excel workbook (.xls), or one with a password; save it as .xlsx "
            "without a password, or as CSV."
        )
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        sizes = {part.filename: part.file_size for part in archive.infolist()}
    for part in _OTHER_KINDS.keys() & sizes.keys():
        raise InputError(f"{label} is {_OTHER_KINDS[part]}; save it as .xlsx or CSV.")
    if not any(part.startswith("xl/") for part in sizes):
        raise InputError(f"{label} is a zip archive, not a table; unpack or export it first.")
    if sum(sizes.values()) > MAX_UNPACKED:
        raise InputError(
            f"{label} unpacks to more than {MAX_UNPACKED:,} bytes; save the table alone as CSV."
        )


def _open(data: bytes, values: bool) -> Any:
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise ToolError(
            "A workbook needs openpyxl; pip install 'sim-codegen[xlsx]', or save the table as CSV."
        ) from None
    return load_workbook(io.BytesIO(data), read_only=True, data_only=values, keep_links=False)


def _rows(page: Any, formulas: Callable[[], Any], label: str) -> Iterator[Row]:
    """A formula gives its saved value, or else its text: it must not pass for an empty cell.
    Nor must a number that is merged over several rows."""
    from openpyxl.utils import range_boundaries

    with page._get_source() as stream:  # Without it, openpyxl tells of neither when it streams.
        source = stream.read()
    spans = (range_boundaries(span.decode()) for span in _MERGED.findall(source))
    merged = {(top, left - 1): bottom for left, top, _, bottom in spans if bottom > top}
    written = _cells(formulas()[page.title]) if _FORMULA.search(source) else repeat(())
    held: dict[int, tuple[float, int]] = {}  # By column, a merged number and its last row.
    count = 0
    for line, (saved, typed) in enumerate(zip(_cells(page), written, strict=False), 1):
        count += len(saved) + len(held)
        if line > _LAST_ROW or count > _MAX_CELLS:
            raise InputError(
                f"{label} spans more than {_LAST_ROW:,} rows or {_MAX_CELLS:,} cells; delete the "
                "empty rows and columns, or save the table as CSV."
            )
        cells = [as_cell(one.value) for one in saved]
        for i, one in enumerate(typed):
            if one.data_type == "f" and cells[i] == "" and saved[i].data_type != "str":
                cells[i] = str(getattr(one.value, "text", one.value))
        held = {i: pair for i, pair in held.items() if line <= pair[1]}
        for i, (number, _) in held.items():
            cells += [""] * (i + 1 - len(cells))
            cells[i] = number
        for i, cell in enumerate(cells if merged else ()):
            if (line, i) in merged and isinstance(cell, float):
                held[i] = cell, merged[line, i]
        if any(cell != "" for cell in cells):
            yield line, cells


def _cells(page: Any) -> Any:
    page.reset_dimensions()  # Programs state a wrong size, and rows would be cut or padded to it.
    return page.iter_rows()


def _find_header(tops: dict[str, list[Row]], vocabulary: Vocabulary, label: str) -> tuple[str, Row]:
    best = {
        title: max(rows[:HEADER_WITHIN], key=lambda row: vocabulary.rank(row[1]))
        for title, rows in tops.items()
        if rows
    }
    if not best:
        raise InputError(f"{label} has no visible sheet with any content; add the table.")
    tables = [title for title in best if _has_numbers(best[title], tops[title], vocabulary)]
    if len(tables) > 1:
        raise InputError(
            f"{label} has a table on several sheets: {', '.join(map(repr, tables[:10]))}. Hide "
            "all but one, or save each as a file of its own."
        )
    title = max(tables or best, key=lambda one: vocabulary.rank(best[one][1]))
    if not vocabulary.rank(best[title][1]).names:
        raise sheets.no_header(label, ",".join(map(sheets.as_text, tops[title][0][1])), vocabulary)
    return title, best[title]


def _has_numbers(header: Row, rows: list[Row], vocabulary: Vocabulary) -> bool:
    """A sheet of notes may mention the names too."""
    named = {i for i, title in enumerate(header[1]) if vocabulary.rank([title]).names_numbers}
    return any(
        i in named and is_number(cell)
        for line, cells in rows
        if line > header[0]
        for i, cell in enumerate(cells)
    )
