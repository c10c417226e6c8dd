"""A model from the process literature, with what is known about its optimum."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from codegen import Problem


@dataclass(frozen=True)
class Plant:
    make: Callable[[], Problem]
    reference: float | None  # The optimal objective, where one is known.
    origin: str  # Of the reference.
    loop: Mapping[str, Any] = field(default_factory=dict)  # For `closed_loop`; empty if none.
    needs: str | None = None  # An optional package that `make` imports.

    @cached_property
    def problem(self) -> Problem:
        """Made at the first use and then shared, so call `make` for one to change."""
        return self.make()
