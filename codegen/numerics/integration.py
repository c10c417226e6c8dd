"""Tight integration of a differential-algebraic system across one span of time."""

import contextlib
import io
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from codegen.numerics.arrays import Array, Evaluator, column
from codegen.numerics.signs import NonNegativity, denominators

# Pairs of (relative, absolute in units of each state's size), tried in turn. The looser pairs
# serve models whose rounding errors exceed the tighter ones.
Tolerances = tuple[tuple[float, float], ...]
TIGHT = ((1e-11, 1e-15), (1e-10, 1e-12), (1e-8, 1e-10))
FAIR = ((1e-9, 1e-12), (1e-7, 1e-9))
ROUGH = ((1e-6, 1e-9),)

MOST_STEPS = 200_000
_MOST_CONFINED_STEPS = 10_000  # A run that must cross a barrier would creep towards it for ever.
_ROOTS = {ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW}
_UNDERSHOOT = 1e3  # How far integration errors take a state below zero, in absolute tolerances.
_JUST_POSITIVE = 1e-100  # Roots have a finite derivative here.
# A saturating rate turns off only where its substrate is nearly gone, which can be far below the
# absolute tolerance. A careful attempt resolves what cannot be negative this much more finely.
_DEPLETED = 1e-9
# In spans. The integrator's own choice cannot go far below the rounding error of the span.
_CAUTIOUS_FIRST_STEP = 1e-40
# A graded clock comes within exp(-_GRADING) spans of each end, which is near the rounding error
# of time. In _GRADED_STEPS steps, none changes the distance to an end more than fourfold.
_GRADING = 28.0
_GRADED_STEPS = 40


class _Span(NamedTuple):
    point: Array
    inputs: Array
    start: float
    stop: float
    sizes: Array
    window: tuple[float, float] | None


class _Method(NamedTuple):
    tolerances: tuple[float, float]
    careful: bool
    confined: bool
    graded: bool


class SpanIntegrator:
    """CVODES, or IDAS where there are algebraic equations.

    `system` maps (z, a, inputs, t) to (z', the rate of a quadrature, the algebraic residual).
    `barriers` maps the same to values, such as denominators, whose signs change only if there is
    no other way on. A point is [z, a, the quadrature].
    """

    def __init__(
        self,
        system: ca.Function,
        barriers: ca.Function,
        fractions: tuple[float, ...],
        tolerances: Tolerances,
    ) -> None:
        self._system, self._fractions, self._tolerances = system, fractions, tolerances
        self._barriers = barriers
        self._values, self._barrier_values = Evaluator(system), Evaluator(barriers)
        self._passable = np.zeros(barriers.numel_out(0), dtype=bool)
        self._solvers: dict[_Method, ca.Function] = {}
        self._signs = NonNegativity(system)

    def __call__(
        self,
        point: Array,
        inputs: Array,
        start: float,
        stop: float,
        sizes: Array,
        window: tuple[float, float] | None = None,
    ) -> Array | None:
        """The points at the fractions of the span, one a column; None if all attempts fail.

        A span that ends at a switch or a peak in time has a `window`, the times at which the
        system may be evaluated. Its steps shrink towards both ends, and only its end is given.
        """
        n = self._system.numel_in(0)
        # A size far below the value only costs steps, and the quadrature's size is known last.
        first = window[0] if window else start
        rate = abs(self._values(point[:n], point[n:-1], inputs, first)[1].item()) * (stop - start)
        sizes = np.maximum(sizes, np.abs(point))
        sizes[-1] = max(sizes[-1], rate) if np.isfinite(rate) else sizes[-1]
        span = _Span(point, inputs, start, stop, sizes, window)
        samples = self._integrate(span, np.zeros(len(self._passable)))
        if samples is None or self._passable.all():
            return samples
        sides = self._crossed(span, samples)
        for i in np.flatnonzero(sides).tolist():
            self._passable[i] = not self._repels(i)
        sides[self._passable] = 0.0
        if not sides.any():
            return samples
        confined = self._integrate(span, sides)
        if confined is None:
            self._passable |= sides != 0
        return samples if confined is None else confined

    def _crossed(self, span: _Span, samples: Array) -> Array:
        """The sign at the start of each barrier that a sample lies beyond, and else zero."""
        n, points = self._system.numel_in(0), np.column_stack([span.point, samples])
        times = span.window or span.start + (span.stop - span.start) * np.array(
            [0, *self._fractions]
        )
        signs = np.sign(
            [
                self._barrier_values(point[:n], point[n:-1], span.inputs, time)[0].ravel()
                for point, time in zip(points.T, times, strict=True)
            ]
        )
        return np.where((signs * signs[0] < 0).any(axis=0) & ~self._passable, signs[0], 0.0)

    def _repels(self, index: int) -> bool:
        """A pole turns a state back only if it is in that state's own rate."""
        arguments = self._system.sx_in()
        barrier, z = self._barriers(*arguments)[index], arguments[0]
        if ca.depends_on(barrier, arguments[1]):
            return True
        rates = self._system(*arguments)[0][np.flatnonzero(ca.which_depends(barrier, z)).tolist()]
        first, *others = ca.cse(column([barrier, denominators(rates, z)])).nonzeros()
        return first.element_hash() in {other.element_hash() for other in others}

    def _integrate(self, span: _Span, sides: Array) -> Array | None:
        for attempt in self._attempts(span, sides):
            samples = self._attempt(*attempt)
            if samples is not None:
                return samples
        return None

    def _attempts(
        self, span: _Span, sides: Array
    ) -> Iterator[tuple[_Span, tuple[float, float], Array | None]]:
        """Plain ones have no sides. The others are careful."""
        # A barrier that a step has crossed may be closer than that step's tolerance.
        ladder = (TIGHT[0], self._tolerances[-1]) if sides.any() else self._tolerances
        for tolerances in ladder:
            if not sides.any():
                yield span, tolerances, None
            proven = np.flatnonzero(self._non_negative(span))
            if self._has_roots or sides.any() or not proven.size:
                yield span, tolerances, sides
            if proven.size:
                sizes = span.sizes.copy()
                sizes[proven] *= _DEPLETED
                tight = tolerances if tolerances in TIGHT else TIGHT[0]
                yield span._replace(sizes=sizes), tight, sides

    def _attempt(
        self, span: _Span, tolerances: tuple[float, float], sides: Array | None
    ) -> Array | None:
        n, careful = self._system.numel_in(0), sides is not None
        scaled, noise = span.point / span.sizes, _UNDERSHOOT * tolerances[1]
        clock = np.array([span.start, span.stop - span.start])
        data = [span.inputs, clock, span.sizes, np.array(span.window or [])]
        if sides is not None:
            data += [np.where(self._non_negative(span), np.inf, noise), sides]
        confined = sides is not None and bool(sides.any())
        try:
            with contextlib.redirect_stderr(io.StringIO()):
                solver = self._solver(
                    _Method(tolerances, careful, confined, span.window is not None)
                )
                result = solver(x0=scaled[[*range(n), -1]], z0=scaled[n:-1], p=np.concatenate(data))
        except RuntimeError:
            return None
        x = result["xf"].full()
        z, algebraics = x[:n], result["zf"].full().reshape(-1, x.shape[1])
        if (z[scaled[:n] >= 0] < 0).any():
            proven = self._non_negative(span)
            if (z[proven] < -noise).any():
                return None
            z[proven] = np.maximum(z[proven], 0.0)
        if careful:
            z[(z < 0) & (z > -noise)] = 0.0
        samples = np.vstack([z, algebraics, x[n:]]) * span.sizes[:, None]
        return samples if np.isfinite(samples).all() else None

    @cached_property
    def _has_roots(self) -> bool:
        operations = map(self._system.instruction_id, range(self._system.n_instructions()))
        return bool(self._system.numel_in(1)) or not _ROOTS.isdisjoint(operations)

    def _non_negative(self, span: _Span) -> np.ndarray:
        return self._signs.proven(span.point[: self._system.numel_in(0)] >= 0, span.inputs)

    def _solver(self, method: _Method) -> ca.Function:
        if method not in self._solvers:
            tolerances, careful, confined, graded = method
            implicit = self._system.numel_in(1) > 0
            options = {
                "reltol": tolerances[0],
                "abstol": tolerances[1],
                "max_num_steps": _MOST_CONFINED_STEPS if confined else MOST_STEPS,
                "disable_internal_warnings": True,
                "show_eval_warnings": False,
                "linear_solver": "csparse",  # It pivots; the default loses small rows.
                **({"step0": _CAUTIOUS_FIRST_STEP} if careful else {}),
                **({"suppress_algebraic": True} if careful and implicit else {}),
                **({"max_step_size": 1 / _GRADED_STEPS} if graded else {}),
            }
            self._solvers[method] = ca.integrator(
                "full",
                "idas" if implicit else "cvodes",
                self._scaled(careful, graded),
                0.0,
                [1.0] if graded else list(self._fractions),
                options,
            )
        return self._solvers[method]

    def _scaled(self, careful: bool, graded: bool) -> dict[str, ca.SX]:
        """The system in units of the sizes, on a clock that runs from 0 to 1.

        A careful one reads a state as zero down to a depth below it, which keeps x**2.5 defined
        as x dies out and stops a rate whose reactant is used up. Beyond a barrier it is NaN, which
        makes the integrator take a shorter step.
        """
        n, m, count = map(self._system.numel_in, range(3))
        x, a, sizes = ca.SX.sym("x", n + 1), ca.SX.sym("a", m), ca.SX.sym("sizes", n + m + 1)
        clock, start, length = (ca.SX.sym(name) for name in ("clock", "start", "length"))
        inputs, z = ca.SX.sym("inputs", count), x[:n, 0]
        data, time, pace = [inputs, start, length, sizes], start + clock * length, length
        if graded:
            window = ca.SX.sym("window", 2)
            data.append(window)
            bent = ca.tanh(_GRADING * (clock - 0.5)) / np.tanh(_GRADING / 2)
            time = ca.fmin(ca.fmax(start + length * (1 + bent) / 2, window[0]), window[1])
            pace = length * _GRADING / 2 / np.tanh(_GRADING / 2)
            pace /= ca.cosh(_GRADING * (clock - 0.5)) ** 2
        if careful:
            depths, sides = ca.SX.sym("depths", n), ca.SX.sym("sides", len(self._passable))
            data += [depths, sides]
            z = ca.if_else((z <= 0) * (z > -depths), _JUST_POSITIVE, z)
        arguments = (z * sizes[:n, 0], a * sizes[n : n + m, 0], inputs, time)
        rhs, running, residual = self._system(*arguments)
        rates = pace * column([rhs / sizes[:n, 0], running / sizes[n + m]])
        if careful:
            beyond = column([sides * self._barriers(*arguments) < 0])
            rates += ca.if_else(ca.sum1(beyond), np.nan, 0)
        return {"x": x, "z": a, "t": clock, "p": column(data), "ode": rates, "alg": residual}
