"""SciPy's least_squares, on CVODES with forward sensitivities and compiled model functions."""

import contextlib
import tempfile
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from scipy.optimize import least_squares

from benchmarks.kinetics import Kinetics
from benchmarks.peers import native
from codegen.estimation.window import driven
from codegen.model.model import names, symbols
from codegen.numerics.arrays import Array, Evaluator, column


@dataclass(frozen=True, kw_only=True)
class Setup:
    tolerance: float = 1e-6  # Of CVODES, relative.
    absolute_share: float = 1e-3  # Of that, for states that are scaled to 1.
    sensitivities: str = "simultaneous"
    controlled: bool = True  # Whether the sensitivities count in the error test.
    linear_solver: str = "qr"
    method: str = "trf"
    stop: float = 1e-6  # SciPy's ftol and xtol.
    together: bool = False  # Whether each residual comes with its Jacobian.


class ScipyFit:
    """In the logarithms of the constants, for one experiment with constant inputs."""

    def __init__(self, case: Kinetics, sizes: Array, setup: Setup) -> None:
        model, self._case, self._setup = case.problem.freeze(), case, setup
        x, logs = ca.SX.sym("x", len(sizes)), ca.SX.sym("logs", len(case.truth))
        known = {p.name: p.values[0] for p in model.parameters}
        known |= {name: case.inputs[name][0] for name in names(model.controls)}
        known |= dict(zip(case.truth, ca.exp(logs).nonzeros(), strict=True))
        inputs = driven(model, ()).parameters
        old, new = (
            column([model.arguments[0], symbols(inputs)]),
            column([x * sizes, *(known[n] for n in names(inputs))]),
        )
        dynamics = {"x": x, "p": logs, "ode": ca.cse(ca.substitute(model.rhs, old, new) / sizes)}
        options: dict[str, Any] = {
            **{"reltol": setup.tolerance, "abstol": setup.tolerance * setup.absolute_share},
            **{"sensitivity_method": setup.sensitivities, "fsens_err_con": setup.controlled},
            **{
                "linear_solver": setup.linear_solver,
                "ad_weight": 0,
                "show_eval_warnings": False,
                "disable_internal_warnings": True,
            },
            **{"jit": True, "compiler": "shell", "jit_options": {"flags": list(native.FLAGS)}},
        }
        rows = [names(model.states).index(name) for name in case.exact]
        weights = sizes[rows] / np.array(list(case.noise.values()))
        start = model.initial_state(model.parameter_table()[:, 0], np.empty(0)) / sizes
        self._folder = tempfile.TemporaryDirectory()
        with contextlib.chdir(self._folder.name):
            options["jit_cleanup"], options["jit_options"]["cleanup"] = False, False
            flow = ca.integrator("flow", "cvodes", dynamics, 0, case.inputs["t"][1:], options)
            given = ca.MX.sym("logs", logs.numel())
            values = ca.vec(ca.diag(weights) @ flow(x0=start, p=given)["xf"][rows, :])
            self._values = Evaluator(ca.Function("values", [given], [values]))
            both = flow.factory("both", ["x0", "p"], ["xf", "jac:xf:p"])
            self._both = Evaluator(both)
        self._start, self._weights = start, np.tile(weights, len(case.inputs["t"]) - 1)
        self._rows = (len(sizes) * np.arange(len(case.inputs["t"]) - 1)[:, None] + rows).ravel()

    def __call__(self, data: dict[str, Array], start: dict[str, float]) -> Array:
        """The constants. NaN if CVODES fails."""
        readings = np.transpose([data[n] / noise for n, noise in self._case.noise.items()])[
            1:
        ].ravel()
        kept: dict[bytes, tuple[Array, Array]] = {}

        def both(logs: Array) -> tuple[Array, Array]:
            if logs.tobytes() not in kept:
                ends, jacobian = self._both(self._start, logs)
                values = ends.T.ravel()[self._rows] * self._weights
                kept[logs.tobytes()] = (
                    values - readings,
                    jacobian[self._rows] * self._weights[:, None],
                )
            return kept[logs.tobytes()]

        def residuals(logs: Array) -> Array:
            return both(logs)[0] if self._setup.together else self._values(logs)[0][:, 0] - readings

        stops = {"ftol": self._setup.stop, "xtol": self._setup.stop, "method": self._setup.method}
        try:
            found = least_squares(
                residuals, np.log(list(start.values())), lambda x: both(x)[1], **stops
            )
        except (RuntimeError, ValueError):
            return np.full(len(start), np.nan)
        return np.asarray(np.exp(found.x))
