"""Values over time, by name."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from codegen.numerics.arrays import Array
from codegen.support.errors import unknown_name


@dataclass(frozen=True, eq=False)
class Series(Mapping[str, Array]):
    """Reads like a dict of NumPy arrays; `t` holds the times.

    Example:
        >>> from codegen.problems.enzyme import problem
        >>> path = codegen.simulate(problem, [0, 1])
        >>> path.t.tolist(), list(path)
        ([0.0, 1.0], ['s', 'c', 'u', 'eps'])
    """

    t: Array = field(repr=False)
    columns: dict[str, Array] = field(repr=False)

    __eq__ = object.__eq__  # Mapping would compare arrays, which has no single answer.
    __hash__ = object.__hash__

    def __getitem__(self, name: str) -> Array:
        if name not in self.columns:
            raise unknown_name(name, self.columns, "result")
        return self.columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)
