import json
from pathlib import Path

import openpyxl
import pytest

from codegen.studies.sweep_cases import read_cases
from codegen.support.errors import InputError, InputWarning

PAIR = """
import codegen
problem = codegen.Problem("pair", 2.0, 2, time_unit="h")
x, w = problem.state("x", 0.0, size=2), problem.parameter("w", 0.0, size=2)
problem.ode(x, w + problem.control("u", guess=0))
"""


@pytest.mark.parametrize(
    ("changes", "ends"),
    [
        ("x=1 x[1]=2", [1, 2]),
        ("w=1", [2, 2]),
        ("w=plan.xlsx", [4, 6]),
        ("w[1]=plan.xlsx", [0, 6]),
        ("plan.xlsx", [14, 16]),
        ("u=plan.xlsx", [10, 10]),
    ],
)
def test_set_takes_vectors_and_workbooks(cli, changes, ends):
    Path("pair.py").write_text(PAIR)
    book = openpyxl.Workbook()
    for row in (["Time (min)", "w[0] [K]", "w[1]", "u"], [0, 1, 2, 0], [60, 3, 4, 10]):
        book.active.append(row)
    book.save("plan.xlsx")
    ended = cli("simulate", "pair.py", "--json", *(f"--set={one}" for one in changes.split()))
    found = json.loads(ended.out)["values"]
    assert [found["x[0]"][-1], found["x[1]"][-1]] == pytest.approx(ends)


def test_an_old_workbook_is_named(refused):
    Path("plan.xls").write_bytes(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1")
    assert "save it as .xlsx" in refused("simulate", "enzyme", "--set", "plan.xls")


def cases(folder, text, encoding="utf-8"):
    (folder / "cases.csv").write_text(text, encoding)
    return read_cases(folder / "cases.csv", ["s"], ["w[0]", "w[1]"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("label", "page"), [("Опыт", "cp1251"), ("实验", "gbk"), ("März", "cp1252")]
)
def test_a_label_is_as_typed_or_there_is_a_warning(tmp_path, label, page):
    assert cases(tmp_path, f"case,s\n{label},1\n").labels == [label]
    assert cases(tmp_path, f"{label}\ncase,s\nfirst,1\n", page).labels == ["first"]
    with pytest.warns(InputWarning, match="encoding was guessed.*UTF-8"):
        assert cases(tmp_path, f"case,s\n{label},1\n", page).rows == [(1,)]


def test_a_case_sets_a_vector_and_then_its_members(tmp_path):
    case = cases(tmp_path, "w[1],w,s\n2,1,\n").case(0, {"s": 5}, {"w[0]": 9})
    assert case == {"initial": {"s": 5}, "parameters": {"w[0]": 1, "w[1]": 2}}


def test_a_row_of_totals_is_no_case(tmp_path):
    assert cases(tmp_path, "case,s\na,1\nb,2\nTotal,4\n").labels[-1] == "Total"
    with pytest.raises(InputError, match="line 4: 'Total' is the sum"):
        cases(tmp_path, "case,s\na,1\nb,2\nTotal,3\n")


def test_a_simulation_follows_a_table_beyond_the_horizon(cli):
    Path("p.py").write_text(PAIR)
    Path("plan.csv").write_text("t,w[0],u\n0,1,0\n2,1,10\n2.5,3,10\n4.25,3,0\n")
    found = json.loads(cli("simulate", "p.py", "--set", "plan.csv", "--horizon", 6, "--json").out)
    ends = [found["values"][name][-1] for name in ("x[0]", "x[1]")]
    assert ends == pytest.approx([2.5 + 3 * 3.5 + 22.5, 22.5])
