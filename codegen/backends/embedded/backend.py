"""The files of an embedded solver."""

from codegen.backends.c.sources import solver_files
from codegen.backends.protocol import Backend, Order, Sources


class Embedded(Backend):
    name = "embedded"

    def emit(self, order: Order) -> Sources:
        return Sources(solver_files(order), start="a constant guess")
