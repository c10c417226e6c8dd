"""Fast reactions, against exact solutions and against the limit of quick ordinary reactions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from codegen import CodegenError, simulate
from tests.chemistry.sbml_files import compartment, parameter, reaction, rule, species

T = np.linspace(0, 2, 5)


def test_the_start_moves_to_an_equilibrium_that_follows_the_parameters(load):
    problem = load(
        compartment(size=2),
        species("A", 6),
        species("B", 0),
        parameter("K", 2),
        reaction("swap", {"A": -1, "B": 1}, "K * A - B", fast=True),
        reaction("loss", {"B": -1}, "cell * B", fast=False),
    )
    for K in (2, 0.5):
        result = simulate(problem, T, parameters={"K": K})
        total = 6 * np.exp(-K / (1 + K) * T)
        assert_allclose([result["A"], result["B"]], [total / (1 + K), K * total / (1 + K)], 1e-8)


NETWORKS = {
    "binding": [({"A": -2, "B": -1, "C": 1}, "3 * A^2 * B - C")],
    "chain": [({"A": -1, "B": 1}, "A - 2 * B"), ({"B": -2, "C": 1}, "B^2 - C")],
    "cycle": [({"A": -1, "B": 1}, "A"), ({"B": -1, "C": 1}, "2 * B"), ({"C": -1, "A": 1}, "C")],
    "titration": [({"A": -1, "B": -1, "C": 1}, "A * B")],  # A runs out first, and later B.
    "dimer": [({"A": -2, "C": 1}, "1e6 * A^2")],
    "inert": [({"A": -1, "B": 1}, "0 * A")],
}


@pytest.mark.parametrize("name", NETWORKS)
def test_fast_is_the_limit_of_quick(load, name):
    def run(fast, speed):
        steps = [
            reaction(f"r{i}", changes, f"{speed} * ({law})", fast=fast)
            for i, (changes, law) in enumerate(NETWORKS[name])
        ]
        problem = load(
            compartment(size=1, constant=False),
            compartment("other", 3),
            species("A", 1),
            species("B", 2, conversionFactor="factor"),
            species("C", 0.5, compartment="other"),
            parameter("factor", 1 if name == "cycle" else 0.8),
            rule("rate", "cell", "0.5"),
            reaction("feed", {"A": 1}, "2", fast=False),
            *steps,
        )
        result = simulate(problem, T[1:])
        return [result[key] for key in "ABC"]

    assert_allclose(run(True, 1), run(False, 1e8), atol=1e-6)


def test_an_equilibrium_may_jump(load):
    problem = load(
        compartment(),
        species("A", 3),
        species("B", 3),
        parameter("k", 1.25, constant=False),
        rule("rate", "k", "-1"),
        reaction("r", {"A": -1, "B": 1}, "piecewise(k * A, k > 0, k * B)", fast=True),
    )
    assert_allclose(simulate(problem, T)["A"], [0, 0, 0, 6, 6], atol=1e-9)


@pytest.mark.parametrize(
    ("number", "law", "extra", "cause"),
    [
        (1, "1", [], "do not come to an equilibrium"),
        ("n", "A", [rule("assignment", "n", "1 + time")], "variable stoichiometry in the fast"),
        (1, "A", [parameter("y", 0, False), rule("rate", "y", "rateOf(A)")], r"rateOf\(A\)"),
    ],
)
def test_what_has_no_equilibrium_form_is_refused(load, number, law, extra, cause):
    step = reaction("r", {"A": -1, "B": number}, law, fast=True)
    with pytest.raises(CodegenError, match=cause):
        load(compartment(), species("A", 1), species("B", 0), step, *extra)
