"""Runge-Kutta coefficients."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from codegen.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Tableau:
    a: Array
    b: Array
    c: Array

    @property
    def stages(self) -> int:
        return len(self.b)

    @property
    def implicit(self) -> bool:
        return bool(self.a[0].any())


RK4 = Tableau(np.diag([0.5, 0.5, 1.0], -1), np.array([1, 2, 2, 1]) / 6, np.array([0, 0.5, 0.5, 1]))


def radau(stages: int) -> Tableau:
    """Radau IIA, from the conditions that it integrates t^0 ... t^(stages-1) exactly."""
    c = np.array(ca.collocation_points(stages, "radau"))
    powers = np.arange(1, stages + 1)
    a = np.linalg.solve((c[:, None] ** (powers - 1)).T, (c[:, None] ** powers / powers).T).T
    return Tableau(a, a[-1], c)
