"""simulate and analyze, on problems and on mechanism files."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
SBML = ROOT / "examples" / "sbml_inhibited_enzyme.xml"
DECAY = """import codegen
problem = codegen.Problem("decay", horizon=2.0, intervals=4)
x = problem.state("t", initial=1.0)
problem.ode(x, problem.control("u", 0, 1) - problem.parameter("CH2=CH2", 1.0) * x)
"""


def test_simulate_meets_the_exact_solution(cli):
    Path("p.py").write_text(DECAY)
    changes = ["--set", "u=0.6", "--set", "CH2=CH2=3", "--set", "t=2"]
    files = ["--csv", "a.csv", "--plot", "a.png"]
    code, out, _ = cli("simulate", "p.py", *changes, "--horizon", 3, "--log", *files)
    assert (code, out.split()[:7]) == (0, ["name", "t", "=", "0", "t", "=", "3"])
    table = np.genfromtxt("a.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["t"], 0.2 + 1.8 * np.exp(-3 * table["t_"]), rtol=1e-8)
    assert table["t_"][[0, 1, -1]] == pytest.approx([0, 3e-12, 3], abs=0)
    assert Path("a.png").exists()


def test_an_sbml_file(cli):
    pytest.importorskip("libsbml")
    found = json.loads(cli("simulate", SBML, "--horizon", 4, "--intervals", 8, "--json").out)
    assert found["t"] == [k / 2 for k in range(9)]
    assert found["values"]["P"][-1] > found["values"]["P"][0]
    assert len(json.loads(cli("analyze", SBML, "--json").out)["conservation_laws"]) == 1


@pytest.mark.parametrize(("name", "pack"), [("m.xml.gz", gzip.compress), ("m.txt", bytes)])
def test_sbml_is_known_by_its_content(cli, name, pack):
    pytest.importorskip("libsbml")
    Path(name).write_bytes(pack(SBML.read_bytes()))
    assert cli("simulate", name, "--json").out == cli("simulate", SBML, "--json").out != ""


def test_a_cantera_file_ignites_as_in_cantera(cli):
    cantera = pytest.importorskip("cantera")
    start = ["--temperature", 1100, "--pressure", 1e5, "--composition", "H2: 2, O2: 1, AR: 7"]
    options = ["--energy", "--horizon", 1e-3, "--intervals", 2, "--json"]
    found = json.loads(cli("simulate", "h2o2.yaml", *start, *options).out)
    gas = cantera.Solution("h2o2.yaml")
    gas.TPX = start[1::2]
    reactor = cantera.IdealGasReactor(gas, clone=False)
    cantera.ReactorNet([reactor]).advance(1e-3)
    assert found["values"]["T"][-1] == pytest.approx(reactor.T, rel=1e-6)


def test_a_chemkin_file(cli):
    pytest.importorskip("cantera")
    path = ROOT / "tests" / "chemistry" / "data" / "chem.inp"
    code, out, _ = cli("simulate", path, "--temperature", 900, "--horizon", 1e-6)
    assert code == 0
    assert "pressure" in out


def test_analyze_follows_set(cli):
    found = json.loads(cli("analyze", "enzyme", "--json", "--csv", "a.csv", "--plot", "a.pdf").out)
    assert (found["justified"], found["fast"]) == (True, ["c"])
    # At the start the fast eigenvalue is -(s + 1) / eps.
    assert np.loadtxt("a.csv", delimiter=",", skiprows=1)[0, 1] == pytest.approx(5e-7, rel=1e-3)
    code, out, _ = cli("analyze", "enzyme", "--set", "eps=100")
    assert code == 0
    assert "reduction is not justified" in out


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ("simulate enzyme --temperature 300", "Cantera and Chemkin files only"),
        ("simulate enzyme --horizon -1", "positive"),
        ("analyze enzyme --horizon nan", "NaN"),
        ("analyze missing.xml", "does not exist"),
    ],
)
def test_refusals(refused, arguments, told):
    assert told in refused(*arguments.split())
