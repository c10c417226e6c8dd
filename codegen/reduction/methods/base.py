"""What a manifold method is, and what it has to work with."""

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import casadi as ca

from codegen.model.integration import Trajectory
from codegen.model.model import Model
from codegen.numerics.arrays import Array, column
from codegen.reduction.split import Split
from codegen.support.errors import ReductionError

MAX_OPERATIONS = 300_000


@dataclass(frozen=True, eq=False)
class SplitModel:
    """A model with its fast states chosen. All expressions are in the model's own symbols."""

    model: Model
    split: Split
    slow_rate: ca.SX  # The time derivative of the slow coordinates.
    along_fast: Array  # How all states move with each fast one, while the slow coordinates stay.
    path: Trajectory  # A representative trajectory.

    @property
    def fast_rate(self) -> ca.SX:
        return column(self.model.rhs[i] for i in self.split.fast)


class Method(ABC):
    name: ClassVar[str]  # As help texts list it.
    pattern: ClassVar[str | None] = None  # A regular expression, if it has several names.
    # Whether `psi` is only the start of a boundary-value problem, which gives single points.
    looks_back: ClassVar[bool] = False

    @classmethod
    def parse(cls, name: str) -> Self | None:
        """The method, if `name` is one of its names. The pattern's groups go to `__init__`."""
        match = re.fullmatch(cls.pattern or re.escape(cls.name), name)
        return cls(*match.groups()) if match else None

    @abstractmethod
    def psi(self, system: SplitModel) -> ca.SX:
        """One expression for each fast state. All are zero on the manifold."""


def time_derivative(model: Model, expression: ca.SX, order: int = 1) -> ca.SX:
    """The derivative along the whole field, with controls and parameters held."""
    z, a = model.arguments[:2]
    variables, velocity = ca.vertcat(z, model.time), ca.vertcat(model.rhs, 1)
    if model.algebraics:
        drift = ca.jtimes(model.residual, variables, velocity)
        velocity = ca.vertcat(velocity, -ca.solve(ca.jacobian(model.residual, a), drift))
        variables = ca.vertcat(variables, a)
    for _ in range(order):
        expression = ca.cse(ca.densify(ca.jtimes(expression, variables, velocity)))
        if ca.n_nodes(expression) > MAX_OPERATIONS:
            raise ReductionError(
                f"The manifold equation exceeds {MAX_OPERATIONS} operations. "
                "Use a lower order, such as zdp2 or qssa, or the full formulation."
            )
    return expression
