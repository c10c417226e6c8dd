"""The fast states that belong to given slow states."""

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np

from codegen.builder.reference import solve_reference
from codegen.model import values as checked
from codegen.model.model import Model, names
from codegen.model.probes import probe
from codegen.model.problem import Problem
from codegen.model.vectors import ByName, by_member
from codegen.numerics.arrays import Array
from codegen.reduction.boundary_value import BoundaryValueProblem
from codegen.reduction.methods.table import parse_method
from codegen.reduction.points import Fibre, PointFinder
from codegen.reduction.selection import choose_split
from codegen.support.errors import InputError, unknown_name
from codegen.support.tables.frames import by_name, is_frame, is_labelled

_MOST_REMEMBERED = 16
_remembered: dict[tuple[str, str], "SlowManifold"] = {}
_one_at_a_time = threading.Lock()


def manifold_point(
    problem: Problem,
    values: Mapping[str, float],
    method: str = "zdp2",
    *,
    interval: float | None = None,
    time: float = 0.0,
) -> dict[str, float]:
    """Find the point of the slow manifold that belongs to given slow states.

    Args:
        problem: The problem whose model is meant.
        values: The slow states by name. It may also hold parameters, and controls, which
            default to their guess. A fast state in it chooses among several attracting branches.
        method: "qssa", "zdp2", "zdp3", ..., "lebiedz-unger" or "lebiedz-unger-bvp".
        interval: The length of the trajectory, for "lebiedz-unger-bvp".
        time: The time, for a model that depends on it.

    Returns:
        The fast states by name.

    Raises:
        CodegenError: A slow state is missing, or no attracting manifold is found there.

    Example:
        >>> from codegen.problems.enzyme import problem
        >>> round(codegen.manifold_point(problem, {"s": 3.0}, "qssa")["c"], 6)
        0.75
    """
    if not isinstance(problem, Problem):
        raise InputError(f"manifold_point needs a Problem first, not a {type(problem).__name__}.")
    if not isinstance(values, Mapping) and not is_labelled(values) and not is_frame(values):
        raise InputError(f"values must be a dict by name, not a {type(values).__name__}.")
    if not parse_method(method).looks_back and interval is not None:
        raise InputError(f"{method} takes no interval; drop it, or use lebiedz-unger-bvp.")
    length = None if interval is None else checked.positive(interval, "interval")
    when = checked.number(time, "time")
    with _one_at_a_time:
        model = problem.freeze()
        key = (model.fingerprint, method)
        if key not in _remembered:
            if len(_remembered) >= _MOST_REMEMBERED:
                _remembered.clear()
            _remembered[key] = SlowManifold(model, method)
        return _remembered[key].point(values, when, length)


class SlowManifold:
    """A model's slow manifold by one method, in the user's names."""

    def __init__(self, model: Model, method: str) -> None:
        if not model.states:
            raise InputError(f"{model.name!r} has no state, and so no manifold. Add a state.")
        self._model, parsed = model, parse_method(method)
        marked = [i for i, state in enumerate(model.states) if state.fast]
        path = probe(model)[0] if marked else solve_reference(model).path
        self._split = choose_split(model, path, on_grid=False)
        self._fast = marked or list(self._split.fast)
        self._is_local = not parsed.looks_back
        self._finder = PointFinder(model, self._split, parsed, path)
        self._algebraics = path.algebraics[:, 0]
        self._problems: dict[bytes, BoundaryValueProblem] = {}

    def point(
        self, values: Mapping[str, Any], time: float, interval: float | None = None
    ) -> dict[str, float]:
        model = self._model
        groups = (model.states, model.algebraics, model.controls, model.parameters, model.free)
        known = [*(name for group in groups for name in names(group))]
        known += [name for name in self._split.slow_names(model) if name not in known]
        values = by_member(by_name(values, known), known)
        for name in values:
            if name not in known:
                raise unknown_name(name, known, "state, control or parameter")
        given = {name: checked.number(v, f"The value of {name!r}") for name, v in values.items()}

        def filled(group: Any, defaults: Any) -> Array:
            pairs = zip(names(group), defaults, strict=True)
            return np.array([given.get(name, default) for name, default in pairs], dtype=float)

        free = filled(model.free, [item.start for item in model.free])
        node = np.searchsorted(model.grid[1:] * model.duration(free), time * (1 + 1e-12), "right")
        parameters = filled(model.parameters, model.parameter_table()[:, node])
        controls = filled(model.controls, [item.start for item in model.controls])
        initial = model.initial_state(parameters, free)
        fibre = Fibre(*self._held(given, initial), (controls, parameters, free, time))
        guess = [filled(model.states, initial), filled(model.algebraics, self._algebraics)]
        point = self._finder(fibre, np.concatenate(guess))
        if not self._is_local:
            key = fibre.rows.tobytes()
            if key not in self._problems:
                self._problems[key] = BoundaryValueProblem(self._finder, fibre.rows)
            point = self._problems[key](fibre, point, interval)
        return ByName((model.states[i].name, float(point[i])) for i in self._fast)

    def _held(self, given: dict[str, float], initial: Array) -> tuple[Array, Array]:
        """Rows and values that fix all but the fast states.

        What the caller gave comes first. Conserved totals of the initial state fill in, and then
        the initial values of slow states that the manifold does not depend on.
        """
        model, split = self._model, self._split
        identity, labels = np.eye(len(initial)), names(model.states)
        slow = [i for i in range(len(initial)) if i not in self._fast]
        named = {labels[i]: identity[i] for i in slow}
        named |= dict(zip(split.slow_names(model), split.slow, strict=True))
        candidates = [(row, given[name]) for name, row in named.items() if name in given]
        candidates += [(law, law @ initial) for law in split.conserved]
        idle = ~self._finder.needed & self._is_local
        if split.conserved.size:
            idle &= ~split.conserved.any(axis=0)
        candidates += [(identity[i], initial[i]) for i in slow if idle[i]]

        rows, held = list(identity[list(split.fast)]), []

        def adds(row: Array) -> bool:
            return bool(np.linalg.matrix_rank(np.array([*rows, row])) > len(rows))

        for row, value in candidates:
            if adds(row):
                rows.append(row)
                held.append(value)
        missing = []
        for i in sorted(slow, key=lambda i: not split.slow[:, i].any()):
            if adds(identity[i]):
                rows.append(identity[i])
                missing.append(repr(labels[i]))
        if missing:
            raise InputError(
                f"The manifold also depends on {', '.join(missing)}; give a value for each slow "
                f"state. The fast ones are {', '.join(repr(labels[i]) for i in self._fast)}."
            )
        return np.array(rows[len(split.fast) :]), np.array(held)
