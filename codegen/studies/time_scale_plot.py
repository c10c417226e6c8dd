"""The picture of an analysis: time scales along the trajectory, and the gap between them."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from codegen.studies.analyze import Analysis

_FAST, _SLOW, _GROWING = "#d55e00", "#0072b2", "black"
_BEYOND_HORIZON = 1e3  # Slower modes are left out.
_LONGEST_TITLE = 70


def plot_time_scales(analysis: "Analysis") -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.add_subplot(yscale="log", xlabel="time", ylabel="time scale, 1 / |eigenvalue|")
    t, count, horizon = analysis.t, len(analysis.fast), analysis.horizon
    scales = np.minimum(analysis.time_scales, 1e3 * _BEYOND_HORIZON * horizon)
    shown = t >= min(analysis.layer, t[-1] / 1000)

    groups = [(scales[:, :count], _FAST, "fast"), (scales[:, count:], _SLOW, "slow" * bool(count))]
    for modes, colour, kind in groups:
        for line in axes.plot(t, modes, color=colour, linewidth=1.2)[:1] if modes.size else []:
            line.set_label(f"{kind} modes ({modes.shape[1]})".strip())
    growing = analysis.eigenvalues.real * _BEYOND_HORIZON * horizon > 1
    if growing.any():
        when = t[np.nonzero(growing)[0]]
        axes.plot(when, scales[growing], ".", color=_GROWING, markersize=3, label="growing")
    if count:
        axes.fill_between(
            t,
            scales[:, count - 1],
            np.minimum(scales[:, count], horizon),
            where=(t >= analysis.layer).tolist(),
            color="0.9",
            label=f"gap, at least {analysis.gap:.3g}",
        )
    axes.axhline(horizon, color="0.4", linestyle="--", linewidth=1, label="horizon")

    visible = scales[shown]
    visible = np.append(visible[visible < _BEYOND_HORIZON * horizon], horizon)
    axes.set(xlim=(0, t[-1]), ylim=(visible.min() / 3, visible.max() * 3))
    title = f"{analysis.name}: reduction is {'' if count else 'not '}justified"
    if 0 < len(", ".join(analysis.fast)) < _LONGEST_TITLE:
        title += f"\nfast: {', '.join(analysis.fast)}"
    axes.set_title(title, parse_math=False)
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    return figure
