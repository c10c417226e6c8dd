"""How well the data determine the unknowns, from the residuals' Jacobian at the optimum."""

from dataclasses import dataclass

import numpy as np

from codegen.estimation.fitting.residuals import Residuals, Shot
from codegen.numerics.arrays import Array, thin_svd

_NO_EFFECT = 1e-7  # Of the readings, for a unit step: within the rounding errors of a derivative.
_DEPENDENT = 1e-5  # Columns this near to parallel differ only by the errors of their differences.
_INVOLVED = 0.01  # An unknown's share in a change that has no effect.
_POOR = 0.5  # A standard error, beside its value: the 95 % interval then reaches about zero.
_TIED = 0.99  # A correlation.
_MOST_PAIRS = 5


@dataclass(frozen=True, eq=False)
class Confidence:
    standard_errors: Array  # Infinite for what is not determined.
    correlation: Array  # NaN for that.
    degrees_of_freedom: int
    notes: list[str]


def undetermined(shot: Shot, readings: Array) -> np.ndarray:
    _, strengths, directions = _decomposed(shot, readings)
    return np.asarray(np.linalg.norm(directions[strengths <= _DEPENDENT], axis=0) > _INVOLVED)


def _decomposed(shot: Shot, readings: Array) -> tuple[Array, Array, Array]:
    """The lengths of the Jacobian's columns (infinite if of no effect), and the unit ones' SVD."""
    effects = np.linalg.norm(shot.jacobian, axis=0)
    lengths = np.where(effects > _NO_EFFECT * np.linalg.norm(readings), effects, np.inf)
    return lengths, *thin_svd(shot.jacobian / lengths)[1:]


def assess(shot: Shot, residuals: Residuals) -> Confidence:
    unknowns, readings = residuals.unknowns, residuals.readings
    lengths, strengths, directions = _decomposed(shot, readings)
    felt, seen = lengths < np.inf, strengths > _DEPENDENT
    unseen = directions[~seen].T @ directions[~seen]
    open_ = np.diag(unseen) > _INVOLVED**2

    freedom = len(readings) - int(seen.sum())
    root = directions[seen].T / strengths[seen]
    spread = np.where(open_, np.nan, np.linalg.norm(root, axis=1))
    correlation = np.clip(root @ root.T / np.outer(spread, spread), -1, 1)
    np.fill_diagonal(correlation, 1)
    scatter = np.linalg.norm(shot.residuals) / freedom**0.5
    errors = np.where(open_, np.inf, scatter * spread * shot.search.units / lengths)

    labels, values = np.array(unknowns.names), shot.search.values
    notes = [
        f"The data cannot determine {name!r}: no reading depends on it at this value."
        for name in labels[~felt].tolist()
    ]
    groups = dict.fromkeys(
        tuple(labels[np.abs(row) > _INVOLVED**2].tolist()) for row in unseen[open_ & felt]
    )
    notes += [
        f"The data cannot determine {_listed(group)} one by one, only a combination of them. Fix "
        "one, or measure more."
        for group in groups
    ]
    at_bound = (values == unknowns.lower) | (values == unknowns.upper)
    notes += [
        f"{name!r} ends at its bound, {value:g}, where its standard error is only a guide."
        for name, value in zip(labels[at_bound].tolist(), values[at_bound], strict=True)
    ]
    poor = ~open_ & ~at_bound & (errors > _POOR * np.abs(values))
    notes += [
        f"The data hardly determine {name!r}: it is {value:.3g} +- {error:.2g}."
        for name, value, error in zip(
            labels[poor].tolist(), values[poor], errors[poor], strict=True
        )
    ]
    notes += [
        f"The data hardly tell {unknowns.names[i]!r} from {unknowns.names[j]!r}: their correlation "
        f"is {correlation[i, j]:.4f}."
        for i, j in np.argwhere(np.triu(np.abs(correlation) > _TIED, 1))[:_MOST_PAIRS]
    ]
    if residuals.is_far(misfit := float(np.linalg.norm(shot.residuals))):
        notes.append(
            f"The residuals are {100 * misfit / residuals.spread:.0f} % of the readings' own "
            "spread. Unless these are so noisy, the model does not describe them, or other starts "
            "fit better."
        )
    return Confidence(errors, correlation, freedom, notes)


def _listed(labels: tuple[str, ...]) -> str:
    return " and ".join(filter(None, [", ".join(map(repr, labels[:-1])), repr(labels[-1])]))
