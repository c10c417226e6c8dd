"""Plain acados: SQP from a cold start, and SQP_RTI as a controller."""

import ctypes
import weakref
from dataclasses import dataclass
from typing import Literal

import numpy as np

from benchmarks.peers import native
from benchmarks.peers.acados_ocp import Ocp, Statement
from benchmarks.peers.choices import Choices
from benchmarks.peers.native import Outcome
from benchmarks.peers.scaled import Scaled
from codegen.numerics.arrays import Array

_STARTING_ITERATIONS = 30
_REDUCED_STAGES = 4  # The classical Runge-Kutta method.
_MOST_ITERATIONS = 60  # The cost's Hessian alone converges linearly.


@dataclass(frozen=True, kw_only=True)
class Sqp(Choices, Statement):
    """A set-up of acados."""

    newton: int = 3  # Iterations in each implicit step.
    reuse_jacobian: bool = False
    block: int = 1  # Intervals condensed into one stage of the QP, unless it is dense.
    square_root: bool = True  # The Riccati variant, which needs convex stages.
    mode: str = "SPEED"  # Of HPIPM.
    barrier: float = 10.0  # HPIPM's first barrier parameter.
    warm_qp: bool = False
    cost_multiplier: bool = True  # Start the multiplier of the cost state at its known value.


def configure(
    library: ctypes.CDLL,
    peer: ctypes.c_void_p,
    setup: Sqp,
    intervals: int,
    tolerance: float,
    method: str,
) -> None:
    """Sets the options that are not compiled in."""
    library.peer_option(peer, b"qp_hpipm_mode", setup.mode.encode())  # It resets the others.
    # The SQP's tolerances pass on to its QP.
    prefix = "tol" if method == "SQP" else "qp_tol"
    reals = {f"{prefix}_{part}": tolerance for part in ("stat", "eq", "ineq", "comp")}
    for name, real in (reals | {"qp_mu0": setup.barrier}).items():
        library.peer_option(peer, name.encode(), ctypes.byref(ctypes.c_double(real)))
    options = {
        "qp_iter_max": 50,
        "qp_cond_ric_alg": setup.square_root,
        "qp_warm_start": setup.warm_qp,
    }
    if not setup.dense:
        options["qp_ric_alg"] = setup.square_root
        options["qp_cond_N"] = max(1, intervals // setup.block)
    if method == "SQP":
        options["max_iter"] = _MOST_ITERATIONS
    for name, number in options.items():
        library.peer_option(peer, name.encode(), ctypes.byref(ctypes.c_int(number)))
    integrator: dict[bytes, ctypes.c_int | ctypes.c_bool] = {
        b"dynamics_num_stages": ctypes.c_int(_REDUCED_STAGES if setup.reduced else setup.stages)
    }
    if setup.implicit:
        integrator |= {
            b"dynamics_newton_iter": ctypes.c_int(setup.newton),
            b"dynamics_jac_reuse": ctypes.c_bool(setup.reuse_jacobian),
            # Nothing outside the integrator reads the algebraic variables.
            b"dynamics_output_z": ctypes.c_bool(False),
            b"dynamics_sens_algebraic": ctypes.c_bool(False),
        }
    for k, steps in enumerate(setup.step_counts(intervals)):
        for key, item in (integrator | {b"dynamics_num_steps": ctypes.c_int(steps)}).items():
            library.peer_stage_option(peer, k, key, ctypes.byref(item))
    library.peer_apply_options(peer)


class Acados:
    def __init__(
        self,
        scaled: Scaled,
        setup: Sqp,
        tolerance: float,
        method: Literal["SQP", "SQP_RTI"] = "SQP",
    ) -> None:
        scaled = scaled.stated_for(setup)
        self._scaled, self._setup = scaled, setup
        self._points = scaled.point_guess(setup, scaled.times)
        self._ocp = Ocp(scaled, setup)
        self._library = self._ocp.compile(method)
        before = native.heap_bytes()
        self._peer = ctypes.c_void_p(self._library.peer_create())
        weakref.finalize(self, self._library.peer_destroy, self._peer)
        configure(self._library, self._peer, setup, scaled.model.intervals, tolerance, method)
        for key, limits in zip((b"lh", b"uh"), self._ocp.path_limits(first=True), strict=True):
            if len(limits):
                self._library.peer_constrain(self._peer, 0, key, native.doubles(limits))

        self._memory = native.heap_bytes() - before

    def solve(self) -> Outcome:
        state = self._scaled.initial * self._scaled.state_sizes
        self.reset(state)
        return self.iterate(state)

    def memory(self) -> int:
        return self._memory

    def reset(self, state: Array) -> None:
        scaled, setup = self._scaled, self._setup
        states, algebraics = np.hsplit(self._points, [len(state)])
        if setup.simulated:
            nodes = [state, *states[1:] * scaled.state_sizes]
            x = np.array([*map(self._ocp.state, nodes, scaled.times)])
        else:
            x = np.tile(self._ocp.state(state), (len(states), 1))
        multipliers = np.zeros(x.shape[1])
        multipliers[-1] = setup.weight * setup.cost_multiplier
        guesses = (x, algebraics, scaled.control_guess(setup.guess), multipliers)
        self._library.peer_reset(self._peer, *map(native.doubles, guesses))

    def iterate(self, state: Array, time: float = 0.0, *, shift: bool = False) -> Outcome:
        """One call of acados from the iterate it holds."""
        sizes, x = self._scaled.control_sizes, native.doubles(self._ocp.state(state, time))
        controls = native.doubles(np.zeros((self._scaled.model.intervals, len(sizes))))
        iterations, seconds = ctypes.c_int(), ctypes.c_double()
        status = self._library.peer_solve(
            self._peer, x, shift, controls, ctypes.byref(iterations), ctypes.byref(seconds)
        )
        table = (np.reshape(controls, (-1, len(sizes))) * sizes).T
        converged = status == 0 and bool(np.isfinite(table).all())
        return Outcome(converged, table, iterations.value, seconds.value)

    def prepare(self, *, shift: bool) -> float:
        """The seconds of SQP_RTI's first phase, which from now on must precede each `iterate`."""
        seconds = ctypes.c_double()
        self._library.peer_prepare(self._peer, shift, ctypes.byref(seconds))
        return seconds.value


class Controller:
    """NMPC on the full model, with a shift between steps. The horizon recedes."""

    def __init__(
        self,
        scaled: Scaled,
        setup: Sqp,
        tolerance: float,
        method: Literal["SQP", "SQP_RTI"] = "SQP_RTI",
    ) -> None:
        self.setup, self._split = setup, method == "SQP_RTI"
        self.feedback_seconds = 0.0  # Of the last step.
        self._solver = Acados(scaled, setup, tolerance, method)
        self._period = float(scaled.times[1])
        self.reset()

    def reset(self) -> None:
        """Start a new loop."""
        self.failures = 0
        self._steps = 0

    def step(self, state: Array) -> tuple[Array, float]:
        """The control for a measured state, and the seconds for shift, preparation and feedback.

        Both vectors are in the order of the model. The first step converges before it is timed.
        """
        time = self._steps * self._period
        if not self._steps:
            self._solver.reset(state)
            for _ in range(_STARTING_ITERATIONS):
                self._iterate(state, time, shift=False)
        preparation, outcome = self._iterate(state, time, shift=self._steps > 0)
        self.feedback_seconds = outcome.seconds
        self.failures += not outcome.converged
        self._steps += 1
        return outcome.controls[:, 0], preparation + outcome.seconds

    def _iterate(self, state: Array, time: float, *, shift: bool) -> tuple[float, Outcome]:
        preparation = self._solver.prepare(shift=shift) if self._split else 0.0
        return preparation, self._solver.iterate(state, time, shift=shift and not self._split)
