"""Solves the stage problem with IPOPT: guesses in turn, until one run succeeds."""

import copy
import threading
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from codegen.backends.exchange import USABLE, Iteration, Request, Result, Status
from codegen.backends.ipopt.diagnosis import diagnose
from codegen.backends.ipopt.inputs import Inputs, Preparer
from codegen.backends.ipopt.run import Iterate, Outcome, Runner
from codegen.backends.ipopt.shift import shifted
from codegen.transcription.interval import discretize
from codegen.transcription.stages import StageProblem

# Intervals times operations. Beyond it a nested root finder takes minutes to the same optimum.
_MOST_NESTED_WORK = 150_000

ONE_AT_A_TIME = threading.Lock()  # Neither CasADi's symbols nor MUMPS are safe in threads.


class IpoptEngine:
    """With `nested`, a root finder solves for each interval's unknowns inside every evaluation.

    Otherwise they are variables of the program. That form also serves programs too large to nest.
    Each form is the fallback of the other.
    """

    def __init__(self, stages: StageProblem, nested: bool, smoothing: float = 0.0) -> None:
        self.stages, self._smoothing = stages, smoothing
        self._interval = discretize(stages)
        operations = self._interval.function(self._interval.equations).n_instructions()
        can_nest = stages.model.intervals * operations <= _MOST_NESTED_WORK
        self.nested = nested and can_nest
        # A nested root finder stays on the branch of its guess, where a free variable may not.
        other = not self.nested and can_nest and stages.n_internal > 0
        self._forms = list(dict.fromkeys([self.nested, other]))
        self._runners = {self.nested: Runner(stages, self._interval, self.nested)}
        self._prepare = Preparer(stages)
        self._last: Iterate | None = None
        self.ipopt_seconds = 0.0  # Of the last solve, without the time for its guesses.

    @property
    def size(self) -> tuple[int, int]:
        """The numbers of free variables and of equality constraints that IPOPT is given."""
        program, stages = self._runners[self.nested].program, self.stages
        bounds = [limit for limit in stages.limits if limit.variable is not None]
        fixed = sum(len(limit.nodes) for limit in bounds if limit.lower == limit.upper)
        fixed += stages.n_states - len(stages.model.free)
        inequalities = sum(limit.lower < limit.upper for limit, _ in program.rows)
        return program.nlp["x"].numel() - fixed, program.nlp["g"].numel() - inequalities

    def fresh(self) -> "IpoptEngine":
        """One with the same programs and no warm start."""
        other = copy.copy(self)
        other._last = None
        return other

    def solve(self, request: Request) -> Result:
        with ONE_AT_A_TIME, np.errstate(all="ignore"):
            began = time.perf_counter()
            last, self._last, self.ipopt_seconds = self._last, None, 0.0
            inputs = self._prepare(request, self._smoothing)
            result = inputs if isinstance(inputs, Result) else self._solve(inputs, last, began)
            return replace(result, seconds=time.perf_counter() - began)

    def _solve(self, inputs: Inputs, last: Iterate | None, began: float) -> Result:
        request, results, spent = inputs.request, [], 0
        trace: list[Iteration] = []
        for guess, nested in self._attempts(inputs, last):
            if nested not in self._runners:
                self._runners[nested] = Runner(self.stages, self._interval, nested)
            iterations = max(request.max_iterations - spent, 0) if request.max_iterations else None
            left = max(request.time_limit - (time.perf_counter() - began), 1e-9)
            outcome = self._runners[nested](
                inputs, guess, iterations, left if request.time_limit else None
            )
            trace += [replace(row, iteration=spent + row.iteration) for row in outcome.trace]
            spent += outcome.iterations
            self.ipopt_seconds += outcome.seconds
            results.append(self._result(inputs, outcome))
            if outcome.status in USABLE:
                kept = outcome.iterate.multipliers if nested == self.nested else {}
                self._last = replace(outcome.iterate, multipliers=kept)
                break
        telling = min(results, key=lambda r: (r.status == Status.NOT_CONVERGED, r.status))
        return replace(telling, iterations=spent, trace=tuple(trace))

    def _attempts(self, inputs: Inputs, last: Iterate | None) -> Iterator[tuple[Iterate, bool]]:
        if inputs.request.warm and last:
            yield shifted(last, inputs) if inputs.request.shift else last, self.nested
        nd, n = self.stages.n_differential, self.stages.n_moving
        for points in self._prepare.cold_guesses(inputs):
            ahead = np.hstack([points[:, 1:], points[:, -1:]])
            unknowns = ahead[list(self._interval.sources)]
            unknowns[: n - nd] = points[nd:n]
            variables = np.vstack([points[:nd], points[n:]])
            solved = self._interval.solve(variables, unknowns, *inputs.interval_data)
            guess = Iterate(variables, np.where(np.isfinite(solved), solved, unknowns))
            for nested in self._forms:
                yield guess, nested

    def _result(self, inputs: Inputs, outcome: Outcome) -> Result:
        nd, variables = self.stages.n_differential, outcome.iterate.variables
        internal = outcome.iterate.unknowns[: self.stages.n_internal]
        points = np.vstack([variables[:nd], internal, variables[nd:]])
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
        return diagnose(result, self._prepare, inputs, points)
