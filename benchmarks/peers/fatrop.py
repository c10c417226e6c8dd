"""fatrop from the CasADi wheel on Radau collocation, with compiled stage functions."""

import ctypes
import os
import weakref
from functools import cache
from pathlib import Path
from typing import NamedTuple

import casadi as ca
import numpy as np

from benchmarks.peers import native
from benchmarks.peers.collocation import Collocation, Element, Mesh
from benchmarks.peers.native import Outcome
from benchmarks.peers.scaled import Scaled
from codegen.numerics.arrays import Array, column
from codegen.support.errors import InputError, ToolError


class Fatrop:
    """A stage is one element. Its inputs are the points, after the control if it opens an interval.

    Where an interval has several elements, further states carry the control through them.
    """

    def __init__(self, scaled: Scaled, setup: Collocation, tolerance: float) -> None:
        self._scaled = scaled = scaled.stated_for(setup)
        element, mesh = Element(scaled, setup.stages), Mesh(scaled, setup)
        control = scaled.control_guess(setup.guess)
        held = control[: len(control) * (max(setup.steps) > 1)]
        carried = ca.SX.sym("carried", len(held))
        roles = [(k == 0, k in mesh.opening, k in mesh.closing) for k in range(len(mesh.interval))]
        distinct = sorted(set(roles))
        kinds = [_inner_stage(scaled, element, carried, *role) for role in distinct]
        kinds.append(_last_stage(scaled, element, carried))
        self._library = _compile(
            [kind.functions for kind in kinds], len(scaled.initial) + len(held)
        )

        states = [scaled.initial, *mesh.points[:, -1, : len(scaled.initial)]]
        guesses = [
            np.concatenate([control if opens else [], points.ravel(), state, held])
            for (_, opens, _), points, state in zip(roles, mesh.points, states, strict=False)
        ]
        guesses.append(np.concatenate([states[-1], held]))
        offsets = np.cumsum([0, *map(len, guesses)])
        self._size, self._controls = offsets[-1], offsets[mesh.opening, None] + range(len(control))
        order = [*map(distinct.index, roles), len(distinct)]
        limits = np.hstack([np.array([kind.lower, kind.upper]) for kind in kinds])
        limit_offsets = np.cumsum([0, *(len(kind.lower) for kind in kinds)])
        self._arrays = [
            *((ctypes.c_int * len(table))(*table) for table in (order, offsets, limit_offsets)),
            *map(native.doubles, (mesh.data, np.concatenate(guesses), *limits)),
        ]

        before = native.heap_bytes()
        self._peer = ctypes.c_void_p(self._library.peer_create(len(order), *self._arrays))
        self._memory = native.heap_bytes() - before
        weakref.finalize(self, self._library.peer_destroy, self._peer)
        options = {"tolerance": tolerance, "print_level": 0, "max_iter": 300}
        options["acceptable_iter"] = options["max_iter"]  # Success must mean the full tolerance.
        for name, value in (options | setup.options).items():
            number = ctypes.c_double(float(value))
            if not self._library.peer_option(self._peer, name.encode(), number):
                raise InputError(f"fatrop has no option {name!r}; correct the set-up.")

    def solve(self) -> Outcome:
        found = native.doubles(np.zeros(self._size))
        iterations, seconds = ctypes.c_int(), ctypes.c_double()
        status = self._library.peer_solve(
            self._peer, found, ctypes.byref(iterations), ctypes.byref(seconds)
        )
        table = (np.array(found)[self._controls] * self._scaled.control_sizes).T
        return Outcome(status == 0, table, iterations.value, seconds.value)

    def memory(self) -> int:
        return self._memory


class _Kind(NamedTuple):
    """The code of a stage, and the limits of its inequalities."""

    functions: list[ca.Function]
    lower: Array
    upper: Array


def _inner_stage(
    scaled: Scaled, element: Element, carried: ca.SX, first: bool, opens: bool, closes: bool
) -> _Kind:
    groups = []
    if opens:
        groups += [(element.u, *scaled.control_bounds), (element.mixed, *scaled.mixed.limits)]
    if closes:
        groups.append((element.following, *scaled.state_bounds))
        groups.append((element.state_only, *scaled.state_only.limits))
    lower, upper = (np.concatenate([[], *(group[side] for group in groups)]) for side in (1, 2))
    equal, ranged, lower, upper = _split(column(group[0] for group in groups), lower, upper)
    given = [element.x - scaled.initial, carried] if first else []
    equal = column([*given, element.residuals, equal])
    following = column([element.following, element.u[: carried.numel(), 0]])
    parts = [following, element.cost, equal, ranged]
    if not opens:
        parts = ca.substitute(parts, [element.u], [carried])
    inputs = column([*[element.u] * opens, ca.vec(element.points)])
    name, x = f"stage_{first:d}{opens:d}{closes:d}", column([element.x, carried])
    return _Kind(_stage(name, inputs, x, element.data, *parts), lower, upper)


def _last_stage(scaled: Scaled, element: Element, carried: ca.SX) -> _Kind:
    end, nothing, x = (element.x, 0, element.start), column([]), column([element.x, carried])
    equal, ranged, lower, upper = _split(scaled.end.function(*end), *scaled.end.limits)
    cost = element.weight * scaled.final(*end)
    return _Kind(
        _stage("last", nothing, x, element.data, nothing, cost, equal, ranged), lower, upper
    )


def _split(rows: ca.SX, lower: Array, upper: Array) -> tuple[ca.SX, ca.SX, Array, Array]:
    """The equalities, and the inequalities with their limits."""
    ranged = np.flatnonzero((lower < upper) & (np.isfinite(lower) | np.isfinite(upper)))
    equalities = column(rows[i] - lower[i] for i in np.flatnonzero(lower == upper))
    return equalities, column(rows[i] for i in ranged), lower[ranged], upper[ranged]


def _stage(
    name: str,
    inputs: ca.SX,
    x: ca.SX,
    data: ca.SX,
    following: ca.SX,
    cost: ca.SX,
    equalities: ca.SX,
    inequalities: ca.SX,
) -> list[ca.Function]:
    """What fatrop asks of a stage, in the order of the driver."""
    variables = column([inputs, x])
    groups = (following, equalities, inequalities)
    duals = [ca.SX.sym("dual", group.numel()) for group in groups]
    sigma = ca.SX.sym("sigma")
    defect = following - duals[0]  # The next state comes in the place of the first multipliers.
    lagrangian = sigma * cost + ca.dot(column(duals), column(groups))

    def linearised(rows: ca.SX) -> ca.SX:
        return ca.horzcat(ca.jacobian(rows, variables), rows).T

    matrices = (defect, ca.gradient(lagrangian, variables), equalities, inequalities)
    vectors = (defect, equalities, inequalities, sigma * ca.gradient(cost, variables), sigma * cost)
    parts = [*map(linearised, matrices), *map(ca.densify, vectors)]
    arguments = [inputs, x, data, *duals, sigma]
    return [
        ca.Function(f"{name}_{i}", arguments, [part], {"cse": True}) for i, part in enumerate(parts)
    ]


def _compile(stages: list[list[ca.Function]], states: int) -> ctypes.CDLL:
    def table(suffix: str) -> str:
        rows = (", ".join(function.name() + suffix for function in stage) for stage in stages)
        return "[][PARTS] = {{" + "}, {".join(rows) + "}};"

    functions = [function for stage in stages for function in stage]
    header = "\n".join(
        [
            native.c_source(functions),
            f"enum {{ STATES = {states}, MOST_NONZEROS = {max(f.nnz_out() for f in functions)} }};",
            f"static __typeof__(last_0) *const functions{table('')}",
            f"static __typeof__(last_0_sparsity_out) *const patterns{table('_sparsity_out')}",
        ]
    )
    driver, wheel = native.DRIVERS / "fatrop_driver.c", native.CASADI

    def write(folder: Path) -> list[str | Path]:
        (folder / "stages.h").write_text(header)
        # The loader takes each symbol from the first library that has it, for fatrop's calls too.
        link = ["-Wl,--no-as-needed"]
        for home, name in ((native.acados_home() / "lib", "codegen_blasfeo"), (wheel, "fatrop")):
            link += [f"-L{home}", f"-Wl,-rpath,{home}", f"-l{name}"]
        return [driver, f"-I{wheel / 'include'}", *link]

    _refuse_scalar_blasfeo()
    library = ctypes.CDLL(str(native.library(header + driver.read_text(), write)))
    library.peer_create.restype = ctypes.c_void_p
    if not library.peer_layout_agrees():
        raise ToolError("fatrop and acados's BLASFEO lay matrices out differently; drop fatrop.")
    return library


@cache  # Only until our own first library has loaded fatrop.
def _refuse_scalar_blasfeo() -> None:
    """The wheel's BLASFEO has no vector instructions. If it is loaded first, fatrop keeps it."""
    try:
        ctypes.CDLL(str(native.CASADI / "libblasfeo.so.0"), os.RTLD_NOLOAD)
    except OSError:
        return
    raise ToolError("CasADi's own BLASFEO is already loaded; time fatrop in a fresh process.")
