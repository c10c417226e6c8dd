"""From one guess to a minimum: kinks are sharpened in turn, and saddles are left."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from codegen.backends.exchange import Iteration, Request, Result, Status
from codegen.backends.ipopt.inputs import Inputs
from codegen.backends.ipopt.run import Iterate, Outcome, Runner
from codegen.model.values import USUAL_ACCURACY
from codegen.transcription.stages import StageProblem

# As in templates/embedded/constants.h.
_FIRST_SMOOTHING = 0.1
_SMOOTHING_DECREASE = 0.1
_DECREASE_ON_KINK = 0.6
_ITERATIONS_OFF_KINK = 2
_LAST_SMOOTHING_SHARE = 0.01
_SYMMETRY_BREAKING = 0.1
_MOST_ESCAPES = 2

_GOLDEN_RATIO = (1 + 5**0.5) / 2  # Its multiples follow no pattern.
_NOTICEABLE_GAIN = 1e-7  # In the scaled objective. Two runs to one minimum differ by less.
_AN_INSTANT = 1e-9  # IPOPT takes no time limit of zero.


def smoothings(accuracy: float) -> list[float]:
    """The first width over which kinks are rounded off, and the last, which the accuracy allows."""
    last = _LAST_SMOOTHING_SHARE * (accuracy or USUAL_ACCURACY)
    return [_FIRST_SMOOTHING, min(last, _FIRST_SMOOTHING)]


class Descent:
    """All IPOPT runs of one solve. They share its budget and its log."""

    def __init__(self, request: Request) -> None:
        self._request, self._began = request, time.perf_counter()
        self.iterations, self.ipopt_seconds = 0, 0.0
        self.trace: list[Iteration] = []

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def out_of_time(self) -> bool:
        return 0 < self._request.time_limit <= self.seconds

    @property
    def spent(self) -> bool:
        return self.out_of_time or 0 < self._request.max_iterations <= self.iterations

    def totalled(self, result: Result) -> Result:
        """The result with the effort of all runs so far."""
        trace = tuple(self.trace)
        return replace(result, iterations=self.iterations, seconds=self.seconds, trace=trace)

    def minimize(
        self, runner: Runner, inputs: Inputs, guess: Iterate, widths: Sequence[float]
    ) -> Outcome:
        """From the first of the `widths` of smoothing to the last."""
        width, last = widths[0], widths[-1]
        while True:
            outcome = self._past_saddles(runner, inputs.smoothed(width), guess)
            if outcome.status != Status.OK or np.isclose(width, last, atol=0):
                return outcome
            is_on_kink = outcome.iterations > _ITERATIONS_OFF_KINK
            width *= _DECREASE_ON_KINK if is_on_kink else _SMOOTHING_DECREASE
            guess, width = outcome.iterate, max(width, last)

    def _past_saddles(self, runner: Runner, inputs: Inputs, guess: Iterate) -> Outcome:
        """A start that is stationary by symmetry stays so, also on a maximum or a saddle."""
        best = self._run(runner, inputs, guess)
        for _ in range(_MOST_ESCAPES):
            if best.status != Status.OK or best.convex:
                break
            other = self._run(runner, inputs, _nudged(best.iterate, inputs.stages))
            gain = (best.objective - other.objective) / inputs.stages.units.cost_scale
            if other.status == Status.BUDGET_SPENT:
                return replace(best, status=other.status)
            if other.status == Status.UNBOUNDED:
                return other
            if other.status != Status.OK or not gain > _NOTICEABLE_GAIN:
                break  # The minimum is only flat.
            best = other
        return best

    def _run(self, runner: Runner, inputs: Inputs, guess: Iterate) -> Outcome:
        most, limit = self._request.max_iterations, self._request.time_limit
        iterations = max(most - self.iterations, 0) if most else None
        seconds = max(limit - self.seconds, _AN_INSTANT) if limit else None
        outcome = runner(inputs, guess, iterations, seconds)
        self.trace += [
            replace(row, iteration=self.iterations + row.iteration) for row in outcome.trace
        ]
        self.iterations += outcome.iterations
        self.ipopt_seconds += outcome.seconds
        return outcome


def _nudged(iterate: Iterate, stages: StageProblem) -> Iterate:
    """Moves the free parameters and controls, by amounts that are the same in every solve."""
    variables, free = iterate.variables.copy(), len(stages.model.free)
    chosen = variables[stages.n_states - free :]
    moves = 0.5 + (_GOLDEN_RATIO * (1 + np.arange(chosen.size)) % 1).reshape(chosen.shape)
    moves[:free] = moves[:free, :1]
    chosen += _SYMMETRY_BREAKING * moves
    return replace(iterate, variables=variables, multipliers={}, close=True)
