"""The constant inputs that a cold start uses, and whether it should simulate them."""

from dataclasses import replace

import numpy as np

from codegen.model.integration import Integrator
from codegen.model.model import Model
from codegen.numerics.arrays import Array
from codegen.numerics.integration import ROUGH
from codegen.support.errors import SimulationError
from codegen.transcription.scaling import Reference

# A simulation is a consistent start, so it is preferred even if it lies somewhat further off.
_CONSISTENCY_WORTH = 1.5


def from_best_probe(reference: Reference) -> Reference:
    return replace(reference, from_probe=True)


def nominal_controls(model: Model, reference: Reference) -> Array:
    """The mean along the reference optimum; without one, the user's guess."""
    if reference.from_probe and reference.best_probe:
        return reference.best_probe.controls[:, 0]
    if reference.optimal:
        return np.asarray(reference.path.controls.mean(axis=1))
    return guessed_controls(model, reference)


def starting_free(model: Model, reference: Reference) -> Array:
    """The user's guess where there is one, else the value in the reference."""
    found = zip(model.free, reference.path.free, strict=True)
    return np.array([value if item.guess is None else item.guess for item, value in found])


def guessed_controls(model: Model, reference: Reference) -> Array:
    """The user's guess where there is one, else the mean along the reference."""
    means = zip(model.controls, reference.path.controls.mean(axis=1), strict=True)
    return np.array([mean if control.guess is None else control.guess for control, mean in means])


def simulation_helps(model: Model, reference: Reference) -> bool:
    """Whether the nominal controls lead about as close to the optimum as the initial state lies.

    They do for most reactors, and do not where the optimum holds an unstable system.
    """
    if reference.from_probe or not reference.optimal:
        return reference.from_probe or reference.path is reference.best_probe
    path = reference.path
    breaks, target = np.append(path.times[::2], path.times[-1]), path.states[:, 1::2]
    controls = np.tile(nominal_controls(model, reference)[:, None], len(breaks))
    free = starting_free(model, reference)
    breaks *= model.duration(free) / model.duration(path.free)
    try:
        run = Integrator(model, tolerances=ROUGH).run(
            breaks, path.states[:, 0], controls, path.parameters[:, ::2], free
        )
    except SimulationError:
        return False
    sizes = reference.sizes[: len(model.states), None]
    simulated, held = (
        np.linalg.norm((z - target) / sizes) for z in (run.states[:, 1::2], target[:, :1])
    )
    return bool(simulated < _CONSISTENCY_WORTH * held)
