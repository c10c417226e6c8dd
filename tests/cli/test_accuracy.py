import json
from pathlib import Path

import pytest

CLOSED = ("enzyme", "--set", "eps=10")  # The gap is closed, and the reduction far off.
RIPPLE = """
import casadi as ca, codegen
problem = codegen.Problem("ripple", horizon=1.0, intervals=2)
x, u = problem.state("x", 1.0), problem.control("u", 0, 1)
problem.ode(x, -x + problem.parameter("ripple", 0.0) * ca.sin(3000 * problem.time))
problem.minimize(running=x**2 + (u - 0.5) ** 2)
"""


@pytest.mark.parametrize(
    ("options", "accuracy"),
    [
        ("", 1e-3),
        ("--accuracy none", None),
        ("--manifold zdp2", None),
        ("--manifold zdp2 --accuracy 1e-4", 1e-4),
        ("--scheme paper", None),
        ("--scheme paper --accuracy 1e-3", 1e-3),
    ],
)
def test_a_named_method_is_corrected_only_on_request(cli, options, accuracy):
    code, out, _ = cli("solve", *CLOSED, "--backend", "ipopt", "--json", *options.split())
    found = json.loads(out)
    assert (found["accuracy"], found["formulation"], found["status"]) == (accuracy, "lifted", "ok")
    assert found["answered_by"]["formulation"] == ("full" if accuracy else "lifted")
    assert code == (0 if accuracy else 1)
    true = abs(found["objective"] / found["replayed_objective"] - 1)
    assert true <= 1.01 * found["error"] and (found["error"] < 1e-3) == bool(accuracy)


def test_text_names_what_answered_only_after_a_correction(cli):
    own, corrected = cli("solve", "enzyme").out, cli("solve", *CLOSED).out
    assert "error estimate" in own and "answered by" not in own
    assert "answered by" in corrected and "full on embedded" in corrected


@pytest.mark.parametrize("command", ["solve", "control --steps 1"])
def test_inaccurate_ends_as_a_failed_solve(cli, command):
    Path("ripple.py").write_text(RIPPLE)
    code, out, err = cli(
        *command.split(), "ripple.py", "--backend", "ipopt", "--set", "ripple=1000"
    )
    assert code == 1 and "inaccurate" in out and "full model" in err and "larger" in err


def test_compare_corrects_only_on_request(cli):
    run = ("compare", *CLOSED, "--backend", "ipopt", "--formulation", "lifted", "--json")
    run += ("--manifold", "zdp2")
    plain, corrected = (
        json.loads(cli(*run, *more).out)["solvers"][-1] for more in ((), ("--accuracy", "1e-3"))
    )
    assert plain["verdict"] == "poor" and plain["error"] > 0.1
    assert (
        corrected["error"] < 1e-3 and "the answer is that of full on ipopt" in corrected["remarks"]
    )


def test_a_sweep_resumes_only_rows_of_its_accuracy(cli):
    Path("cases.csv").write_text("eps\n10\n")
    run = ("sweep", "enzyme", "cases.csv", "--backend", "ipopt", "--csv", "out.csv", "--json")
    objectives = []
    for options, resumes in [
        ("--manifold zdp2", False),
        ("", False),
        ("--accuracy 0.001", True),
        ("--accuracy none", False),
    ]:
        _, out, err = cli(*run, *options.split())
        (case,) = json.loads(out)["cases"]
        assert ("Resuming" in err) == resumes == (case["error"] is None)
        objectives.append(case["objective"])
    assert objectives[0] == objectives[3] != objectives[1] == objectives[2]


@pytest.mark.parametrize("command", ["solve enzyme", "compare enzyme", "paper"])
@pytest.mark.parametrize(("text", "message"), [("high", "or none"), ("2", "relative error")])
def test_a_bad_accuracy_is_refused(refused, command, text, message):
    assert message in refused(*command.split(), "--accuracy", text)
