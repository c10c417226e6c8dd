"""The files in templates/, rendered or as they are."""

from functools import cache
from typing import Any

import jinja2

from codegen.backends.c import text
from codegen.support.resources import TEMPLATES, Files


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        c_string=text.string, c_number=text.number, c_constants=text.constants
    )
    return environment


def render(template: str, **context: Any) -> bytes:
    return _environment().get_template(f"{template}.j2").render(context).encode()


def plain_c(folder: str) -> Files:
    paths = sorted((TEMPLATES / folder).glob("*.[ch]"))
    return {f"{folder}/{path.name}": path.read_bytes() for path in paths}
