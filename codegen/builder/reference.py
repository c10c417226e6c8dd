"""Learns a model's sizes and a representative trajectory, by simulations and a solve."""

import logging
from dataclasses import replace

import numpy as np

from codegen.backends.exchange import Request, Status
from codegen.backends.ipopt.engine import IpoptEngine
from codegen.model.integration import Integrator, Trajectory
from codegen.model.model import Model
from codegen.model.probes import probe
from codegen.model.validation import check_solvable
from codegen.numerics.integration import FAIR
from codegen.reduction.dynamics import full_dynamics
from codegen.reduction.substitution import without_explicit_algebraics
from codegen.support.errors import InputError, SimulationError
from codegen.transcription.scaling import Reference, cost_size, measure_sizes
from codegen.transcription.transcribe import transcribe

_MOST_INTERVALS = 200
_MOST_RESCALINGS = 4
_COLLOCATION_ITERATIONS = 300
_MOST_REMEMBERED = 16
_remembered: dict[str, Reference] = {}


def solve_reference(model: Model) -> Reference:
    """Probes give first sizes; an IPOPT solve of the full model with them gives better ones."""
    found = _remembered.get(model.fingerprint)
    if found is None:
        logging.getLogger("codegen").info("Measuring the scales of %s", model.name)
        if len(_remembered) >= _MOST_REMEMBERED:
            _remembered.clear()
        found = _remembered[model.fingerprint] = _solve_reference(model)
    return found


def _solve_reference(model: Model) -> Reference:
    probes = probe(model)
    probed = Reference(probes[0], measure_sizes(model, probes))
    try:
        check_solvable(model)
    except InputError:
        return probed
    coarse = model.regridded(min(model.intervals, _MOST_INTERVALS))

    current, first = probed, None
    for _ in range(_MOST_RESCALINGS):
        path = _optimum(coarse, current)
        if path is None:
            break
        found = Reference(path, measure_sizes(model, [path], 0.1 * current.sizes), optimal=True)
        first = first or found
        # Bounds far wider than the solution make the probes wild and the solve too coarse.
        close = replace(found, sizes=measure_sizes(model, [path], 1e-4 * current.sizes))
        if 1e-3 < cost_size(model, close) / cost_size(model, current) < 1e6:
            return found
        current = close
    # Sizes that never stop shrinking belong to a solution that is zero: they are only noise.
    return first or probed


def _optimum(model: Model, known: Reference) -> Trajectory | None:
    stages = transcribe(without_explicit_algebraics(full_dynamics(model)), known, steps=1)
    # Collocation is quicker, but fails on fast nonlinear equilibria where shooting does not.
    for nested, patience in ((False, _COLLOCATION_ITERATIONS), (True, 0)):
        result = IpoptEngine(stages, nested).solve(Request(max_iterations=patience))
        if result.status == Status.OK:
            break
    if result.status != Status.OK:
        return None
    groups = (model.states, model.algebraics, model.controls, model.free)
    _, _, controls, free, _ = np.split(result.table, np.cumsum([len(group) for group in groups]))
    parameters = model.parameter_table()
    initial = model.initial_state(parameters[:, 0], free[:, 0])
    integrator = Integrator(model, tolerances=FAIR)
    try:
        return integrator.run(result.table[-1], initial, controls, parameters, free[:, 0])
    except SimulationError:
        return None
