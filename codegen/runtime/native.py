"""A compiled solver, called through its public C API."""

import ctypes
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from codegen.backends.exchange import Iteration, Request, Result, Status
from codegen.numerics.arrays import Array
from codegen.runtime.interface import Interface
from codegen.runtime.module import DOUBLE, INT, POINTER, SIZE, Handle, fields_of

_LONG_CALLS = ("solve", "solve_warm", "prepare", "feedback")
# The arguments after the handle.
_SIGNATURES: dict[str, list[Any]] = {
    **{name: [] for name in ("restore_defaults", "shift", *_LONG_CALLS)},
    **{
        f"set_{name}": [INT, DOUBLE]
        for name in ("initial_state", "parameter", "previous_control", "budget")
    },
    **{
        f"set_{name}": [INT, POINTER, SIZE]
        for name in ("parameter_profile", "history", "state_guess", "control_guess", "output_guess")
    },
    "set_bounds": [INT, DOUBLE, DOUBLE],
    "set_trace": [POINTER, POINTER],
    "set_start_time": [DOUBLE],
    "set_accuracy": [DOUBLE],
    "get_info": [POINTER],
    **{f"get_{name}": [POINTER, SIZE] for name in ("times", "initial_state", "next_controls")},
    **{f"get_{name}": [INT, POINTER, SIZE] for name in ("state", "control", "output")},
}


class _Info(ctypes.Structure):
    _fields_ = (
        ("status", INT),
        ("iterations", INT),
        ("objective", DOUBLE),
        ("residual", DOUBLE),
        ("internal_residual", DOUBLE),
        ("seconds", DOUBLE),
        ("culprit", ctypes.c_char_p),
        ("culprit_time", DOUBLE),
        ("culprit_amount", DOUBLE),
        ("preparation", DOUBLE),
        ("error", DOUBLE),
        ("formulation", ctypes.c_char_p),
        ("backend", ctypes.c_char_p),
    )


class _Iteration(ctypes.Structure):
    _fields_ = tuple(
        (item.name, DOUBLE if item.type is float else INT) for item in fields(Iteration)
    )


_Trace = ctypes.CFUNCTYPE(None, ctypes.POINTER(_Iteration), POINTER)


def _recorder(log: list[Iteration]) -> Any:
    def record(pointer: Any, _: int) -> None:
        row = {item.name: getattr(pointer[0], item.name) for item in fields(Iteration)}
        log.append(Iteration(**row | {"restoring": bool(row["restoring"])}))

    return _Trace(record)


class NativeEngine:
    """One handle."""

    def __init__(self, module: Path, interface: Interface) -> None:
        self._interface = interface
        self._log: list[Iteration] = []
        self._recorder = _recorder(self._log)
        self._call = Handle(module, _SIGNATURES, _LONG_CALLS)
        self.workspace_bytes = self._call.workspace_bytes
        nodes, algebraics = interface.intervals + 1, len(interface.algebraics)
        self._rows = [  # Of a result's table, as the C API knows them.
            *(("state", i, nodes) for i in range(len(interface.states))),
            *(("output", i, nodes) for i in range(algebraics)),
            *(("control", i, nodes - 1) for i in range(len(interface.controls))),
            *(("output", algebraics + i, nodes) for i in range(len(interface.outputs))),
        ]

    def solve(self, request: Request) -> Result:
        self._configure(request)
        self._call("solve_warm" if request.warm else "solve")
        return self._result()

    def prepare(self, request: Request) -> None:
        self._configure(request)
        self._call("prepare")

    def feedback(self, initial: dict[int, float]) -> Result:
        for index, value in initial.items():
            self._call("set_initial_state", index, value)
        self._call("feedback")
        return self._result()

    def next_controls(self) -> Array:
        """Finite and within their bounds, whatever has failed."""
        controls = np.empty(len(self._interface.controls))
        self._call("get_next_controls", controls.ctypes.data, len(controls))
        return controls

    def _configure(self, request: Request) -> None:
        if request.shift:
            self._call("shift")
        self._call("restore_defaults")
        for index, value in request.initial.items():
            self._call("set_initial_state", index, value)
        for index, values in request.parameters.items():
            if len(values) == 1:
                self._call("set_parameter", index, values[0])
            else:
                self._call("set_parameter_profile", index, values.ctypes.data, len(values))
        for index, bounds in request.bounds.items():
            self._call("set_bounds", index, *bounds)
        for index, value in request.previous.items():
            self._call("set_previous_control", index, value)
        for index, values in request.history:
            self._call("set_history", index, values.ctypes.data, len(values))
        for row, values in request.guess:
            name, index, count = self._rows[row]
            self._call(f"set_{name}_guess", index, values.ctypes.data, count)
        self._call("set_start_time", request.start_time)
        self._call("set_budget", request.max_iterations, request.time_limit)
        self._call("set_accuracy", request.accuracy)
        self._log.clear()
        if request.trace:
            self._call("set_trace", self._recorder, None)

    def _result(self) -> Result:
        names, info = self._interface, _Info()
        nodes, readings = names.intervals + 1, self._rows
        table, initial = (
            np.full((len(readings) + 1, nodes), np.nan),
            np.full(len(names.states), np.nan),
        )
        address, stride = table.ctypes.data, table.strides[0]
        for row, (name, index, count) in enumerate(readings):
            self._call(f"get_{name}", index, address + row * stride, count)
        self._call("get_times", address + len(readings) * stride, nodes)
        self._call("get_initial_state", initial.ctypes.data, len(initial))
        self._call("get_info", ctypes.addressof(info))
        plain: dict[str, Any] = fields_of(info) | {"status": Status(info.status)}
        return Result(table=table, initial=initial, trace=tuple(self._log), **plain)
