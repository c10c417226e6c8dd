"""A mechanism inside a gzip file or a COMBINE archive. It is unpacked in memory only."""

import gzip
import io
import logging
import posixpath
import zipfile
import zlib
from xml.etree import ElementTree

from codegen.chemistry.file_kinds import SBML, kind_of
from codegen.support.errors import InputError

MAX_MEMBERS = 1_000
_HEAD_BYTES = 65_536  # The root element of an XML file, after any opening comments, lies in these.
_INDEX_BYTES = 2_000_000  # For a manifest or a SED-ML file, which only choose among the models.
_MOST_NAMES = 10  # In a message.
# zipfile unpacks the other methods without a bound on their size.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)


def unpacked(data: bytes, label: str, max_bytes: int) -> bytes:
    """The mechanism in an archive. Any other file is returned as it is."""
    try:
        if data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(max_bytes + 1)
        elif data.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            data = _read(archive, _model(archive, label), max_bytes + 1)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        cause = "it needs a password" if "encrypted" in str(error) else str(error)[:200]
        raise InputError(
            f"{label} is an archive that cannot be unpacked ({cause}). Download it again, or "
            "unpack it yourself and give the model's file."
        ) from None
    if len(data) > max_bytes:
        raise InputError(
            f"{label} exceeds the size limit of {max_bytes:,} bytes when unpacked; shorten it."
        )
    return data


def _read(archive: zipfile.ZipFile, name: str, size: int) -> bytes:
    if archive.getinfo(name).compress_type not in _METHODS:
        raise ValueError("it is packed by another method than deflate")
    with archive.open(name) as member:
        return member.read(size)


def _model(archive: zipfile.ZipFile, label: str) -> str:
    """The only SBML file in the archive, or the one that its manifest points to."""
    names = archive.namelist()
    if len(names) > MAX_MEMBERS:
        raise InputError(f"{label} exceeds the limit of {MAX_MEMBERS:,} files; unpack the model.")
    if "[Content_Types].xml" in names:
        raise InputError(f"{label} is an Office document. Give the model's own file.")
    models = [name for name in names if kind_of(_head(archive, name)) is SBML]
    if not models:
        raise InputError(
            f"{label} is a zip archive with no SBML model in it. Unpack it, and give the "
            f"mechanism's own file. It holds: {_listed(names)}."
        )
    if len(models) > 1:
        main = set(models) & _main_files(archive)
        if len(main) != 1:
            raise InputError(
                f"{label} holds several SBML models, and marks no single one as its main one. "
                f"Unpack it, and give one of: {_listed(models)}."
            )
        models = list(main)
        logging.getLogger("codegen").info("%s holds several models; reading %r", label, *models)
    return models[0]


def _head(archive: zipfile.ZipFile, name: str) -> str:
    """Enough to tell the kind: markup is ASCII, padded with zeros in UTF-16 and UTF-32."""
    return _read(archive, name, _HEAD_BYTES).decode("ascii", "ignore").replace("\0", "")


def _main_files(archive: zipfile.ZipFile) -> set[str]:
    """The manifest's master files, and the models of those that are SED-ML experiments."""
    masters = {
        posixpath.normpath(entry.get("location", "")).lstrip("/")
        for entry in _elements(archive, "manifest.xml", "content")
        if entry.get("master") in ("true", "1")
    }
    return masters | {
        posixpath.normpath(posixpath.join(posixpath.dirname(master), model.get("source", "")))
        for master in masters
        for model in _elements(archive, master, "model")
    }


def _elements(archive: zipfile.ZipFile, name: str, tag: str) -> list[ElementTree.Element]:
    try:
        if "<!DOCTYPE" in _head(archive, name):  # It could declare entities that expand hugely.
            return []
        return ElementTree.fromstring(_read(archive, name, _INDEX_BYTES)).findall(f".//{{*}}{tag}")
    except (LookupError, ElementTree.ParseError):
        return []


def _listed(names: list[str]) -> str:
    more = ", ..." if len(names) > _MOST_NAMES else ""
    return ", ".join(repr(name[:100]) for name in names[:_MOST_NAMES]) + more
