"""What the figures share: a grid of panels, steps, and names that stay text."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f7f7f")
MOST_PANELS = 30
_LONGEST_LABEL = 40
_FLAT = 1e-4
_LIGHTEST = 0.85  # Of the colour map, whose yellow end is hard to see on white.


def panels(
    title: str, labels: Sequence[str], *, pairs: bool = False
) -> tuple["Figure", list["Axes"]]:
    """One panel over time for each label. `pairs` stay side by side."""
    from matplotlib.figure import Figure

    rows = math.isqrt(len(labels))
    columns = math.ceil(len(labels) / rows)
    columns += columns % 2 * pairs
    rows = math.ceil(len(labels) / columns)
    figure = Figure(figsize=(max(7.0, 3.9 * columns), 1.0 + 2.7 * rows), layout="constrained")
    figure.suptitle(title, parse_math=False)
    grid = [figure.add_subplot(rows, columns, i + 1, xlabel="time") for i in range(len(labels))]
    for axes, label in zip(grid, labels, strict=True):
        axes.set_title(shortened(label), parse_math=False, fontsize="medium")
        axes.ticklabel_format(scilimits=(-2, 4), useOffset=False)
        axes.grid(color="0.92")
    return figure, grid


def shortened(label: str) -> str:
    return label if len(label) <= _LONGEST_LABEL else f"{label[: _LONGEST_LABEL - 3]}..."


def draw(axes: "Axes", t: NDArray[Any], values: NDArray[Any], **style: Any) -> None:
    """A line through values at the nodes, or steps for one value an interval."""
    if len(values) == len(t):
        axes.plot(t, values, **style)
    else:
        axes.plot(t, [*values, values[-1]], drawstyle="steps-post", **style)


def finish(figure: "Figure") -> "Figure":
    """Adds the legend, and keeps the rounding errors of a constant from filling its panel."""
    for axes in figure.axes:
        low, high = axes.get_ylim()
        if axes.get_yscale() == "linear" and high - low < _FLAT * abs(high):
            axes.set_ylim(low - 0.05 * abs(low), high + 0.05 * abs(high))
    add_legend(figure)
    return figure


def add_legend(figure: "Figure") -> None:
    """One legend below all panels, with each label once."""
    found: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            found.setdefault(label, handle)
    columns = max(1, int(figure.get_figwidth() / (0.7 + 0.08 * max(map(len, found), default=1))))
    legend = figure.legend(
        found.values(), found, loc="outside lower center", ncols=columns, frameon=False
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def member_colours(count: int) -> list[Any]:
    """For the lines of one panel. A vector runs from dark to light."""
    from matplotlib import colormaps

    if count == 1:
        return [COLOURS[0]]
    return [colormaps["viridis"](_LIGHTEST * i / (count - 1)) for i in range(count)]
