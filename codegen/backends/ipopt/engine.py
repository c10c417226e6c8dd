"""Solves the stage problem with IPOPT: guesses in turn, until one run succeeds."""

import copy
import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from codegen.backends.exchange import USABLE, Request, Result, Status
from codegen.backends.ipopt.descent import Descent, smoothings
from codegen.backends.ipopt.diagnosis import diagnose
from codegen.backends.ipopt.inputs import Inputs, Preparer
from codegen.backends.ipopt.run import Iterate, Outcome, Runner
from codegen.backends.ipopt.shift import shifted
from codegen.numerics.arrays import Array
from codegen.transcription.interval import Interval, discretize
from codegen.transcription.stages import StageProblem

# Intervals times operations. Beyond it a nested root finder takes minutes to the same optimum.
_MOST_NESTED_WORK = 150_000

ONE_AT_A_TIME = threading.RLock()  # Neither CasADi's symbols nor MUMPS are safe in threads.


class Attempt(NamedTuple):
    guess: Iterate
    nested: bool
    widths: list[float]  # Over which kinks are rounded off: the first and the last.


class IpoptEngine:
    """With `nested`, a root finder solves for each interval's unknowns inside every evaluation.

    Otherwise they are variables of the program. That form also serves programs too large to nest.
    Each form is the fallback of the other; with `nest_last`, the nested one is only that.
    Kinks are never sharper than `smoothing`. The error is not estimated.
    """

    def __init__(
        self, stages: StageProblem, nested: bool, smoothing: float = 0.0, *, nest_last: bool = False
    ) -> None:
        self.stages, self._smoothing = stages, smoothing
        # Both are by the number of steps, which changes when switches in time move.
        self._intervals: dict[int, Interval] = {}
        self._runners: dict[tuple[int, bool], Runner] = {}
        self._prepare = Preparer(stages)
        self._last: Attempt | None = None
        self.ipopt_seconds = 0.0  # Of the last solve, without the time for its guesses.
        self._forms = self._choose_forms(nested, nest_last)
        self.nested = self._forms[0]

    @property
    def size(self) -> tuple[int, int]:
        """The numbers of free variables and of equality constraints that IPOPT is given."""
        stages = self.stages
        program = self._runner(len(stages.step_lengths), self.nested).program
        bounds = [limit for limit in stages.limits if limit.variable is not None]
        fixed = sum(len(limit.nodes) for limit in bounds if limit.lower == limit.upper)
        fixed += stages.n_states - len(stages.model.free)
        inequalities = sum(limit.lower < limit.upper for limit, _ in program.rows)
        return program.nlp["x"].numel() - fixed, program.nlp["g"].numel() - inequalities

    @property
    def has_solution(self) -> bool:
        """Whether a warm start has one to go on from."""
        return self._last is not None

    def fresh(self) -> Self:
        """One with the same programs and no warm start."""
        other = copy.copy(self)
        other._last = None
        return other

    def solve(self, request: Request, descent: Descent | None = None) -> Result:
        """With a `descent`, this is part of a longer solve, whose budget and totals go on."""
        with ONE_AT_A_TIME, np.errstate(all="ignore"):
            descent = descent or Descent(request)
            last, self._last = self._last, None
            inputs = self._prepare(request, self._smoothing)
            result = inputs if isinstance(inputs, Result) else self._solve(inputs, last, descent)
            self.ipopt_seconds = descent.ipopt_seconds
            return descent.totalled(result)

    def _choose_forms(self, nested: bool, nest_last: bool) -> list[bool]:
        """Whether each form is nested, in the order in which they are tried."""
        stages, steps = self.stages, len(self.stages.step_lengths)
        interval = self._interval(steps)
        operations = interval.function(interval.equations).n_instructions()
        can_nest = stages.model.intervals * operations <= _MOST_NESTED_WORK
        first = nested and can_nest and not nest_last
        self._runner(steps, first)  # Made now, and not within a solve's time limit.
        # A nested root finder stays on the branch of its guess, where a free variable may not.
        second = not first and can_nest and (nested or stages.n_internal > 0)
        return list(dict.fromkeys([first, second]))

    def _interval(self, steps: int) -> Interval:
        if steps not in self._intervals:
            self._intervals[steps] = discretize(self.stages, steps)
        return self._intervals[steps]

    def _runner(self, steps: int, nested: bool) -> Runner:
        if (steps, nested) not in self._runners:
            self._runners[steps, nested] = Runner(self.stages, self._interval(steps), nested)
        return self._runners[steps, nested]

    def _solve(self, inputs: Inputs, last: Attempt | None, descent: Descent) -> Result:
        results = []
        for guess, nested, widths in self._attempts(inputs, last, descent):
            runner = self._runner(len(guess.lengths), nested)
            rounded = sorted({max(width, self._smoothing) for width in widths}, reverse=True)
            outcome = self._minimize(descent, runner, inputs, guess, rounded)
            results.append(self._result(inputs, outcome))
            if outcome.status in USABLE:
                kept = outcome.iterate.multipliers if nested == self.nested else {}
                found = replace(outcome.iterate, multipliers=kept)
                self._last = Attempt(found, self.nested, widths[-1:])
                break
        return min(results, key=lambda r: (r.status == Status.NOT_CONVERGED, r.status))

    def _minimize(
        self, descent: Descent, runner: Runner, inputs: Inputs, guess: Iterate, widths: list[float]
    ) -> Outcome:
        return descent.minimize(runner, inputs, guess, widths)

    def _attempts(
        self, inputs: Inputs, last: Attempt | None, descent: Descent
    ) -> Iterator[Attempt]:
        if inputs.request.warm and last:
            guess = shifted(last.guess, inputs) if inputs.request.shift else last.guess
            yield last._replace(guess=self._resumed(inputs, guess, descent))
        for number, points in enumerate(self._prepare.cold_guesses(inputs)):
            is_users = number == 0 and bool(inputs.request.guess)
            guess = replace(self._meshed(inputs, points, descent), close=is_users)
            for widths in self._schedules(inputs.request):
                for nested in self._forms:
                    yield Attempt(guess, nested, widths)

    def _schedules(self, request: Request) -> list[list[float]]:
        """Kinks that solves are likely to meet are rounded off first, and others only in need."""
        kinks, exact, rounded = self.stages.kinks, [0.0], smoothings(request.accuracy)
        if not kinks.description:
            return [exact]
        return [rounded, exact] if kinks.live else [exact, rounded]

    def _resumed(self, inputs: Inputs, guess: Iterate, descent: Descent) -> Iterate:
        """An earlier solution on the steps of this solve."""
        if inputs.lengths.shape == guess.lengths.shape:
            return replace(guess, lengths=inputs.lengths)
        return replace(self._meshed(inputs, guess.points(self.stages), descent), close=True)

    def _meshed(self, inputs: Inputs, points: Array, descent: Descent) -> Iterate:
        """A guess with these points at the nodes, and with steps and their unknowns."""
        nd, n, lengths = self.stages.n_differential, self.stages.n_moving, inputs.lengths
        interval = self._interval(len(lengths))
        unknowns = np.hstack([points[:, 1:], points[:, -1:]])[list(interval.sources)]
        unknowns[: n - nd] = points[nd:n]
        variables = np.vstack([points[:nd], points[n:]])
        solved = interval.solve(variables, unknowns, *inputs.interval_data(lengths))
        return Iterate(variables, np.where(np.isfinite(solved), solved, unknowns), lengths)

    def _result(self, inputs: Inputs, outcome: Outcome) -> Result:
        points = outcome.iterate.points(self.stages)
        result = Result(
            status=outcome.status,
            table=self._prepare.report(points, inputs.parameters),
            initial=inputs.initial,
            objective=outcome.objective,
            iterations=outcome.iterations,
            seconds=0.0,
            residual=outcome.residual,
            internal_residual=outcome.internal_residual,
        )
        result = diagnose(result, self._prepare, inputs, points)
        if result.status == Status.NOT_CONVERGED:
            return replace(result, culprit=self.stages.kinks.description)
        return result
