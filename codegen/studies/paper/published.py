"""The set-ups of the paper, with the figures that it prints for them."""

import csv
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from codegen.model.series import Series

_OUR_NAMES = {"z_s": "s", "z_f": "c"}


@dataclass(frozen=True)
class Published:
    seconds: float | None = None  # On an Intel Core i7-2600, with CasADi 3.4.4.
    variables: int | None = None
    constraints: int | None = None
    objective: float | None = None


@dataclass(frozen=True)
class Setup:
    """One integrator step an interval under IPOPT, or a compiled solver as `build` makes it."""

    label: str
    formulation: str
    manifold: str | None = None
    published: Published = field(default_factory=Published)
    scheme: str = "paper"
    backend: str = "ipopt"
    collocation: bool = False
    intervals: int | None = None
    radau_stages: int = 3
    curves: str | None = None  # The file with its published curves.


# Each list starts with the paper's baseline.
SETUPS = {
    "enzyme": [
        Setup(
            "full, multiple shooting",
            "full",
            published=Published(0.1688, 120, 80, -187.85),
            curves="enzyme_full",
        ),
        Setup("full, collocation", "full", collocation=True),
        Setup("reduced, zdp2", "reduced", "zdp2", Published(0.5272, 80, 40)),
        Setup("lifted, lebiedz-unger", "lifted", "lebiedz-unger", Published(0.0268, 121, 80)),
        Setup("lifted, zdp2", "lifted", "zdp2", Published(0.0224, 121, 80), curves="enzyme_lifted"),
    ],
    "cstr": [
        Setup(
            "full, multiple shooting",
            "full",
            published=Published(5.0817, 979, 700, -0.25667),
            curves="cstr_full",
        ),
        Setup("full, collocation", "full", collocation=True),
        # With the fast states held over a step, as in the paper's scheme, RK4 is unstable here.
        Setup(
            "lifted, lebiedz-unger",
            "lifted",
            "lebiedz-unger",
            Published(0.2473, 980, 700),
            scheme="accurate",
        ),
        Setup(
            "lifted, zdp2",
            "lifted",
            "zdp2",
            Published(0.1311, 980, 700, -0.25679),
            scheme="accurate",
            curves="cstr_lifted",
        ),
        Setup(
            "full, collocation, N = 4000",
            "full",
            published=Published(objective=-0.2568167),
            collocation=True,
            intervals=4000,
            radau_stages=2,
            curves="cstr_full_n4000",
        ),
    ],
}


def published_curves(name: str) -> Series:
    """In the names of our problems. A control has one value fewer than there are times."""
    with (Path(__file__).parent / "curves" / f"{name}.csv").open(newline="") as stream:
        header, *rows = csv.reader(stream)
    columns = {
        _OUR_NAMES.get(title, title): np.array([float(cell) for cell in cells if cell])
        for title, *cells in zip(header, *rows, strict=True)
    }
    return Series(columns.pop("t"), columns)
