import math

import pytest

import codegen
from benchmarks import robustness
from benchmarks.robustness import Success, classify
from benchmarks.suite import SUITE


@pytest.mark.parametrize("name", SUITE)
def test_samples_are_seeded_and_start_within_bounds(name):
    problem, sampler = SUITE[name]
    model = problem.freeze()
    states = {state.name: state for state in model.states}
    assert sampler(1) == sampler(1) != sampler(2)
    for arguments in map(sampler, range(20)):
        assert set(arguments["parameters"]) <= {item.name for item in model.parameters}
        for state, value in arguments["initial"].items():
            assert states[state].lower <= value <= states[state].upper


def test_klatt_engell_takes_the_step_stored_in_do_mpc():
    controls = {"F": 10.207752, "Q": -108.9138}
    found = codegen.simulate(SUITE["klatt_engell"].problem, [0.005], controls)
    assert [found[name][0] for name in ("A", "B", "T", "T_jacket")] == pytest.approx(
        [0.79745183, 0.54270538, 133.96045, 131.3699], rel=1e-7
    )


@pytest.mark.parametrize(
    ("ours", "ipopt", "columns"),
    [
        (None, None, []),
        (None, Success(1, 0), [robustness.IPOPT, robustness.MISSED]),
        (Success(1, 0), None, [robustness.OURS_ONLY]),
        (Success(1, math.nan), None, [robustness.OURS_ONLY, robustness.FALSE]),
        (Success(-1, 0), Success(-2, 0), [robustness.IPOPT, robustness.BOTH, robustness.WORSE]),
        (Success(1, 0.1), Success(1, 0), [robustness.IPOPT, robustness.BOTH, robustness.FALSE]),
        (Success(1, 1), Success(1, 1), [robustness.IPOPT, robustness.BOTH, robustness.BOTH_OFF]),
    ],
)
def test_cases_are_counted_in_the_right_columns(ours, ipopt, columns):
    assert classify(ours, ipopt) == columns
