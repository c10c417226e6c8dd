"""Keeps the fastest set-up of each peer whose controls hold on the full model."""

import math
import os
import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from itertools import groupby, product
from typing import Any, Protocol, TypeVar

import numpy as np

from benchmarks.peers import native, setups
from benchmarks.peers.acados import Controller, Sqp
from benchmarks.peers.native import Outcome
from benchmarks.peers.scaled import Scaled, trajectory
from benchmarks.peers.yardstick import MOST_VIOLATION, Verdict, Yardstick
from codegen.model.integration import Integrator
from codegen.model.model import Model
from codegen.numerics.arrays import Array
from codegen.support.errors import SimulationError, SolveError

MOST_LOOP_LOSS = 1e-3
_LOOP_TOLERANCE = 1e-6
_MOST_SECONDS = 20.0  # Several times the slowest solve that is kept.
_ROUNDS = 15
_TIMED_ROUNDS = 21
_BURST_SECONDS = 0.03
_SLOW_SECONDS = 0.1  # A solve this long gains nothing from the warm caches of a repeat.
_SECONDS_EACH = 2.0  # Of timing. Slow solvers sit rounds out, so that the whole takes minutes.
_LONGEST_STRIDE = 10  # In rounds. It leaves three samples.
_HOPELESS = 3.0  # A set-up that many times slower than the best is not timed again.

Setup = TypeVar("Setup")


class Peer(Protocol):
    def solve(self) -> Outcome: ...

    def memory(self) -> int: ...


@dataclass(frozen=True)
class Measurement:
    burst: Callable[[], float]  # Gives the median of a few cold solves.
    iterations: int
    verdict: Verdict
    memory: int
    setup: str
    seconds: float = np.nan  # Set by `in_turns`.


def repeats(seconds: float) -> int:
    """As many as fill a burst."""
    return 1 if seconds > _SLOW_SECONDS else int(np.clip(_BURST_SECONDS / seconds, 3, 1001))


def in_turns(bursts: Sequence[Callable[[], float]]) -> list[float]:
    """The median of each over many rounds. A shared machine's speed drifts, but alike for all."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})  # Cores differ too. Native programs inherit this one.
    samples: list[list[float]] = [[] for _ in bursts]
    due = [0] * len(bursts)
    try:
        with native.silenced():
            for turn, (i, burst) in product(range(_TIMED_ROUNDS), enumerate(bursts)):
                if turn == due[i]:
                    start = time.perf_counter()
                    samples[i].append(burst())
                    stride = (time.perf_counter() - start) * _TIMED_ROUNDS / _SECONDS_EACH
                    due[i] += min(math.ceil(stride), _LONGEST_STRIDE)
    finally:
        os.sched_setaffinity(0, cores)
    return [statistics.median(times) for times in samples]


def fastest(
    yardstick: Yardstick,
    create: Callable[[Scaled, Setup, float], Peer],
    candidates: Sequence[Setup],
    tolerance: float,
) -> Measurement | None:
    """The fastest set-up that converges and passes, if any does."""
    with native.silenced():
        peers = [create(yardstick.scaled, setup, tolerance) for setup in candidates]
        attempts = (native.attempt(peer.solve, _MOST_SECONDS) for peer in peers)
        outcomes = {i: outcome for i, outcome in enumerate(attempts) if outcome}
        verdicts = {i: yardstick.judge(outcome.controls) for i, outcome in outcomes.items()}
        best = {i: outcomes[i].seconds for i, verdict in verdicts.items() if verdict.passed}
        if not best:
            return None
        for _ in range(_ROUNDS):  # In turns, so that a busy moment does not decide.
            if len(best) == 1 and min(best.values()) > _SLOW_SECONDS:
                break
            best = {i: min(least, peers[i].solve().seconds) for i, least in best.items()}
            best = {i: least for i, least in best.items() if least < _HOPELESS * min(best.values())}
        winner = min(best, key=best.__getitem__)
        peer = peers[winner]

        def burst() -> float:
            return statistics.median(peer.solve().seconds for _ in range(repeats(best[winner])))

        iterations, setup = outcomes[winner].iterations, describe(candidates[winner])
        return Measurement(burst, iterations, verdicts[winner], peer.memory(), setup)


def describe(setup: Any) -> str:
    """What differs from the defaults of its class."""
    plain = type(setup)()
    changed = {item.name: getattr(setup, item.name) for item in fields(setup)}
    changed = {name: value for name, value in changed.items() if value != getattr(plain, name)}
    changed |= changed.pop("options", {})
    if "steps" in changed:
        runs = ((steps, len(list(run))) for steps, run in groupby(changed["steps"]))
        changed["steps"] = "/".join(f"{steps}" + f"×{count}" * (count > 1) for steps, count in runs)
    return ", ".join(f"{name}={value}" for name, value in changed.items()) or "defaults"


def tuned_controller(model: Model) -> Controller:
    """The fastest acados SQP_RTI controller on the full model whose nominal loop keeps its
    constraints and costs within 0.1 % of a converged one."""
    scaled = Yardstick(model).scaled
    candidates = setups.for_peer(model.name, "controllers")
    with native.silenced():
        exact = Sqp(stages=3, guess=candidates[0].guess, square_root=False, mode="BALANCE")
        target, _ = _nominal_loop(scaled, Controller(scaled, exact, _LOOP_TOLERANCE, "SQP"))
        passed = {}
        for setup in candidates:
            controller = Controller(scaled, setup, _LOOP_TOLERANCE)
            cost, states = _nominal_loop(scaled, controller)
            if np.isfinite(target) and cost <= target + MOST_LOOP_LOSS * abs(target):
                passed[controller] = states
        if not passed:
            raise SolveError(
                f"No acados controller holds {model.name}; add set-ups.", "not_converged"
            )
        best = dict.fromkeys(passed, np.inf)
        for _ in range(_ROUNDS):
            for controller, states in passed.items():
                median = statistics.median(controller.step(state)[1] for state in states)
                best[controller] = min(best[controller], median)
                controller.reset()
    return min(best, key=best.__getitem__)


def _nominal_loop(scaled: Scaled, controller: Controller) -> tuple[float, list[Array]]:
    """The cost of one horizon in closed loop, infinite if it fails, and the measured states."""
    model = scaled.model
    plant, parameters = Integrator(model), model.parameter_table()
    states, controls = [scaled.initial * scaled.state_sizes], []
    try:
        for k in range(model.intervals):
            controls.append(controller.step(states[-1])[0])
            if controller.failures:
                return np.inf, states
            breaks = scaled.times[k : k + 2]
            step = plant.run(breaks, states[-1], controls[-1][:, None], parameters, np.empty(0))
            states.append(step.states[:, -1])
        path = trajectory(model, np.column_stack(controls))
    except SimulationError:
        return np.inf, states
    finally:
        controller.reset()
    kept = scaled.violation(path, end=False) < MOST_VIOLATION
    return float(path.cost[-1]) if kept else np.inf, states[:-1]
