"""Users' text and numbers as C. Text stays text: it reaches the C only as escaped strings."""

import math
import re
import unicodedata
from collections.abc import Iterable

_LONGEST_IDENTIFIER = 40


def _spelled(character: str) -> str:
    if character.isascii():
        return {"+": "_plus_", "*": "_star_", "'": "_prime_"}.get(character, character)
    if unicodedata.combining(character):
        return ""
    name = unicodedata.name(character, "")
    return f"_{name.split()[-1] if name.startswith('GREEK') else f'u{ord(character):x}'}_"


def identifier(name: str) -> str:
    """Lower-case letters, digits and single underscores; "α" becomes "alpha"."""
    spelled = "".join(map(_spelled, unicodedata.normalize("NFKD", name))).lower()
    return re.sub(r"[^a-z0-9]+", "_", spelled).strip("_")[:_LONGEST_IDENTIFIER].rstrip("_") or "x"


def project_name(name: str) -> str:
    plain = identifier(name)
    return plain if plain[0].isalpha() else f"problem_{plain}"


def constants(names: Iterable[str]) -> list[str]:
    """Distinct upper-case identifiers; those that would clash get _2, _3, ..."""
    taken: dict[str, None] = {}
    for name in names:
        stem = candidate = identifier(name).upper()
        number = 1
        while candidate in taken:
            number += 1
            candidate = f"{stem}_{number}"
        taken[candidate] = None
    return list(taken)


def string(text: str) -> str:
    """A literal that is also safe inside a comment, and holds no trigraph."""
    escaped = "".join(
        chr(byte) if 32 <= byte < 127 and chr(byte) not in '"\\?' else f"\\{byte:03o}"
        for byte in text.encode()
    )
    return '"' + escaped.replace("*/", "*\\057").replace("/*", "/\\052") + '"'


def number(value: float) -> str:
    """The shortest literal that reads back as the same double."""
    if math.isnan(value):
        return "NAN"
    if math.isinf(value):
        return "HUGE_VAL" if value > 0 else "-HUGE_VAL"
    return repr(float(value))
