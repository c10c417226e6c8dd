"""Single points of a slow manifold, on its attracting branch."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import casadi as ca
import numpy as np

from codegen.model.integration import Trajectory
from codegen.model.model import Model
from codegen.numerics.arrays import Array, column
from codegen.numerics.newton import find_root, solve_linear
from codegen.reduction.dynamics import slow_dynamics
from codegen.reduction.methods.base import Method
from codegen.reduction.split import Split
from codegen.support.errors import ReductionError

_MOST_STEPS = 400
_GUARDED_STEPS = 30
_OVERSHOOT = 0.1  # The true manifold may itself pass a bound, by a term of order eps.

System = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Fibre:
    """The states with given slow coordinates: `rows` @ z = `held`, under constant inputs.

    A point is [states, algebraic variables].
    """

    rows: Array
    held: Array
    inputs: tuple[Array, Array, Array, float]  # u, p, q and t.


class PointFinder:
    """psi has spurious roots. So the fast states first relax, as they would in the model, and
    Newton's method on psi starts where they come to rest."""

    def __init__(self, model: Model, split: Split, method: Method, path: Trajectory) -> None:
        self.model, self.split = model, split
        z, a = model.arguments[:2]
        dynamics = slow_dynamics(model, split, method, path)
        rest = ca.sparsify(ca.DM(np.vstack([split.slow, split.conserved]))) @ z
        psi = ca.substitute(
            dynamics.residual,
            column([dynamics.slow, dynamics.totals, dynamics.internal]),
            column([rest, *(z[i] for i in split.fast), a]),
        )
        self._unknown = [*split.fast, *range(z.numel(), z.numel() + a.numel())]
        field = column([model.rhs, model.residual])
        self._psi, self._field = (
            model.function(rows, ca.jacobian(rows, column([z, a]))) for rows in (psi, field)
        )
        self._samples = np.vstack([path.states, path.algebraics])
        sizes = np.abs(self._samples).max(axis=1)
        self.sizes: Array = np.where(sizes > 0, sizes, sizes.max() or 1.0)

    @property
    def needed(self) -> np.ndarray:
        """Which states the point depends on."""
        rates = np.array(ca.DM(self._field.sparsity_out(1), 1))[self._unknown]
        pattern = np.vstack([np.array(ca.DM(self._psi.sparsity_out(1), 1)), rates])
        return pattern[:, : len(self.model.states)].sum(axis=0) > 0

    def __call__(self, fibre: Fibre, guess: Array) -> Array:
        """The point of `fibre` on the branch that `guess` relaxes to, if that is within bounds."""
        origin, directions = self._coordinates(fibre)

        def restricted(function: ca.Function, w: Array) -> tuple[Array, Array]:
            values, jacobian = self._evaluate(function, origin + directions @ w, fibre)
            rows = self._unknown if function is self._field else slice(None)
            return values[rows], jacobian[rows] @ directions

        with np.errstate(all="ignore"):
            rest = self._rest(lambda w: restricted(self._field, w), guess)
            floor = 1e-6 * self.sizes[self._unknown]
            root = find_root(lambda w: restricted(self._psi, w), rest, floor)
            if (
                root is None
                or not self._growth(restricted(self._field, root)[1]) < 0
                or self._excess(root) > self._excess(rest) + _OVERSHOOT
            ):
                raise self._refusal(
                    "have no attracting root of this method's equation within their bounds",
                    "The time scales may be too close here; try qssa",
                )
        return origin + directions @ root

    def rates(self, point: Array, fibre: Fibre) -> Array:
        """The moduli of the model's eigenvalues, largest first."""
        jacobian = self._evaluate(self._field, point, fibre)[1]
        jacobian = _eliminated(jacobian, len(self.model.states))
        return np.sort(np.abs(np.linalg.eigvals(jacobian)))[::-1]

    def _evaluate(self, function: ca.Function, point: Array, fibre: Fibre) -> tuple[Array, Array]:
        values, jacobian = function(*np.split(point, [len(self.model.states)]), *fibre.inputs)
        return values.full().ravel(), jacobian.full()

    def _coordinates(self, fibre: Fibre) -> tuple[Array, Array]:
        """The fibre's points are origin + directions @ [fast states, algebraic variables]."""
        rows = np.pad(fibre.rows, ((0, 0), (0, len(self.model.algebraics))))
        inverse = np.linalg.inv(np.vstack([rows, np.eye(len(self.sizes))[self._unknown]]))
        return inverse[:, : len(rows)] @ fibre.held, inverse[:, len(rows) :]

    def _starts(self, guess: Array) -> Iterator[Array]:
        """The guess may sit on a repelling root, or where the model is not defined."""
        own, sizes = guess[self._unknown], self.sizes[self._unknown]
        yield own
        yield own + 1e-3 * sizes
        yield self._samples[self._unknown, -1]
        for factor in (1.0, -1.0, 10.0):
            yield factor * sizes

    def _rest(self, system: System, guess: Array) -> Array:
        """The first stable rest within the bounds, or else the one nearest to them."""
        rests = []
        for start in self._starts(guess):
            rest = self._relax(system, start)
            if rest is not None:
                if self._excess(rest) < 1e-9:
                    return rest
                rests.append(rest)
        if not rests:
            raise self._refusal("come to no stable rest", "Check the values and the marks")
        return min(rests, key=self._excess)

    def _relax(self, system: System, start: Array) -> Array | None:
        """Implicit Euler steps that grow into Newton steps, but never outrun a growing mode."""
        w, sizes = start.copy(), self.sizes[self._unknown]
        relaxing = np.arange(len(w)) < len(self.split.fast)
        inertia = None
        for step in range(_MOST_STEPS):
            residual, jacobian = system(w)
            growth = self._growth(jacobian)
            if not (np.isfinite(residual).all() and np.isfinite(growth)):
                return None
            if inertia is None:
                inertia = np.abs(residual / np.maximum(sizes, np.abs(w)))[relaxing].max()
            try:
                damped = jacobian - np.diag(relaxing * max(inertia, 2 * growth))
                change = -solve_linear(damped, residual)
            except np.linalg.LinAlgError:
                return None
            size = np.abs(change / np.maximum(np.abs(w), sizes)).max()
            if size < 1e-10 and inertia <= abs(growth):
                return w + change if growth < 0 else None
            moved = w + change / max(4 * size, 1)
            guarded = (w > 0) & (moved < 0.1 * w) & (step < _GUARDED_STEPS)
            w, inertia = np.where(guarded, 0.1 * w, moved), inertia / (4 if size < 0.25 else 1)
        return None

    def _growth(self, jacobian: Array) -> float:
        """The largest real part among the fast modes; NaN where there are none to speak of."""
        try:
            return float(np.linalg.eigvals(_eliminated(jacobian, len(self.split.fast))).real.max())
        except np.linalg.LinAlgError:
            return np.nan

    def _excess(self, w: Array) -> float:
        """How far outside their bounds the unknowns are, beside their sizes."""
        variables = (*self.model.states, *self.model.algebraics)
        return max(
            max(variables[i].lower - value, value - variables[i].upper, 0.0) / self.sizes[i]
            for i, value in zip(self._unknown, w, strict=True)
        )

    def _refusal(self, fault: str, remedy: str) -> ReductionError:
        listed = ", ".join(repr(self.model.states[i].name) for i in self.split.fast)
        return ReductionError(f"At these values the fast states ({listed}) {fault}. {remedy}.")


def _eliminated(jacobian: Array, count: int) -> Array:
    """The Jacobian of the first `count` variables, with the algebraic ones following them."""
    if count == len(jacobian):
        return jacobian
    through = solve_linear(jacobian[count:, count:], jacobian[count:, :count])
    return jacobian[:count, :count] - jacobian[:count, count:] @ through
