"""Text files as people save them."""

import codecs
import os
import stat
from collections.abc import Callable
from pathlib import Path
from typing import Any

from codegen.support.errors import InputError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ARCHIVES = {b"\x1f\x8b": "gzip", b"PK\x03\x04": "zip", b"BZh9": "bzip2", b"\xfd7zXZ": "xz"}


def read_text(
    path: Any, what: str, max_bytes: int, unpack: Callable[[bytes, str, int], bytes] | None = None
) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Latin-1, with "\\n" line ends and no BOM.

    `what` names the file in messages, as in "SBML file". `unpack` takes it out of an archive.
    """
    data, label = read_file(path, what, max_bytes)
    return as_text(unpack(data, label, max_bytes) if unpack else data, label)


def read_file(path: Any, what: str, max_bytes: int) -> tuple[bytes, str]:
    """Its bytes, and the words that name it in messages."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The {what} must be given by its path, not as {type(path).__name__}.")
    label = f"The {what} {str(path)[:300]!r}"
    return _read_bytes(path, label, max_bytes), label


def is_unicode(data: bytes) -> bool:
    """If not, the text is in a code page, and nothing in it says in which."""
    try:
        data.decode(_marked(data) or "utf-8")
    except UnicodeDecodeError:
        return False
    return True


def as_text(data: bytes, label: str) -> str:
    text = _decode(data, label).lstrip("\ufeff")
    if "\0" in text:
        raise InputError(f"{label} holds binary data; save it as UTF-8 text.")
    if not text.strip():
        raise InputError(f"{label} is empty; check that it was saved completely.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _read_bytes(path: str | os.PathLike[str], label: str, max_bytes: int) -> bytes:
    try:
        file = Path(os.path.expanduser(path))
        if stat.S_ISDIR(file.stat().st_mode):
            raise InputError(f"{label} is a folder; give the path of a file.")
        with file.open("rb") as stream:
            data = stream.read(max_bytes + 1)  # Pipes and devices report no size.
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{label} does not exist; check the path.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{label} cannot be read ({cause}); check the path.") from None
    if len(data) > max_bytes:
        raise InputError(f"{label} exceeds the size limit of {max_bytes:,} bytes; shorten it.")
    return data


def _decode(data: bytes, label: str) -> str:
    for magic, kind in _ARCHIVES.items():
        if data.startswith(magic):
            raise InputError(f"{label} is a {kind} archive, not text; unpack or export it first.")
    encoding = _marked(data)
    for candidate in (encoding,) if encoding else ("utf-8", "cp1252", "latin-1"):
        try:
            return data.decode(candidate)
        except UnicodeDecodeError as error:
            position = error.start
    raise InputError(
        f"{label} starts as {str(encoding).upper()} but is not valid in that encoding at byte "
        f"{position}; save it again as UTF-8."
    )


def _marked(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS if data.startswith(mark)), _unmarked(data))


def _unmarked(data: bytes) -> str | None:
    """UTF-16 without a mark, which shows in the zero half of each ASCII character."""
    even, odd = data[:512:2], data[1:512:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 10 * letters.count(0) < len(letters):
            return encoding
    return None
