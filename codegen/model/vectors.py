"""Vector variables. They are their members `name[0]`, `name[1]`, ..., and nothing more."""

from collections.abc import Collection, Mapping
from typing import Any

import casadi as ca
import numpy as np

from codegen.support.errors import InputError
from codegen.support.tables.frames import is_labelled

MAX_SIZE = 10_000


def member(name: str, index: int) -> str:
    return f"{name}[{index}]"


def members(name: Any, known: Collection[str]) -> list[str]:
    """Those of a vector; none if there is no such vector."""
    found: list[str] = []
    while isinstance(name, str) and member(name, len(found)) in known:
        found.append(member(name, len(found)))
    return found


def stacked(name: str, results: Mapping[str, Any]) -> np.ndarray | None:
    """A vector's members, as the last axis of an array; None if there is no such vector."""
    own = members(name, results)
    return np.stack([results[one] for one in own], axis=-1) if own else None


class ByName(dict[str, Any]):
    """Results, in which a vector's name gives its members."""

    def __missing__(self, name: str) -> Any:
        if (vector := stacked(name, self)) is None:
            raise KeyError(name)
        return vector


def meant(name: str, known: Collection[str]) -> list[str]:
    """The members of a vector, and any other name as it is."""
    return [name] if name in known else members(name, known) or [name]


def with_vectors(known: Collection[str]) -> list[str]:
    """The names, and then those of the vectors that they belong to."""
    first = member("", 0)
    return list(dict.fromkeys([*known, *(name.removesuffix(first) for name in known)]))


def for_each(value: Any, size: int, what: str) -> list[Any]:
    """One value for all members, one for each, or a table with a column for each."""
    if isinstance(value, ca.SX | ca.DM):
        parts = ca.densify(ca.vec(ca.SX(value))).nonzeros()
    elif isinstance(value, str | Mapping) or not hasattr(value, "__len__"):
        parts = [value]
    else:
        table = np.array(value, dtype=object) if not _has_symbols(value) else None
        if table is not None and table.ndim == 2 and table.shape != (size, 1):
            parts = [one.tolist() for one in table.T]
        else:
            parts = list(value) if table is None else table.ravel().tolist()
    if len(parts) not in (1, size):
        raise InputError(
            f"{what} has {len(parts)} entries or columns; give one for all, or {size}."
        )
    return parts * (size // len(parts))


def _has_symbols(value: Any) -> bool:
    return isinstance(value, list | tuple) and any(isinstance(one, ca.SX | ca.DM) for one in value)


def by_member(
    given: Mapping[Any, Any], known: Collection[str], *, pairs: bool = False
) -> Mapping[Any, Any]:
    """A user's dict, with each vector in it spread over its members. A member's own entry comes
    first. With `pairs`, a value is (lower, upper), and each side is spread."""
    if all(name in known for name in given):
        return given
    spread: dict[Any, Any] = {}
    for name, value in given.items():
        if name in known or not (own := members(name, known)):
            spread[name] = value
            continue
        what = f"The value for {name!r}"
        if is_labelled(value) and set(value.keys()) == set(own):
            value = [value[one] for one in own]
        if pairs and isinstance(value, tuple | list) and len(value) == 2:
            each = list(zip(*(for_each(side, len(own), what) for side in value), strict=True))
        else:
            each = for_each(value, len(own), what)
        spread = dict(zip(own, each, strict=True)) | spread
    return spread


def grouped(known: Collection[str]) -> dict[str, list[str]]:
    """Each vector with its members, and each other name with itself, in the order given."""
    groups: dict[str, list[str]] = {}
    taken, present = set[str](), set(known)
    for name in known:
        vector = name.removesuffix(member("", 0))
        if vector not in present and len(own := members(vector, present)) > 1:
            groups[vector] = own
            taken.update(own)
        elif name not in taken:
            groups[name] = [name]
    return groups
