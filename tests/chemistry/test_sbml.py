"""Imported models against exact solutions."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from codegen import simulate
from tests.chemistry.sbml_files import (
    compartment,
    computed,
    function,
    initial,
    mathml,
    parameter,
    reaction,
    rule,
    species,
)

T = np.linspace(0, 2, 5)


def check(result, **expected):
    for name, values in expected.items():
        assert_allclose(result[name], values, rtol=1e-8, atol=1e-10, err_msg=name)


def test_ids_have_the_value_they_have_in_formulas(load):
    problem = load(
        compartment(size=2),
        compartment("nucleus", 0.5),
        compartment("point", None, spatialDimensions=0),
        species("A", initialAmount=6),
        species("B", 4, compartment="nucleus", hasOnlySubstanceUnits=True),
        species("C", 0, compartment="nucleus"),
        species("D", initialAmount=1, compartment="point"),
        reaction("r", {"A": -1, "B": 1, "C": 2, "D": 1}, "cell * A"),
        id="transport",
    )
    extent = 6 * (1 - np.exp(-T))
    result = simulate(problem, T)
    check(result, A=3 * np.exp(-T), B=2 + extent, C=4 * extent, D=1 + extent)
    check(result, cell=2, nucleus=0.5, r=6 * np.exp(-T))
    assert (problem.name, problem.horizon, problem.intervals) == ("transport", 2.0, 2)


def test_constants_change_at_run_time_and_become_controls(load):
    problem = load(
        compartment(size=2),
        species("feed", initialAmount=6, boundaryCondition=True),
        species("A"),
        parameter("k", 100),
        parameter("half"),
        initial("half", "k / 2"),
        initial("A", "half + feed"),
        reaction("r", {"feed": -1, "A": 1}, "cell * k * feed", k=5),
    )
    check(simulate(problem, T), A=53 + 15 * T, feed=3, k=100, half=50)
    check(simulate(problem, T, parameters={"k": 2, "r.k": 1, "feed": 4}), A=5 + 4 * T, half=1)
    check(simulate(problem, T, initial={"A": 0}), A=15 * T)
    problem.make_control("r.k", lower=0, upper=9)
    check(simulate(problem, T, {"r.k": [1, 0]}), A=53 + 3 * np.minimum(T, 1))


@pytest.mark.parametrize(
    "growth",
    [("rate", "cell", "1"), ("assignment", "cell", "2 + time"), ("algebraic", None, "cell-2-time")],
)
def test_a_growing_compartment_dilutes(load, growth):
    problem = load(
        compartment(size=2, constant=False),
        species("A", 3),
        species("edge", 1, boundaryCondition=True),
        species("inert", 1, constant=True),
        species("held", 1, boundaryCondition=True),
        rule(*growth),
        rule("rate", "held", "2"),
        reaction("r", {"A": -1, "edge": -1}, "cell * A"),
    )
    dilution = 2 / (2 + T)
    result = simulate(problem, T)
    check(result, A=3 * np.exp(-T) * dilution, edge=dilution, inert=dilution, held=1 + 2 * T)


def test_variable_stoichiometry_and_conversion_factors(load):
    problem = load(
        compartment(),
        species("A", 0, conversionFactor="own"),
        species("B", 0),
        parameter("own", 3),
        parameter("common", 5),
        rule("assignment", "n", "2 * time"),
        reaction("r", {"A": "n", "B": 2}, "1"),
        *computed("n + r"),
        conversionFactor="common",
    )
    check(simulate(problem, T), A=3 * T**2, B=10 * T, y=2 * T + 1)


def test_level_2_defaults_and_stoichiometry_math(load):
    problem = load(
        f"""<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>
        <listOfCompartments><compartment id="cell"/></listOfCompartments>
        <listOfSpecies><species id="A" compartment="cell" initialAmount="9"/>
          <species id="B" compartment="cell" initialAmount="0"/></listOfSpecies>
        <listOfReactions><reaction id="r">
          <listOfReactants><speciesReference species="A"/></listOfReactants>
          <listOfProducts><speciesReference species="B">
            <stoichiometryMath>{mathml("time")}</stoichiometryMath>
          </speciesReference></listOfProducts>
          <kineticLaw>{mathml("k")}
            <listOfParameters><parameter id="k" value="2"/></listOfParameters></kineticLaw>
        </reaction></listOfReactions></model></sbml>"""
    )
    check(simulate(problem, T), A=9 - 2 * T, B=T**2, cell=1)


def test_functions_bind_their_own_arguments_in_any_order_of_definition(load):
    problem = load(
        function("outer", "lambda(x, k, inner(k, x) + slope(x))"),
        function("inner", "lambda(x, k, x - 2 * k)"),
        function("slope", "lambda(x, rateOf(x))"),
        parameter("k", 7),
        parameter("x", 1, constant=False),
        rule("rate", "x", "3"),
        *computed("outer(x, 10) + rateOf(k)"),
    )
    check(simulate(problem, T), y=10 - 2 * (1 + 3 * T) + 3)


def test_an_algebraic_rule_picks_the_root_near_the_value_and_feeds_initial_values(load):
    problem = load(
        parameter("x", -1, constant=False),
        parameter("z", constant=False),
        initial("z", "x"),
        rule("algebraic", None, "x^2 - 4 - time"),
        rule("rate", "z", "1"),
    )
    check(simulate(problem, T), x=-np.sqrt(4 + T), z=T - 2)


def test_a_chain_of_rules_longer_than_the_python_stack(load):
    parts = [parameter(f"p{i}", 0, constant=i == 0) for i in range(1101)]
    parts += [rule("assignment", f"p{i}", f"p{i - 1} + 1") for i in range(1100, 0, -1)]
    check(simulate(load(*parts), [0]), p1100=1100)


@pytest.mark.parametrize("seed", range(3))
def test_random_linear_networks_match_the_matrix_exponential(load, seed):
    random = np.random.default_rng(seed)
    sizes, start = random.uniform(0.5, 2, (2, 4))
    parts = [compartment(f"c{i}", sizes[i]) for i in range(4)]
    parts += [species(f"s{i}", start[i], compartment=f"c{i}") for i in range(4)]
    matrix = np.zeros((4, 4))
    for j in range(6):
        source, target = random.choice(4, 2, replace=False)
        k, n = random.uniform(0.1, 2, 2)
        parts.append(reaction(f"r{j}", {f"s{source}": -1, f"s{target}": n}, f"k * s{source}", k=k))
        matrix[[source, target], source] += k * np.array([-1, n]) / sizes[[source, target]]
    exact = expm(matrix) @ start
    check(simulate(load(*parts), [1]), **{f"s{i}": exact[i] for i in range(4)})


X = 0.4
FORMULAS = {
    "plus() + times() - -x": 1 + X,
    "root(3, -x) + sqrt(x) + root(4, x)": -(X ** (1 / 3)) + X**0.5 + X**0.25,
    "log(2, x) + log10(x) + ln(x)": math.log2(X) + math.log10(X) + math.log(X),
    "factorial(ceil(12 * x)) + factorial(floor(x))": 121,
    "rem(-7, 5 * x) + 10 * quotient(-7, 5 * x)": -31,
    "max(x, 2, 1) + min(3, x, 1) + abs(-x)": 2 + 2 * X,
    "pi * exponentiale * avogadro / 1e23 * exp(x)": math.pi * 6.02214179 * math.exp(1 + X),
    "lt(0, x, 1) + 2 * lt(0, x, 0.3) + 4 * geq(1, x, x) + 8 * eq(x, x, 1) + 16 * neq(x, 1)": 21,
    "xor(x, true, true) + 2 * and(x, 3) + 4 * or() + 8 * implies(x, false) + 16 * not(x)": 3,
    "piecewise(ln(-x), x < 0, 2, x > 0.1, 3, x > 0.2, 4)": 2,
    "piecewise(1, x < 0, 5, x >= 0)": 5,
    "piecewise(1, x < 0)": math.nan,
    "NaN": math.nan,
    "-INF": -math.inf,
    "sec(x) + 2 * csc(x) + 3 * cot(x)": 1 / math.cos(X) + 2 / math.sin(X) + 3 / math.tan(X),
    "sech(x) + 2 * csch(x) + 3 * coth(x)": 1 / math.cosh(X) + 2 / math.sinh(X) + 3 / math.tanh(X),
    "arcsin(sin(x)) + arccos(cos(x)) + arctan(tan(x))": 3 * X,
    "arcsec(sec(x)) + arccsc(csc(x)) + arccot(cot(x))": 3 * X,
    "arcsinh(sinh(x)) + arccosh(cosh(x)) + arctanh(tanh(x))": 3 * X,
    "arcsech(sech(x)) + arccsch(csch(x)) + arccoth(coth(x))": 3 * X,
    '<cn type="rational">3<sep/>8</cn>': 0.375,
    '<cn type="e-notation">1e-20<sep/>21</cn>': 10,
}


@pytest.mark.parametrize("formula", FORMULAS)
def test_mathml(load, formula):
    check(simulate(load(parameter("x", X), *computed(formula)), [0]), y=FORMULAS[formula])


def test_a_boundary_species_keeps_what_the_file_gives_when_its_compartment_is_set(load):
    problem = load(
        compartment(size=2),
        species("feed", initialAmount=6, boundaryCondition=True),
        species("stock", 4, constant=True, hasOnlySubstanceUnits=True),
        species("A"),
        initial("A", "feed"),
        reaction("r", {"A": 1}, "cell * feed + stock"),
    )
    check(simulate(problem, T, parameters={"cell": 3}), feed=2, stock=12, A=2 + 6 * T)
    check(simulate(problem, T, parameters={"cell": 4, "feed": 1}), feed=0.5, A=0.5 + 4.5 * T)
    problem.make_control("feed")
    check(simulate(problem, T, {"feed": 1}, parameters={"cell": 4}), feed=1, A=3 + 5 * T)


def test_whole_logarithms_and_roots_are_whole(load):
    problem = load(
        *(parameter(name, 2) for name in ("base", "n", "x")),
        *computed("floor(log(base, x)) + ceil(log(base, x))"),
        parameter("z", constant=False),
        rule("assignment", "z", "floor(root(n, x)) + ceil(root(n, x))"),
    )
    for base, n in [(2, 3), (2, 29), (3, 5), (4, 3), (5, 3), (10, 3), (7, 10)]:
        result = simulate(problem, [0], parameters={"base": base, "n": n, "x": base**n})
        assert (result["y"][0], result["z"][0]) == (2 * n, 2 * base)
    assert float(load(*computed("floor(log(2, 8))"))["y"]) == 3


def test_copasis_function_for_rate_of_is_rate_of(load):
    note = (
        '<annotation><symbols xmlns="http://sbml.org/annotations/symbols" '
        'definition="http://en.wikipedia.org/wiki/Derivative"/></annotation>'
    )
    body = note + mathml("lambda(a, NaN)")
    problem = load(
        ("FunctionDefinitions", f'<functionDefinition id="d">{body}</functionDefinition>'),
        parameter("A", 1, False),
        parameter("B", 0, False),
        rule("rate", "A", "-A"),
        rule("rate", "B", "d(A)"),
    )
    check(simulate(problem, T), B=np.exp(-T) - 1)
