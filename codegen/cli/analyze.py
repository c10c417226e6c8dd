"""The analyze command."""

from dataclasses import replace

from codegen.cli import mechanisms as mech
from codegen.cli import options as opt
from codegen.cli.files import write_csv, write_plot
from codegen.cli.settings import parse_settings
from codegen.cli.terminal import print_json
from codegen.model import values
from codegen.studies.analyze import analyze_model
from codegen.support.errors import InputError


def command(
    problem: mech.Source,
    *,
    horizon: mech.Horizon = None,
    intervals: opt.Intervals = None,
    changes: opt.Set = None,
    gas: mech.GasOptions,
    plot: opt.Plot = None,
    csv: opt.Csv = None,
    json: opt.Json = False,
) -> None:
    """Find conservation laws, time scales and the fast species.

    It says whether a reduction is justified. --csv and --plot give the time scales over time.
    """
    loaded = mech.load_source(problem, horizon, gas)
    model = loaded.freeze(intervals)
    if horizon is not None:
        if model.end_time is not None:
            raise InputError("The end time of this problem is free; drop --horizon.")
        model = replace(model, horizon=values.positive(horizon, "The horizon"))
    analysis = analyze_model(parse_settings(model, changes).as_defaults(model))

    if json:
        print_json(analysis.summary())
    else:
        print(analysis)
    if csv:
        modes = [f"time scale {k + 1}" for k in range(analysis.time_scales.shape[1])]
        write_csv(csv, ["t", *modes], zip(analysis.t, *analysis.time_scales.T, strict=True))
    if plot:
        write_plot(plot, analysis.plot())
