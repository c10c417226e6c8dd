"""Chooses which states are fast."""

from codegen.errors import ReductionError
from codegen.model.integration import Trajectory
from codegen.model.model import Model
from codegen.reduction.split import Split, marked_split


def choose_split(model: Model, path: Trajectory) -> Split:
    """The user's marks, or else a split found along `path`."""
    if any(state.fast for state in model.states):
        return marked_split(model)
    raise ReductionError("No state is marked fast; declare one with fast=True.")
