"""Hands Cantera checked copies of a mechanism's files, and never the files themselves."""

import contextlib
import io
import os
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

from codegen.chemistry.archives import unpacked
from codegen.chemistry.file_kinds import CANTERA, CHEMKIN, checked_kind
from codegen.chemistry.gas.phases import Phases
from codegen.chemistry.gas.yaml_reader import Node, read_yaml
from codegen.chemistry.gas.yaml_writer import write_yaml
from codegen.support.errors import InputError, ToolError
from codegen.support.textfiles import read_text

MAX_BYTES = 20_000_000
MAX_FILES = 20
_LONGEST_COMPLAINT = 1500
_CHEMKIN_THERMO = re.compile(r"^[ \t]*THERMO?\b", re.MULTILINE | re.I)
_QUOTED_NUMBER = re.compile(r"Couldn't parse '[-+.\deE]+' as a space-separated value/unit pair")
# How Cantera quotes a file: its name, then numbered lines and a mark below one of them.
_EXCERPT = re.compile(r"(copy_\d+\.yaml):\n(?s:.*?)\|  Line \|\n(?:(?:[|>] +\d+ [|>].*| *\^)\n?)+")
_QUOTED_LINE = re.compile(r"(?m)^([|>] +(\d+) [|>] ?).*(?:\n *\^$)?")


def load_gas(path: Any, phase: str | None, thermo: Any) -> Any:
    """The ideal-gas phase of a YAML or Chemkin file, as a cantera.Solution."""
    try:
        import cantera
        import yaml  # noqa: F401
    except ImportError:
        raise ToolError(
            "Reading this mechanism needs Cantera and PyYAML. Install them: "
            "pip install 'sim-codegen[cantera]'"
        ) from None
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        copies = _Copies(Path(folder), cantera.get_data_directories())
        source = copies.find(path, Path())
        text = read_text(source, "mechanism file", MAX_BYTES, unpacked)
        label = f"The mechanism file {str(path)!r}"
        kind = checked_kind(text, f"The file {str(path)!r}", CANTERA, CHEMKIN)
        if kind is None and Path(source).suffix.lower() not in (".yaml", ".yml"):
            raise InputError(
                f"{label} is neither Cantera YAML (with 'phases:'), Chemkin (with ELEMENTS, "
                "SPECIES and REACTIONS) nor SBML. Give the mechanism in one of these formats."
            )
        if kind is CHEMKIN:
            copy = copies.chemkin(Path(source), text, thermo, label)
        elif thermo is None:
            copy = copies.yaml(Path(source), text)
        else:
            raise InputError(f"{label} is YAML and holds its own thermodynamics; remove thermo=.")
        phases = Phases(copies.documents[copy.name], label, phase)
        try:
            gas = cantera.Solution(str(copy), phase or "", transport_model=None)
        except (RuntimeError, ValueError, TypeError) as error:
            quoted = _QUOTED_NUMBER.search(str(error))
            remedy = "Write numbers without quotes" if quoted else "Correct it"
            raise InputError(
                f"{label} was refused. {remedy}{phases.alternatives()}. Cantera says:\n"
                f"{copies.restore(complaint(error))}"
            ) from None
    phases.check(gas)
    return gas


def complaint(error: Exception) -> str:
    """Cantera's message without its banner."""
    text = re.sub(r"(?m)^(\*{10,}|\w+ thrown by .*)$", "", str(error))
    return re.sub(r"\n\s*\n", "\n", text).strip()[:_LONGEST_COMPLAINT]


class _Copies:
    def __init__(self, folder: Path, data_folders: list[str]) -> None:
        self._folder = folder
        self._data_folders = data_folders
        self._copies: dict[Path, Path] = {}
        self._texts: dict[str, str] = {}  # What each YAML copy was made from, by its name.
        self.documents: dict[str, Node] = {}  # The same, parsed.
        self._absent: dict[str, str] = {}

    def find(self, path: Any, beside: Path) -> Any:
        """The file in that folder or among Cantera's data; else `path`, which will be refused."""
        if not isinstance(path, str | os.PathLike):
            return path
        name, folders = os.path.expanduser(path), [str(beside), *self._data_folders]
        places = (Path(folder, name) for folder in folders)
        return next(filter(os.path.exists, places), path)

    def yaml(self, source: Path, text: str) -> Path:
        """The copy of a YAML file, which refers to copies of the files that it draws on."""
        root = read_yaml(text, f"The mechanism file {str(source)!r}")
        copy = self._place(source, ".yaml")
        self._texts[copy.name], self.documents[copy.name] = text, root
        rewritten = write_yaml(root, lambda name: self._include(name, source.parent))
        copy.write_text(rewritten, encoding="utf-8", errors="replace")
        return copy

    def _include(self, name: str, beside: Path) -> str:
        """The name of the copy. A missing file is an error only if the chosen phase needs it."""
        other = None if "\0" in name else Path(self.find(name, beside))
        if other is None or not os.path.isfile(other):
            # Left with its own name, Cantera would search for it and might find an unchecked one.
            nowhere = self._folder / f"absent_{len(self._absent)}.yaml"
            return self._absent.setdefault(name, str(nowhere))
        copy = self._copies.get(other.resolve())
        if copy is None or copy.name not in self._texts:  # A Chemkin file's copy is unchecked.
            copy = self.yaml(other, read_text(other, "mechanism file", MAX_BYTES))
        return copy.name

    def chemkin(self, source: Path, text: str, thermo: Any, label: str) -> Path:
        from cantera import ck2yaml

        if thermo is None and not _CHEMKIN_THERMO.search(text):
            thermo = source.with_name("therm.dat")
            if not os.path.isfile(thermo):
                raise InputError(
                    f"{label} has no THERMO section. Give the file with its thermodynamic data "
                    "as thermo=, or put it beside the mechanism as therm.dat."
                )
        texts = {source: text}
        if thermo is not None:
            data = read_text(thermo, "thermodynamic data file", MAX_BYTES, unpacked)
            texts[Path(thermo)] = data
        inputs = [self._place(file, ".inp") for file in texts]
        for copy, content in zip(inputs, texts.values(), strict=True):
            copy.write_text(content, errors="replace")  # ck2yaml reads in the locale's encoding.
        converted = self._folder / "converted.yaml"
        log = io.StringIO()
        try:
            with contextlib.redirect_stdout(log):
                # Permissive, as Chemkin is: of repeated thermodynamic entries the first counts.
                ck2yaml.convert(*map(str, inputs), out_name=str(converted), permissive=True)
        except Exception as error:  # Malformed lines surface as errors of many kinds.
            place = "".join(re.findall(r"Unable to parse .*\n", log.getvalue()))
            raise InputError(
                f"{label} is not valid Chemkin. Correct it. Cantera's converter says:\n"
                f"{self.restore(place + complaint(error))}"
            ) from None
        return self.yaml(Path(f"{source} as YAML"), converted.read_text("utf-8", "replace"))

    def restore(self, message: str) -> str:
        """The message with the user's file names and lines in place of the copies'."""

        def original(excerpt: re.Match[str]) -> str:
            lines = dict(enumerate(self._texts.get(excerpt[1], "").split("\n"), 1))
            return _QUOTED_LINE.sub(lambda one: one[1] + lines.get(int(one[2]), ""), excerpt[0])

        message = _EXCERPT.sub(original, message)
        for name, nowhere in self._absent.items():
            message = message.replace(nowhere, name)
        for source, copy in self._copies.items():
            message = message.replace(str(copy), copy.name).replace(copy.name, source.name)
        return message

    def _place(self, source: Path, suffix: str) -> Path:
        if len(self._copies) >= MAX_FILES:
            raise InputError(f"The mechanism exceeds the limit of {MAX_FILES} files; merge some.")
        copy = self._folder / f"copy_{len(self._copies)}{suffix}"
        return self._copies.setdefault(source.resolve(), copy)
