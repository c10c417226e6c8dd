"""The list command."""

import importlib
from typing import Any

from codegen.cli import options as opt
from codegen.cli.loading import bundled_names
from codegen.cli.terminal import print_json, print_table


def command(json: opt.Json = False) -> None:
    """List the bundled problems."""
    found = [_describe(name) for name in bundled_names()]
    if json:
        print_json(found)
    else:
        print_table(list(found[0]), [list(entry.values()) for entry in found], left=(0, 4))


def _describe(name: str) -> dict[str, Any]:
    module = importlib.import_module(f"codegen.problems.{name}")
    model = module.problem.freeze()
    return {
        "name": name,
        "states": len(model.states),
        "controls": len(model.controls),
        "intervals": model.intervals,
        "description": (module.__doc__ or "").partition("\n")[0],
    }
