"""Tight integration of the full model, with inputs that are constant on segments."""

import contextlib
import io
from collections.abc import Iterator
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from codegen.errors import SimulationError
from codegen.model.batch import evaluate_columns
from codegen.model.model import Array, Model, column
from codegen.model.newton import find_root
from codegen.model.validation import labelled_expressions

# (relative, absolute in units of each state's size). The looser pairs serve models whose
# rounding errors exceed the tighter ones.
TIGHT = ((1e-11, 1e-15), (1e-10, 1e-12), (1e-8, 1e-10))
ROUGH = ((1e-6, 1e-9),)

_MOST_STEPS = 200_000
_ROOTS = {ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW}
_UNDERSHOOT = 1e3  # How far integration errors take a state below zero, in absolute tolerances.
_JUST_POSITIVE = 1e-100  # Roots have a finite slope here.


@dataclass(frozen=True)
class Trajectory:
    """Samples of the full model, one per column.

    Each segment gives its start and then its sampled fractions, so a time where segments meet
    occurs twice: with the inputs before it and with those after it.
    """

    times: Array
    states: Array
    algebraics: Array
    controls: Array
    parameters: Array
    free: Array
    cost: Array  # The running cost, integrated from the start.

    @property
    def arguments(self) -> list[Array]:
        """[z, a, u, p, q, t], as `Model.function` takes them."""
        free = np.tile(self.free[:, None], len(self.times))
        return [
            self.states,
            self.algebraics,
            self.controls,
            self.parameters,
            free,
            self.times[None],
        ]

    def evaluate(self, model: Model, expressions: ca.SX) -> Array:
        """A column of expressions at every sample."""
        function = model.function(column([expressions]))
        return evaluate_columns(function, *self.arguments)[0][:, :, 0].T

    def select(self, columns: slice | np.ndarray) -> "Trajectory":
        fields = ("times", "states", "algebraics", "controls", "parameters", "cost")
        return replace(self, **{name: getattr(self, name)[..., columns] for name in fields})


class Integrator:
    """CVODES, or IDAS where there are algebraic equations, restarted on every segment."""

    def __init__(
        self,
        model: Model,
        fractions: tuple[float, ...] = (1.0,),
        tolerances: tuple[tuple[float, float], ...] = TIGHT,
    ) -> None:
        self._model = model
        self._fractions = fractions
        self._tolerances = tolerances
        self._solvers: dict[tuple[tuple[float, float], bool], ca.Function] = {}
        jacobian = ca.jacobian(model.residual, model.arguments[1])
        self._algebraic = model.function(model.residual, jacobian)
        self._running = model.function(model.running)

    def run(
        self,
        breaks: Array,
        initial: Array,
        controls: Array,
        parameters: Array,
        free: Array,
        *,
        partial: bool = False,
    ) -> Trajectory:
        """Integrate from breaks[0], with column k of the inputs from breaks[k] to breaks[k + 1].

        With `partial`, a failure after the first segment gives the samples up to there.
        """
        given = [
            state.scale or abs(z) for state, z in zip(self._model.states, initial, strict=True)
        ]
        guesses = [item.scale or abs(item.start) for item in self._model.algebraics]
        sizes = np.array([*given, *guesses, 0.0])
        sizes[sizes == 0] = min(sizes[sizes > 0], default=1.0)
        for _ in range(3):  # Absolute tolerances need the sizes, and those need a run.
            path = self._sweep(breaks, initial, controls, parameters, free, sizes, partial)
            found = np.abs(np.vstack([path.states, path.algebraics, path.cost])).max(axis=1)
            if not ((found > 0) & (found < 1e-3 * sizes)).any():
                break
            sizes = np.where(found > 0, np.maximum(found, 1e-12 * sizes), sizes)
        return path

    def algebraics(self, guess: Array, z: Array, u: Array, p: Array, q: Array, t: float) -> Array:
        """The algebraic variables that belong to a state."""

        def system(a: Array) -> tuple[Array, Array]:
            residual, jacobian = self._algebraic(z, a, u, p, q, t)
            return np.array(residual).ravel(), np.array(jacobian)

        root = find_root(system, guess)
        if root is None:
            root = find_root(system, guess, np.full(len(guess), np.abs(guess).max() or 1.0))
        if root is None:
            listed = ", ".join(repr(item.name) for item in self._model.algebraics)
            raise SimulationError(
                f"The algebraic equations for {listed} have no regular solution near the guess "
                f"at t = {t:g}. Give a better guess=, or check the equations."
            )
        return root

    def _sweep(
        self,
        breaks: Array,
        initial: Array,
        controls: Array,
        parameters: Array,
        free: Array,
        sizes: Array,
        partial: bool,
    ) -> Trajectory:
        n = len(initial)
        point = np.array([*initial, *(item.start for item in self._model.algebraics), 0.0])
        pieces: list[Array] = []
        for k in range(len(breaks) - 1):
            inputs = (controls[:, k], parameters[:, k], free)
            try:
                point[n:-1] = self.algebraics(point[n:-1], point[:n], *inputs, breaks[k])
                samples = self._segment(point, inputs, breaks[k], breaks[k + 1], sizes)
            except SimulationError:
                if partial and pieces:
                    break
                raise
            pieces.append(np.column_stack([point, samples]))
            point = samples[:, -1].copy()
        done, each = len(pieces), len(self._fractions) + 1
        times = breaks[:done, None] + np.diff(breaks)[:done, None] * np.array([0, *self._fractions])
        table = np.hstack(pieces)
        u, p = (np.repeat(inputs[:, :done], each, axis=1) for inputs in (controls, parameters))
        return Trajectory(times.ravel(), table[:n], table[n:-1], u, p, free, table[-1])

    def _segment(
        self, point: Array, inputs: tuple[Array, ...], start: float, stop: float, sizes: Array
    ) -> Array:
        if stop == start:
            return np.tile(point[:, None], len(self._fractions))
        n = len(self._model.states)
        differential = [*range(n), -1]
        # A size far below the value only costs steps, and the cost's size is known last.
        rate = abs(float(self._running(point[:n], point[n:-1], *inputs, start))) * (stop - start)
        sizes = np.maximum(sizes, np.abs(point))
        sizes[-1] = max(sizes[-1], rate) if np.isfinite(rate) else sizes[-1]
        scaled = point / sizes
        data = np.concatenate([*inputs, [start, stop - start], sizes])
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
        culprit = undefined_at(self._model, [point[:n], point[n:-1], *inputs, np.array([start])])
        cause = culprit or (
            "a state grows without bound or leaves the range where it is defined, or this span "
            f"takes more than {_MOST_STEPS:,} steps and needs times in between"
        )
        raise SimulationError(
            f"The model cannot be integrated from t = {start:g} to {stop:g}: {cause}. "
            "Check the equations, the initial state and the controls."
        )

    def _attempts(self) -> Iterator[tuple[tuple[float, float], bool]]:
        model = self._model
        for tolerances in self._tolerances:
            yield tolerances, False
            function = model.function(model.rhs, model.running)
            operations = map(function.instruction_id, range(function.n_instructions()))
            if model.algebraics or not _ROOTS.isdisjoint(operations):
                yield tolerances, True

    def _solver(self, tolerances: tuple[float, float], lenient: bool) -> ca.Function:
        """A lenient one lets algebraic variables jump, and keeps x**2.5 defined as x dies out."""
        if (tolerances, lenient) not in self._solvers:
            model = self._model
            n, m = len(model.states), len(model.algebraics)
            x, a, sizes = ca.SX.sym("x", n + 1), ca.SX.sym("a", m), ca.SX.sym("sizes", n + m + 1)
            clock, start, length = (ca.SX.sym(name) for name in ("clock", "start", "length"))
            inputs = model.arguments[2:5]
            z = x[:n, 0]
            if lenient:
                z = ca.if_else((z <= 0) * (z > -_UNDERSHOOT * tolerances[1]), _JUST_POSITIVE, z)
            rhs, running, residual = model.function(model.rhs, model.running, model.residual)(
                z * sizes[:n, 0], a * sizes[n : n + m, 0], *inputs, start + clock * length
            )
            system = {
                "x": x,
                "z": a,
                "t": clock,
                "p": column([*inputs, start, length, sizes]),
                "ode": length * column([rhs / sizes[:n, 0], running / sizes[n + m]]),
                "alg": residual,
            }
            options = {
                "reltol": tolerances[0],
                "abstol": tolerances[1],
                "max_num_steps": _MOST_STEPS,
                "disable_internal_warnings": True,
                "show_eval_warnings": False,
                "linear_solver": "csparse",  # It pivots; the default loses small rows.
                **({"suppress_algebraic": True} if lenient and m else {}),
            }
            self._solvers[tolerances, lenient] = ca.integrator(
                "full", "idas" if m else "cvodes", system, 0.0, list(self._fractions), options
            )
        return self._solvers[tolerances, lenient]


def undefined_at(model: Model, point: list[Array]) -> str | None:
    """Names the equation or cost whose value or slope is not finite at [z, a, u, p, q, t]."""
    variables = (*model.states, *model.algebraics)
    labelled = labelled_expressions(model)[: len(variables) + 1]
    stacked = column(expression for _, expression in labelled)
    slopes = ca.jacobian(stacked, column(model.arguments[:2]))
    values, jacobian = (np.array(part) for part in model.function(stacked, slopes)(*point))
    for row in np.flatnonzero(~np.isfinite(values)):
        return f"{labelled[row][0]} is NaN or infinite"
    for row, place in np.argwhere(~np.isfinite(jacobian)):
        value = np.concatenate(point[:2])[place]
        return f"{labelled[row][0]} has no finite slope at {variables[place].name} = {value:g}"
    return None
