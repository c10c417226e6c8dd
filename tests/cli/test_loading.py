"""Problem files, good and bad."""

import json
from pathlib import Path

import pytest

from codegen.cli.loading import load_problem

HEAD = """import codegen
problem = codegen.Problem("température", horizon=1.0, intervals=4)
x = problem.state("x", initial=1.0)
"""
GOOD = HEAD + "problem.ode(x, -x)\n"


@pytest.mark.parametrize(
    ("line", "told"),
    [
        ("problem.ode(x, -y)", "line 4: NameError: name 'y' is not defined"),
        ("problem.ode(x, -x", "line 4: SyntaxError"),
        ("  problem.ode(x, -x)", "line 4: IndentationError"),
        ("import not_installed", "line 4: ModuleNotFoundError"),
        ("import sys; sys.exit(0)", "line 4: The file calls sys.exit(0)"),
        ("def f():\n    return 1 / 0\nf()", "line 5: ZeroDivisionError"),
        ("problem.state('x', 2)", "line 4: The name 'x' is declared twice"),
        ("problem.control('u', 2, 1)", "line 4: The bounds of 'u' are crossed"),
        ("problem.parameter('k', float('nan'))", "line 4: The value of 'k' contains NaN"),
        ("problem.ode(x, max(x, 1))", "line 4: A symbol is used as true or false"),
        ("", "The state 'x' has no equation"),
        ("import casadi; problem.ode(x, casadi.SX.sym('z'))", "'z', which is not declared"),
        ("problem.ode(x, -x)", "nothing to optimise"),
        ("del problem", "does not define `problem`"),
        ("problem = 3", "of type int"),
    ],
)
def test_a_fault_gets_one_message(refused, line, told):
    Path("p.py").write_text(HEAD + line, "utf-8")
    message = refused("build", "p.py")
    assert told in message
    assert message.count("\n") == 1
    assert not Path("generated").exists()


def test_a_fault_in_a_neighbour_gives_both_lines(refused, tmp_path):
    (tmp_path / "model").mkdir()
    (tmp_path / "model" / "broken_rates.py").write_text("\n\nk = 1 / 0")
    (tmp_path / "model" / "p.py").write_text("\nimport broken_rates")
    assert "p.py, line 2 (in broken_rates.py, line 3)" in refused("solve", "model/p.py")


@pytest.mark.parametrize(
    ("name", "told"),
    [
        ("enzym", "cstr, enzyme"),
        ("", "no problem named"),
        ("missing.py", "does not exist"),
        ("..", "is a folder"),
        ("model.xml", "only simulate and analyze"),
    ],
)
def test_what_is_no_problem(refused, name, told):
    assert told in refused("solve", name)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("first", ["", "# coding: utf-8\n"])
def test_encodings_as_people_save_them(tmp_path, encoding, first):
    (tmp_path / "p.py").write_text(first + GOOD, encoding, newline="\r\n")
    assert load_problem(str(tmp_path / "p.py")).name == "température"


def test_a_declared_encoding_is_followed(tmp_path):
    (tmp_path / "p.py").write_text("# -*- coding: mac_roman -*-\n" + GOOD, "mac_roman")
    assert load_problem(str(tmp_path / "p.py")).name == "température"


def test_a_script_spoils_neither_json_nor_paths(cli, tmp_path):
    script = """
import os, sys
print("from Python", sys.argv[1:])
os.system("echo from a program")
os.chdir(os.path.dirname(os.path.dirname(__file__)))
if __name__ == "__main__":
    sys.exit(3)
"""
    Path("p.py").write_text(GOOD + script, "utf-8")
    code, out, err = cli("simulate", "p.py", "--json", "--csv", "x.csv")
    assert (code, json.loads(out)["problem"]) == (0, "température")
    assert "from Python []" in err
    assert "from a program" in err
    assert (tmp_path / "x.csv").exists()
