"""The error estimate of a solver without C: the build's check, applied to each solution."""

from dataclasses import dataclass

from codegen.backends.exchange import Request, Result
from codegen.builder.check import STATE_TOLERANCE, judge
from codegen.model.model import Model
from codegen.model.values import USUAL_ACCURACY
from codegen.runtime.interface import Interface
from codegen.runtime.solution import make_solution


@dataclass(frozen=True, eq=False)
class ReplayEstimate:
    model: Model
    interface: Interface

    def __call__(self, result: Result, request: Request) -> float:
        """Infinite if the full model cannot be integrated under the controls."""
        solution = make_solution(result, self.interface, request)
        verdict = judge(self.model, solution, request.accuracy or USUAL_ACCURACY)
        if verdict.replay is None or not request.accuracy:
            return verdict.error
        # The states are not what the error measures, but a solution with states far off is no use.
        errors = verdict.replay.state_errors
        slow = max(error for name, error in errors.items() if name not in self.interface.fast)
        in_states = slow * USUAL_ACCURACY / STATE_TOLERANCE
        return max(verdict.error, in_states if in_states > request.accuracy else 0.0)
