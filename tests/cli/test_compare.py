import csv
import io
import json
from pathlib import Path

import pytest

import codegen
from codegen.builder.cached import make_solver
from codegen.builder.options import Options
from codegen.plots.comparison import plot_comparison
from codegen.plots.solution import plot_solution
from codegen.problems import enzyme
from codegen.studies.compare import compare
from codegen.support.errors import ToolError

IPOPT = ("--backend", "ipopt")
LIFTED = (*IPOPT, "--formulation", "lifted")

DECAY = """
import codegen
problem = codegen.Problem("$\\\\oops{$", horizon=1.0, intervals=5)
x = problem.state("[$x^{$]", initial=1.0)
y = problem.state("$\\\\bad$", initial=1.0, fast=True)
u = problem.control("[red]$u_$", lower=-1, upper=1)
problem.ode(x, u - x)
problem.ode(y, 1e3 * (x - y))
problem.minimize(running=(y - 0.5) ** 2 + 0.1 * u**2)
"""


def solvers(model, wanted):
    return [make_solver(model, options) for options in wanted]


def test_the_default_report(cli):
    code, out, _ = cli("compare", "enzyme", "--json", "--csv", "table.csv")
    rows = json.loads(out)["solvers"]
    assert code == 0
    assert {row["formulation"] for row in rows} == {"full", "lifted", "reduced"}
    assert {row["manifold"] for row in rows} == {None, "qssa", "zdp2", "zdp3", "lebiedz-unger"}
    for row in rows:
        assert (row["backend"], row["verdict"]) == ("embedded", "good")
        assert row["replayed_objective"] == pytest.approx(-189.020158, abs=1e-5)
        assert row["loss"] == row["replayed_objective"] - rows[0]["replayed_objective"]
        assert row["max_violation"] < 1e-8
        assert row["state_error"] < 1e-4
    written = list(csv.DictReader(Path("table.csv").read_text().splitlines()))
    assert [float(row["objective"]) for row in written] == [row["objective"] for row in rows]


def test_qssa_on_the_cstr_is_called_poor(cli):
    methods = ("--manifold", "qssa", "--manifold", "zdp2")
    code, out, _ = cli("compare", "cstr", *LIFTED, *methods, "--intervals", 70)
    verdicts = {line.split(" on ")[0]: line.split()[-1] for line in out.splitlines()[2:5]}
    assert code == 0
    assert verdicts == {"full": "good", "lifted qssa": "poor", "lifted zdp2": "good"}
    words = " ".join(out.split())
    assert "lifted qssa on ipopt: poor. It reports the objective -0.26" in words
    assert "'c_B' is off" in words


def test_a_refused_method_leaves_the_others_and_names_stay_text(cli):
    Path("decay.py").write_text(DECAY)
    methods = ("--manifold", "zdp2-slow", "--manifold", "zdp2", "--manifold", "lebiedz-unger-bvp")
    code, out, _ = cli("compare", "decay.py", *LIFTED, *methods, "--json", "--plot", "a.svg")
    rows = json.loads(out)["solvers"]
    assert code == 0
    assert [row["verdict"] for row in rows] == ["good", "refused", "good", "refused"]
    assert "singular" in rows[1]["remarks"][0]
    assert r"$\bad$ (fast)" in Path("a.svg").read_text()


def test_when_nothing_is_solved(cli):
    Path("decay.py").write_text(DECAY + "problem.subject_to(x >= 5, at='end', name='far')")
    code, out, err = cli("compare", "decay.py", *LIFTED, "--manifold", "zdp2")
    assert code == 1
    assert "far is missed by" in " ".join(out.split())
    assert "No solver succeeded" in err


def test_bad_options_are_refused_at_once(refused):
    assert "no manifold method" in refused("compare", "enzyme", "--manifold", "ildm")
    assert "no formulation" in refused("compare", "enzyme", "--formulation", "lift")


def test_violations_between_nodes_are_reported():
    """x = 4 t (1 - t) is zero at both nodes and 1 between them."""
    problem = codegen.Problem("arch", horizon=1.0, intervals=1)
    x, u = problem.state("x", initial=0.0), problem.control("u", lower=-1, upper=1)
    problem.ode(x, 4 - 8 * problem.time + u)
    problem.minimize(running=u**2)
    problem.subject_to(x <= 0.25, name="roof")
    found = compare(problem.freeze(), [Options(formulation="full", backend="ipopt")], solvers, {})
    assert found.entries[0].summary()["max_violation"] == pytest.approx(0.75)
    assert "'roof' is broken by 0.75 between nodes, at t = 0.5" in found.findings()[0]


def test_the_reference_is_found_without_a_full_solver_and_a_large_loss_is_named():
    wanted = [Options(backend="ipopt", manifold="qssa"), Options(backend="acados")]

    def make(model, chosen):
        return [
            make_solver(model, o) if o.backend == "ipopt" else ToolError("Gone.") for o in chosen
        ]

    found = compare(enzyme.problem.freeze(20), wanted, make, {"parameters": {"eps": 3.0}})
    full, qssa, broken = found.entries
    assert found.reference is full
    assert (qssa.verdict, broken.verdict) == ("poor", "failed")
    assert qssa.loss > 0
    assert "more than the full optimum" in qssa.remarks[-1]

    *_, plane = plot_comparison(found).axes
    s, c = plane.lines[-1].get_data()
    assert (plane.get_xlabel(), plane.get_ylabel()) == ("s", "c")
    assert c == pytest.approx(s / (s + 1))


def test_the_picture_of_a_solution():
    namespace = {}
    exec(DECAY, namespace)
    solution = codegen.build(namespace["problem"], "lifted", "ipopt").solve()
    figure = plot_solution(solution, codegen.replay(namespace["problem"], solution))
    figure.savefig(io.BytesIO())  # Mathtext would fail here.
    (steps,) = figure.axes[-1].lines
    assert steps.get_drawstyle() == "steps-post"
    assert list(steps.get_ydata()[:-1]) == list(solution["[red]$u_$"])
