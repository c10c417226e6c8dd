"""Rates that depend on the pressure, against Cantera."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from codegen import build, from_cantera, simulate
from codegen.chemistry.gas.kinetics import production_rates
from codegen.chemistry.gas.thermo import Thermo
from tests.chemistry.test_gas import PRESSURE, assert_same_history, ct, imported, random_states

pytestmark = pytest.mark.filterwarnings("ignore:.*NasaPoly2")
AMMONIA = "example_data/ammonia-CO-H2-Alzueta-2023.yaml"
DISSOCIATION = """
phases:
- {name: gas, thermo: ideal-gas, kinetics: gas, state: {T: 700, P: 0.6 atm, X: {A: 1}}}
species:
- {name: A, composition: {C: 2}, thermo: {model: constant-cp, cp0: 6.0e+4}}
- {name: B, composition: {C: 1}, thermo: {model: constant-cp, cp0: 3.0e+4, h0: 3.0e+7, s0: 4.0e+4}}
reactions:
- {equation: A <=> 2 B, type: pressure-dependent-Arrhenius, rate-constants: TERMS}
"""


def dissociation(terms):
    """Each term is a pressure in Pa, A, b, and Ea in J/kmol."""
    rows = (f"{{P: {p:e}, A: {a:e}, b: {b:e}, Ea: {e:e}}}" for p, a, b, e in terms)
    return DISSOCIATION.replace("TERMS", f"[{', '.join(rows)}]")


def rates_and_jacobian(gas):
    variables = ca.SX.sym("x", gas.n_species + 1)
    kelvin, *concentrations = ca.vertsplit(variables)
    named = dict(zip(gas.species_names, concentrations, strict=True))
    rates = ca.vertcat(*production_rates(gas, Thermo(gas, kelvin), named))
    function = ca.Function("rates", [variables], [rates, ca.jacobian(rates, variables)])
    return [part.full().squeeze() for part in function([gas.T, *gas.concentrations])]


@pytest.mark.parametrize("phase", ["baseline", "linear-Burke"])
def test_a_published_mechanism_matches_from_vacuum_to_100_bar(phase):
    problem, gas = from_cantera(AMMONIA, 1.0, 1, phase=phase), ct.Solution(AMMONIA, phase)
    model, random = problem.freeze(), np.random.default_rng(2)
    rates = ca.Function("rates", [model.arguments[0], problem["T"]], [model.rhs])
    for pascal in (*np.geomspace(1e3, 1e7, 17), ct.one_atm):
        for kelvin in (300, 900, 1500, 2500):
            gas.TPX = kelvin, pascal, 10 ** random.uniform(-5, 0, gas.n_species)
            found = rates(gas.concentrations, kelvin).full().ravel()
            assert_allclose(found, gas.net_production_rates, rtol=1e-9)


NODES = st.sampled_from([1e3, 1e4, 1e5, 3e5, 1e7])
TERMS = st.tuples(NODES, st.floats(1, 1e20), st.floats(-5, 3), st.floats(-1e7, 4e8))


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(
    st.lists(TERMS, min_size=1, max_size=6),
    st.floats(0, 0.9),
    st.floats(250, 3000),
    NODES | st.floats(1, 9).map(lambda exponent: 10**exponent),
)
def test_any_plog_matches_at_between_and_beyond_its_pressures(terms, share, kelvin, pascal):
    node, factor, exponent, energy = terms[0]
    negative = (node, -share * factor, exponent, energy + 1e6)
    gas = ct.Solution(yaml=dissociation([*terms, negative]))
    gas.TPX = kelvin, pascal, "A: 1, B: 2"
    rates, jacobian = rates_and_jacobian(gas)
    assert_allclose(rates, gas.net_production_rates, rtol=1e-9)
    assert np.isfinite(jacobian).all()


def test_a_plog_whose_sum_turns_negative_stays_finite():
    # The sum is negative below 174 K, which Cantera does not check.
    gas = ct.Solution(yaml=dissociation([(1e4, 1, 0, 0), (1e5, 2, 0, 1e6), (1e5, -1, 0, 0)]))
    gas.TP = 150, 1e3
    assert_allclose(rates_and_jacobian(gas)[0], gas.net_production_rates, rtol=1e-9)
    gas.TP = 150, 2e5
    rates, jacobian = rates_and_jacobian(gas)
    assert np.isnan(gas.net_production_rates).all()
    assert np.abs(rates).max() < 1e-29 and np.isfinite(jacobian).all()


def test_jacobians_follow_the_pressure():
    """Cantera's own hold the pressure fixed, so these are difference quotients of its rates."""
    for gas in random_states(PRESSURE, [800, 1500, 2200]):
        point, expected = np.array([*gas.concentrations, gas.T]), []
        found = ca.horzcat(*imported(PRESSURE)[1](point[:-1], point[-1])[1:]).full() * point
        for step in np.diag(1e-5 * point):
            sides = []
            for *concentrations, kelvin in (point + step, point - step):
                gas.TPX = kelvin, ct.gas_constant * kelvin * sum(concentrations), concentrations
                sides.append(gas.net_production_rates)
            expected.append((sides[0] - sides[1]) / 2e-5)
        sizes = np.abs(found).max(axis=1, keepdims=True) + 1e-300
        assert_allclose(found / sizes, np.transpose(expected) / sizes, atol=1e-6)


def test_an_optimal_temperature_takes_the_pressure_across_a_node(tmp_path):
    path = tmp_path / "gas.yaml"
    path.write_text(dissociation([(1e4, 1e2, 0, 5e7), (1e5, 5e3, 0, 5e7), (1e6, 6e3, 0, 5e7)]))
    problem = from_cantera(path, 1.0, 1)
    kelvin = problem.make_control("T", 600, 900)
    problem.minimize(running=((kelvin - 600) / 300) ** 2, final=-problem["B"] / 5e-3)
    solution = build(problem, backend="ipopt", formulation="full").solve()
    assert solution.status == "ok"

    def run(temperature):
        gas = ct.Solution(path)
        gas.TD = temperature, gas.density
        result = simulate(problem, [0, 1], {"T": temperature})
        assert_same_history(result, ct.IdealGasReactor(gas, energy="off", clone=False))
        return ((temperature - 600) / 300) ** 2 - result["B"][-1] / 5e-3, result["pressure"]

    best = solution["T"][0]
    cost, (first, last) = run(best)
    assert first < 1e5 < last
    assert cost < min(run(best - 1)[0], run(best + 1)[0])
