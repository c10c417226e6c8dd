"""Data frames, their rows and dicts of columns. They are known by their methods, not imported."""

import datetime
import math
from collections.abc import Collection, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from codegen.support.errors import InputError
from codegen.support.tables import sheet as sheets
from codegen.support.tables.headers import Vocabulary
from codegen.support.tables.sheet import Cell, Column, Seconds, Sheet

_MISSING = ("NoneType", "NAType", "NaTType")
_NO_TITLE = "Unnamed: "  # How pandas begins the name of a column that had none.


def is_frame(value: Any) -> bool:
    columns = getattr(value, "columns", None)  # A method of CasADi's matrices, too.
    return columns is not None and not callable(columns) and not isinstance(value, Mapping)


def is_labelled(value: Any) -> bool:
    """A pandas Series: a row of a frame, or a column with its index."""
    return hasattr(value, "keys") and getattr(value, "ndim", None) == 1


def is_column(value: Any) -> bool:
    """A Series that is no row: it has a name, and its index holds no names."""
    named = is_labelled(value) and isinstance(getattr(value, "name", None), str)
    return named and len(value) > 0 and not isinstance(value.keys()[0], str)


def is_missing(value: Any) -> bool:
    """None, or one of pandas's marks for a gap."""
    return type(value).__name__ in _MISSING


def columns_of(source: Any) -> list[tuple[Any, Any]]:
    if hasattr(source, "items"):
        return list(source.items())
    keys = source.keys() if hasattr(source, "keys") else getattr(source, "column_names", None)
    return [(key, source[key]) for key in (source.columns if keys is None else keys)]


def title_of(key: Any) -> str:
    """A header of two rows gives a pair, whose second part is the unit."""
    if isinstance(key, tuple) and len(key) == 2:
        name, unit = map(title_of, key)
        return f"{name} [{unit.strip('[]')}]" if name and unit else name or unit
    return "" if key is None or str(key).startswith(_NO_TITLE) else str(key).strip()


def by_name(given: Any, known: Collection[str]) -> Any:
    """A row or a frame as a dict, without its index and units. Anything else stays as it is."""
    if is_labelled(given):
        pairs = [(key, _or_nan(value)) for key, value in given.items()]
    elif is_frame(given):
        lists = [(key, list(map(_or_nan, cells))) for key, cells in columns_of(given)]
        pairs = [(key, cells[0] if len(cells) == 1 else cells) for key, cells in lists]
    else:
        return given
    vocabulary = Vocabulary([*known, *(name.rpartition("[")[0] or name for name in known)])
    named = {}
    for key, value in pairs:
        name = heading.name if (heading := vocabulary.heading(title_of(key))) else key
        if name in named:
            raise InputError(f"The name {name!r} occurs twice in a row or frame; remove one.")
        named[name] = value
    return named


def read_frame(source: Any, label: str) -> Sheet:
    source = source.to_frame() if is_column(source) else source
    if not is_frame(source) and not callable(getattr(source, "keys", None)):
        raise InputError(
            f"{label} must be a file, a dict of columns or a data frame, "
            f"not a {type(source).__name__}."
        )
    columns = [
        Column(title_of(key), _cells(cells, label, key)) for key, cells in columns_of(source)
    ]
    index: Any = getattr(source, "index", None)
    titles = {column.title for column in columns}
    columns[:0] = [
        Column(title_of(key), _cells(index.get_level_values(i), label, key), is_index=True)
        for i, key in enumerate(getattr(index, "names", ()))
        if key is None or title_of(key) not in titles
    ]
    lengths = {len(column.cells) for column in columns}
    if len(lengths) != 1:
        found = ", ".join(f"{one.title!r} has {len(one.cells)}" for one in columns[:20])
        raise InputError(
            f"{label} needs columns of one length, but {found or 'has none'}. Mark a gap with NaN."
        )
    return Sheet(label, columns, list(range(1, lengths.pop() + 1)))


def as_cell(value: Any) -> Cell:
    if isinstance(value, str):
        return value.strip()
    if is_missing(value):
        return ""
    if isinstance(value, np.timedelta64 | datetime.timedelta):
        length = float(value / np.timedelta64(1, "s"))
        return "" if math.isnan(length) else Seconds(length)
    if isinstance(value, np.datetime64):
        return "" if np.isnat(value) else str(value)
    if isinstance(value, Real | Decimal | np.bool_):
        return "" if math.isnan(value) else float(value)
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else str(value)


def _cells(given: Any, label: str, key: Any) -> list[Cell]:
    try:
        array = np.asarray(given, dtype=object if isinstance(given, list | tuple) else None)
        if sum(length > 1 for length in array.shape) > 1:
            raise TypeError
        if array.size > sheets.MAX_ROWS:
            raise sheets.too_long(label)
        if array.dtype.kind in "biuf":
            return ["" if math.isnan(one) else one for one in array.astype(float).ravel().tolist()]
        return list(map(as_cell, array.ravel()))
    except InputError:
        raise
    except Exception:  # CasADi symbols raise a bare Exception here.
        raise InputError(f"{label}: the column {key!r} must be a flat list of numbers.") from None


def _or_nan(value: Any) -> Any:
    return math.nan if is_missing(value) else value
