"""Writes the files of --csv and --plot, and replaces only what an earlier run wrote.

A plot carries our name in its metadata. CSV has no room for that, so the cache remembers the hash
of what was last written to each path.
"""

import contextlib
import csv
import hashlib
import io
import math
import os
import secrets
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from codegen.model.series import Series
from codegen.support.errors import InputError, ToolError
from codegen.toolchain import cache

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TAG = "Drawn by sim-codegen"
_METADATA: dict[str, dict[str, Any]] = {
    "png": {"Software": _TAG},
    "svg": {"Creator": _TAG, "Date": None},
    "pdf": {"Creator": _TAG, "CreationDate": None},
}
_FORMULA_STARTS = ("=", "+", "-", "@")


def check_csv(path: Path | None) -> Path | None:
    return path and vetted(path, _is_our_csv)


def check_plot(path: Path | None) -> Path | None:
    if path and _format(path) not in _METADATA:
        raise InputError(f"Cannot draw {path}; end its name in .png, .svg or .pdf.")
    return path and vetted(path, _is_our_plot)


def csv_bytes(rows: Iterable[Sequence[Any]]) -> bytes:
    """Numbers keep every digit; None and NaN leave the cell empty."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    data = csv_bytes([header, *rows])
    path = vetted(path, _is_our_csv)
    replace_file(path, data)
    with contextlib.suppress(OSError):  # Without the record, the next run only asks for a new name.
        _record(path).parent.mkdir(parents=True, exist_ok=True)
        _record(path).write_bytes(hashlib.sha256(data).digest())


def write_series(path: Path, series: Series) -> None:
    table = series.table()
    write_csv(path, list(table), zip(*table.values(), strict=True))


def write_plot(path: Path, figure: "Figure") -> None:
    check_plot(path)
    drawn = io.BytesIO()
    figure.savefig(drawn, format=_format(path), dpi=130, metadata=_METADATA[_format(path)])
    replace_file(vetted(path, _is_our_plot), drawn.getvalue())


def _cell(value: Any) -> Any:
    if isinstance(value, str):  # A spreadsheet would run it as a formula.
        return f"'{value}" if value.lstrip().startswith(_FORMULA_STARTS) else value
    if isinstance(value, float):
        return "" if math.isnan(value) else float(value)
    return value


def _format(path: Path) -> str:
    return path.suffix[1:].lower()


def _record(path: Path) -> Path:
    return cache.root() / "written" / hashlib.sha256(bytes(path.resolve())).hexdigest()[:32]


def _is_our_csv(path: Path) -> bool:
    record = _record(path)
    return os.path.isfile(record) and (
        record.read_bytes() == hashlib.sha256(path.read_bytes()).digest()
    )


def _is_our_plot(path: Path) -> bool:
    return _TAG.encode() in path.read_bytes()


def vetted(path: Path, is_ours: Callable[[Path], bool]) -> Path:
    path = Path(os.path.expanduser(path))
    with as_tool_error(path):
        if path.is_dir():
            raise InputError(f"{path} is a folder; give the name of a file.")
        if _holds_data(path) and not is_ours(path):
            raise InputError(
                f"{path} exists, and was not written by this program or was edited since. "
                "Remove it yourself, or choose another name."
            )
        if not path.exists() or _holds_data(path):
            cache.probe_folder(Path(os.path.realpath(path)).parent)
    return path


def _holds_data(path: Path) -> bool:
    """Not so an empty file, a pipe or /dev/stdout."""
    return path.is_file() and path.stat().st_size > 0


def replace_file(path: Path, data: bytes) -> None:
    with as_tool_error(path):
        if path.exists() and not _holds_data(path):
            path.write_bytes(data)
            return
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        aside = target.with_name(f".codegen-{secrets.token_hex(8)}")
        try:
            aside.write_bytes(data)
            aside.replace(target)
        finally:
            aside.unlink(missing_ok=True)


@contextlib.contextmanager
def as_tool_error(path: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise ToolError(
            f"Cannot write {path}: {error.strerror or error}. Choose a writable place."
        ) from None
