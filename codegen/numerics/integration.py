"""Tight integration of a differential-algebraic system across one span of time."""

import contextlib
import io
from collections.abc import Iterator

import casadi as ca
import numpy as np

from codegen.numerics.arrays import Array, column

# Pairs of (relative, absolute in units of each state's size), tried in turn. The looser pairs
# serve models whose rounding errors exceed the tighter ones.
Tolerances = tuple[tuple[float, float], ...]
TIGHT = ((1e-11, 1e-15), (1e-10, 1e-12), (1e-8, 1e-10))
FAIR = ((1e-9, 1e-12), (1e-7, 1e-9))
ROUGH = ((1e-6, 1e-9),)

MOST_STEPS = 200_000
_ROOTS = {ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW}
_UNDERSHOOT = 1e3  # How far integration errors take a state below zero, in absolute tolerances.
_JUST_POSITIVE = 1e-100  # Roots have a finite derivative here.


class SpanIntegrator:
    """CVODES, or IDAS where there are algebraic equations.

    `system` maps (z, a, inputs, t) to (z', the rate of a quadrature, the algebraic residual).
    A point is [z, a, the quadrature].
    """

    def __init__(
        self, system: ca.Function, fractions: tuple[float, ...], tolerances: Tolerances
    ) -> None:
        self._system, self._fractions, self._tolerances = system, fractions, tolerances
        self._solvers: dict[tuple[tuple[float, float], bool], ca.Function] = {}

    def __call__(
        self, point: Array, inputs: Array, start: float, stop: float, sizes: Array
    ) -> Array | None:
        """The points at the fractions of the span, one a column; None if all attempts fail."""
        n = self._system.numel_in(0)
        differential = [*range(n), -1]
        # A size far below the value only costs steps, and the quadrature's size is known last.
        rate = abs(float(self._system(point[:n], point[n:-1], inputs, start)[1])) * (stop - start)
        sizes = np.maximum(sizes, np.abs(point))
        sizes[-1] = max(sizes[-1], rate) if np.isfinite(rate) else sizes[-1]
        scaled = point / sizes
        data = np.concatenate([inputs, [start, stop - start], sizes])
        for tolerances, lenient in self._attempts():
            with contextlib.suppress(RuntimeError), contextlib.redirect_stderr(io.StringIO()):
                solver = self._solver(tolerances, lenient)
                result = solver(x0=scaled[differential], z0=scaled[n:-1], p=data)
                x = result["xf"].full()
                if lenient:
                    x[:n][(x[:n] < 0) & (x[:n] > -_UNDERSHOOT * tolerances[1])] = 0.0
                algebraics = result["zf"].full().reshape(-1, x.shape[1])
                samples = np.vstack([x[:n], algebraics, x[n:]]) * sizes[:, None]
                if np.isfinite(samples).all():
                    return samples
        return None

    def _attempts(self) -> Iterator[tuple[tuple[float, float], bool]]:
        system = self._system
        for tolerances in self._tolerances:
            yield tolerances, False
            operations = map(system.instruction_id, range(system.n_instructions()))
            if system.numel_in(1) or not _ROOTS.isdisjoint(operations):
                yield tolerances, True

    def _solver(self, tolerances: tuple[float, float], lenient: bool) -> ca.Function:
        """A lenient one lets algebraic variables jump, and keeps x**2.5 defined as x dies out."""
        if (tolerances, lenient) not in self._solvers:
            n, m, count = map(self._system.numel_in, range(3))
            x, a, sizes = ca.SX.sym("x", n + 1), ca.SX.sym("a", m), ca.SX.sym("sizes", n + m + 1)
            clock, start, length = (ca.SX.sym(name) for name in ("clock", "start", "length"))
            inputs, z = ca.SX.sym("inputs", count), x[:n, 0]
            if lenient:
                z = ca.if_else((z <= 0) * (z > -_UNDERSHOOT * tolerances[1]), _JUST_POSITIVE, z)
            rhs, running, residual = self._system(
                z * sizes[:n, 0], a * sizes[n : n + m, 0], inputs, start + clock * length
            )
            scaled = {
                "x": x,
                "z": a,
                "t": clock,
                "p": column([inputs, start, length, sizes]),
                "ode": length * column([rhs / sizes[:n, 0], running / sizes[n + m]]),
                "alg": residual,
            }
            options = {
                "reltol": tolerances[0],
                "abstol": tolerances[1],
                "max_num_steps": MOST_STEPS,
                "disable_internal_warnings": True,
                "show_eval_warnings": False,
                "linear_solver": "csparse",  # It pivots; the default loses small rows.
                **({"suppress_algebraic": True} if lenient and m else {}),
            }
            self._solvers[tolerances, lenient] = ca.integrator(
                "full", "idas" if m else "cvodes", scaled, 0.0, list(self._fractions), options
            )
        return self._solvers[tolerances, lenient]
