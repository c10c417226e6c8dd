"""The commands, and how each way of ending becomes a message and an exit code."""

import os
import signal
import sys
from collections.abc import Callable
from typing import NoReturn

import typer

from codegen.cli import (
    analyze,
    bench,
    build,
    compare,
    control,
    fit,
    listing,
    paper,
    simulate,
    solve,
    sweep,
)
from codegen.cli.groups import with_groups
from codegen.cli.terminal import note, progress
from codegen.support.errors import CodegenError, InputError, ToolError
from codegen.toolchain.interrupts import interruptible

SCRIPT = "sim-codegen"

# A command's docstring is its help. It fails by raising a CodegenError.
COMMANDS: dict[str, Callable[..., None]] = {
    "list": listing.command,
    "build": build.command,
    "solve": solve.command,
    "bench": bench.command,
    "compare": compare.command,
    "paper": paper.command,
    "simulate": simulate.command,
    "analyze": analyze.command,
    "control": control.command,
    "fit": fit.command,
    "sweep": sweep.command,
}


def make_app() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback(help="Compiled real-time solvers for stiff chemical optimal control problems.")(
        lambda: None
    )
    for name, command in COMMANDS.items():
        app.command(name)(with_groups(command))
    return app


def run(arguments: list[str], program: str = SCRIPT) -> int:
    """0 for success, 1 for a failed solve or check, 2 for bad input or a missing tool."""
    try:
        with interruptible(), progress():
            make_app()(arguments, prog_name=program)
    except SystemExit as ending:
        return int(ending.code or 0)
    except CodegenError as error:
        note(f"Error: {error}")
        return 2 if isinstance(error, InputError | ToolError) else 1
    return 0


def main(program: str = SCRIPT) -> NoReturn:
    """`program` is how it was called, for help and usage lines."""
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")  # A name such as α in an ASCII locale.
    try:
        code = run(sys.argv[1:], program)
        sys.stdout.flush()
    except KeyboardInterrupt:
        code = 128 + signal.SIGINT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes at exit.
        code = 128 + signal.SIGPIPE
    sys.exit(code)
