"""A compiled solver, called through its public C API."""

import ctypes
import weakref
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from codegen.backends.exchange import STATUS_TEXT, Iteration, Request, Result, Status
from codegen.numerics.arrays import Array
from codegen.runtime.interface import Interface
from codegen.support.errors import ToolError

_INT, _DOUBLE, _POINTER, _SIZE = ctypes.c_int, ctypes.c_double, ctypes.c_void_p, ctypes.c_size_t
# Only these release the interpreter lock; around short calls, that would slow threads down.
_LONG_CALLS = ("solve", "solve_warm", "prepare", "feedback")
# The arguments after the handle.
_SIGNATURES: dict[str, list[Any]] = {
    **{name: [] for name in ("restore_defaults", "shift", *_LONG_CALLS)},
    **{
        f"set_{name}": [_INT, _DOUBLE]
        for name in ("initial_state", "parameter", "previous_control", "budget")
    },
    "set_parameter_profile": [_INT, _POINTER, _SIZE],
    "set_bounds": [_INT, _DOUBLE, _DOUBLE],
    "set_trace": [_POINTER, _POINTER],
    "set_start_time": [_DOUBLE],
    "set_accuracy": [_DOUBLE],
    "get_info": [_POINTER],
    **{f"get_{name}": [_POINTER, _SIZE] for name in ("times", "initial_state", "next_controls")},
    **{f"get_{name}": [_INT, _POINTER, _SIZE] for name in ("state", "control", "output")},
}


class _Info(ctypes.Structure):
    _fields_ = (
        ("status", _INT),
        ("iterations", _INT),
        ("objective", _DOUBLE),
        ("residual", _DOUBLE),
        ("internal_residual", _DOUBLE),
        ("seconds", _DOUBLE),
        ("culprit", ctypes.c_char_p),
        ("culprit_time", _DOUBLE),
        ("culprit_amount", _DOUBLE),
        ("preparation", _DOUBLE),
        ("error", _DOUBLE),
        ("formulation", ctypes.c_char_p),
        ("backend", ctypes.c_char_p),
    )


class _Iteration(ctypes.Structure):
    _fields_ = tuple(
        (item.name, _DOUBLE if item.type is float else _INT) for item in fields(Iteration)
    )


_Trace = ctypes.CFUNCTYPE(None, ctypes.POINTER(_Iteration), _POINTER)


def _recorder(log: list[Iteration]) -> Any:
    def record(pointer: Any, _: int) -> None:
        row = {item.name: getattr(pointer[0], item.name) for item in fields(Iteration)}
        log.append(Iteration(**row | {"restoring": bool(row["restoring"])}))

    return _Trace(record)


class NativeEngine:
    """One handle. The module's file name is the prefix of its functions."""

    def __init__(self, module: Path, interface: Interface) -> None:
        self._interface = interface
        self._log: list[Iteration] = []
        self._recorder = _recorder(self._log)
        try:
            library = ctypes.CDLL(str(module))
        except OSError as error:
            raise ToolError(
                f"Cannot load the solver: {error}. Remove {module.parent} and build again."
            ) from None

        def function(name: str, result: Any, *arguments: Any) -> Callable[..., Any]:
            kind = ctypes.CFUNCTYPE if name in _LONG_CALLS else ctypes.PYFUNCTYPE
            return kind(result, *arguments)((f"{module.stem}_{name}", library))

        self._functions = {
            name: function(name, _INT, _POINTER, *rest) for name, rest in _SIGNATURES.items()
        }
        self.workspace_bytes: int = function("workspace_bytes", _SIZE)()
        workspace = ctypes.create_string_buffer(self.workspace_bytes)
        self._handle = function("create", _POINTER, _POINTER, _SIZE)(
            workspace, self.workspace_bytes
        )
        if not self._handle:
            raise ToolError("The solver could not be set up; there may be too little memory.")
        weakref.finalize(
            self, _release, function("destroy", None, _POINTER), self._handle, workspace
        )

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

    def _call(self, name: str, *arguments: Any) -> None:
        status = self._functions[name](self._handle, *arguments)
        if status and status in (Status.BAD_HANDLE, Status.BAD_ARGUMENT):
            raise ToolError(f"The solver refused the call {name}: {STATUS_TEXT[status]}.")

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
        self._call("set_start_time", request.start_time)
        self._call("set_budget", request.max_iterations, request.time_limit)
        self._call("set_accuracy", request.accuracy)
        self._log.clear()
        if request.trace:
            self._call("set_trace", self._recorder, None)

    def _result(self) -> Result:
        names, info = self._interface, _Info()
        nodes, algebraics = names.intervals + 1, len(names.algebraics)
        readings = [
            *(("get_state", i, nodes) for i in range(len(names.states))),
            *(("get_output", i, nodes) for i in range(algebraics)),
            *(("get_control", i, nodes - 1) for i in range(len(names.controls))),
            *(("get_output", algebraics + i, nodes) for i in range(len(names.outputs))),
        ]
        table, initial = (
            np.full((len(readings) + 1, nodes), np.nan),
            np.full(len(names.states), np.nan),
        )
        address, stride = table.ctypes.data, table.strides[0]
        for row, (name, index, count) in enumerate(readings):
            self._call(name, index, address + row * stride, count)
        self._call("get_times", address + len(readings) * stride, nodes)
        self._call("get_initial_state", initial.ctypes.data, len(initial))
        self._call("get_info", ctypes.addressof(info))
        plain = {name: getattr(info, name) for name, *_ in info._fields_}
        plain |= {name: text.decode() for name, text in plain.items() if isinstance(text, bytes)}
        plain["status"] = Status(info.status)
        return Result(table=table, initial=initial, trace=tuple(self._log), **plain)


def _release(destroy: Callable[[int], None], handle: int, workspace: object) -> None:
    """Holding `workspace` keeps the memory alive until the handle is destroyed."""
    destroy(handle)
