"""A problem as a user of acados_template would state it."""

import contextlib
import ctypes
import importlib
import os
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Literal
from unittest.mock import patch

import casadi as ca
import numpy as np

from benchmarks.peers import native
from benchmarks.peers.scaled import Rows, Scaled
from codegen.numerics.arrays import Array, column
from codegen.support.errors import InputError

# This HPIPM has no one-sided limits, and each decade more costs it iterations.
FAR = 1e2


@dataclass(frozen=True, kw_only=True)
class Statement:
    """The choices that are compiled in."""

    reduced: bool = False  # ERK4 on the slow states, one Newton step on zdp2 for the fast ones.
    explicit: bool = False  # ERK on the full model.
    dense: bool = False  # Full condensing. It needs `square_root` off.
    weight: float = 1.0  # The size of the scaled cost.
    hessian: Literal["exact", "cost"] = "exact"  # "cost" drops all other curvature.
    regularisation: str | None = None

    @property
    def implicit(self) -> bool:
        return not (self.reduced or self.explicit)


class Ocp:
    """The states of acados: the model's, a clock if time appears, and the running cost."""

    def __init__(self, scaled: Scaled, statement: Statement) -> None:
        self._scaled, self._statement = scaled, statement
        model = scaled.model
        self.kept = [i for i, s in enumerate(model.states) if not (statement.reduced and s.fast)]
        z, t = ca.SX.sym("z", len(model.states)), ca.SX.sym("t")
        self._u, spent = ca.SX.sym("u", len(model.controls)), ca.SX.sym("spent")
        self._point = (_on_manifold(scaled, z, self._u, t) if statement.reduced else z, self._u, t)
        self._algebraics = ca.SX.sym("a", len(model.algebraics))
        inner = (column([self._point[0], self._algebraics]), self._u, t)
        used = [model.rhs, model.residual, model.running, model.final]
        used += [item.expression for item in model.constraints]
        self._clock = [t] if ca.depends_on(column(used), model.time) else []
        self._running, self._residual = scaled.running(*inner), scaled.residual(*inner)
        if model.algebraics and not statement.implicit:
            raise InputError(f"ERK cannot solve the algebraic equations of {model.name}; use IRK.")
        if statement.hessian == "cost" and ca.depends_on(self._running, self._algebraics):
            raise InputError(f"The cost of {model.name} needs the exact Hessian; use that.")
        self._x = column([z[self.kept], *self._clock, spent])
        self._rates = column(
            [scaled.rhs(*inner)[self.kept], *[1] * len(self._clock), self._running]
        )
        self._final = statement.weight * (spent + scaled.final(*self._point))

    def state(self, physical: Array, time: float = 0.0) -> Array:
        own = (physical / self._scaled.state_sizes)[self.kept]
        return np.array([*own, *[time] * len(self._clock), 0.0])

    def path_limits(self, *, first: bool) -> tuple[Array, Array]:
        """Those of `h`. At the first node the state is given, so its constraints are lifted."""
        mixed, alone = self._scaled.mixed, self._scaled.state_only
        slack = np.inf if first else 0.0
        return _finite([*mixed.lower, *alone.lower - slack], [*mixed.upper, *alone.upper + slack])

    def compile(self, method: Literal["SQP", "SQP_RTI"]) -> ctypes.CDLL:
        scaled = self._scaled
        numbers = [scaled.times, scaled.initial, scaled.stiffness]
        numbers += [*scaled.state_bounds, *scaled.control_bounds]
        numbers += [
            side for r in (scaled.mixed, scaled.state_only, scaled.end) for side in r.limits
        ]
        choices = [getattr(self._statement, item.name) for item in fields(Statement)]
        described = ([array.tolist() for array in numbers], choices, method, self._serialised())

        def describe(ocp: Any) -> None:
            self._describe_dynamics(ocp, method)
            self._describe_cost(ocp)
            self._describe_constraints(ocp)

        return compile_peer(
            repr(described) + Path(__file__).read_text(), describe, "acados_driver.c"
        )

    def _serialised(self) -> str:
        groups = (self._scaled.mixed, self._scaled.state_only, self._scaled.end)
        outputs = [self._rates, self._residual, self._final]
        outputs += [rows.function(*self._point) for rows in groups]
        return ca.Function("ocp", [self._x, self._algebraics, self._u], outputs).serialize()

    def _describe_dynamics(self, ocp: Any, method: str) -> None:
        model, options, times = ocp.model, ocp.solver_options, self._scaled.times
        model.name, model.x, model.u = "peer", self._x, self._u
        model.xdot = ca.SX.sym("xdot", self._x.numel())
        sizes = np.ones(self._x.numel())
        sizes[: len(self.kept)] = self._scaled.stiffness[self.kept]  # For the sake of pivoting.
        model.z, model.f_expl_expr = self._algebraics, self._rates
        model.f_impl_expr = column([(model.xdot - self._rates) / sizes, self._residual])
        ocp.dims.N, options.tf, options.shooting_nodes = len(times) - 1, times[-1], times
        options.nlp_solver_type = method
        options.hessian_approx = "EXACT" if self._statement.hessian == "exact" else "GAUSS_NEWTON"
        options.integrator_type = "IRK" if self._statement.implicit else "ERK"
        if self._statement.dense:
            options.qp_solver = "FULL_CONDENSING_HPIPM"
        options.collocation_type = "GAUSS_RADAU_IIA"
        if self._statement.regularisation:
            options.regularize_method = self._statement.regularisation

    def _describe_cost(self, ocp: Any) -> None:
        ocp.cost.cost_type_e, ocp.model.cost_expr_ext_cost_e = "EXTERNAL", self._final
        if self._statement.hessian == "cost":
            curvature, _ = ca.hessian(self._running, column([self._u, self._x]))
            ocp.cost.cost_type, ocp.model.cost_expr_ext_cost = "EXTERNAL", ca.SX(0)
            ocp.model.cost_expr_ext_cost_custom_hess = self._statement.weight * curvature

    def _describe_constraints(self, ocp: Any) -> None:
        scaled, limits = self._scaled, ocp.constraints
        limits.x0 = self.state(scaled.initial * scaled.state_sizes)
        states = [side[self.kept] for side in scaled.state_bounds]
        for suffix, (lower, upper) in (
            ("bu", scaled.control_bounds),
            ("bx", states),
            ("bx_e", states),
        ):
            where = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
            values = (where, *_finite(lower[where], upper[where]))
            for prefix, value in zip(("idx", "l", "u"), values, strict=True):
                setattr(limits, prefix + suffix, value)

        def stack(*groups: Rows) -> ca.SX:
            return column(rows.function(*self._point) for rows in groups)

        alone, end = scaled.state_only, scaled.end
        if (rows := stack(scaled.mixed, alone)).numel():
            ocp.model.con_h_expr = rows
            limits.lh, limits.uh = self.path_limits(first=False)
        if (rows := stack(alone, end)).numel():
            ocp.model.con_h_expr_e = rows
            limits.lh_e, limits.uh_e = _finite(
                [*alone.lower, *end.lower], [*alone.upper, *end.upper]
            )


def compile_peer(key: str, describe: Callable[[Any], None], driver: str) -> ctypes.CDLL:
    """The solver for the AcadosOcp that `describe` fills in, with a driver from this folder."""
    home = native.acados_home()

    def write(folder: Path) -> list[str | Path]:
        template = importlib.import_module("_codegen_acados.acados_template")
        environment = {
            "ACADOS_SOURCE_DIR": str(home),
            "ACADOS_PYTHON_INTERFACE_PATH": str(home / "acados_template"),
            "TERA_PATH": str(home / "bin" / "t_renderer"),
        }
        with patch.dict(os.environ, environment), contextlib.chdir(folder), native.silenced():
            ocp = template.AcadosOcp()
            ocp.code_export_directory = str(folder)
            describe(ocp)
            template.AcadosOcpSolver.generate(ocp, json_file=str(folder / "peer.json"))
        sources = [
            folder / "acados_solver_peer.c",
            *folder.glob("peer_*/*.c"),
            native.DRIVERS / driver,
        ]
        headers = [home / "include" / part for part in ("", "blasfeo/include", "hpipm/include")]
        link = [f"-L{home / 'lib'}", f"-Wl,-rpath,{home / 'lib'}"]
        link += [f"-lcodegen_{name}" for name in ("acados", "hpipm", "blasfeo")]
        return [*sources, *(f"-I{path}" for path in headers), *link]

    drivers = "".join(path.read_text() for path in sorted(native.DRIVERS.glob("acados*.c")))
    library = ctypes.CDLL(str(native.library(key + drivers, write)))
    library.peer_create.restype = ctypes.c_void_p
    return library


def _finite(lower: Any, upper: Any) -> tuple[Array, Array]:
    return np.nan_to_num(lower, neginf=-FAR), np.nan_to_num(upper, posinf=FAR)


def _on_manifold(scaled: Scaled, z: ca.SX, u: ca.SX, t: ca.SX) -> ca.SX:
    """z with its fast states one Newton step from their initial values towards z_fast'' = 0."""
    fast = [i for i, state in enumerate(scaled.model.states) if state.fast]
    rates = scaled.rhs(z, u, t)
    psi = ca.jtimes(rates[fast], z, rates)
    moved = ca.SX(z)
    moved[fast] = z[fast] - ca.solve(ca.jacobian(psi, z[fast]), psi)
    return ca.cse(ca.substitute(moved, z[fast], ca.SX(scaled.initial[fast])))
