"""Learns a model's sizes and a representative trajectory, by simulations and a solve."""

import logging
from dataclasses import replace
from typing import TypeVar

import numpy as np

from codegen.builder.reference_solve import RESOLVED_SHARE, Budget, optimum
from codegen.model.integration import Trajectory
from codegen.model.model import Model, Variable
from codegen.model.probes import objective_if_feasible, probe
from codegen.model.validation import check_size, is_solvable
from codegen.model.values import NO_BOUND
from codegen.support.errors import SimulationError
from codegen.transcription.scaling import Reference, cost_size, magnitudes, measure_sizes

_MOST_REMEMBERED = 16
_remembered: dict[str, Reference] = {}

_SUSPECT_BOUND = 1e9  # One beyond this may stand for "none".
_USUAL_RESCALINGS = 4
_KEPT_SHARE = 0.1  # Of the probes' size: other cases move what the optimum leaves nearly still.
_MOST_OVERSIZE = 10  # But no size is more than this many times the magnitude along the optimum,
_NOISE = 1e-7  # unless that is no more than this share of the size that it was solved with.
_FITTING_COST_RATIOS = (1e-3, 1e6)  # Of the cost's size, after a solve and before it.

V = TypeVar("V", bound=Variable)


def solve_reference(model: Model) -> Reference:
    """Probes give first sizes; an IPOPT solve of the full model with them gives better ones."""
    check_size(model)
    found = _remembered.get(model.fingerprint)
    if found is None:
        logging.getLogger("codegen").info("Measuring the scales of %s", model.name)
        if len(_remembered) >= _MOST_REMEMBERED:
            _remembered.clear()
        found = _remembered[model.fingerprint] = _solve_reference(model)
    return found


def _solve_reference(model: Model) -> Reference:
    """Huge bounds would set the scales, so they count only if the optimum needs them."""
    budget = Budget()
    without, bounded = (_opened(model, beyond) for beyond in (_SUSPECT_BOUND, NO_BOUND))
    if without.fingerprint != bounded.fingerprint:
        try:
            found = _explore(without, budget.share(0.5))
            if found.optimal and _keeps_bounds(model, without, found.path):
                return found
        except SimulationError:
            pass
    return _explore(bounded, budget)


def _opened(model: Model, beyond: float) -> Model:
    def opened(items: tuple[V, ...]) -> tuple[V, ...]:
        return tuple(
            replace(
                item,
                lower=-np.inf if item.lower <= -beyond else item.lower,
                upper=np.inf if item.upper >= beyond else item.upper,
            )
            # In large units, such as molecules per cm3, the other numbers are large too.
            if max(item.lower, -item.upper, abs(item.guess or 0), item.scale or 0) < beyond**0.5
            else item
            for item in items
        )

    return replace(
        model,
        states=opened(model.states),
        algebraics=opened(model.algebraics),
        controls=opened(model.controls),
        free=opened(model.free),
    )


def _keeps_bounds(model: Model, opened: Model, path: Trajectory) -> bool:
    kept = {(bound.name, side) for bound in opened.bounds for side in (bound.lower, bound.upper)}
    return all(
        sign * (side - value) >= 0
        for bound in model.bounds
        for sign, side in ((-1, bound.lower), (1, bound.upper))
        if (bound.name, side) not in kept
        for value in path.evaluate(model, bound.expression)[0]
    )


def _explore(model: Model, budget: Budget) -> Reference:
    probes = probe(model)
    probed = Reference(probes[0], measure_sizes(model, probes))
    if not is_solvable(model):
        return probed
    objectives = [objective_if_feasible(model, path) for path in probes]
    if np.isfinite(least := min(objectives)):
        best = probes[objectives.index(least)]
        probed = replace(probed, best_probe=best, probed_objective=least)

    current, first = probed, None
    for _ in range(_USUAL_RESCALINGS + _runaway(probes)):
        path = optimum(model, current, budget)
        if path is None:
            break
        largest = magnitudes([path])
        ceiling = np.where(largest > _NOISE * current.sizes, _MOST_OVERSIZE * largest, np.inf)
        sizes = measure_sizes(model, [path], np.minimum(_KEPT_SHARE * current.sizes, ceiling))
        found = replace(probed, path=path, sizes=sizes, optimal=True)
        first = first or found
        # Bounds far wider than the solution make the probes wild and the solve too coarse.
        sizes = measure_sizes(model, [path], RESOLVED_SHARE * current.sizes)
        close = replace(found, sizes=sizes)
        ratio = cost_size(model, close) / cost_size(model, current)
        if _FITTING_COST_RATIOS[0] < ratio < _FITTING_COST_RATIOS[1]:
            return found
        current = close
    # Sizes that never stop shrinking belong to a solution that is zero: they are only noise.
    return first or replace(probed, path=probed.best_probe or probed.path)


def _runaway(probes: list[Trajectory]) -> int:
    """The rescalings that undo the growth of the probes after their first interval."""
    early = magnitudes([path.select(slice(2)) for path in probes])
    digits = np.log(magnitudes(probes)[early > 0]) - np.log(early[early > 0])
    return round(digits.max(initial=0.0) / -np.log(RESOLVED_SHARE))
