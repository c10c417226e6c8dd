"""--csv, --plot, --json and tables."""

import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

from codegen.cli.files import check_csv, write_csv, write_plot
from codegen.cli.terminal import duration, print_json, print_table
from codegen.support.errors import InputError


def read(path):
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.reader(stream))


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(st.text("=+-@ \t\n,;\"'aα1", min_size=1), st.floats(allow_nan=False))
def test_text_stays_text_and_numbers_stay_exact(tmp_path_factory, text, number):
    path = tmp_path_factory.getbasetemp() / "cells.csv"
    write_csv(path, [text, "x"], [[np.float64(number), math.nan]])
    (cell, _), (written, unknown) = read(path)
    assert cell in (text, f"'{text}")
    assert not cell.lstrip().startswith(("=", "+", "-", "@"))
    assert (float(written), unknown) == (number, "")


def test_only_our_unedited_csv_is_replaced(tmp_path):
    path = tmp_path / "new folder" / "a.csv"
    write_csv(path, ["x"], [[1]])
    write_csv(path, ["x"], [[2]])
    assert read(path) == [["x"], ["2"]]
    copy = tmp_path / "backup.csv"
    copy.write_bytes(path.read_bytes())
    path.write_text("x\n2\nmy note\n")
    for kept in (path, copy):
        with pytest.raises(InputError, match="Remove it yourself"):
            check_csv(kept)
    assert "my note" in path.read_text()


@pytest.mark.parametrize(
    ("name", "start"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")]
)
def test_only_our_plot_is_replaced(tmp_path, name, start):
    path = tmp_path / name
    for _ in range(2):
        write_plot(path, Figure((1, 1)))
    assert path.read_bytes().startswith(start)
    Figure((1, 1)).savefig(path, format=name[2:].lower())
    with pytest.raises(InputError, match="Remove it yourself"):
        write_plot(path, Figure((1, 1)))


@pytest.mark.parametrize(
    ("option", "name", "told"),
    [
        ("--csv", "mine.csv", "not written by this program"),
        ("--csv", ".", "is a folder"),
        ("--csv", "mine.csv/a.csv", "Cannot write"),
        ("--plot", "a.docx", ".png, .svg or .pdf"),
    ],
)
def test_a_file_is_refused_before_the_problem_is_read(refused, option, name, told):
    Path("mine.csv").write_text("measured")
    assert told in refused("solve", "missing.py", option, name)
    assert Path("mine.csv").read_text() == "measured"


def test_an_empty_file_is_filled_and_a_link_is_kept(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "link").symlink_to("empty")
    for value in (1, 2):
        write_csv(tmp_path / "link", ["x"], [[value]])
    assert (tmp_path / "link").is_symlink()
    assert read(tmp_path / "empty") == [["x"], ["2"]]


def test_json_is_strict(capsys):
    print_json({"a": np.array([1.5, np.nan]), "b": (math.inf, np.int64(2), np.bool_(True))})
    assert json.loads(capsys.readouterr().out) == {"a": [1.5, None], "b": [None, 2, True]}


def test_tables_cut_nothing_and_read_no_markup(capsys):
    name = "[bold]x[/] :smile: " + "long" * 50
    print_table(["[red]", "value"], [[name, 0.5], ["y", math.nan]])
    header, _, first, second = capsys.readouterr().out.splitlines()
    assert header.startswith("[red]")
    assert first.startswith(name)
    assert second.split() == ["y", "-"]


def test_durations():
    shown = [duration(seconds) for seconds in (3.21e-5, 9.997e-4, 0.25, 1234.0)]
    assert shown == ["32.1 us", "1 ms", "250 ms", "1234.00 s"]
