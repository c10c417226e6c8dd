"""Lets a command take a dataclass of options as one argument, so that each is declared once."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer must see it: with the fields of each dataclass in its place."""
    groups: dict[str, Any] = {}
    flat: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flat += inspect.signature(groups[name]).parameters.values()
        else:
            flat.append(parameter)

    @functools.wraps(command)
    def gather(**given: Any) -> None:
        gathered = {
            name: group(**{one.name: given.pop(one.name) for one in dataclasses.fields(group)})
            for name, group in groups.items()
        }
        command(**gathered, **given)

    by_name = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in flat]
    vars(gather)["__signature__"] = inspect.Signature(by_name)
    gather.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return gather
