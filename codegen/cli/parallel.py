"""Fills the build cache on several cores. CasADi is not thread-safe, so each build is a process."""

import contextlib
import multiprocessing
import os
import signal
import sys
import warnings
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from typing import NoReturn

from codegen.compiled import compiled_solver
from codegen.errors import CodegenError
from codegen.model.model import Model
from codegen.options import Options
from codegen.pipeline import make_solver
from codegen.studies.survey import survey

_GRACE = 0.3


class _NotCachedError(Exception):
    pass


def prebuild(model: Model, wanted: list[Options]) -> None:
    """Only a head start: what fails here fails again, with its message, in `make_solver`."""
    if sys.platform != "linux":  # Elsewhere system libraries do not survive a fork.
        return
    cores = len(os.sched_getaffinity(0))
    waiting = [options for options in wanted if _needs_building(model, options)]
    if min(cores, len(waiting)) < 2:
        return
    survey(model)  # Once, for all to inherit.
    running: list[BaseProcess] = []
    try:
        while waiting or running:
            while waiting and len(running) < cores:
                running.append(_start(model, waiting.pop()))
            wait([process.sentinel for process in running])
            running = [process for process in running if process.is_alive()]
    finally:
        for process in running:
            process.join(_GRACE)  # Ctrl-C in a terminal has reached it already.
            if process.pid and process.is_alive():
                os.kill(process.pid, signal.SIGINT)
                process.join()


def _needs_building(model: Model, options: Options) -> bool:
    def stop() -> NoReturn:
        raise _NotCachedError

    try:
        with contextlib.suppress(CodegenError):
            compiled_solver(model, options, stop)
    except _NotCachedError:
        return True
    return False


def _start(model: Model, options: Options) -> BaseProcess:
    def work() -> None:
        with contextlib.suppress(Exception, KeyboardInterrupt):
            make_solver(model, options)

    process = multiprocessing.get_context("fork").Process(target=work)
    with warnings.catch_warnings():
        # The only other threads are those of BLAS, which prepares for a fork itself.
        warnings.simplefilter("ignore", DeprecationWarning)
        process.start()
    return process
