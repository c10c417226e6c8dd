"""Where the files shipped with the package lie."""

from pathlib import Path

Files = dict[str, bytes]  # Contents by relative POSIX path.

PACKAGE = Path(__file__).parents[1]
# A wheel carries the templates inside the package; a checkout has them beside it.
TEMPLATES = (
    PACKAGE / "_templates" if (PACKAGE / "_templates").is_dir() else PACKAGE.parent / "templates"
)
