"""What a fit looks for, and the coordinates in which it searches."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from codegen.estimation.fitting.experiments import Experiment
from codegen.estimation.fitting.shooter import MAX_UNKNOWNS
from codegen.estimation.tuning import check_estimable, constants, limits_of, start_of
from codegen.model.model import Model, names
from codegen.model.vectors import by_member
from codegen.numerics.arrays import Array
from codegen.runtime.interface import indexed
from codegen.support.errors import InputError
from codegen.support.tables.frames import by_name

_LINEAR_SHARE = 1e-3  # Of its start. Below this, a constant of one sign may reach its bound at 0.


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The parameters, and then the unknown initial states of each experiment in turn."""

    names: list[str]
    start: Array
    lower: Array
    upper: Array
    inputs: list[int]  # The places of the parameters among the inputs,
    states: list[int]  # and of those states among all.

    def of_experiment(self, number: int) -> list[int]:
        first = len(self.inputs) + number * len(self.states)
        return [*range(len(self.inputs)), *range(first, first + len(self.states))]

    def widest_knees(self, start: Array) -> Array:
        """See `Search`."""
        width = self.upper - self.lower
        knees = np.abs(start) * np.where(self.lower * np.sign(self.upper) < 0, 1, _LINEAR_SHARE)
        return np.where(knees > 0, knees, np.where((width > 0) & (width < np.inf), width, 1.0))


@dataclass(frozen=True, eq=False)
class Search:
    """Steps in units of each value, or of its knee where the value is smaller.

    A step follows asinh(value / knee), so that a constant of any magnitude moves by factors and can
    still reach zero or change sign. That straightens a valley along which a product is constant.
    Where a sum is, it takes a `straight` step.
    """

    values: Array
    knees: Array

    @cached_property
    def units(self) -> Array:
        return np.hypot(self.values, self.knees)

    def step_to(self, values: Array, straight: bool) -> Array:
        if straight:
            return (values - self.values) / self.units
        return np.arcsinh(values / self.knees) - np.arcsinh(self.values / self.knees)

    def after(self, step: Array, straight: bool) -> Array:
        if straight:
            return self.values + self.units * step
        return self.knees * np.sinh(np.arcsinh(self.values / self.knees) + step)


def read_unknowns(model: Model, given: Any, experiments: list[Experiment]) -> Unknowns:
    declared = {item.name: item for item in (*constants(model), *model.states)}
    given = [given] if isinstance(given, str) else by_name(given, declared)
    if isinstance(given, list | tuple) and all(isinstance(name, str) for name in given):
        given = dict.fromkeys(given)
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            f"Name what to fit, with its bounds, as in {{'k': (0, None)}}, and not as {given!r}."
        )
    given = by_member(given, declared, pairs=True)
    indexed(given, list(declared), "parameter or state")
    inputs, states = names((*model.controls, *constants(model))), names(model.states)
    fitted = [declared[name] for name in given if name in inputs]
    started = [declared[name] for name in given if name in states]
    if len(given) > MAX_UNKNOWNS:
        raise InputError(
            f"There are {len(given)} unknowns, and the limit is {MAX_UNKNOWNS}; fit fewer."
        )
    for item in fitted:
        check_estimable(model, item)
        for label in (one.label for one in experiments if item.name in one.recorded):
            raise InputError(
                f"{label} gives {item.name!r}, which is to be fitted; drop that column."
            )

    rows = [(item.name, start_of(item), *limits_of(item, given[item.name])) for item in fitted]
    places = len(model.controls) + np.array([0, len(model.parameters)])
    for number, one in enumerate(experiments if started else ()):
        initial = model.initial_state(*np.split(one.inputs[0], places)[1:])
        read = {n: y for n, y in zip(one.measured, one.readings[0], strict=True) if not np.isnan(y)}
        for item in started:
            label = f"{item.name} ({number + 1})" if number else item.name
            start = read.get(item.name, initial[states.index(item.name)])
            rows.append((label, start, *limits_of(item, given[item.name])))
    labels, *columns = zip(*rows, strict=True)
    start, lower, upper = np.array(columns)
    return Unknowns(
        names=list(labels),
        start=np.clip(start, lower, upper),
        lower=lower,
        upper=upper,
        inputs=[inputs.index(item.name) for item in fitted],
        states=[states.index(item.name) for item in started],
    )
