"""How the program starts and ends."""

import json
import os
import subprocess
import sys

import pytest

from codegen.cli.app import COMMANDS

PROGRAM = [sys.executable, "-m", "codegen"]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(cli, command):
    code, out, _ = cli(command, "--help")
    assert code == 0
    assert COMMANDS[command].__doc__.split()[0] in out


def test_usage_names_the_program_as_it_was_called():
    script = [sys.executable, "-c", "from codegen.cli.app import main; main()"]
    for command, name in ((PROGRAM, "python -m codegen"), (script, "sim-codegen")):
        done = subprocess.run([*command, "solve"], capture_output=True, text=True)
        assert done.stderr.startswith(f"Usage: {name} solve")


def test_list(cli):
    listed = {entry["name"]: entry for entry in json.loads(cli("list", "--json").out)}
    assert {"enzyme", "cstr", "hydrogen", "pollu"} <= set(listed)
    assert (listed["pollu"]["states"], listed["cstr"]["controls"]) == (20, 2)
    assert "Michaelis-Menten" in cli("list").out


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ("frobnicate", "No such command"),
        ("solve", "PROBLEM"),
        ("solve enzyme --nonsense", "--nonsense"),
        ("solve enzyme --intervals many", "--intervals"),
        ("solve enzyme --intervals 0", "between 1 and"),
        ("solve enzyme --formulation liftd", "Did you mean 'lifted'"),
        ("solve enzyme --manifold zdp0", "zdp"),
        ("solve enzyme --scheme paper", "ipopt"),
        ("build enzyme --backend ipopt", "no C"),
        ("bench enzyme --backend ipopt", "no C"),
        ("bench enzyme --repeats 0", "--repeats"),
        ("solve enzyme --set eps", "NAME=VALUE"),
        ("solve enzyme --set eps=1,5", "needs a number"),
        ("solve enzyme --set eps=nan", "NaN"),
        ("solve enzyme --set epss=1", "Did you mean 'eps'"),
        ("solve enzyme --set u=1", "The solver chooses 'u'"),
    ],
)
def test_bad_arguments(refused, arguments, told):
    assert told in refused(*arguments.split())


def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*PROGRAM, "list"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert done.stderr == b""
    assert done.returncode in (1, 141)


def test_an_ascii_terminal_takes_any_name(tmp_path):
    (tmp_path / "p.py").write_text(
        "import codegen\nproblem = codegen.Problem('p', 1, 1)\n"
        "problem.ode(problem.state('α', 1), -1)",
        "utf-8",
    )
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    command = [*PROGRAM, "simulate", tmp_path / "p.py"]
    assert b"\\u03b1" in subprocess.check_output(command, env=environment)
