"""What the set-ups of all peers have in common."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Choices:
    stages: int = 2  # Of Radau IIA, or of acados's ERK.
    steps: tuple[int, ...] = (1,)  # In the first intervals. The last number holds from there on.
    guess: tuple[float, ...] | None = None  # Constant controls; None takes the problem's own.
    simulated: bool = False  # The states start on the guess's trajectory, which is not timed.
    as_written: bool = False  # Explicit algebraic variables stay, and are not substituted.

    def step_counts(self, intervals: int) -> list[int]:
        return [self.steps[min(k, len(self.steps) - 1)] for k in range(intervals)]
