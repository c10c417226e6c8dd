"""A first pass over the XML, for what libsbml would crash on, fetch or pass over."""

import re
from xml.parsers import expat

from codegen.errors import InputError

MAX_ELEMENTS = 1_000_000
MAX_NESTING = 1_000
MAX_OPERANDS = 5_000
MAX_ATTRIBUTES = 200

_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")


def screen(text: str) -> None:
    """Refuses malformed XML, entities, Level 1, packages that matter, and excess."""
    parser = expat.ParserCreate(namespace_separator=" ")
    walk = _Walk()
    parser.StartDoctypeDeclHandler = _refuse_doctype
    parser.StartNamespaceDeclHandler = walk.namespace
    parser.StartElementHandler = walk.start
    parser.EndElementHandler = walk.end
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(
            f"line {error.lineno}, column {error.offset + 1} is not well-formed XML "
            f"({expat.ErrorString(error.code)}). Correct it, or export the model as SBML again."
        ) from None
    except InputError as error:
        raise InputError(f"line {parser.CurrentLineNumber}: {error}") from None


def _refuse_doctype(*_: object) -> None:
    raise InputError("a DOCTYPE can declare XML entities, which are never expanded. Remove it.")


class _Walk:
    def __init__(self) -> None:
        self._elements = 0
        self._namespaces = 0
        # The height of each open element so far. libsbml turns a sum of n terms into a tree of
        # height n, and then recurses through it.
        self._heights: list[int] = []
        self._needed = {"fbc"}  # It calls itself optional, but its models have no kinetics.

    def namespace(self, *_: object) -> None:
        self._namespaces += 1

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._elements += 1
        self._heights.append(0)
        _limit(self._elements, MAX_ELEMENTS, "XML elements")
        _limit(len(self._heights), MAX_NESTING, "levels of nesting")
        _limit(len(attributes) + self._namespaces, MAX_ATTRIBUTES, "attributes on one element")
        self._namespaces = 0
        if self._elements == 1:
            self._root(tag.rpartition(" ")[2], attributes)
            return
        for name in (tag, *attributes):
            if (package := _PACKAGE.match(name)) and package[1] in self._needed:
                raise InputError(
                    f"the SBML package {package[1]!r} is not supported. Export the model as "
                    "flat core SBML with kinetic laws."
                )

    def end(self, tag: str) -> None:
        height = self._heights.pop()
        if self._heights and tag.startswith("http://www.w3.org/1998/Math/MathML "):
            if not tag.endswith(" math"):
                self._heights[-1] = max(self._heights[-1], height) + 1
            _limit(height, MAX_OPERANDS, "operands along one branch of a formula")

    def _root(self, tag: str, attributes: dict[str, str]) -> None:
        if tag != "sbml":
            raise InputError(f"the root element is <{tag[:50]}>, not <sbml>. Give an SBML file.")
        level = attributes.get("level", "missing").strip()
        if level not in ("2", "3"):
            raise InputError(f"SBML Level {level[:10]} is not supported. Export Level 2 or 3.")
        for name, value in attributes.items():
            package = _PACKAGE.match(name)
            if package and name.endswith(" required") and value.strip() in ("true", "1"):
                self._needed.add(package[1])


def _limit(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"the limit of {most:,} {what} is exceeded. Simplify the model.")
