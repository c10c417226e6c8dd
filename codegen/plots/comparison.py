"""The picture of a comparison: trajectories, errors, and the phase plane with the manifolds."""

import contextlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from codegen.model.model import Model, names
from codegen.numerics.arrays import Array
from codegen.plots.solution import panel_label, shown_names
from codegen.runtime.replay import Replay
from codegen.runtime.solution import Solution
from codegen.studies.compare import Comparison
from codegen.studies.manifold_point import SlowManifold
from codegen.support.errors import InputError
from codegen.support.panels import COLOURS, draw, finish, panels, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DASHES = ("-", "--", "-.", ":")
_MANIFOLD_POINTS = 40
_SMALLEST_ERROR = 1e-12


@dataclass(frozen=True, eq=False)
class _Curve:
    solution: Solution
    replay: Replay
    style: dict[str, Any]


def plot_comparison(comparison: Comparison) -> "Figure":
    """The first curve is the full optimum, or else the first solution there is."""
    curves = _curves(comparison)
    first, model = curves[0], comparison.model
    reduced = [curve for curve in curves if curve.solution.interface.fast]
    errors = {
        name: max(c.replay.state_errors[name] for c in curves) for name in names(model.states)
    }
    shown, note = shown_names(first.solution, errors)
    labels = [panel_label((reduced or curves)[0].solution, name) for name in shown]
    labels.append("slow-state error, relative to replay")
    if len(curves) > 1 and model.controls:
        labels.append(f"control error, relative to {first.solution.interface.manifold or 'full'}")
    if reduced:
        labels.append("phase plane, manifolds")
    figure, grid = panels(f"{model.name}: solutions and what they miss{note}", labels)

    for curve in curves:
        for axes, name in zip(grid, shown, strict=False):
            draw(axes, curve.solution.t, curve.solution[name], **curve.style)
        _draw_errors(grid[len(shown)], curve, curve.replay, _predicted(curve))
        if curve is not first and model.controls:
            _draw_errors(grid[len(shown) + 1], curve, first.solution, names(model.controls))
    if reduced:
        _draw_phase_plane(grid[-1], model, first, reduced)
    return finish(figure)


def _curves(comparison: Comparison) -> list[_Curve]:
    """One for each manifold method, as formulations and back ends share their optimum."""
    curves: dict[str | None, _Curve] = {}
    for entry in sorted(comparison.entries, key=lambda entry: entry is not comparison.reference):
        if entry.solution is None or entry.replay is None or entry.manifold in curves:
            continue
        k = sum(method is not None for method in curves)
        style: dict[str, Any] = {
            "color": COLOURS[k % len(COLOURS)],
            "linestyle": _DASHES[k % len(_DASHES)],
        }
        if entry.manifold is None:
            style = {"color": "0.72", "linewidth": 4.5}
        label = f"{entry.manifold or 'full'}{' (poor)' * (entry.verdict == 'poor')}"
        curves[entry.manifold] = _Curve(entry.solution, entry.replay, style | {"label": label})
    return list(curves.values())


def _predicted(curve: _Curve) -> list[str]:
    """Fast states jump with the controls, so at a node they have no single value to compare."""
    known = curve.solution.interface
    return [name for name in known.states if name not in known.fast]


def _draw_errors(axes: "Axes", curve: _Curve, truth: Solution | Replay, among: list[str]) -> None:
    """At each time the largest error among some variables, each beside its largest value."""
    known = curve.solution.interface
    floors = dict(zip(known.states, known.state_sizes, strict=True))
    errors = [
        np.abs(curve.solution[name] - truth[name])
        / (max(np.abs(truth[name]).max(), floors.get(name, 0.0)) or 1.0)
        for name in among
    ]
    worst = np.maximum(np.max(errors, axis=0), _SMALLEST_ERROR)
    skipped = int(len(worst) == len(truth.t))  # The initial state is given.
    axes.set_yscale("log")
    draw(axes, curve.solution.t[skipped:], worst[skipped:], **curve.style)


def _draw_phase_plane(axes: "Axes", model: Model, first: _Curve, reduced: list[_Curve]) -> None:
    """The manifolds are drawn at the slow states and inputs that the first curve passes."""
    path, labels = first.replay.path, names(model.states)
    errors = {name: max(c.replay.state_errors[name] for c in reduced) for name in labels}
    fast = reduced[0].solution.interface.fast
    y = labels.index(
        max(fast, key=lambda name: (_moves(path.states[labels.index(name)]), errors[name]))
    )
    drive = np.abs(path.evaluate(model, ca.gradient(model.rhs[y], model.arguments[0])))
    drive = np.nan_to_num(drive).mean(axis=1) * np.ptp(path.states, axis=1)
    x = max((i for i, name in enumerate(labels) if name not in fast), key=lambda i: drive[i])

    axes.plot(path.states[x], path.states[y], color="0.72", linewidth=4.5)
    axes.plot(path.states[x, 0], path.states[y, 0], "ko", label="initial state", zorder=3)
    samples = path.select(np.linspace(0, len(path.times) - 1, _MANIFOLD_POINTS).astype(int))
    groups = (model.states, model.algebraics, model.controls, model.parameters, model.free)
    keys = [name for group in groups for name in names(group)]
    for curve in reduced:
        points = np.full(_MANIFOLD_POINTS, np.nan)
        with contextlib.suppress(InputError):
            manifold = SlowManifold(model, str(curve.solution.interface.manifold))
            for k, (*values, time) in enumerate(np.vstack(samples.arguments).T):
                with contextlib.suppress(InputError):  # It leaves a gap in the line.
                    points[k] = manifold.point(dict(zip(keys, values, strict=True)), time)[
                        labels[y]
                    ]
        axes.plot(samples.states[x], points, **curve.style)
    axes.set_xlabel(shortened(labels[x]), parse_math=False)
    axes.set_ylabel(shortened(labels[y]), parse_math=False)


def _moves(values: Array) -> bool:
    return bool(np.ptp(values) > 0.01 * np.abs(values).max())
