"""--set NAME=VALUE"""

import math
import os
from dataclasses import dataclass, field, replace
from typing import Any

import casadi as ca

from codegen.model import values
from codegen.model.model import Model, names
from codegen.model.profiles import Profile, read_profiles, read_value
from codegen.model.vectors import meant, with_vectors
from codegen.support.errors import InputError, unknown_name
from codegen.support.tables.headers import CLOCKS
from codegen.support.tables.reader import is_file


@dataclass(frozen=True)
class Settings:
    """The first two are arguments of `Solver.solve`, and all three of `simulate`."""

    initial: dict[str, float] = field(default_factory=dict)
    parameters: dict[str, Any] = field(default_factory=dict)  # A number, or one for each node.
    controls: dict[str, Any] = field(default_factory=dict)

    def as_defaults(self, model: Model) -> Model:
        """The model as if its file had these values, so that they reach the generated C."""
        for state in model.states:
            if state.name in self.initial:
                what = f"The initial value of {state.name!r}"
                values.inside(self.initial[state.name], state.lower, state.upper, what)
        states = tuple(
            replace(state, initial=ca.SX(self.initial[state.name]))
            if state.name in self.initial
            else state
            for state in model.states
        )
        parameters = tuple(
            replace(item, values=values.array(self.parameters[item.name], item.name))
            if item.name in self.parameters
            else item
            for item in model.parameters
        )
        return replace(model, states=states, parameters=parameters)


def parse_settings(
    model: Model, texts: list[str] | None, *, simulating: bool = False, receding: bool = False
) -> Settings:
    """A simulation may also set what a solver would choose: controls and free parameters.

    Profiles are cut to the nodes, unless it is a simulation or the horizon is `receding`.
    """
    settings = Settings()
    homes: dict[str, dict[str, Any]] = dict.fromkeys(names(model.states), settings.initial)
    homes |= dict.fromkeys(names(model.parameters), settings.parameters)
    chosen = dict.fromkeys(names(model.controls), settings.controls)
    chosen |= dict.fromkeys(names(model.free), settings.parameters)
    if simulating:
        homes |= chosen
    for text in texts or []:
        for name, profile in (found := _profiles(text, model, simulating)).items():
            if name in names(model.states):
                if len(profile.values) > 1:
                    raise InputError(
                        f"{text} has {len(profile.values)} rows, but the state {name!r} takes one "
                        "initial value; drop that column."
                    )
                settings.initial[name] = float(profile.values[0])
                continue
            if name in names(model.controls):
                settings.controls[name] = profile
                continue
            what, nodes = f"The profile of {name!r}", model.intervals + 1
            settings.parameters[name] = (
                profile
                if receding or simulating
                else values.profile(profile.at_nodes(model.times), nodes, what)
            )
        if found:
            continue
        name, given = _split(text, with_vectors([*homes, *chosen]))
        if name in with_vectors(chosen) and not simulating:
            raise InputError(f"The solver chooses {name!r}; --set takes a parameter or a state.")
        if name not in with_vectors(homes):
            raise unknown_name(name, with_vectors(homes), "parameter or state")
        for one in meant(name, homes):
            homes[one][one] = _number(name, given)
    return settings


def _profiles(text: str, model: Model, simulating: bool) -> dict[str, Profile]:
    """Those of --set FILE.csv, or of --set NAME=FILE.csv."""
    if not is_file(text):
        return {}
    # A state or control named t would otherwise be taken for what has always been the clock.
    states, controls = (
        [name for name in names(group) if name not in CLOCKS]
        for group in (model.states, model.controls if simulating else ())
    )
    varying = [*names(model.parameters), *controls]
    if "=" not in text or os.path.exists(text):
        return read_profiles(text, [*varying, *states], model.time_unit)
    name, path = _split(text, with_vectors(varying))
    if name not in with_vectors(varying):
        raise unknown_name(name, with_vectors(varying), "parameter")
    return read_value(path, name, varying, model.time_unit)


def named_numbers(option: str, texts: list[str] | None, known: list[str]) -> dict[str, float]:
    """A vector's number is that of each member."""
    pairs = (_split(text, with_vectors(known), option) for text in texts or [])
    return {
        one: _number(name, given, option) for name, given in pairs for one in meant(name, known)
    }


def named_ranges(
    option: str, texts: list[str] | None, known: list[str]
) -> dict[str, tuple[float | None, float | None]]:
    """NAME=LOWER:UPPER, of which either side may be empty; or NAME alone."""
    ranges = {}
    for text in texts or []:
        name, given = (
            (text, ":") if text in known or "=" not in text else _split(text, known, option)
        )
        if given.count(":") != 1:
            raise InputError(f"{option} takes NAME=LOWER:UPPER, as in k=0:1 or k=0:, not {text!r}.")
        lower, upper = (
            _number(name, side, option) if side.strip() else None for side in given.split(":")
        )
        ranges[name] = lower, upper
    return ranges


def _split(text: str, known: list[str], option: str = "--set") -> tuple[str, str]:
    """A name may itself hold an equals sign, as in CH2=CH2."""
    fitting = [name for name in known if text.startswith(f"{name}=")]
    if fitting:
        name = max(fitting, key=len)
        return name, text[len(name) + 1 :].strip()
    name, sign, given = text.rpartition("=")
    if not sign:
        raise InputError(f"{option} takes NAME=VALUE, as in {option} eps=1e-4, not {text!r}.")
    return name.strip(), given.strip()


def _number(name: str, given: str, option: str = "--set") -> float:
    try:
        number = float(given)
    except ValueError:
        raise InputError(
            f"{option} {name} needs a number such as 0.5 or 1e-4, not {given!r}."
        ) from None
    if not math.isfinite(number):
        raise InputError(f"{option} {name}={given} is NaN or infinite; give a finite number.")
    return number
