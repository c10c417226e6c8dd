"""The user's data as experiments: rows of inputs and readings, from t = 0 on."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from codegen.estimation.tuning import constants, start_of
from codegen.model.events import have_happened
from codegen.model.model import Model, Parameter, names
from codegen.model.profiles import Profile
from codegen.model.records import Record, dates_as_numbers, read_record
from codegen.numerics.arrays import Array
from codegen.support.errors import InputError

MAX_EXPERIMENTS = 1000
_JUST_AFTER = 1e-9  # Of an experiment: ten times the integrator's margin at an event.


@dataclass(frozen=True, eq=False)
class Experiment:
    """It has a row for t = 0, for each row of the data, and wherever a profile changes."""

    label: str
    times: Array
    inputs: Array  # A column for each control and parameter. Each row holds until the next.
    recorded: list[str]  # The inputs that the data gave.
    measured: list[str]
    readings: Array  # A column for each of those; NaN where there is none.
    noise: Array
    has_noise: bool  # Whether all of that was declared. It is 1 where not.

    def refined(self, times: Array) -> "Experiment":
        """With further rows, which have no readings."""
        merged = np.union1d(self.times, times)
        readings = np.full((len(merged), len(self.measured)), np.nan)
        readings[np.searchsorted(merged, self.times)] = self.readings
        inputs = self.inputs[np.searchsorted(self.times, merged, side="right") - 1]
        return replace(self, times=merged, inputs=inputs, readings=readings)


def read_experiments(model: Model, data: Any) -> list[Experiment]:
    sources = data if isinstance(data, list | tuple) else [data]
    if not 1 <= len(sources) <= MAX_EXPERIMENTS:
        raise InputError(f"Give from 1 to {MAX_EXPERIMENTS} experiments, not {len(sources)}.")
    variables = names((*model.measurements, *model.states, *model.algebraics))
    measurable = list(dict.fromkeys([*variables, *dict(model.outputs)]))
    known = [*measurable, *names((*model.controls, *constants(model)))]
    numbered = [f" of experiment {i + 1}" * (len(sources) > 1) for i in range(len(sources))]
    return [
        _experiment(model, read_record(source, f"data{number}", known, model.time_unit), measurable)
        for source, number in zip(sources, numbered, strict=True)
    ]


def _experiment(model: Model, record: Record, measurable: list[str]) -> Experiment:
    if record.times is None:
        raise InputError(f"{record.label} has no column of times; add one named 't'.")
    if record.times[0] < 0:
        raise record.error(0, "the time is negative, and the model starts at 0; shift the times.")
    if len(record.times) > 1 and (dates := dates_as_numbers(record.times)):
        raise record.error(
            0,
            f"the times begin at {record.times[0]:.9g}, long after the model starts at 0.{dates} "
            "Otherwise shift them, or add a row for t = 0 without readings.",
        )
    measured = [name for name in record.columns if name in measurable]
    if all(np.isnan(record.columns[name]).all() for name in measured):
        raise InputError(
            f"{record.label} has no readings; add a column from: {', '.join(measurable[:20])}."
        )
    nodes, profiles = model.grid * model.horizon, list[Profile | float]()
    for item in (*model.controls, *constants(model)):
        if item.name in record.columns and item.name not in measured:
            profiles.append(_recorded(record, item.name))
        elif isinstance(item, Parameter) and len(item.values) > 1:
            changes = np.append(True, np.diff(item.values) != 0)
            profiles.append(Profile(item.values[changes], nodes[changes]))
        else:
            profiles.append(start_of(item))
    for delay in model.delays:
        signal, place = profiles[delay.control], len(model.controls) + delay.parameter
        starts, levels = (
            (signal.times, signal.values) if isinstance(signal, Profile) else ([0.0], [signal])
        )
        before = model.parameters[delay.parameter].values[0]
        profiles[place] = Profile(
            np.append(before, levels), np.append(0.0, np.asarray(starts) + delay.time)
        )
    varying = [one for one in profiles if isinstance(one, Profile)]
    times = np.unique(np.concatenate([[0.0], record.times, *(one.times for one in varying)]))
    times = times[times <= record.times[-1]]
    inputs = np.empty((len(times), len(profiles)))
    for i, one in enumerate(profiles):
        inputs[:, i] = one.exactly_at(times) if isinstance(one, Profile) else one
    readings = np.full((len(times), len(measured)), np.nan)
    readings[np.searchsorted(times, record.times)] = np.transpose(
        [record.columns[n] for n in measured]
    )
    noise = {one.name: one.noise for one in model.measurements}
    found = Experiment(
        label=record.label,
        times=times,
        inputs=inputs,
        recorded=[name for name in record.columns if name not in measured],
        measured=measured,
        readings=readings,
        noise=np.array([noise.get(name, 1.0) for name in measured]),
        has_noise=all(name in noise for name in measured),
    )
    return _read_after_events(model, found) if model.events else found


def _read_after_events(model: Model, one: Experiment) -> Experiment:
    """A row shows the states before its events. So a reading moves on a little where `simulate`
    gives the value after one."""
    parameters = one.inputs[:, len(model.controls) :][:, : len(model.parameters)]
    late = have_happened(model, one.times, parameters.T)
    moved = one.times[late] + _JUST_AFTER * one.times[-1]
    finer = one.refined(moved)
    finer.readings[np.searchsorted(finer.times, one.times[late])] = np.nan
    finer.readings[np.searchsorted(finer.times, moved)] = one.readings[late]
    return finer


def _recorded(record: Record, name: str) -> Profile:
    """An input holds across a gap, and its first value holds from t = 0."""
    assert record.times is not None
    given = ~np.isnan(record.columns[name])
    if not given.any():
        raise InputError(
            f"{record.label} has no value under {name!r}; give one, or drop that column."
        )
    return Profile(record.columns[name][given], np.append(0.0, record.times[given][1:]))
