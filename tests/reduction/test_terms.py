import operator

import casadi as ca
import numpy as np
import pytest

from codegen.reduction.decomposition import combine, decompose

X = ca.SX.sym("x", 4)
A, B, K, V = ca.vertsplit(X)


def value(expression, point):
    return np.array(ca.Function("f", [X], [ca.densify(expression)])(point)).ravel()


def random_expression(random, depth):
    if not depth:
        return random.choice([A, B, K, V, 2.0, 0.37, 1e3, 1e-17])
    a, b = (ca.SX(random_expression(random, random.integers(depth))) for _ in range(2))
    forms = [operator.add, operator.sub, operator.mul] * 3 + [
        lambda a, b: a / (1 + b * b),
        lambda a, b: -a / (V * K),
        lambda a, b: ca.sin(a / 1e3) * b,
        lambda a, b: a**2 + 1 / V,
        lambda a, b: ca.if_else(A < B, a, b),
        lambda a, b: ca.fmax(a, b) - ca.fmax(b, a / 2),
    ]
    return forms[random.integers(len(forms))](a, b)


@pytest.mark.parametrize("seed", range(25))
def test_terms_add_up_to_the_equations(seed):
    random = np.random.default_rng(seed)
    equations = ca.vertcat(*(random_expression(random, 5) for _ in range(4)))
    point, weights = random.uniform(0.5, 2, 4), random.integers(-2, 3, (3, 4)).astype(float)
    terms, expected = decompose(equations), value(equations, point)
    atoms = value(terms.atoms, point)[terms.atom_of]
    slack = 1e-12 * np.abs(terms.matrix) @ np.abs(atoms)
    stoichiometry, rates = terms.reactions()

    assert (np.abs(terms.matrix @ atoms - expected) <= slack).all()
    assert (np.abs(stoichiometry @ value(rates, point) - expected) <= 1e3 * slack).all()
    combined = value(combine(weights, equations), point)
    assert (np.abs(combined - weights @ expected) <= np.abs(weights) @ slack).all()


@pytest.mark.parametrize(
    "equations",
    [
        [-1e15 * A + 3e15 * B, 1e15 * A - 3e15 * B - 0.1 * B],
        [(3 * B - A) / K, (A - 3 * B) / K - B / 10],
        [-(V * A * B / K) / V, (V * B * A / K - 0.1 * V * B) / V],
        [-A / (1 + A + B) / K, A / K / (B + A + 1) - 0.1 * B],
        [-A * ca.exp(-V) / K, (ca.exp(-V) / K) * A - 0.1 * B],
    ],
)
def test_fast_terms_cancel_exactly_however_they_are_written(equations):
    total = combine(np.ones((1, 2)), ca.vertcat(*equations))
    assert value(total, [0.7, 0.3, 1e-15, 1.3]) == pytest.approx([-0.03], rel=1e-15)
    assert not ca.depends_on(total, ca.vertcat(A, K, V))


def test_a_single_state_keeps_its_expression():
    equations = ca.vertcat((A - 1e8) * (B + 1), A * B)
    assert ca.is_equal(combine(np.array([[1.0, 0], [1, 1]]), equations)[0], equations[0])


def test_both_directions_of_a_reaction_are_one_column():
    net = K * A * A - 5e3 * B
    stoichiometry, rates = decompose(ca.vertcat(-2 * net, net - V * B)).reactions()
    assert stoichiometry.T.tolist() == [[1, -0.5], [0, 1]]
    assert value(rates, [2, 1e-3, 3, 7]) == pytest.approx([-14, -7e-3])


def test_a_long_sum_needs_no_recursion():
    total = ca.SX(0)
    for k in range(1, 1500):
        total = total + ca.sin(k * A)
    assert decompose(total).matrix.sum() == 1499
