"""Hands chunks of solves to an executor, and hands out again what a worker lost."""

import logging
import pickle
import queue
import uuid
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future
from dataclasses import dataclass
from typing import Protocol

from codegen.backends.exchange import Request, Result
from codegen.runtime.solver import Solver
from codegen.support.errors import CodegenError, ToolError

log = logging.getLogger("codegen")

MOST_SUBMITTED = 512
_WHOLE_ATTEMPTS = 2  # After these, each case goes alone, in case it is one that stops workers.
_ATTEMPTS = 4
_MOST_LOSSES_IN_A_ROW = 4 * MOST_SUBMITTED

Batch = list[tuple[int, Request]]
Outcomes = list[tuple[int, Request, Result | str]]  # A text says how the case was lost.


class Job:
    """No dataclass, since Dask would search one for its own objects, case by case."""

    def __init__(self, solver: Solver, requests: list[Request]) -> None:
        self._solver, self.requests = solver, requests
        self._identity = uuid.uuid4()  # Dask would answer an equal job with the earlier failure.
        self.wanted = True

    def __call__(self) -> list[Result]:
        engine = self._solver.new_engine()
        return [engine.solve(request) for request in self.requests if self.wanted]


class Workers(Protocol):
    """What a sweep needs of an executor."""

    def submit(self, job: Job, /) -> Future[list[Result]]: ...


@dataclass(frozen=True)
class _Chunk:
    batch: Batch
    attempts: int = 0


class Dispatcher:
    """If `executor` breaks down, as a process pool does when a worker dies, `reserve` goes on."""

    def __init__(self, solver: Solver, executor: Workers, reserve: Workers, capacity: int) -> None:
        self._capacity = capacity  # The most jobs that are out at a time.
        self._solver, self._executor, self._reserve = solver, executor, reserve
        self._again: deque[_Chunk] = deque()
        self._running: dict[Future[list[Result]], tuple[_Chunk, Job]] = {}
        self._finished: queue.SimpleQueue[Future[list[Result]]] = queue.SimpleQueue()
        self._losses_in_a_row = 0

    def run(self, batches: Iterator[Batch]) -> Generator[Outcomes]:
        """The outcomes of each chunk as it finishes. Closing this cancels the rest."""
        try:
            while True:
                # What is finished comes first, so that an interruption loses little.
                if self._finished.empty() and (chunk := self._next(batches)):
                    self._submit(chunk)
                elif self._running:
                    yield self._collect(self._finished.get())
                else:
                    return
        finally:
            for future, (_, job) in self._running.items():
                job.wanted = False
                future.cancel()

    def _next(self, batches: Iterator[Batch]) -> _Chunk | None:
        if len(self._running) >= self._capacity:
            return None
        if self._again:
            return self._again.popleft()
        return next((_Chunk(batch) for batch in batches if batch), None)

    def _submit(self, chunk: _Chunk) -> None:
        job = Job(self._solver, [request for _, request in chunk.batch])
        try:
            future = self._executor.submit(job)
        except CodegenError:
            raise
        except BrokenExecutor:
            log.warning("The executor lost a worker and takes no more work; going on without it")
            self._executor = self._reserve
            future = self._reserve.submit(job)
        except Exception as error:
            raise ToolError(
                f"The executor takes no work ({str(error)[:300]}); give one that is running."
            ) from None
        self._running[future] = chunk, job
        future.add_done_callback(self._finished.put)

    def _collect(self, future: Future[list[Result]]) -> Outcomes:
        chunk, _ = self._running.pop(future)
        error = CancelledError() if future.cancelled() else future.exception()
        if error is None:
            self._losses_in_a_row = 0
            return [(*case, got) for case, got in zip(chunk.batch, future.result(), strict=True)]
        if isinstance(error, CodegenError | KeyboardInterrupt):
            raise error
        cause = f"{type(error).__name__}: {str(error)[:300]}".removesuffix(": ")
        self._losses_in_a_row += 1
        hopeless = isinstance(error, ImportError | pickle.PickleError)
        if hopeless or self._losses_in_a_row > _MOST_LOSSES_IN_A_ROW:
            raise ToolError(
                f"The workers cannot solve ({cause}). Check that they run, with the same version "
                "of sim-codegen as here."
            )
        attempts = chunk.attempts + 1
        if attempts == _ATTEMPTS:
            return [(*case, cause) for case in chunk.batch]
        parts = [chunk.batch] if attempts < _WHOLE_ATTEMPTS else [[case] for case in chunk.batch]
        self._again.extend(_Chunk(part, attempts) for part in parts)
        return []
