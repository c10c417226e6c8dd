"""Builds solvers on several cores. CasADi is not thread-safe, so each build is a process."""

import contextlib
import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from typing import Any

from codegen.builder.cached import make_solver, needs_compiling
from codegen.builder.options import Options
from codegen.builder.reference import solve_reference
from codegen.model.model import Model
from codegen.runtime.solver import Solver
from codegen.support.errors import CodegenError

_GRACE = 0.3


def make_solvers(model: Model, wanted: list[Options]) -> Iterator[Solver | CodegenError]:
    """Each solver in order, or why there is none."""
    # Elsewhere than on Linux, system libraries do not survive a fork.
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1
    missing = [options for options in wanted if cores > 1 and _needs_building(model, options)]
    failures = _fill_cache(model, missing, cores) if len(missing) > 1 else {}
    for options in wanted:
        try:
            yield failures.get(options) or make_solver(model, options)
        except CodegenError as error:
            yield error


def _fill_cache(model: Model, waiting: list[Options], cores: int) -> dict[Options, CodegenError]:
    solve_reference(model)  # Once, for all to inherit.
    failures = {}
    running: dict[Any, tuple[Options, BaseProcess]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < cores:
                options = waiting.pop(0)
                pipe, process = _start(model, options)
                running[pipe] = options, process
            ready = wait(list(running))
            pipe = next(one for one in running if one in ready)
            options, process = running[pipe]
            with pipe, contextlib.suppress(EOFError):
                failures[options] = pipe.recv()
            process.join()
            del running[pipe]
    finally:
        for _, process in running.values():
            process.join(_GRACE)  # Ctrl-C in a terminal has reached it already.
            if process.pid and process.is_alive():
                os.kill(process.pid, signal.SIGINT)
                process.join()
    return failures


def _needs_building(model: Model, options: Options) -> bool:
    with contextlib.suppress(CodegenError):  # The build itself will say what is missing.
        return needs_compiling(model, options)
    return False


def _start(model: Model, options: Options) -> tuple[Any, BaseProcess]:
    """The pipe brings a CodegenError, or just closes. After a crash the parent tries for itself."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def work() -> None:
        with contextlib.suppress(Exception, KeyboardInterrupt):
            try:
                make_solver(model, options)
            except CodegenError as error:
                sender.send(error)

    process = context.Process(target=work)
    with sender, warnings.catch_warnings():
        # The only other threads are those of BLAS, which prepares for a fork itself.
        warnings.simplefilter("ignore", DeprecationWarning)
        process.start()
    return receiver, process
