"""The solver that `build` returns."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from codegen.backends.exchange import USABLE, Request, Result
from codegen.backends.protocol import Engine, Program
from codegen.runtime.artifact import Artifact, Timing
from codegen.runtime.interface import Interface, Parameters
from codegen.runtime.native import NativeEngine
from codegen.runtime.serialized import SerializedArtifact, serialize
from codegen.runtime.solution import Solution, make_solution
from codegen.runtime.trace import trace_text
from codegen.support.errors import InputError, SolveError


@dataclass(frozen=True)
class Check:
    """A solution against the full model. `faults` says in words what does not hold."""

    status: str
    objective: float
    replayed_objective: float
    max_violation: float
    state_error: float
    faults: list[str]

    @property
    def passed(self) -> bool:
        return not self.faults


class Solver:
    """Calls from several threads take turns. `check` is that of the build, for compiled solvers.

    A pickled solver carries its code along, and comes back without its warm start.
    """

    def __init__(
        self,
        interface: Interface,
        source: Artifact | SerializedArtifact | Program,
        check: Check | None = None,
    ) -> None:
        self.interface, self.check = interface, check
        self._given = source
        if not isinstance(
            source, SerializedArtifact
        ):  # That stays packed for whoever passes it on.
            self._engine = self.new_engine()
        self._lock = threading.Lock()
        self._applied: dict[int, float] = {}  # The first controls of the last usable solution.
        self._prepared: Request | None = None

    def __repr__(self) -> str:
        return f"<Solver {self.interface.problem!r}: {self.formulation} on {self.backend}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.interface, self._serialized, self.check)

    @property
    def formulation(self) -> str:
        return self.interface.formulation

    @property
    def backend(self) -> str:
        return self.interface.backend

    @property
    def artifact(self) -> Artifact:
        """The compiled files."""
        if not isinstance(self._source, Artifact):
            raise InputError(
                f'The {self.backend} back end has no compiled C; use backend="embedded".'
            )
        return self._source

    @property
    def workspace_bytes(self) -> int:
        """The caller's memory for one handle. acados allocates its own besides."""
        return self._native.workspace_bytes

    def solve(
        self,
        initial: Mapping[str, float] | None = None,
        parameters: Parameters = None,
        *,
        warm: bool = False,
        shift: bool = False,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        previous: Mapping[str, float] | None = None,
        start_time: float = 0.0,
        max_iterations: int | None = None,
        time_limit: float | None = None,
        trace: bool = False,
    ) -> Solution:
        """Solve with these departures from the problem's defaults, which hold for this call only.

        A parameter is one number, one for each node, or a CSV file. `warm` starts from the last
        usable solution; `shift` first moves that on by one interval and takes its first controls
        as the `previous` ones. A budget that runs out gives "budget_spent" and raises nothing.
        """
        request = self.interface.request(
            initial,
            parameters,
            bounds,
            previous,
            start_time,
            max_iterations,
            time_limit,
            warm=warm or shift,
            shift=shift,
            trace=trace,
        )
        with self._lock:
            request, self._prepared = self._after_shift(request), None
            return self._conclude(self._engine.solve(request), request)

    def prepare(self, *, shift: bool = False, **settings: Any) -> None:
        """The first half of a real-time iteration. Settings as in `solve`, but for `initial`."""
        request = self.interface.request(**settings, warm=True, shift=shift)
        with self._lock:
            self._prepared = self._after_shift(request)
            self._native.prepare(self._prepared)

    def feedback(self, initial: Mapping[str, float]) -> Solution:
        """The second half, for the measured state. The status is "step_taken" or a solve's."""
        measured = self.interface.request(initial).initial
        with self._lock:
            request, self._prepared = self._prepared, None
            if request is None:
                raise InputError(
                    "feedback needs a linear model; call prepare before each feedback."
                )
            return self._conclude(
                self._native.feedback(measured), replace(request, initial=measured)
            )

    def bench(
        self,
        repeats: int = 100,
        initial: Mapping[str, float] | None = None,
        parameters: Mapping[str, float] | None = None,
    ) -> Timing:
        """Time cold solves in a native program."""
        return self.artifact.bench(repeats, self.interface.request(initial, parameters))

    def new_engine(self) -> Engine:
        """A handle of its own, for a study that must not disturb this solver."""
        if isinstance(self._source, Artifact):
            return NativeEngine(self._source.module, self.interface)
        return self._source.new_engine()

    @cached_property
    def _engine(self) -> Engine:
        return self.new_engine()

    @cached_property
    def _source(self) -> Artifact | Program:
        return self._given.unpack() if isinstance(self._given, SerializedArtifact) else self._given

    @cached_property
    def _serialized(self) -> SerializedArtifact | Program:
        return serialize(self._given) if isinstance(self._given, Artifact) else self._given

    @property
    def _native(self) -> NativeEngine:
        assert self.artifact and isinstance(self._engine, NativeEngine)
        return self._engine

    def _after_shift(self, request: Request) -> Request:
        return (
            replace(request, previous=self._applied | request.previous)
            if request.shift
            else request
        )

    def _conclude(self, result: Result, request: Request) -> Solution:
        solution = make_solution(result, self.interface, request)
        if request.trace:
            print(trace_text(solution.trace))
        if result.status not in USABLE:
            raise SolveError(
                f"The solve failed because {solution.message}", solution.status, solution
            )
        self._applied = {
            i: float(solution[name][0]) for i, name in enumerate(self.interface.controls)
        }
        return solution
