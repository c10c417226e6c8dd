"""The iteration log."""

import pytest

import codegen
from codegen.backends.registry import BACKENDS
from codegen.problems.enzyme import problem


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_log_has_a_line_for_each_iteration_and_changes_nothing(backend, capsys):
    solver = codegen.build(problem, "lifted", backend)
    traced = solver.solve(trace=True)
    printed = capsys.readouterr().out.splitlines()
    plain = solver.solve()
    assert capsys.readouterr().out == "" and plain.trace == ()
    assert (traced.objective, traced.iterations) == (plain.objective, plain.iterations)
    assert [row.iteration for row in traced.trace] == list(range(traced.iterations + 1))
    first, last = traced.trace[0], traced.trace[-1]
    assert last.objective == pytest.approx(traced.objective, rel=1e-7)
    assert last.dual_residual < 1e-6 < first.dual_residual and 0 < last.step <= 1
    assert printed[0].split()[:2] == ["iteration", "objective"]
    assert float(printed[-1].split()[1]) == pytest.approx(traced.objective, rel=1e-7)


def test_a_failed_solve_shows_its_search_for_feasibility(capsys):
    with pytest.raises(codegen.SolveError) as failure:
        codegen.build(problem, "lifted").solve(bounds={"s": (50, None)}, trace=True)
    assert any(row.restoring for row in failure.value.solution.trace)
    assert "r " in capsys.readouterr().out
