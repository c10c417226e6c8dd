"""IPOPT as a back end."""

import pickle
from functools import cached_property, lru_cache
from typing import Any

import casadi as ca

from codegen.backends.ipopt.engine import ONE_AT_A_TIME, IpoptEngine
from codegen.backends.protocol import Backend, Order
from codegen.transcription.stages import StageProblem


class IpoptProgram:
    """Its engines share their CasADi functions, which are slow to make."""

    def __init__(self, stages: StageProblem, nested: bool) -> None:
        self._first = IpoptEngine(stages, nested)

    def new_engine(self) -> IpoptEngine:
        return self._first.fresh()

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._pickled_stages, self._first.nested)

    @cached_property
    def _pickled_stages(self) -> bytes:
        with ONE_AT_A_TIME, ca.global_pickle_context():  # Expressions keep sharing their symbols.
            return pickle.dumps(self._first.stages)


@lru_cache(maxsize=4)  # A worker gets the same program with every chunk of a sweep.
def _unpickled(stages: bytes, nested: bool) -> IpoptProgram:
    with ONE_AT_A_TIME, ca.global_unpickle_context():
        return IpoptProgram(pickle.loads(stages), nested)


class Ipopt(Backend):
    name = "ipopt"
    writes_c = False
    schemes = ("accurate", "paper")
    thread_safe = False

    def emit(self, order: Order) -> IpoptProgram:
        """As in the paper, only `lifted` gives the internal equations to IPOPT."""
        return IpoptProgram(order.stages, nested=order.name.formulation != "lifted")
