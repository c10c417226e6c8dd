"""The simulate command."""

import logging
from typing import Annotated

import numpy as np
from typer import Option

from codegen.cli import mechanisms as mech
from codegen.cli import options as opt
from codegen.cli.files import write_plot, write_series
from codegen.cli.settings import parse_settings
from codegen.cli.terminal import print_json, print_table
from codegen.model import values
from codegen.model.model import names
from codegen.model.series import Series
from codegen.plots.simulation import plot_simulation
from codegen.studies.simulate import MAX_TIMES, simulate

_DECADES = 12

Intervals = Annotated[
    int, Option(metavar="N", min=2, max=MAX_TIMES - 1, help="Between the times that are reported.")
]
Log = Annotated[
    bool, Option("--log", help=f"Spread the times evenly over the last {_DECADES} decades.")
]


def command(
    problem: mech.Source,
    *,
    horizon: mech.Horizon = None,
    intervals: Intervals = 200,
    log: Log = False,
    changes: opt.Set = None,
    gas: mech.GasOptions,
    plot: opt.Plot = None,
    csv: opt.Csv = None,
    json: opt.Json = False,
) -> None:
    """Integrate the full model, or a mechanism file.

    Controls stay at their guess unless --set gives them a value.
    """
    loaded = mech.load_source(problem, horizon, gas)
    model = loaded.freeze()
    settings = parse_settings(model, changes, simulating=True)
    free = [settings.parameters.get(item.name, item.start) for item in model.free]
    end = values.positive(model.duration(free) if horizon is None else horizon, "The horizon")
    times = np.linspace(0, end, intervals + 1)
    if log:
        times[1:] = end * np.logspace(-_DECADES, 0, intervals)
    logging.getLogger("codegen").info("Integrating to t = %g", end)
    result = simulate(
        loaded, times, settings.controls, initial=settings.initial, parameters=settings.parameters
    )

    # A mechanism has hundreds of constants, which would bury what moves.
    constants = {name for name in names(model.parameters) if np.ptp(result[name]) == 0}
    moving = Series(result.t, {n: row for n, row in result.items() if n not in constants})
    if json:
        print_json({"problem": model.name, "t": result.t, "values": result.columns})
    else:
        rows = [[name, row[0], row[-1], row.min(), row.max()] for name, row in moving.items()]
        print_table(["name", "t = 0", f"t = {end:g}", "least", "greatest"], rows)
    if csv:
        write_series(csv, result)
    if plot:
        write_plot(plot, plot_simulation(model.name, moving or result, log=log))
