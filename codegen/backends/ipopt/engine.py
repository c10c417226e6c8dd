"""Runs IPOPT on the stage problem."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from codegen.backends.exchange import Request, Result, Status
from codegen.backends.ipopt.blame import blame
from codegen.backends.ipopt.inputs import Inputs, Preparer
from codegen.backends.ipopt.nlp import Program, formulate
from codegen.model.model import Array
from codegen.transcription.stages import StageProblem

_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "inputs_check": False,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "ipopt.option_file_name": "",
    "ipopt.tol": 1e-9,
    "ipopt.acceptable_tol": 1e-7,
    "ipopt.bound_relax_factor": 1e-10,
    "ipopt.honor_original_bounds": "yes",
    "ipopt.diverging_iterates_tol": 1e12,
    "ipopt.max_iter": 500,
}
_STATUS = {
    "Solve_Succeeded": Status.OK,
    "Solved_To_Acceptable_Level": Status.OK,
    "Infeasible_Problem_Detected": Status.INFEASIBLE,
    "Not_Enough_Degrees_Of_Freedom": Status.INFEASIBLE,
    "Diverging_Iterates": Status.UNBOUNDED,
    "Invalid_Number_Detected": Status.NOT_FINITE,
}
_SPENT = ("Maximum_Iterations_Exceeded", "Maximum_WallTime_Exceeded")
_ALLOWED_RESIDUAL = 1e-6


@dataclass(frozen=True)
class Iterate:
    """Scaled, one column a node."""

    variables: Array
    unknowns: Array


class IpoptEngine:
    """With `nested`, a root finder solves for each interval's unknowns inside every evaluation.

    Otherwise they are variables of the program, which is also the fallback of a failed nested run.
    """

    def __init__(self, stages: StageProblem, nested: bool) -> None:
        self.stages = stages
        self._nested = nested
        self._programs: dict[bool, Program] = {}
        self._solvers: dict[tuple[bool, int, float], ca.Function] = {}
        self._prepare = Preparer(stages)
        self._last: Iterate | None = None
        self.program = self._program(nested)

    def solve(self, request: Request) -> Result:
        self._solver(self._nested, request)  # Built before the clock starts, as C solvers are.
        began = time.perf_counter()
        last, self._last = self._last, None
        inputs = self._prepare(request)
        if isinstance(inputs, Result):
            return replace(inputs, seconds=time.perf_counter() - began)

        results = []
        for guess, nested in self._attempts(request, inputs, last):
            results.append(self._run(nested, request, inputs, guess))
            if results[-1].status in (Status.OK, Status.BUDGET_SPENT):
                break
        telling = min(results, key=lambda r: (r.status == Status.NOT_CONVERGED, r.status))
        iterations = sum(result.iterations for result in results)
        return replace(telling, iterations=iterations, seconds=time.perf_counter() - began)

    def _attempts(
        self, request: Request, inputs: Inputs, last: Iterate | None
    ) -> Iterator[tuple[Iterate, bool]]:
        if request.warm and last:
            yield _shifted(last) if request.shift else last, self._nested
        nd, n = self.stages.n_differential, self.stages.n_moving
        for points in self._prepare.cold_guesses(inputs):
            ahead = np.hstack([points[:, 1:], points[:, -1:]])
            unknowns = ahead[list(self.program.interval.sources)]
            unknowns[: n - nd] = points[nd:n]
            variables = np.vstack([points[:nd], points[n:]])
            solved = self.program.interval.solve(variables, unknowns, *inputs.interval_data)
            guess = Iterate(variables, np.where(np.isfinite(solved), solved, unknowns))
            for nested in dict.fromkeys([self._nested, False]):
                yield guess, nested

    def _program(self, nested: bool) -> Program:
        if nested not in self._programs:
            self._programs[nested] = formulate(self.stages, nested)
        return self._programs[nested]

    def _solver(self, nested: bool, request: Request) -> ca.Function:
        key = (nested, request.max_iterations, request.time_limit)
        if key not in self._solvers:
            program = self._program(nested)
            options = _OPTIONS | {"expand": program.expand}
            if nested:
                options["ipopt.max_iter"] = 150  # The fallback is the more patient one.
            if request.max_iterations:
                options["ipopt.max_iter"] = request.max_iterations
            if request.time_limit:
                options["ipopt.max_wall_time"] = request.time_limit
            self._solvers[key] = ca.nlpsol("ipopt", "ipopt", program.nlp, options)
        return self._solvers[key]

    def _run(self, nested: bool, request: Request, inputs: Inputs, guess: Iterate) -> Result:
        stages, program, solver = self.stages, self._program(nested), self._solver(nested, request)
        nx, rest = stages.n_states, inputs.interval_data
        helpers = guess.unknowns
        if not nested:
            slopes = program.interval.linearize(guess.variables, guess.unknowns, *rest)[1]
            sizes = np.abs(slopes).max(axis=2, initial=0.0).T
            helpers = 1 / np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1.0)

        def pack(variables: Array, unknowns: Array) -> Array:
            parts = (variables[:nx].T, variables[nx:, :-1].T, unknowns.T[program.used.T])
            return np.concatenate([part.ravel() for part in parts])

        lower, upper = inputs.variable_bounds
        limits = np.array([inputs.bounds_at(*row) for row in program.rows]).reshape(-1, 2)
        zeros = np.zeros(program.nlp["g"].numel() - len(limits))
        p = np.concatenate([inputs.parameters.T.ravel(), helpers.T.ravel(), inputs.known])
        unlimited = np.full_like(helpers, np.inf)
        found = solver(
            x0=pack(guess.variables, guess.unknowns),
            p=p,
            lbx=pack(lower, -unlimited),
            ubx=pack(upper, unlimited),
            lbg=np.concatenate([zeros, limits[:, 0]]),
            ubg=np.concatenate([zeros, limits[:, 1]]),
        )
        iterate = Iterate(*(part.full() for part in program.unpack(found["x"], p)))
        correction = program.interval.correction(iterate.variables, iterate.unknowns, *rest)
        stats = solver.stats()
        status = _STATUS.get(stats["return_status"], Status.NOT_CONVERGED)
        if stats["return_status"] in _SPENT and (request.max_iterations or request.time_limit):
            status = Status.BUDGET_SPENT
        internal = float(np.abs(correction).max(initial=0.0))
        if status == Status.OK and not internal <= _ALLOWED_RESIDUAL:
            status = Status.NOT_CONVERGED
        if status in (Status.OK, Status.BUDGET_SPENT):
            self._last = iterate

        nd = stages.n_differential
        points = np.vstack(
            [iterate.variables[:nd], iterate.unknowns[: stages.n_internal], iterate.variables[nd:]]
        )
        history = stats.get("iterations") or {"inf_pr": [np.nan], "inf_du": [np.nan]}
        result = Result(
            status=status,
            table=self._prepare.report(points, inputs.parameters),
            initial=inputs.initial,
            objective=float(found["f"]) * stages.cost_scale,
            iterations=max(int(stats.get("iter_count", 0)), 0) if stats.get("iterations") else 0,
            seconds=0.0,
            residual=max(history["inf_pr"][-1], history["inf_du"][-1]),
            internal_residual=internal,
        )
        return blame(result, self._prepare, inputs, points)


def _shifted(iterate: Iterate) -> Iterate:
    def shift(table: Array, repeated: int) -> Array:
        columns = np.minimum(np.arange(table.shape[1]) + 1, table.shape[1] - repeated)
        return table[:, columns]

    return Iterate(shift(iterate.variables, 1), shift(iterate.unknowns, 2))
