"""Values over time, by name."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from codegen.model.vectors import stacked
from codegen.numerics.arrays import Array
from codegen.support.errors import unknown_name


@dataclass(frozen=True, eq=False)
class Series(Mapping[str, Array]):
    """Reads like a dict of NumPy arrays; `t` holds the times.

    A vector has a row for each time, and a column for each member.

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
        if name in self.columns:
            return self.columns[name]
        if (vector := stacked(name, self.columns)) is None:
            raise unknown_name(name, self.columns, "result")
        return vector

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)

    def table(self) -> dict[str, Array]:
        """Equally long columns with a row for each time, which a data frame takes.

        Returns:
            `t` first, or `t_` if that name is taken. A control's last value is repeated at the end.

        Example:
            >>> from codegen.problems.enzyme import problem
            >>> table = codegen.build(problem).solve().table()
            >>> {name: len(column) for name, column in table.items()}
            {'t': 41, 's': 41, 'c': 41, 'u': 41}
        """
        clock = "t"
        while clock in self.columns:
            clock += "_"
        return {clock: self.t.copy()} | {
            name: np.append(values, values[-1:])[: len(self.t)]
            for name, values in self.columns.items()
        }
