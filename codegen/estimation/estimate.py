"""What an estimator says of one sample."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from codegen.backends.exchange import USABLE
from codegen.model.vectors import stacked
from codegen.support.errors import unknown_name

_USABLE = {status.name.lower() for status in USABLE}


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate(Mapping[str, float]):
    """Reads like a dict of the states, algebraic variables, estimated parameters and outputs.

    Example:
        >>> problem = codegen.Problem("tank", horizon=2.0, intervals=20)
        >>> level = problem.state("level", 1.0)
        >>> problem.ode(level, -level)
        >>> _ = problem.measurement("level", level, noise=0.1)
        >>> estimate = codegen.build_estimator(problem).update({"level": 1.1})
        >>> estimate.status, round(estimate["level"], 2), estimate.deviation["level"] < 0.1
        ('ok', 1.04, True)
    """

    t: float
    status: str
    columns: dict[str, float]
    deviation: dict[str, float] = field(repr=False)  # Standard deviations, by the same names.
    error: float  # How far the model in use is from the full one; relative.
    formulation: str  # The one that gave this estimate.
    iterations: int
    solve_time: float  # Seconds inside the compiled code: once the measurements were there,
    preparation: float = field(repr=False)  # and before, in a real-time iteration.
    rejected: list[str]  # The measurements that were left out as outliers.
    restarted: bool  # Whether the earlier samples were dropped, after a failure or a lasting jump.

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @property
    def success(self) -> bool:
        """If not, the values are inaccurate, or those of the last sample that succeeded."""
        return self.status in _USABLE

    def __getitem__(self, name: str) -> Any:
        if name in self.columns:
            return self.columns[name]
        if (vector := stacked(name, self.columns)) is None:
            raise unknown_name(name, self.columns, "estimate")
        return vector

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)
