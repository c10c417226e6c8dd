"""Parses a mechanism's YAML, and refuses what would run code or exhaust Cantera's memory."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

from codegen.support.errors import InputError

MAX_DEPTH = 50
MAX_ALIASED = 1_000_000
_CHARACTERS_A_VALUE = 100  # A long text counts as several values.

# Cantera takes these as ordinary characters, and PyYAML as errors or line breaks. Among them is
# the no-break space of text from a web page, which would join a key to its value.
_UNPRINTABLE = re.compile("[\x01-\x08\x0b-\x1f\x7f-\xa0\u2028\u2029\ufffe\uffff]")
# A block of text may begin with a tab, as notes from Chemkin's comments do. libyaml refuses that.
_OPENING_TAB = re.compile(r"(: +[|>][-+]? *\n[ \n]* )\t[ \t]*")
# Starts of a line that the parser reports only as a wrong character.
_REMEDIES = {"```": "remove the Markdown fence (```)", "\t": "indent with spaces instead of tabs"}


@dataclass(slots=True)
class Node:
    """An alias is the very node that it names. A mapping's children are key, value, key, ..."""

    kind: Literal["plain", "quoted", "sequence", "mapping"]
    line: int  # From 0.
    text: str = ""
    children: list["Node"] = field(default_factory=list)
    size: float = 1  # In values, with aliases expanded.
    height: int = 0

    def entries(self) -> Iterator[tuple["Node", "Node"]]:
        return zip(self.children[::2], self.children[1::2], strict=True)

    def __getitem__(self, key: str) -> "Node":
        """The value of an entry. One that is absent is empty."""
        entries = self.entries() if self.kind == "mapping" else ()
        return next((value for name, value in entries if name.text == key), Node("plain", 0))


def read_yaml(text: str, label: str) -> Node:
    """The first document, which is all that Cantera reads. The others are checked too."""
    documents: list[Node] = []
    opened: list[Node] = []
    anchored: dict[str, Node] = {}
    aliased = 0.0
    for kind, event in _events(text, label):
        line = event.start_mark.line
        if kind.endswith("End"):
            node = opened.pop()
            node.size = 1 + sum(child.size for child in node.children)
            node.height = 1 + max((child.height for child in node.children), default=0)
        elif kind == "Alias":
            if event.anchor not in anchored:
                raise InputError(
                    f"{label} is not valid YAML: the alias at line {line + 1} has no anchor. "
                    "Add one before it, or put the text in quotes."
                )
            node = anchored[event.anchor]
            aliased += node.size
        else:
            node = _new_node(kind, event)
            if event.anchor:
                anchored[event.anchor] = node
        if kind.endswith("Start"):
            opened.append(node)
        elif opened:
            _append(opened[-1], node, line, label)
        else:
            documents.append(node)
        _check_limits(len(opened) + node.height, aliased, line, label)
    if not documents:
        raise InputError(f"{label} holds only comments; check that it was saved completely.")
    return documents[0]


def _events(text: str, label: str) -> Iterator[tuple[str, Any]]:
    """Events construct no objects, so a tag has no effect here."""
    import yaml

    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    try:
        for event in yaml.parse(_OPENING_TAB.sub(r"\1", _UNPRINTABLE.sub(" ", text)), loader):
            if isinstance(event, yaml.NodeEvent | yaml.CollectionEndEvent):
                yield type(event).__name__.removesuffix("Event"), event
    except yaml.YAMLError as error:
        remedy = "correct it"
        if isinstance(error, yaml.MarkedYAMLError) and error.problem_mark:
            line = error.problem_mark.line
            if "nesting depth" in str(error.problem):
                # The parser looks ahead, and so can meet its own, larger limit first.
                _check_limits(MAX_DEPTH + 1, 0, line, label)
            rest = text.split("\n", line)[-1].lstrip(" ")
            remedy = next((fix for at, fix in _REMEDIES.items() if rest.startswith(at)), remedy)
        cause = re.sub(r'\s+in "<[\w ]+>",', " at", str(error))
        raise InputError(f"{label} is not valid YAML; {remedy} here:\n{cause}") from None


def _new_node(kind: str, event: Any) -> Node:
    line = event.start_mark.line
    if kind == "Scalar":
        quoted = event.tag == "!" if event.tag else bool(event.style)  # As Cantera tells them.
        size = 1 + len(event.value) // _CHARACTERS_A_VALUE
        return Node("quoted" if quoted else "plain", line, event.value, size=size)
    # Until its end it has no size, since an alias to it from inside would never end.
    return Node("mapping" if kind == "MappingStart" else "sequence", line, size=float("inf"))


def _append(parent: Node, node: Node, line: int, label: str) -> None:
    if parent.kind == "mapping" and len(parent.children) % 2 == 0:
        place = f"at line {line + 1}"
        if node.kind in ("sequence", "mapping"):
            raise InputError(f"{label} has a {node.kind} as a key {place}; make that a name.")
        if node.text == "extensions":
            raise InputError(
                f"{label} has an 'extensions' entry {place}, which would run Python code and is "
                "not supported; remove it and the rates that need it."
            )
    parent.children.append(node)


def _check_limits(depth: int, aliased: float, line: int, label: str) -> None:
    if depth > MAX_DEPTH:
        raise InputError(
            f"{label} is nested deeper than the limit of {MAX_DEPTH} levels at line {line + 1}; "
            "flatten it."
        )
    if aliased > MAX_ALIASED:
        raise InputError(
            f"{label} has aliases that expand beyond the limit of {MAX_ALIASED:,} values at line "
            f"{line + 1}; remove them."
        )
