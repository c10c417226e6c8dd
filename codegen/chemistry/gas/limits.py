"""What a YAML text must satisfy before Cantera, which expands every alias, may parse it."""

import re
from itertools import accumulate

from codegen.support.errors import InputError

MAX_BYTES = 20_000_000
MAX_DEPTH = 50
MAX_ALIASED = 1_000_000

_EXTENSIONS = re.compile(r"""(?:^|[{,]) *["']?extensions["']? *:""", re.MULTILINE)
_ANCHOR = re.compile(r"(?<![^\s\[{,:])&[^\s,\[\]{}]")
_ALIAS = re.compile(r"(?<![^\s\[{,:])\*[^\s,\[\]{}*]")
_FAR_INDENTED = re.compile(rf"^[-?: ]{{{MAX_DEPTH // 2}}}", re.MULTILINE)


def check_yaml(text: str, label: str) -> None:
    if _EXTENSIONS.search(text):
        raise InputError(
            f"{label} has an 'extensions' entry, which would run Python code and is not "
            "supported; remove it and the rates that need it."
        )
    # The exact count takes seconds per megabyte, and most files plainly do not need it.
    steps = (1 if bracket in "[{" else -1 for bracket in re.findall(r"[][{}]", text))
    depths = accumulate(steps, lambda depth, step: max(depth + step, 0))
    many_brackets = any(depth > MAX_DEPTH // 2 for depth in depths)
    if (
        many_brackets
        or _FAR_INDENTED.search(text)
        or (_ANCHOR.search(text) and _ALIAS.search(text))
    ):
        _count(text, label)


def _count(text: str, label: str) -> None:
    from ruamel.yaml import YAML, YAMLError, events  # Cantera depends on it.

    anchored: dict[str | None, tuple[float, int]] = {}  # The size and the height of each.
    opened: list[tuple[str | None, float]] = []  # The anchor, and the size before it.
    heights = [0]
    size = aliased = 0.0
    try:
        for event in YAML(typ="safe", pure=True).parse(text):
            height = 0
            if isinstance(event, events.CollectionStartEvent):
                anchored[event.anchor] = (float("inf"), 0)  # An alias inside it never ends.
                opened.append((event.anchor, size))
                heights.append(0)
                size += 1
            elif isinstance(event, events.CollectionEndEvent):
                anchor, before = opened.pop()
                height = heights.pop() + 1
                anchored[anchor] = (size - before, height)
            elif isinstance(event, events.ScalarEvent):
                weight = 1 + len(event.value) // 100
                anchored[event.anchor] = (weight, 0)
                size += weight
            elif isinstance(event, events.AliasEvent):
                copied, height = anchored.get(event.anchor, (0, 0))
                size, aliased = size + copied, aliased + copied
            heights[-1] = max(heights[-1], height)
            line = event.start_mark.line + 1
            if len(opened) + height > MAX_DEPTH:
                raise InputError(
                    f"{label} is nested deeper than the limit of {MAX_DEPTH} levels at line "
                    f"{line}; flatten it."
                )
            if aliased > MAX_ALIASED:
                raise InputError(
                    f"{label} has aliases that expand beyond the limit of {MAX_ALIASED:,} values "
                    f"at line {line}; remove them."
                )
    except YAMLError as error:
        raise InputError(f"{label} is not valid YAML; correct it here:\n{error}") from None
