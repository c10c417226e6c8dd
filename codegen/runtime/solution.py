"""The result of a solve."""

import math
from dataclasses import dataclass, field
from typing import Any

from codegen.backends.exchange import STATUS_TEXT, Iteration, Request, Result, Status
from codegen.model.series import Series
from codegen.runtime.interface import Interface
from codegen.support.errors import InputError

FORMAT = 2  # Of a pickled solution. Format 1 is unmarked.

_REMEDIES = {
    Status.NOT_CONVERGED: "Give the controls a guess=, or try another formulation or back end.",
    Status.INFEASIBLE: "Relax it, make it soft with penalty=, or widen the bounds of the controls.",
    Status.INACCURATE: (
        "Use more intervals, build with this case as the default, or give a larger accuracy=."
    ),
    Status.UNBOUNDED: "Bound that variable, or add a cost on it.",
    Status.NOT_FINITE: "Keep it defined there, for instance by a small positive initial value.",
    Status.NO_CONSISTENT_START: "Check the initial state and the parameters.",
}
_GUESS = "the simulated trajectory"  # As in templates/runtime/solve.c.
_GUESS_REMEDY = (
    "Under the guess of the controls the model runs into a singularity. Find it with simulate, "
    "and give a guess= that keeps clear of it, or round it off."
)
_KINK_REMEDY = (
    "Write a cost on fabs(x) as subject_to(x == 0, penalty=...), and a saturation as a bound; "
    "or round the kink off, as in sqrt(x**2 + 1e-4)."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution(Series):
    """What a solve returns. It reads like a dict of arrays, and can be pickled.

    `solution[name]` has a value for each node, or for a control one for each interval. Fast
    states and outputs at a node belong to the control that starts there.

    Attributes:
        t: The times of the nodes.
        status: "ok", or how else the solve ended. `message` says it in words.
        objective: The cost, with penalties.
        iterations: How many the solve took.
        solve_time: Seconds inside the solver.
        residual: The largest scaled residual of the optimality conditions.
        internal_residual: That of the manifold, algebraic and integrator equations alone.
        error: The estimated relative error of objective and constraints on the full model.
        formulation: The one that gave the answer; after a correction it is "full".
        backend: Likewise.
        jump: How far each initial state was moved onto the manifold.
        trace: The iteration log, if `solve` was asked for it.

    Example:
        >>> from codegen.problems.enzyme import problem
        >>> solution = codegen.build(problem).solve()
        >>> round(solution.objective, 2), len(solution["s"]), len(solution["u"])
        (-189.02, 41, 40)
    """

    status: str
    objective: float
    iterations: int
    solve_time: float
    residual: float  # The largest scaled residual of the optimality conditions.
    internal_residual: float  # That of the manifold, algebraic and integrator equations alone.
    error: float = math.nan  # How far objective and constraints are from the full model's.
    formulation: str = ""  # With `backend`, what gave the answer.
    backend: str = ""
    message: str = field(repr=False)
    jump: dict[str, float] = field(repr=False)  # How far each state was moved onto the manifold.
    interface: Interface = field(repr=False)
    request: Request = field(repr=False)
    trace: tuple[Iteration, ...] = field(default=(), repr=False)  # Empty unless it was asked for.

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Fields that a later format added have defaults in their classes."""
        if state.pop("format", 1) > FORMAT:
            raise InputError(
                "This solution was pickled by a newer sim-codegen; upgrade to read it."
            )
        known = state["interface"]
        vars(self).update({"formulation": known.formulation, "backend": known.backend} | state)

    @property
    def success(self) -> bool:
        """Whether the status is "ok"."""
        return self.status == "ok"

    @property
    def corrected(self) -> bool:
        """Whether another formulation or back end than the solver's own gave the answer."""
        own = self.interface
        return (self.formulation, self.backend) != (own.formulation, own.backend)

    def summary(self) -> dict[str, Any]:
        """The scalar results, fit for JSON.

        Returns:
            The status, objective, iterations, time and residuals. What is not finite is None.

        Example:
            >>> from codegen.problems.enzyme import problem
            >>> codegen.build(problem).solve().summary()["status"]
            'ok'
        """
        fields = (
            "status",
            "objective",
            "iterations",
            "solve_time",
            "residual",
            "internal_residual",
            "error",
        )
        found = {name: getattr(self, name) for name in fields}
        return {
            k: None if isinstance(v, float) and not math.isfinite(v) else v
            for k, v in found.items()
        }


def make_solution(result: Result, interface: Interface, request: Request) -> Solution:
    labels = [*interface.states, *interface.algebraics, *interface.controls, *interface.outputs]
    columns = dict(zip(labels, result.table, strict=False))
    columns |= {name: columns[name][:-1] for name in interface.controls}
    starts = zip(interface.states, result.initial.tolist(), interface.state_sizes, strict=True)
    moves = {name: (float(columns[name][0]) - start, size) for name, start, size in starts}
    return Solution(
        result.table[-1],
        columns,
        status=result.status.name.lower(),
        objective=result.objective,
        iterations=result.iterations,
        solve_time=result.seconds,
        residual=result.residual,
        internal_residual=result.internal_residual,
        error=result.error,
        formulation=result.formulation or interface.formulation,
        backend=result.backend or interface.backend,
        message=_message(result),
        jump={
            name: move
            for name, (move, size) in moves.items()
            if interface.fast and abs(move) > 1e-9 * size
        },
        interface=interface,
        request=request,
        trace=result.trace,
    )


def _message(result: Result) -> str:
    text = STATUS_TEXT[result.status]
    if result.status == Status.INACCURATE:
        text += f", with an error of {result.error:.4g}"
    if result.status == Status.NOT_CONVERGED and result.culprit:
        return f"{text}: {result.culprit}. {_KINK_REMEDY}"
    if result.status == Status.NOT_FINITE and result.culprit == _GUESS:
        return f"{text}: {_GUESS}. {_GUESS_REMEDY}"
    if result.culprit:
        text += f": {result.culprit}"
        if math.isfinite(result.culprit_amount):
            verb = "is missed by" if result.status == Status.INFEASIBLE else "reaches"
            text += f" {verb} {result.culprit_amount:.4g}"
        if math.isfinite(result.culprit_time):
            text += f" at t = {result.culprit_time:.6g}"
    return f"{text}. {_REMEDIES.get(result.status, '')}".strip()
