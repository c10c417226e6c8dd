import re
import sys
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pytest

from codegen.support.errors import InputError, ToolError
from codegen.support.tables import workbooks
from codegen.support.tables.reader import read_table

TABLE = [["t", "feed"], [0, 1.234], [1.5, 2]]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "plan.xlsx"


def save(path, change=lambda book: None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    change(book)
    book.save(path)
    return path


def rewrite(path, pattern, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in parts.items():
            archive.writestr(name, re.sub(pattern, new, data))
    return path


def read(path):
    table = read_table(path, "file", ["feed"], timed=True, time_unit="h")
    return table.times, table.numbers["feed"]


@pytest.mark.parametrize(
    "rows",
    [
        TABLE,
        [["Run 4"], [], [None, "Time\n(min)", "Feed"], [None, 0, "1.234"], [], [None, 90, 2]],
        [["t", "feed"], ["s", "kg/h"], [0, 1.234], [5400, 2]],
        [["time", "feed"], [datetime(2024, 1, 2), 1.234], [datetime(2024, 1, 2, 1, 30), 2]],
        [["t", "feed"], [timedelta(0), 1.234], [timedelta(minutes=90), 2]],
        [
            ["Date", "Time", "feed"],
            [date(2024, 1, 2), time(23), 1.234],
            [date(2024, 1, 3), time(0, 30), 2],
        ],
    ],
)
def test_forms_of_one_table_among_other_sheets(path, rows):
    notes = [["Date", date(2024, 1, 2)], ["feed", "what goes in"], ["by", 7]]
    assert read(save(path, notes=notes, run=rows, empty=[])) == ([0, 1.5], [1.234, 2])


def test_several_tables_are_refused_until_all_but_one_are_hidden(path):
    other = [["feed"], [9]]
    with pytest.raises(InputError, match=r"several sheets: 'a', 'b'\. Hide"):
        read(save(path, a=other, b=TABLE))
    save(path, lambda book: setattr(book["a"], "sheet_state", "hidden"), b=TABLE, a=other)
    assert read(path)[1] == [1.234, 2]


def test_a_formula_gives_its_saved_value_and_never_passes_for_a_gap(path):
    save(path, notes=[], run=[*TABLE, [2, "=B3*2"]])
    with pytest.raises(InputError, match=r"sheet 'run', row 4: '=B3\*2'.*without a saved value"):
        read(path)
    assert read(rewrite(path, rb"</f><v ?(/>|></v>)", b"</f><v>4</v>"))[1] == [1.234, 2, 4]
    assert read(rewrite(path, rb"><f>(.*)</f><v>4", rb' t="str"><f>\1</f><v>'))[1][2] is None


def test_a_merged_number_counts_in_each_row(path):
    save(path, lambda book: book["run"].merge_cells("B3:B4"), run=[*TABLE, [2], [3]])
    assert read(path)[1] == [1.234, 2, 2, None]


def test_a_wrongly_stated_size_cuts_nothing(path):
    rewrite(save(path, run=TABLE), rb'ref="A1:B3"', b'ref="A1:A2"')
    assert read(path)[1] == [1.234, 2]


def test_other_kinds_of_file_are_named(path):
    for part, told in {"content.xml": r"\.ods", "xl/workbook.bin": "xlsb", "a.csv": "zip"}.items():
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr(part, "")
        with pytest.raises(InputError, match=told):
            read(path)
    whole = save(path, run=TABLE).read_bytes()
    for data, told in {b"\xd0\xcf\x11\xe0\xa1\xb1": r"\(\.xls\)", whole[:-99]: "damaged"}.items():
        path.write_bytes(data)
        with pytest.raises(InputError, match=told):
            read(path)


@pytest.mark.parametrize("limit", ["MAX_UNPACKED", "_MAX_CELLS", "_LAST_ROW"])
def test_limits(path, monkeypatch, limit):
    monkeypatch.setattr(workbooks, limit, 2)
    with pytest.raises(InputError, match=r" 2 (bytes|cells|rows).*CSV"):
        read(save(path, run=TABLE))


def test_without_the_extra(path, monkeypatch):
    save(path, run=TABLE)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ToolError, match=r"sim-codegen\[xlsx\]"):
        read(path)
