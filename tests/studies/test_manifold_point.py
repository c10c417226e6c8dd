import casadi as ca
import numpy as np
import pytest

import codegen
from codegen import manifold_point
from codegen.problems import cstr, enzyme

BVP = "lebiedz-unger-bvp"
K, L = 1.0, 0.5


def davis_skodje(mixed=False, fast=True, **bounds):
    """The manifold is y = x / (1 + x). With `mixed`, the slow state is w = x + y / g."""
    problem = codegen.Problem("davis-skodje", horizon=2.0, intervals=10)
    slow = problem.state("w" if mixed else "x", initial=1.0)
    y = problem.state("y", initial=0.3, fast=fast, **bounds)
    g = problem.parameter("g", 100.0)
    x = slow - y / g if mixed else slow
    rate = -g * y + ((g - 1) * x + g * x**2) / (1 + x) ** 2
    problem.ode(slow, -x + rate / g if mixed else -x)
    problem.ode(y, rate)
    return problem


def henri_series(s0, eps):
    """The manifold of Michaelis-Menten-Henri to order eps^4, from the invariance equation."""
    s, e = ca.SX.sym("s"), ca.SX.sym("e")
    c = s / (s + K)
    for _ in range(4):
        c = (s - e * ca.jacobian(c, s) * (-s + (s + K - L) * c)) / (s + K)
    return float(ca.Function("c", [s, e], [c])(s0, eps))


def fitted_order(eps, errors):
    return np.polyfit(np.log(eps), np.log(np.abs(errors)), 1)[0]


@pytest.mark.parametrize(
    ("method", "order"), [("qssa", 1), ("zdp2", 2), ("zdp3", 3), ("zdp2-slow", 1), ("zdp3-slow", 2)]
)
def test_order_on_michaelis_menten_henri(method, order):
    eps = np.array([0.02, 0.01, 0.005, 0.0025])
    points = [manifold_point(enzyme.problem, {"s": 1.5, "u": 0, "eps": e}, method) for e in eps]
    errors = [point["c"] - henri_series(1.5, e) for point, e in zip(points, eps, strict=True)]
    assert fitted_order(eps, errors) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize(("method", "order"), [("qssa", 1), ("zdp2", 2), ("zdp3", 3)])
def test_order_on_davis_skodje(method, order):
    problem, g = davis_skodje(), np.array([50.0, 100, 200, 400])
    errors = [manifold_point(problem, {"x": 2.0, "g": value}, method)["y"] - 2 / 3 for value in g]
    assert fitted_order(1 / g, errors) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("m", [2, 3])
def test_order_of_zdp_on_the_slow_state_of_davis_skodje(m):
    """x' does not contain y, so the method needs another slow state. In w' = (x + y / g)' the fast
    state has a slope of order 1, as the theory assumes."""
    with pytest.raises(codegen.CodegenError, match="singular"):
        manifold_point(davis_skodje(), {"x": 2.0}, f"zdp{m}-slow")
    problem, g = davis_skodje(mixed=True), np.array([50.0, 100, 200, 400])
    values = [{"w": 2 + 2 / 3 / value, "g": value} for value in g]
    errors = [manifold_point(problem, v, f"zdp{m}-slow")["y"] - 2 / 3 for v in values]
    assert fitted_order(1 / g, errors) == pytest.approx(m - 1, abs=0.2)


@pytest.mark.parametrize(
    ("problem", "values", "exact", "intervals"),
    [
        (davis_skodje(), {"x": 2.0, "g": 10.0}, 2 / 3, [0.1, 0.3, 0.6, 1.2]),
        (
            enzyme.problem,
            {"s": 1.5, "u": 0, "eps": 0.02},
            henri_series(1.5, 0.02),
            [0.005, 0.02, 0.05],
        ),
    ],
    ids=["davis-skodje", "henri"],
)
def test_the_boundary_value_error_falls_as_the_interval_grows(problem, values, exact, intervals):
    def error(*method, **interval):
        (value,) = manifold_point(problem, values, *method, **interval).values()
        return abs(value - exact)

    errors = [error("lebiedz-unger"), *(error(BVP, interval=length) for length in intervals)]
    assert (np.diff(errors) < 0).all()
    assert max(errors[-1], error(BVP)) < 1e-2 * errors[0]
    assert error(BVP, interval=1e-7) == pytest.approx(errors[0], rel=1e-3)


def test_the_boundary_value_problem_keeps_to_the_constraints():
    """The free trajectory starts at y = 0.71. Held to 0.7, its distance decays like exp(-g t)."""
    values, length = {"x": 2.0, "g": 10.0}, 0.2
    start = 2 * np.exp(length)
    exact = 2 / 3 + (0.7 - start / (1 + start)) * np.exp(-10 * length)
    bounded, constrained = davis_skodje(upper=0.7), davis_skodje()
    constrained.subject_to(constrained["y"] ** 2 <= 0.49, name="ceiling")
    for problem in (bounded, constrained):
        point = manifold_point(problem, values, BVP, interval=length)
        assert point["y"] == pytest.approx(exact, abs=2e-5)
    with pytest.raises(codegen.CodegenError, match="breaks 'ceiling'"):
        manifold_point(constrained, {"x": 20.0}, BVP, interval=0.2)


@pytest.mark.parametrize("method", ["qssa", "zdp2", "zdp3", "zdp2-slow", "lebiedz-unger", BVP])
def test_every_method_finds_the_enzyme_manifold_at_any_scale(method):
    generator = np.random.default_rng(3)
    for s, eps in 10 ** generator.uniform([-1, -10], [3, -4], (8, 2)):
        point = manifold_point(enzyme.problem, {"s": s, "eps": eps}, method)
        assert point == {"c": pytest.approx(s / (s + 1), abs=10 * eps)}


def one_fast_state(rate, initial, **bounds):
    problem = codegen.Problem("branches", horizon=0.1, intervals=4)
    x, y = problem.state("x", initial=1.0), problem.state("y", initial=initial, fast=True, **bounds)
    problem.ode(x, -x)
    problem.ode(y, 1e6 * rate(x, y))
    return problem


@pytest.mark.parametrize("method", ["qssa", "zdp2", "zdp3", "lebiedz-unger", BVP])
@pytest.mark.parametrize("initial", [0.0, 1e-3, 2.0, 50.0])
def test_the_attracting_root_is_kept(method, initial):
    """y = 0 repels, and psi has a spurious root near y = x / 2."""
    problem = one_fast_state(lambda x, y: y * (x - y), initial, lower=0)
    assert manifold_point(problem, {"x": 4.0}, method)["y"] == pytest.approx(4.0, rel=1e-5)


def test_bounds_and_guesses_choose_among_attracting_roots():
    free = one_fast_state(lambda x, y: y * (x - y**2), 0.1)
    assert manifold_point(free, {"x": 4.0})["y"] == pytest.approx(2, rel=1e-5)
    assert manifold_point(free, {"x": 4.0, "y": -0.1})["y"] == pytest.approx(-2, rel=1e-5)
    positive = one_fast_state(lambda x, y: y * (x - y**2), 0.1, lower=0)
    assert manifold_point(positive, {"x": 4.0, "y": -0.1})["y"] == pytest.approx(2, rel=1e-5)


def test_beyond_a_fold_there_is_no_point():
    with pytest.raises(codegen.CodegenError, match="no stable rest"):
        manifold_point(one_fast_state(lambda x, y: x - y**2, 1.0), {"x": -1.0})


def test_the_point_lies_where_the_full_model_settles():
    controls = {"q_A": 1e-3, "q": 5e-4}
    settled = codegen.simulate(cstr.problem, [5.0], controls)
    values = {name: settled[name][0] for name in ("c_B", "c_D", "V")} | controls
    for method, tolerance in (("zdp2", 1e-4), ("zdp3", 1e-5), (BVP, 1e-7)):
        expected = {n: pytest.approx(settled[n][0], rel=tolerance, abs=0) for n in ("c_A", "c_C")}
        assert manifold_point(cstr.problem, values, method) == expected


def test_a_missing_control_takes_its_guess():
    def point(**control):
        return manifold_point(enzyme.problem, {"s": 1.0, "eps": 1e-2} | control)

    assert point() == point(u=5.0) != point(u=0.0)


def test_without_marks_the_split_is_automatic():
    point = manifold_point(davis_skodje(fast=False), {"x": 2.0}, "zdp3")
    assert point == {"y": pytest.approx(2 / 3, abs=1e-6)}


def test_conserved_totals_come_from_the_initial_state():
    problem = codegen.Problem("binding", horizon=1.0, intervals=5)
    s = problem.state("S", initial=1.0)
    e, c = problem.state("E", initial=0.01, fast=True), problem.state("C", initial=0.0, fast=True)
    binding = 1e6 * (s * e - 2 * c)
    problem.ode(s, -binding)
    problem.ode(e, c - binding)
    problem.ode(c, binding - c)
    expected = {"E": pytest.approx(0.004, rel=1e-5), "C": pytest.approx(0.006, rel=1e-5)}
    assert manifold_point(problem, {"S": 3.0}) == expected


@pytest.mark.parametrize("method", ["zdp2", "lebiedz-unger", BVP])
def test_time_and_algebraic_variables(method):
    """y' = g (a - y) with a = t x and x' = 0 trails a by x / g."""
    problem = codegen.Problem("ramp", horizon=1.0, intervals=5)
    x, y = problem.state("x", initial=1.0), problem.state("y", initial=0.0, fast=True)
    a = problem.algebraic("a", guess=1.0)
    problem.equation(a == problem.time * x)
    problem.ode(x, 0)
    problem.ode(y, 100 * (a - y))
    assert manifold_point(problem, {"x": 2.0}, method, time=0.5)["y"] == pytest.approx(0.98)


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        ({}, {}, "depends on 's'"),
        ({"s": 1, "epz": 1}, {}, "Did you mean 'eps'"),
        ({"s": float("nan")}, {}, "NaN"),
        ({"s": "1"}, {}, "must be a number"),
        ([1.0], {}, "dict by name"),
        ({"s": 1}, {"method": "ildm"}, "no manifold method"),
        ({"s": 1}, {"interval": 1.0}, "takes no interval"),
        ({"s": 1}, {"method": BVP, "interval": -1.0}, "must be positive"),
        ({"s": 1, "eps": 0}, {}, "no stable rest"),
        ({"s": 0, "eps": 0.1}, {}, "within their bounds"),
    ],
)
def test_bad_input_is_named(values, options, words, capfd):
    with pytest.raises(codegen.CodegenError, match=words):
        manifold_point(enzyme.problem, values, **options)
    assert capfd.readouterr() == ("", "")
