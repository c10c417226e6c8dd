"""The manifold methods by name."""

from importlib import import_module

from codegen.reduction.methods.base import Method
from codegen.support.errors import InputError

# Each is "file.Class" in this folder, so that a new one needs no line but its own.
_TABLE = (
    "zdp.Qssa",
    "zdp.Zdp",
    "zdp.ZdpSlow",
    "lebiedz_unger.LebiedzUnger",
    "lebiedz_unger.LebiedzUngerBvp",
)

METHODS: list[type[Method]] = [
    getattr(import_module(f"{__package__}.{file}"), name)
    for file, name in (entry.split(".") for entry in _TABLE)
]
SOLVER_METHODS = ", ".join(method.name for method in METHODS if not method.looks_back)


def parse_method(name: str) -> Method:
    for method in METHODS:
        if found := method.parse(str(name)):
            return found
    raise InputError(f"There is no manifold method {name!r}. Choose from: {SOLVER_METHODS}.")
