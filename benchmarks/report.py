"""Markdown on standard output, progress on standard error."""

import sys
from collections.abc import Iterable, Sequence


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def section(title: str, text: str) -> None:
    print(f"## {title}\n\n{text}\n", flush=True)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Rows shorter than the header are filled with empty cells."""
    for row in (header, ["---"] * len(header), *rows):
        cells = [" ".join(str(cell).split()).replace("|", "\\|") for cell in row]
        print("| " + " | ".join(cells + [""] * (len(header) - len(cells))) + " |")
    print(flush=True)


def milliseconds(seconds: float) -> str:
    return f"{seconds * 1e3:.3g}" if seconds < 0.1 else f"{seconds * 1e3:.0f}"


def kibibytes(size: int) -> str:
    return f"{size / 1024:,.0f}"
