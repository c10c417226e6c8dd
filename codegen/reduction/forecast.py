"""What a split would cost in accuracy, from the linearised model along a trajectory."""

from dataclasses import dataclass

import numpy as np

from codegen.numerics.arrays import Array
from codegen.reduction.timescales import TimeScales, solve_each


@dataclass(frozen=True, eq=False)
class Forecast:
    """The zdp2 reduction at the samples after the initial layer."""

    slow_rates: Array  # The largest eigenvalue of the reduced system; infinite where it fails.
    error: float  # The mean over time in the worst state, beside that state's largest value.


def forecast(scales: TimeScales, fast: list[int], slow: list[int], weights: Array) -> Forecast:
    """The slow coordinates are z[slow] + weights @ z[fast]."""
    settled, n = scales.after_layer(len(fast)), len(slow)
    mixing = weights * scales.sizes[fast] / scales.sizes[slow, None]
    jacobians = scales.jacobians[:, slow + fast][:, :, slow + fast]
    jacobians[:, :n] += mixing @ jacobians[:, n:]
    jacobians[:, :, n:] -= jacobians[:, :, :n] @ mixing

    # One Newton step on z[fast]'' = 0 gives the manifold's distance from the path and its tangent.
    psi = jacobians[:, n:] @ jacobians
    step = -solve_each(psi[:, :, n:], np.dstack([psi[:, :, :n], scales.accelerations[:, fast]]))
    tangents, distances = step[settled, :, :n], step[settled, :, n]
    driven = jacobians[settled, :n, n:]
    reduced = jacobians[settled, :n, :n] + driven @ tangents
    # Between a positive and a negative determinant the manifold folds.
    signs, _ = np.linalg.slogdet(psi[settled, :, n:])
    regular = np.isfinite(reduced).all(axis=(1, 2)) & (signs > 0)
    if not regular.all():
        return Forecast(np.where(regular, 0.0, np.inf), np.inf)

    # The jump onto the manifold, as the Newton step from the start or the change during the layer.
    # The one overshoots far from the manifold, and the other includes motion along it.
    ends = scales.samples.states[scales.kept][:, [0, settled.start]]
    change = (np.diff(ends).ravel() / scales.sizes)[fast]
    jump = np.where(np.abs(step[0, :, n]) < np.abs(change), step[0, :, n], change)
    # It misses what the layer does to the slow coordinates.
    own = jacobians[settled.start, n:, n:]
    drift = -driven[0] @ solve_each(own[None], jump[None, :, None]).ravel()
    # Beyond the distance that theory allows, `driven` would only amplify integration errors.
    bound = scales.gap(len(fast))[settled, None] ** -2.0
    defects = np.einsum("sij,sj->si", driven, np.clip(distances, -bound, bound))
    durations, errors = scales.durations[settled], []
    for k, duration in enumerate(durations):
        implicit = np.eye(n) - duration * reduced[k]
        drift = solve_each(implicit[None], (drift + duration * defects[k])[None, :, None]).ravel()
        in_fast = distances[k] + tangents[k] @ drift
        errors.append(np.concatenate([drift - mixing @ in_fast, in_fast]))
    layer = np.abs(jump).max() / (scales.decay(len(fast))[settled.start] * scales.horizon)
    error = np.average(np.abs(errors), axis=0, weights=durations).max() + layer
    slow_rates = np.abs(np.linalg.eigvals(reduced)).max(axis=1)
    return Forecast(slow_rates, float(error) if np.isfinite(error) else np.inf)
