"""A moving-horizon estimator in plain acados: SQP_RTI with IRK on the full model.

The drifts are its controls. Its arrival cost is updated here, by a Kalman step that is not timed.
"""

import ctypes
import weakref
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from benchmarks.peers import native
from benchmarks.peers.acados import Sqp, configure
from benchmarks.peers.acados_ocp import FAR, compile_peer
from codegen.estimation.window import Window
from codegen.model.model import symbols
from codegen.numerics.arrays import Array, column

_QP_TOLERANCE = 1e-5
_STARTING_ITERATIONS = 20
_LEAST_VARIANCE = 1e-10  # Scaled. acados takes the inverse, which a fast state would make infinite.


class AcadosEstimator:
    """For a model without algebraic variables whose sensors are linear. Variables are scaled."""

    def __init__(self, window: Window, setup: Sqp) -> None:
        model, self._window, self._sizes = window.model, window, window.reference.sizes
        self._x, self._inputs = ca.SX.sym("x", len(self._sizes)), symbols(model.parameters)
        noise = np.array([one.noise for one in model.measurements])
        readings = column(one.expression for one in model.measurements) / noise
        rates = column([model.rhs, ca.SX.zeros(len(model.free))]) / self._sizes
        self._rates, readings = ca.substitute(
            [rates, readings], [symbols(window.variables)], [self._x * self._sizes]
        )
        self._noise, self._sensors = noise, np.array(ca.evalf(ca.jacobian(readings, self._x)))
        self._drift = np.diag(window.drift / self._sizes)[:, window.drift > 0]
        dynamics = {"x": self._x, "p": self._inputs, "ode": self._rates}
        flow = ca.integrator(
            "flow", "cvodes", dynamics, 0, window.period, {"reltol": 1e-9, "abstol": 1e-11}
        )
        self._flow = flow.factory("flow", ["x0", "p"], ["xf", "jac:xf:x0"])

        key = ca.Function("key", [self._x, self._inputs], [self._rates, readings]).serialize()
        key += (
            repr([self._drift.tolist(), model.intervals, setup.dense]) + Path(__file__).read_text()
        )
        self._library = compile_peer(
            key, lambda ocp: self._describe(ocp, setup), "acados_estimator.c"
        )
        self._peer = ctypes.c_void_p(self._library.peer_create())
        weakref.finalize(self, self._library.peer_destroy, self._peer)
        configure(self._library, self._peer, setup, model.intervals, _QP_TOLERANCE, "SQP_RTI")

    def run(self, readings: Array, inputs: Array) -> tuple[Array, list[float]]:
        """The estimate and the seconds of each sample after the first window, which converges
        off the clock. Row k of the inputs leads to sample k + 1. NaN if acados fails."""
        window, intervals = self._window, self._window.model.intervals
        model, readings = window.model, readings / self._noise
        free = np.array([item.start for item in model.free])
        mean = (
            np.append(model.initial_state(model.parameter_table()[:, 0], free), free) / self._sizes
        )
        covariance = np.diag((window.uncertainty / self._sizes) ** 2)
        guesses = (np.tile(mean, intervals + 1), mean, np.zeros(self._drift.shape[1]), 0 * mean)
        self._library.peer_reset(self._peer, *map(native.doubles, guesses))
        for _ in range(_STARTING_ITERATIONS):
            nodes, _ = self._step(mean, covariance, readings, inputs, False)
        estimates, seconds = [], []
        for k in range(1, len(readings) - intervals):
            if not np.isfinite(nodes).all():
                return np.full((1, len(mean)), np.nan), [np.inf]
            mean, covariance = self._arrival(
                mean, covariance, nodes[0], readings[k - 1], inputs[k - 1]
            )
            nodes, taken = self._step(mean, covariance, readings[k:], inputs[k:], True)
            estimates.append(nodes[-1] * self._sizes)
            seconds.append(taken)
        return np.array(estimates), seconds

    def _arrival(
        self, mean: Array, covariance: Array, node: Array, reading: Array, inputs: Array
    ) -> tuple[Array, Array]:
        sensors = self._sensors
        gain = np.linalg.solve(
            sensors @ covariance @ sensors.T + np.eye(len(sensors)), sensors @ covariance
        ).T
        mean, covariance = (
            mean + gain @ (reading - sensors @ mean),
            covariance - gain @ sensors @ covariance,
        )
        end, transition = map(np.array, self._flow(node, inputs))
        moved = transition @ covariance @ transition.T + self._drift @ self._drift.T
        return end[:, 0] + transition @ (mean - node), moved

    def _step(
        self, mean: Array, covariance: Array, readings: Array, inputs: Array, shift: bool
    ) -> tuple[Array, float]:
        nodes, n = self._window.model.intervals + 1, len(mean)
        weights = np.eye(len(self._sensors) + self._drift.shape[1] + n)
        weights[-n:, -n:] = np.linalg.inv(covariance + _LEAST_VARIANCE * np.eye(n))
        references = np.zeros((nodes, len(weights)))
        references[:, : len(self._sensors)], references[0, -n:] = readings[:nodes], mean
        found, seconds = native.doubles(np.zeros(nodes * n)), ctypes.c_double()
        given = map(native.doubles, (weights, references, inputs[: nodes - 1]))
        status = self._library.peer_estimate(
            self._peer, shift, *given, found, ctypes.byref(seconds)
        )
        return np.reshape(found, (nodes, n)) + (np.nan if status else 0), seconds.value

    def _describe(self, ocp: Any, setup: Sqp) -> None:
        window, model, options, cost = self._window, ocp.model, ocp.solver_options, ocp.cost
        (sensors, n), drifts = self._sensors.shape, self._drift.shape[1]
        model.name, model.x, model.p = "peer", self._x, self._inputs
        model.u, model.xdot = ca.SX.sym("w", drifts), ca.SX.sym("xdot", n)
        model.f_impl_expr = model.xdot - self._rates - self._drift / window.period @ model.u
        ocp.parameter_values = window.model.parameter_table()[:, 0]
        ocp.dims.N, options.tf = window.model.intervals, window.model.horizon
        options.nlp_solver_type, options.integrator_type = "SQP_RTI", "IRK"
        options.collocation_type = "GAUSS_RADAU_IIA"
        options.qp_solver = "FULL_CONDENSING_HPIPM" if setup.dense else "PARTIAL_CONDENSING_HPIPM"

        rows = sensors + drifts
        cost.cost_type_0 = cost.cost_type = cost.cost_type_e = "LINEAR_LS"
        cost.Vx_0 = np.vstack([self._sensors, np.zeros((drifts, n)), np.eye(n)])
        cost.Vu_0 = np.eye(rows + n, drifts, -sensors)
        cost.Vx, cost.Vu, cost.Vx_e = cost.Vx_0[:rows], cost.Vu_0[:rows], self._sensors
        cost.yref_0, cost.yref, cost.yref_e = (
            np.zeros(count) for count in (rows + n, rows, sensors)
        )
        # acados multiplies each stage's cost, but the last, by the length of its interval.
        cost.W_0, cost.W, cost.W_e = np.eye(rows + n), np.eye(rows), window.period * np.eye(sensors)

        sides = np.array([(item.lower, item.upper) for item in window.variables]).T / self._sizes
        bounded = np.flatnonzero(np.isfinite(sides).any(axis=0))
        for suffix in ("bx_0", "bx", "bx_e"):
            limits = (bounded, *np.clip(sides[:, bounded], -FAR, FAR))
            for prefix, value in zip(("idx", "l", "u"), limits, strict=True):
                setattr(ocp.constraints, prefix + suffix, value)
