"""The zero-derivative principle: some time derivative of chosen states vanishes."""

import casadi as ca
import numpy as np

from codegen.numerics.arrays import column
from codegen.reduction.methods.base import Method, SplitModel, time_derivative
from codegen.support.errors import InputError, ReductionError, unknown_name

MAX_ORDER = 20


class Zdp(Method):
    """The derivative of the fast states of that order."""

    name, pattern = "zdp2, zdp3, ...", r"zdp([0-9]{1,9})"

    def __init__(self, order: str) -> None:
        self.order = _order(order, least=1)

    def psi(self, system: SplitModel) -> ca.SX:
        return time_derivative(system.model, system.fast_rate, self.order - 1)


class Qssa(Method):
    """The quasi-steady state, which is the first order."""

    name = "qssa"

    def psi(self, system: SplitModel) -> ca.SX:
        return system.fast_rate


class ZdpSlow(Method):
    """The derivative of one slow state for each fast one, as in "zdp2-slow:A,B"."""

    name, pattern = "zdp2-slow, ...", r"zdp([0-9]{1,9})-slow(?::(.+))?"

    def __init__(self, order: str, chosen: str | None) -> None:
        self.order = _order(order, least=2)
        self.chosen = chosen.split(",") if chosen else []

    def psi(self, system: SplitModel) -> ca.SX:
        rows = _slow_components(self, system)
        rates = column(system.slow_rate[i] for i in rows)
        return time_derivative(system.model, rates, self.order - 1)


def _order(digits: str, least: int) -> int:
    if not least <= int(digits) <= MAX_ORDER:
        raise InputError(f"The order in 'zdp{digits}' must be between {least} and {MAX_ORDER}.")
    return int(digits)


def _slow_components(method: ZdpSlow, system: SplitModel) -> list[int]:
    """The slow states whose derivatives are set to zero: one for each fast state."""
    model, split, path = system.model, system.split, system.path
    labels, wanted = split.slow_names(model), len(split.fast)
    if method.chosen:
        for name in method.chosen:
            if name not in labels:
                raise unknown_name(name, labels, "slow state")
        if len(set(method.chosen)) != wanted or len(method.chosen) != wanted:
            raise InputError(f"ZDP on the slow states needs {wanted} of them, one per fast state.")
        return [labels.index(name) for name in method.chosen]
    jacobian = ca.jacobian(system.slow_rate, model.arguments[0]) @ ca.DM(system.along_fast)
    coupling = np.abs(path.evaluate(model, ca.vec(jacobian.T))).mean(axis=1).reshape(-1, wanted)
    sizes = np.abs(split.slow @ path.states).max(axis=1)
    coupling /= np.where(sizes > 0, sizes, 1.0)[:, None]

    from scipy.optimize import linear_sum_assignment

    columns, rows = linear_sum_assignment(np.log(coupling.T + 1e-300), maximize=True)
    if len(rows) < wanted or not coupling[rows, columns].all():
        raise ReductionError(
            "ZDP on the slow states is singular here: each fast state must appear in the equation "
            f"of a slow state of its own. Use zdp{method.order} instead."
        )
    return rows.tolist()
