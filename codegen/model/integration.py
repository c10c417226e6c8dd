"""Tight integration of the full model, with inputs that are constant on segments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from codegen.model.model import Model
from codegen.model.validation import labelled_expressions
from codegen.numerics.arrays import Array, column, evaluate_columns
from codegen.numerics.integration import MOST_STEPS, TIGHT, SpanIntegrator, Tolerances
from codegen.numerics.newton import find_root
from codegen.support.errors import SimulationError

_SAMPLED = ("times", "states", "algebraics", "controls", "parameters", "cost")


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
        return replace(self, **{name: getattr(self, name)[..., columns] for name in _SAMPLED})

    @staticmethod
    def joined(pieces: Sequence["Trajectory"]) -> "Trajectory":
        tables = {name: np.hstack([getattr(piece, name) for piece in pieces]) for name in _SAMPLED}
        return replace(pieces[0], **tables)


class Integrator:
    """CVODES, or IDAS where there are algebraic equations, restarted on every segment."""

    def __init__(
        self,
        model: Model,
        fractions: tuple[float, ...] = (1.0,),
        tolerances: Tolerances = TIGHT,
    ) -> None:
        self._model = model
        self._fractions = fractions
        z, a, *inputs, t = model.arguments
        equations = [model.rhs, model.running, model.residual]
        system = ca.Function("model", [z, a, column(inputs), t], equations)
        self._span = SpanIntegrator(system, fractions, tolerances)
        jacobian = ca.jacobian(model.residual, model.arguments[1])
        self._algebraic = model.function(model.residual, jacobian)

    def run(
        self,
        breaks: Array,
        initial: Array,
        controls: Array,
        parameters: Array,
        free: Array,
        algebraics: Array | None = None,
        *,
        partial: bool = False,
    ) -> Trajectory:
        """Integrate from breaks[0], with column k of the inputs from breaks[k] to breaks[k + 1].

        `algebraics` replaces their guess. With `partial`, a failure after the first segment gives the samples up to there.
        """
        given = [
            state.scale or abs(z) for state, z in zip(self._model.states, initial, strict=True)
        ]
        guesses = [item.scale or abs(item.start) for item in self._model.algebraics]
        sizes = np.array([*given, *guesses, 0.0])
        sizes[sizes == 0] = min(sizes[sizes > 0], default=1.0)
        if algebraics is None:
            algebraics = np.array([item.start for item in self._model.algebraics])
        first = np.array([*initial, *algebraics, 0.0])
        for _ in range(3):  # Absolute tolerances need the sizes, and those need a run.
            path = self._sweep(breaks, first, controls, parameters, free, sizes, partial)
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
        first: Array,
        controls: Array,
        parameters: Array,
        free: Array,
        sizes: Array,
        partial: bool,
    ) -> Trajectory:
        n, point = len(self._model.states), first.copy()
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
        samples = self._span(point, np.concatenate(inputs), start, stop, sizes)
        if samples is not None:
            return samples
        n = len(self._model.states)
        culprit = undefined_at(self._model, [point[:n], point[n:-1], *inputs, np.array([start])])
        cause = culprit or (
            "a state grows without bound or leaves the range where it is defined, or this span "
            f"takes more than {MOST_STEPS:,} steps and needs times in between"
        )
        raise SimulationError(
            f"The model cannot be integrated from t = {start:g} to {stop:g}: {cause}. "
            "Check the equations, the initial state and the controls."
        )


def undefined_at(model: Model, point: list[Array]) -> str | None:
    """Names the equation or cost whose value or derivative is not finite at [z, a, u, p, q, t]."""
    variables = (*model.states, *model.algebraics)
    labelled = labelled_expressions(model)[: len(variables) + 1]
    stacked = column(expression for _, expression in labelled)
    derivatives = ca.jacobian(stacked, column(model.arguments[:2]))
    values, jacobian = (np.array(part) for part in model.function(stacked, derivatives)(*point))
    for row in np.flatnonzero(~np.isfinite(values)):
        return f"{labelled[row][0]} is NaN or infinite"
    for row, place in np.argwhere(~np.isfinite(jacobian)):
        value = np.concatenate(point[:2])[place]
        return f"{labelled[row][0]} has no finite derivative at {variables[place].name} = {value:g}"
    return None
