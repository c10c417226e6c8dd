"""A CSV file that grows as cases finish, and from which the next run resumes.

Each row ends in a key: the format, as "v2-", a hash of what was solved, and a hash of the row
itself. So the file shows by itself that it is ours and unedited, even after a crash. In format 1 a
key starts with "k" and names no format; the rest is the same.
"""

import contextlib
import csv
import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from codegen.cli.files import as_tool_error, check_csv, csv_bytes, replace_file, vetted
from codegen.support.errors import InputError

FORMAT = 2
_DIGITS = 12
_MARK = re.compile(rb",v(\d{1,9})-[^,]*$")


def check_journal(path: Path | None) -> Path | None:
    return path and vetted(path, _is_ours)


class Journal:
    """Rows by their place. `cases` says for each place, in any words, what is solved there.

    Rows that are stored under the words of `earlier` are resumed too.
    """

    def __init__(
        self,
        path: Path | None,
        header: Sequence[str],
        cases: Sequence[str],
        earlier: Sequence[str] = (),
    ) -> None:
        self._path, self._header = check_journal(path), csv_bytes([[*header, "key"]])
        self._tags = _tags(cases)
        self._stream: BinaryIO | None = None
        self._lines: dict[int, bytes] = {}
        if self._path and self._path.is_file():
            header_line, *lines = _whole_lines(self._path) or [b""]
            places = {tag: i for tags in (self._tags, _tags(earlier)) for i, tag in enumerate(tags)}
            for line in lines if header_line == self._header else []:
                if (tag := line[-2 * _DIGITS - 1 : -_DIGITS - 1]) in places:
                    self._lines[places[tag]] = line

    def rows(self) -> dict[int, list[str]]:
        """The cells as text, in order and without the key."""
        places = sorted(self._lines)
        cells = csv.reader(self._lines[place].decode() for place in places)
        return {place: row[:-1] for place, row in zip(places, cells, strict=True)}

    def forget(self, place: int) -> None:
        del self._lines[place]

    def add(self, place: int, row: Sequence[Any]) -> None:
        cells = [" ".join(cell.split()) if isinstance(cell, str) else cell for cell in row]
        start = csv_bytes([cells]).removesuffix(b"\n") + b",v%d-" % FORMAT + self._tags[place]
        self._lines[place] = start + _hash(start) + b"\n"
        if self._path and self._stream:
            with as_tool_error(self._path):
                self._stream.write(self._lines[place])

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Rows are appended at once, and sorted at the end. A pipe gets only the sorted ones."""
        if self._path and (os.path.isfile(self._path) or not os.path.exists(self._path)):
            self._save()
            with as_tool_error(self._path):
                self._stream = self._path.open("ab", buffering=0)
        try:
            yield
        finally:
            if self._stream:
                self._stream.close()
            self._save()

    def _save(self) -> None:
        if path := check_journal(self._path):
            replace_file(
                path, b"".join([self._header, *map(self._lines.__getitem__, sorted(self._lines))])
            )


def _tags(cases: Sequence[str]) -> list[bytes]:
    return [_hash(f"{i} {case}".encode()) for i, case in enumerate(cases)]


def _hash(data: bytes) -> bytes:
    return hashlib.sha256(data).hexdigest()[:_DIGITS].encode()


def _whole_lines(path: Path) -> list[bytes]:
    """A crash may have cut the last one short."""
    with as_tool_error(path), path.open("rb") as stream:
        return [line for line in stream if line.endswith(b"\n")]


def _is_ours(path: Path) -> bool:
    header, *lines = _whole_lines(path) or [b""]
    if header.startswith(b"case,") and header.endswith(b",message,key\n"):
        if any(int(mark[1]) > FORMAT for mark in map(_MARK.search, lines) if mark):
            raise InputError(
                f"{path} was written by a newer sim-codegen. Upgrade to resume it, or choose "
                "another name."
            )
        return all(line[-_DIGITS - 1 : -1] == _hash(line[: -_DIGITS - 1]) for line in lines)
    try:
        return bool(check_csv(path))  # Another command's.
    except InputError:
        return False
