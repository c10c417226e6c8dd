"""The fit command, whose values go on to the others."""

import json

import numpy as np
import pytest

MODEL = """
import codegen
problem = codegen.Problem("decay", horizon=3.0, intervals=10)
problem.ode(problem.state("A", 1.0), -problem.parameter("k", 0.1) * problem["A"])
"""


@pytest.fixture(autouse=True)
def files(tmp_path):
    (tmp_path / "decay.py").write_text(MODEL)
    rows = [f"{t};{2 * np.exp(-0.5 * t):.9f}".replace(".", ",") for t in (0.5, 1, 2, 3)]
    (tmp_path / "run.csv").write_text("\n".join(["time;A", *rows, "4;n/a", "5;"]))


def test_the_values_go_straight_into_set(cli, tmp_path):
    code, out, _ = cli(
        "fit",
        "decay.py",
        "run.csv",
        "--fit",
        "k=0:",
        "--fit",
        "A",
        "--csv",
        "v.csv",
        "--plot",
        "f.png",
    )
    assert code == 0 and "degrees of freedom  2" in out
    assert (tmp_path / "f.png").stat().st_size > 5000
    values = json.loads(cli("simulate", "decay.py", "--set", "v.csv", "--json").out)["values"]
    assert (values["A"][0], values["k"][0]) == pytest.approx((2, 0.5), rel=1e-7)
    found = json.loads(
        cli("fit", "decay.py", "run.csv", "run.csv", "--fit", "k", "--set", "A=2", "--json").out
    )
    assert found["values"] == pytest.approx({"k": 0.5}) and found["degrees_of_freedom"] == 7


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ("fit decay.py run.csv", "Name what to fit"),
        ("fit decay.py run.csv --fit k=1", "NAME=LOWER:UPPER"),
        ("fit decay.py run.csv --fit kk", "Did you mean 'k'"),
        ("fit decay.py run.csv --fit k --set B=1", "named 'B'"),
        ("fit decay.py none.csv --fit k", "data file 'none.csv' does not exist"),
        ("control enzyme --estimate", "no measurement"),
        ("control enzyme --drift s=1", "add --estimate"),
    ],
)
def test_bad_arguments(refused, arguments, told):
    assert told in refused(*arguments.split())
