"""The problems that are timed against the peers, by name."""

from importlib import import_module

from benchmarks.plants import PLANTS
from codegen import Problem

BUNDLED = ("enzyme", "cstr", "hydrogen", "pollu")


def named(name: str) -> Problem:
    if name in BUNDLED:
        return import_module(f"codegen.problems.{name}").problem
    return PLANTS[name].problem
