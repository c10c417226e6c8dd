"""fatrop from the CasADi wheel on Radau collocation, with compiled stage functions."""

import ctypes
import weakref
from pathlib import Path

import casadi as ca
import numpy as np

from benchmarks.peers import native
from benchmarks.peers.collocation import Collocation, Interval, clocks
from benchmarks.peers.native import Outcome
from benchmarks.peers.scaled import Scaled
from codegen.numerics.arrays import Array, column
from codegen.support.errors import InputError


class Fatrop:
    """The inputs of a stage are the control and the collocation states."""

    def __init__(self, scaled: Scaled, setup: Collocation, tolerance: float) -> None:
        self._scaled = scaled
        interval = Interval(scaled, setup)
        x, clock, following = interval.x, interval.clock, interval.points[:, -1]
        inputs = column([interval.u, ca.vec(interval.points)])
        limits = zip(
            scaled.control_bounds,
            scaled.state_bounds,
            (interval.path_lower, interval.path_upper),
            strict=True,
        )
        rows = column([interval.u, following, interval.path])
        equal, ranged, *bounds = _split(rows, *(np.concatenate(side) for side in limits))
        equal = column([interval.residuals, equal])

        end = (x, 0, clock[0])
        end_rows = _split(scaled.end.function(*end), scaled.end.lower, scaled.end.upper)
        nothing, shared = column([]), (inputs, x, clock, following, interval.cost)
        final = setup.weight * scaled.final(*end)
        self._library = _compile(
            [
                _stage("first", *shared, column([x - scaled.initial, equal]), ranged),
                _stage("middle", *shared, equal, ranged),
                _stage("last", nothing, x, clock, nothing, final, *end_rows[:2]),
            ],
            x.numel(),
        )
        guess = [*scaled.control_guess(setup.guess), *np.tile(scaled.initial, setup.stages)]
        arrays = (clocks(scaled), scaled.initial, np.array(guess), *bounds, *end_rows[2:])
        self._arrays = [native.doubles(array) for array in arrays]

        before = native.heap_bytes()
        self._peer = ctypes.c_void_p(
            self._library.peer_create(scaled.model.intervals, *self._arrays)
        )
        self._memory = native.heap_bytes() - before
        weakref.finalize(self, self._library.peer_destroy, self._peer)
        options = {"tolerance": tolerance, "print_level": 0, "max_iter": 300}
        options["acceptable_iter"] = options["max_iter"]  # Success must mean the full tolerance.
        for name, value in (options | setup.options).items():
            number = ctypes.c_double(float(value))
            if not self._library.peer_option(self._peer, name.encode(), number):
                raise InputError(f"fatrop has no option {name!r}; correct the set-up.")

    def solve(self) -> Outcome:
        sizes = self._scaled.control_sizes
        controls = native.doubles(np.zeros((self._scaled.model.intervals, len(sizes))))
        iterations, seconds = ctypes.c_int(), ctypes.c_double()
        status = self._library.peer_solve(
            self._peer, len(sizes), controls, ctypes.byref(iterations), ctypes.byref(seconds)
        )
        table = (np.reshape(controls, (-1, len(sizes))) * sizes).T
        return Outcome(status == 0, table, iterations.value, seconds.value)

    def memory(self) -> int:
        return self._memory


def _split(rows: ca.SX, lower: Array, upper: Array) -> tuple[ca.SX, ca.SX, Array, Array]:
    """The equalities, and the inequalities with their limits."""
    ranged = np.flatnonzero((lower < upper) & (np.isfinite(lower) | np.isfinite(upper)))
    equalities = column(rows[i] - lower[i] for i in np.flatnonzero(lower == upper))
    return equalities, column(rows[i] for i in ranged), lower[ranged], upper[ranged]


def _stage(
    name: str,
    inputs: ca.SX,
    x: ca.SX,
    clock: ca.SX,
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
    arguments = [inputs, x, clock, *duals, sigma]
    return [
        ca.Function(f"{name}_{i}", arguments, [part], {"cse": True}) for i, part in enumerate(parts)
    ]


def _compile(stages: list[list[ca.Function]], states: int) -> ctypes.CDLL:
    def table(suffix: str) -> str:
        rows = (", ".join(function.name() + suffix for function in stage) for stage in stages)
        return "[KINDS][PARTS] = {{" + "}, {".join(rows) + "}};"

    functions = [function for stage in stages for function in stage]
    header = "\n".join(
        [
            native.c_source(functions),
            f"enum {{ STATES = {states}, MOST_NONZEROS = {max(f.nnz_out() for f in functions)} }};",
            f"static __typeof__(first_0) *const functions{table('')}",
            f"static __typeof__(first_0_sparsity_out) *const patterns{table('_sparsity_out')}",
        ]
    )
    driver, wheel = native.DRIVERS / "fatrop_driver.c", Path(ca.__file__).parent

    def write(folder: Path) -> list[str | Path]:
        (folder / "stages.h").write_text(header)
        return [driver, f"-I{wheel / 'include'}", f"-L{wheel}", f"-Wl,-rpath,{wheel}", "-lfatrop"]

    library = ctypes.CDLL(str(native.library(header + driver.read_text(), write)))
    library.peer_create.restype = ctypes.c_void_p
    return library
