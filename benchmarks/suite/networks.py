"""Seeded random stiff reaction networks in a stirred tank."""

from itertools import combinations_with_replacement

import casadi as ca
import numpy as np

import codegen

_SPECIES = (4, 12)
_HORIZON, _INTERVALS = 5.0, 20  # A few residence times.
# Decimal exponents. The flow through the tank has a rate near 1.
_MASS_ACTION = (-1.0, 4.0)
_EQUILIBRIUM = (3.0, 7.0)
_HALF_SATURATION = (-4.0, 0.0)
_STARTS = (-2.0, -1.0)  # Well below the feed, so that the tank has to be started up.
_KINDS = {"mass action": 0.4, "equilibrium": 0.3, "monod": 0.2, "hill": 0.1}
_TUNABLE = 3  # How many of the rate constants are parameters.

Reaction = tuple[tuple[int, ...], tuple[int, ...]]  # The species on its two sides.


def network(seed: int) -> codegen.Problem:
    """One or two feeds bring a product to a target. Odd seeds limit another species on the way.

    Every reaction conserves mass, so the states are bounded, and none can become negative.
    """
    random = np.random.default_rng(seed)
    count = int(random.integers(_SPECIES[0], _SPECIES[1] + 1))
    names = [f"S{i}" for i in range(count)]
    problem = codegen.Problem(f"network_{seed}", _HORIZON, _INTERVALS)
    fed = names[: random.integers(1, 3)]
    feeds = {name: problem.control(f"feed_{name}", lower=0, upper=2) for name in fed}
    flow = problem.parameter("flow", _decades(random, (-0.5, 0.3)))
    starts = {name: _decades(random, _STARTS) for name in names}
    tank = codegen.Reactor(problem, starts, volume=1.0, inflow=flow, feed=feeds, outflow=flow)
    for number, sides in enumerate(_reactions(random, count, len(fed))):
        left, right = ([names[i] for i in side] for side in sides)
        factor = problem.parameter(f"activity_{number}", 1.0) if number < _TUNABLE else 1.0
        _add_reaction(random, problem, tank, left, right, factor)

    times = np.linspace(0, _HORIZON, _INTERVALS + 1)
    half = codegen.simulate(problem, times)
    product = max(names[count // 2 :], key=lambda name: half[name][-1])
    miss = problem[product] / _rounded(half[product][-1]) - problem.parameter("target", 1.2)
    problem.minimize(running=miss**2 + 0.01 * sum(feed**2 for feed in feeds.values()))
    if seed % 2:
        unfed = codegen.simulate(problem, times, {f"feed_{name}": 0 for name in fed})
        others = (name for name in names if name != product)
        limited = max(others, key=lambda name: half[name][-1] / unfed[name].max())
        # The feed is what reaches the limit: a start three times as high mostly stays below it.
        most = max(1.1 * half[limited][-1], 3 * unfed[limited].max())
        problem.subject_to(problem[limited] <= _rounded(most), name="limit")
    return problem


def _reactions(random: np.random.Generator, count: int, fed: int) -> list[Reaction]:
    """One that makes each species from earlier ones, and then others that balance."""
    masses, reactions = [1] * fed, list[Reaction]()
    for new in range(fed, count):
        sources = tuple(random.integers(new, size=random.integers(1, 3)).tolist())
        masses.append(sum(masses[i] for i in sources))
        reactions.append((sources, (new,)))
    sides = [s for size in (1, 2) for s in combinations_with_replacement(range(count), size)]
    balanced = [
        (left, right)
        for left in sides
        for right in sides
        if set(left).isdisjoint(right)
        and sum(masses[i] for i in left) == sum(masses[i] for i in right)
    ]
    return reactions + [balanced[i] for i in random.permutation(len(balanced))[: count // 2]]


def _add_reaction(
    random: np.random.Generator,
    problem: codegen.Problem,
    tank: codegen.Reactor,
    left: list[str],
    right: list[str],
    factor: ca.SX | float,
) -> None:
    kind = random.choice(list(_KINDS), p=list(_KINDS.values()))
    arrow = " <=> " if kind == "equilibrium" else " -> "
    equation = " + ".join(left) + arrow + " + ".join(right)
    if kind == "mass action":
        tank.reaction(equation, factor * _decades(random, _MASS_ACTION))
    elif kind == "equilibrium":
        forward = _decades(random, _EQUILIBRIUM)
        tank.reaction(equation, factor * forward, forward * _decades(random, (-1.0, 1.0)))
    else:
        order = 1 if kind == "monod" else int(random.integers(2, 5))
        rate = factor * _decades(random, (-1.0, 1.0))
        for name in left:
            half = _decades(random, _HALF_SATURATION)
            rate *= problem[name] ** order / (half**order + problem[name] ** order)
        tank.reaction(equation, rate=rate)


def _decades(random: np.random.Generator, exponents: tuple[float, float]) -> float:
    return _rounded(10 ** random.uniform(*exponents))


def _rounded(value: float) -> float:
    """To two digits, so that a seed gives the same problem on every machine."""
    return float(f"{value:.2g}")
