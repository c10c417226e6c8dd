"""Writes parsed YAML anew, in a form that leaves parsers nothing to disagree on.

Cantera has a parser of its own, and could find in the user's text an entry that ours did not. So
it gets only this: brackets, quoted strings and plain numbers, without aliases, tags or comments.
Each value stays on its line, so that Cantera's messages give the user's line numbers.
"""

import json
import re
from collections.abc import Callable

from codegen.chemistry.gas.yaml_reader import Node

# The entries of a phase that can name a section of another file, as "gri30.yaml/species".
_INCLUDING = ("elements", "species", "reactions", "adjacent-phases")
# Numbers, truth values and null, which quotes would turn into strings.
_BARE = re.compile(r"[-+]?[\w.][\w.+-]*|~", re.ASCII)


def write_yaml(root: Node, redirect: Callable[[str], str]) -> str:
    """`redirect` gives the name to write for each file that the document includes."""
    parts, line = [" "], 0

    def put(text: str, node: Node) -> None:
        nonlocal line
        if node.line > line:
            parts.append("\n" * (node.line - line) + " ")
            line = node.line
        parts.append(text)

    def section(name: str) -> str:
        file, slash, rest = name.rpartition("/")
        return f"{redirect(file)}/{rest}" if slash else name

    def write(node: Node, entry: str | None = None) -> None:
        """`entry` is the one of _INCLUDING that this node is the value of, or an item in."""
        if node.kind == "sequence":
            put("[", node)
            for i, item in enumerate(node.children):
                parts.append(", " * bool(i))
                write(item, entry)
            parts.append("]")
        elif node.kind == "mapping":
            put("{", node)
            for i, (key, value) in enumerate(node.entries()):
                parts.append(", " * bool(i))
                put(f"{_quoted(section(key.text) if entry else key.text)}: ", key)
                # Any mapping but the root can serve as a phase.
                write(value, key.text if key.text in _INCLUDING and node is not root else None)
            parts.append("}")
        elif node.kind == "plain" and (not node.text or _BARE.fullmatch(node.text)):
            put(node.text or "null", node)
        else:
            put(_quoted(section(node.text) if entry == "reactions" else node.text), node)

    write(root)
    return "".join(parts) + "\n"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
