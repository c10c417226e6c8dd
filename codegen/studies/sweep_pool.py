"""Passes a sweep's jobs and results to and from a process pool in files.

The pool's own pipes are safe for short messages only. When a worker dies, Python 3.11.2 waits for
ever to write the rest of a job that overfills the pipe, and any version waits for ever to read the
rest of a result that the worker was sending. A pool's workers run on this machine, so its pipes
need carry no more than the name of a file.
"""

import contextlib
import functools
import hashlib
import itertools
import os
import pickle
import tempfile
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from pathlib import Path
from typing import Any

from codegen.backends.exchange import Result
from codegen.runtime.solver import Solver
from codegen.studies.sweep_chunks import Job
from codegen.support.errors import ToolError

_PIPE_BYTES = 56_000  # Linux gives a pipe 64 KiB, in pages that messages do not quite fill.
_MESSAGE_BYTES = 250  # Of a pickled call, without the path in it.

Stored = tuple[str, bytes]  # The path of a pickle, and its hash.


class PoolByFiles:
    """Takes the jobs of one solver. `capacity` of them at a time fit into the pool's pipe."""

    def __init__(self, pool: ProcessPoolExecutor, solver: Solver, folder: Path) -> None:
        self._pool, self._folder, self._numbers = pool, folder, itertools.count()
        self._waiting: dict[str, Future[list[Result]]] = {}
        self._solver = self._store(solver)
        self.capacity = _PIPE_BYTES // (_MESSAGE_BYTES + len(os.fsencode(folder)))

    def submit(self, job: Job) -> Future[list[Result]]:
        path, digest = self._store((self._solver, job.requests))
        outcome: Future[list[Result]] = Future()
        # No job is cancelled in the pool, as Python 3.11 then fails to clean up after a dead
        # worker. One that is no longer wanted finds its file gone.
        outcome.set_running_or_notify_cancel()
        self._waiting[path] = outcome
        try:
            sent = self._pool.submit(_solve, path, digest)
        except Exception:
            if not self._give_up_if_broken():
                raise
            raise BrokenExecutor from None
        sent.add_done_callback(functools.partial(self._receive, path))
        self._give_up_if_broken()
        return outcome

    def _give_up_if_broken(self) -> bool:
        """Python 3.11 may never answer a job that arrives just as the pool breaks."""
        broken = getattr(self._pool, "_broken", False)
        for path in list(self._waiting) if broken else []:
            if outcome := self._waiting.pop(path, None):
                outcome.set_exception(BrokenExecutor(broken))
        return bool(broken)

    def _receive(self, path: str, sent: Future[bytes]) -> None:
        if outcome := self._waiting.pop(path, None):
            try:
                results = _load(path, sent.result())
                os.remove(path)
            except BaseException as error:  # A worker passes KeyboardInterrupt on too.
                outcome.set_exception(error)
            else:
                outcome.set_result(results)

    def _store(self, item: object) -> Stored:
        path, data = self._folder / str(next(self._numbers)), pickle.dumps(item)
        with _as_tool_error():
            path.write_bytes(data)
        return str(path), _hash(data)


@contextlib.contextmanager
def by_files(pool: ProcessPoolExecutor, solver: Solver) -> Iterator[PoolByFiles]:
    with _as_tool_error():
        folder = tempfile.TemporaryDirectory(prefix="codegen-sweep-")
    with folder:
        yield PoolByFiles(pool, solver, Path(folder.name))


def _solve(path: str, digest: bytes) -> bytes:
    """In a worker: puts the results in the place of the job, and gives their hash."""
    solver, requests = _load(path, digest)
    data = pickle.dumps(Job(_load_solver(*solver), requests)())
    # This mode creates no file, so nothing is left of a sweep that has ended meanwhile.
    with _as_tool_error(), open(path, "r+b") as file:
        file.write(data)
        file.truncate()
    return _hash(data)


def _load(path: str, digest: bytes) -> Any:
    """Once the folder is removed, another user can make one of that name: hence the hash."""
    data = Path(path).read_bytes()
    if _hash(data) != digest:
        raise OSError(f"{path} was changed")
    return pickle.loads(data)


_load_solver = functools.lru_cache(maxsize=1)(_load)


def _hash(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


@contextlib.contextmanager
def _as_tool_error() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ToolError(
            f"A sweep on a process pool cannot write its temporary files ({error}). Set TMPDIR "
            "to a folder with free space."
        ) from None
