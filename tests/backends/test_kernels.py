"""Generated SIMD functions against CasADi's own evaluation, which calls libm."""

import ctypes
import subprocess
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest

from codegen.backends.c.kernels import kernel
from codegen.backends.c.templates import render
from codegen.support.errors import InputError
from codegen.support.resources import TEMPLATES

X = ca.SX.sym("x", 2)
SPECIAL = [0.0, -0.0, 1.0, -1.0, 2.0, 5e-324, 1e-308, 1e308, 709.9, -750, np.inf, -np.inf, np.nan]
DRIVER = """
void run(const double *x, double *y, int count) {
    static vec in[2], out[OUTPUTS], spill[SPILLED + 1];
    for (int k = 0; k < count; k += LANES) {
        for (int l = 0; l < LANES; l++)
            for (int i = 0; i < 2; i++) LANE(in[i], l) = x[2 * (k + l) + i];
        tested(in, out, spill);
        for (int l = 0; l < LANES; l++)
            for (int i = 0; i < OUTPUTS; i++) y[OUTPUTS * (k + l) + i] = LANE(out[i], l);
    }
}
"""


def compare(folder, outputs, points, lanes, options=("-O1",), **tolerances):
    made = kernel("tested", {"x": X}, {"y": outputs})
    body = render("solver/kernels.c", functions=SimpleNamespace(kernels=[made])).decode()
    (folder / "k.c").write_text(f'#include "simd.h"\n#include "vector_math.h"\n{body}{DRIVER}')
    sizes = {"CODEGEN_LANES": lanes, "OUTPUTS": outputs.numel(), "SPILLED": made.spilled}
    flags = [f"-D{name}={value}" for name, value in sizes.items()]
    command = ["cc", *options, "-shared", "-fPIC", "-w", f"-I{TEMPLATES / 'runtime'}", *flags]
    subprocess.run([*command, "k.c", "-o", "k.so", "-lm"], cwd=folder, check=True)
    found = np.empty((len(points), outputs.numel()))
    pointers = (ctypes.c_void_p(array.ctypes.data) for array in (points, found))
    ctypes.CDLL(str(folder / "k.so")).run(*pointers, len(points))
    expected = ca.Function("f", [X], [outputs]).map(len(points))(points.T).full().T
    np.testing.assert_allclose(found, expected, **tolerances)
    return made


@pytest.mark.parametrize("lanes", [1, 2, 4, 8])
def test_exp_and_log_are_accurate_over_the_whole_range(tmp_path, lanes):
    random = np.random.default_rng(0)
    wide = np.column_stack([random.uniform(-700, 700, 4000), 10 ** random.uniform(-307, 308, 4000)])
    near = np.column_stack([random.normal(0, 0.5, 4000), 1 + random.normal(0, 0.1, 4000) ** 3])
    special = np.resize(np.column_stack([SPECIAL, SPECIAL]), (16, 2))
    points = np.vstack([wide, near, special])
    compare(tmp_path, ca.vertcat(ca.exp(X[0]), ca.log(X[1])), points, lanes, rtol=7e-16)


@pytest.mark.parametrize("lanes", [1, 4])
def test_every_operation(tmp_path, lanes):
    a, b = X[0], X[1]
    names = "sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf floor ceil fabs"
    outputs = [getattr(ca, name)(a) for name in [*names.split(), "sign", "log1p", "expm1"]]
    pairs = "power fmin fmax atan2 fmod remainder copysign hypot logic_and logic_or"
    outputs += [getattr(ca, name)(a, b) for name in pairs.split()]
    outputs += [a**0.3, a / b, a < b, a <= b, a == b, a != b, ca.if_else(a > 0, ca.log(a), b)]
    ordinary = np.random.default_rng(1).uniform(-3, 3, (400, 2))
    edges = [(x, y) for x in (0.0, 1.0, -2.0, 3.0) for y in (0.0, 1.0, -2.0, 3.0)]
    points = np.vstack([ordinary, np.abs(ordinary), edges])
    compare(tmp_path, ca.vertcat(*outputs), points, lanes, rtol=1e-14)


def test_long_functions_are_cut_into_parts_that_share_values(tmp_path):
    random, values = np.random.default_rng(2), [X[0], X[1]]
    for _ in range(900):
        i, j = random.integers(len(values), size=2)
        values.append(ca.sin(values[i] - 0.5 * values[j]))
    made = compare(tmp_path, ca.vertcat(*values[::3]), random.normal(size=(8, 2)), 4, atol=1e-12)
    assert len(made.parts) > 2 and made.spilled > 10


def random_expression(random, depth):
    if depth == 0:
        return [X[0], X[1], X[0], X[1], ca.SX(round(random.uniform(0.1, 3), 1))][random.integers(5)]
    a, b = (random_expression(random, depth - 1) for _ in range(2))
    forms = [a + b, a * b, a / b, 1 / a + b, a * a + 0.3 * b, 2 * a / 1.9, ca.sqrt(a) * 0.7 + b]
    forms += [ca.exp(-a) + b, ca.log(1 + a) + b, (1 + a) ** (1 / (1 + b)), ca.fabs(a - 0.1 * b) + a]
    return forms[random.integers(len(forms))]


@pytest.mark.parametrize("lanes", [1, 4])
@pytest.mark.parametrize("seed", range(3))
def test_branches_are_those_of_the_model_at_exact_ties(tmp_path, seed, lanes):
    random = np.random.default_rng(seed)
    points, outputs = random.uniform(0.2, 3, (4, 2)), []
    for k in range(60):
        value = random_expression(random, 3)
        tie = float(ca.Function("f", [X], [value])(points[k % 4]))
        gap, ratio = value - tie, value / tie
        branches = [value < tie, value <= tie, value == tie, ca.sign(gap), ca.if_else(gap, 1, 2)]
        branches += [ca.floor(ratio), ca.ceil(ratio), ca.fmod(value, tie), ca.copysign(1, gap)]
        outputs += [*branches[k % 3 :: 3], ca.remainder(value, 2 * tie)]
    options = ("-O2", "-march=native", "-ffp-contract=fast")
    compare(tmp_path, ca.vertcat(*outputs), points, lanes, options, rtol=0)


def test_only_what_decides_a_branch_gives_up_the_fast_forms():
    made = kernel("f", {"x": X}, {"y": ca.if_else(X[0] / 1.9 >= 1, ca.exp(X[1] / 1.9), 0)})
    text = "".join(made.parts[0])
    assert (text.count(" / "), text.count("vexp("), text.count("each_lane")) == (1, 1, 0)


def test_an_operation_without_c_is_refused_by_name():
    with pytest.raises(InputError, match="erfinv"):
        kernel("f", {"x": X}, {"y": ca.erfinv(X[0])})
