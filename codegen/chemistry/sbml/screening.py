"""A first pass over the XML, for what libsbml would crash on, fetch or pass over."""

import re
from xml.parsers import expat

from codegen.support.errors import InputError

MAX_ELEMENTS = 1_000_000
MAX_COMPONENTS = 20_000
MAX_NESTING = 1_000
MAX_OPERANDS = 5_000
MAX_ATTRIBUTES = 200

_COMPONENT = re.compile(
    r"http://www\.sbml\.org/sbml/level\S+ (species|compartment|reaction|parameter|localParameter)"
)
_MATHML = "http://www.w3.org/1998/Math/MathML "
_WHOLE = re.compile(r"[+-]?[0-9]+")
_REAL = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_DIAGRAMS = {"layout", "render"}  # They change no equation, even where called required.


def screen(text: str) -> None:
    """Refuses malformed XML, entities, Level 1, packages that matter, and excess."""
    _limit(text.count("<") - text.count("</"), MAX_ELEMENTS, "XML elements")
    parser = expat.ParserCreate(namespace_separator=" ")
    walk = _Walk()
    parser.StartDoctypeDeclHandler = _refuse_doctype
    parser.StartNamespaceDeclHandler = walk.namespace
    parser.StartElementHandler = walk.start
    parser.EndElementHandler = walk.end
    parser.CharacterDataHandler = walk.text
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
        self._components = 0
        self._number: list[str] | None = None  # The text of the open <cn>.
        self._whole = False
        self._namespaces = 0
        # The height of each open element so far. libsbml turns a sum of n terms into a tree of
        # height n, and then recurses through it.
        self._heights: list[int] = []
        self._needed = {"fbc"}  # It calls itself optional, but its models have no kinetics.

    def namespace(self, *_: object) -> None:
        self._namespaces += 1

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._heights.append(0)
        _limit(len(self._heights), MAX_NESTING, "levels of nesting")
        _limit(len(attributes) + self._namespaces, MAX_ATTRIBUTES, "attributes on one element")
        self._namespaces = 0
        if tag == f"{_MATHML}cn":
            if attributes.get("base", "10") != "10":
                raise InputError("numbers in another base are not supported. Write it in decimal.")
            self._number, self._whole = [], attributes.get("type") in ("integer", "rational")
        elif tag == f"{_MATHML}sep":
            self.text("<sep/>")
        elif _COMPONENT.fullmatch(tag):
            self._components += 1
            _limit(self._components, MAX_COMPONENTS, "species, parameters and reactions")
        if len(self._heights) == 1:
            self._root(attributes)
            return
        for name in (tag, *attributes):
            if (package := _PACKAGE.match(name)) and package[1] in self._needed - _DIAGRAMS:
                raise InputError(
                    f"the SBML package {package[1]!r} is not supported. Export the model as "
                    "flat core SBML with kinetic laws."
                )

    def text(self, data: str) -> None:
        if self._number is not None:
            self._number.append(data)

    def end(self, tag: str) -> None:
        if tag == f"{_MATHML}cn" and self._number is not None:
            _check_number("".join(self._number), self._whole)
            self._number = None
        height = self._heights.pop()
        if self._heights and tag.startswith(_MATHML):
            if not tag.endswith(" math"):
                self._heights[-1] = max(self._heights[-1], height) + 1
            _limit(height, MAX_OPERANDS, "operands along one branch of a formula")

    def _root(self, attributes: dict[str, str]) -> None:
        level = attributes.get("level", "missing").strip()
        if level not in ("2", "3"):
            raise InputError(f"SBML Level {level[:10]} is not supported. Export Level 2 or 3.")
        for name, value in attributes.items():
            package = _PACKAGE.match(name)
            if package and name.endswith(" required") and value.strip() in ("true", "1"):
                self._needed.add(package[1])


def _check_number(text: str, whole: bool) -> None:
    """libsbml reads up to the first odd character, and so takes 1,5 for 1."""
    first, *rest = (part.strip() for part in text.split("<sep/>"))
    if not ((_WHOLE if whole else _REAL).fullmatch(first) and all(map(_WHOLE.fullmatch, rest))):
        example = "15" if whole else "1.5"
        raise InputError(f"{text.strip()[:50]!r} is not a number like {example}. Correct it.")


def _limit(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"the limit of {most:,} {what} is exceeded. Simplify the model.")
