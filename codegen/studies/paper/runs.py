"""Solves and times the set-ups of the paper."""

import importlib
import logging
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

from codegen.backends.exchange import Request
from codegen.backends.ipopt.engine import IpoptEngine
from codegen.builder.options import DEFAULT_MANIFOLD, Options
from codegen.builder.reference import solve_reference
from codegen.model.model import Model
from codegen.reduction.dynamics import full_dynamics, slow_dynamics
from codegen.reduction.methods.table import parse_method
from codegen.reduction.selection import choose_split
from codegen.runtime.interface import describe
from codegen.runtime.replay import Replay, replay_model
from codegen.runtime.solution import Solution, make_solution
from codegen.runtime.solver import Solver
from codegen.studies.compare import Make, median_time
from codegen.studies.paper.published import SETUPS, Setup
from codegen.support.errors import CodegenError, SolveError
from codegen.transcription.transcribe import transcribe

_TIMING_SECONDS = 2.0


@dataclass(frozen=True, eq=False)
class Run:
    setup: Setup
    solution: Solution | None = None
    model: Model | None = None
    seconds: float | None = None  # Inside IPOPT, as the paper measures, or inside the C call.
    size: tuple[int, int] | tuple[None, None] = (None, None)
    failure: str | None = None

    @cached_property
    def replay(self) -> Replay | None:
        if self.model is None or self.solution is None:
            return None
        return replay_model(self.model, self.solution)

    def summary(self, baseline: "Run") -> dict[str, Any]:
        """Plain data. Speed-ups are against `baseline`, on the same grid only."""
        setup, solution = self.setup, self.solution

        def speedup(base: float | None, own: float | None) -> float | None:
            return base / own if base and own and setup.intervals is None else None

        published = speedup(baseline.setup.published.seconds, setup.published.seconds)
        keys = ("label", "formulation", "manifold", "backend", "scheme")
        return {key: getattr(setup, key) for key in keys} | {
            "intervals": None if solution is None else solution.interface.intervals,
            "seconds": self.seconds,
            "speedup": speedup(baseline.seconds, self.seconds),
            "variables": self.size[0],
            "constraints": self.size[1],
            "iterations": None if solution is None else solution.iterations,
            "objective": None if solution is None else solution.objective,
            "replayed_objective": None if self.replay is None else self.replay.objective,
            "error": None if solution is None else solution.summary()["error"],
            "failure": self.failure,
            "published": asdict(setup.published) | {"speedup": published},
        }


def example_model(example: str) -> Model:
    return importlib.import_module(f"codegen.problems.{example}").problem.freeze()


def reproduce(
    example: str, compiled: list[Options], make: Make, accuracy: float | None = None
) -> list[Run]:
    """The paper's set-ups and then the compiled solvers, with the finer grid last.

    `accuracy` replaces that of the compiled solvers. The paper's set-ups are never corrected.
    """
    compiled = [replace(options, accuracy=accuracy) for options in compiled]
    model, runs = example_model(example), []
    for setup in SETUPS[example]:
        logging.getLogger("codegen").info("Solving %s: %s", example, setup.label)
        runs.append(run_on_ipopt(model, setup))
    for options, solver in zip(compiled, make(model, compiled), strict=True):
        runs.append(_run_compiled(model, options, solver))
    return sorted(runs, key=lambda run: run.setup.intervals or 0)


def run_on_ipopt(model: Model, setup: Setup, timing: float = _TIMING_SECONDS) -> Run:
    """Solves are repeated for about `timing` seconds."""
    known = solve_reference(model)  # Sizes do not depend on the grid.
    model = model.regridded(setup.intervals or model.intervals)
    dynamics = full_dynamics(model)
    if setup.manifold:
        split = choose_split(model, known.path)
        dynamics = slow_dynamics(model, split, parse_method(setup.manifold), known.path)
    paper = setup.scheme == "paper"
    stages = transcribe(dynamics, known, paper=paper, radau_stages=setup.radau_stages, steps=1)
    engine = IpoptEngine(stages, nested=setup.formulation != "lifted" and not setup.collocation)
    keys = ("formulation", "backend", "manifold", "scheme")
    interface = describe(stages, known, **{key: getattr(setup, key) for key in keys})

    def again() -> float:
        engine.solve(Request())
        return engine.ipopt_seconds

    solution = make_solution(engine.solve(Request()), interface, Request())
    if not solution.success:
        return Run(setup, failure=solution.message)
    seconds = median_time(again, engine.ipopt_seconds, timing)
    return Run(setup, solution, model, seconds, engine.size)


def _run_compiled(model: Model, options: Options, solver: Solver | CodegenError) -> Run:
    manifold = None if options.formulation == "full" else DEFAULT_MANIFOLD
    label = ", ".join(filter(None, [options.formulation, manifold]))
    setup = Setup(label, options.formulation, manifold, scheme="accurate", backend=options.backend)
    logging.getLogger("codegen").info("Solving %s: %s on %s", model.name, label, options.backend)
    if isinstance(solver, CodegenError):
        return Run(setup, failure=str(solver))
    try:
        solution = solver.solve()
    except SolveError as error:
        return Run(setup, failure=str(error))
    seconds = median_time(lambda: solver.solve().solve_time, solution.solve_time, _TIMING_SECONDS)
    return Run(setup, solution, model, seconds)
