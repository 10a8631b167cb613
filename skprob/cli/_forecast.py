"""``skprob forecast``: fit on a history, and write quantiles for the rows of a weather file."""

import io
import sys
from argparse import ArgumentTypeError, Namespace
from pathlib import Path
from typing import Any

import numpy as np

from skprob.base import predict_dist
from skprob.cli import _arguments
from skprob.cli._charts import new_axes, save_chart
from skprob.cli._console import count, decimals, say
from skprob.cli._doubts import hours_apart
from skprob.cli._inputs import load
from skprob.cli._models import MODELS, make_model
from skprob.distributions._base import DECILES
from skprob.io import write_table
from skprob.io._write import choose_format, to_csv
from skprob.plotting import plot_fan

_STANDARD_OUTPUT = ("-", "/dev/stdout")
_EXAMPLES = """examples:
  skprob forecast history.csv weather.csv --target power --capacity 50 -o forecast.csv
  skprob forecast scada.xlsx weather.csv --target 'Power (kW)' --capacity 12300 \\
      --timezone Europe/Berlin --levels 0.05,0.5,0.95 --plot fan.png"""


def add_command(commands: Any) -> None:
    """Declare the command and its options."""
    parser = commands.add_parser(
        "forecast",
        help="fit on a history, and forecast the rows of a weather file",
        usage="%(prog)s HISTORY WEATHER --target COLUMN [--capacity NUMBER] [options]",
        description="Fit on HISTORY, and write quantiles of power for the rows of WEATHER.\n"
        "Each is CSV, TSV, gzip, Parquet or xlsx, with a row for each time.",
        epilog=_EXAMPLES,
    )
    _arguments.add_history(parser)
    parser.add_argument(
        "weather", type=Path, metavar="WEATHER", help="the weather forecast for the times to come"
    )
    parser.add_argument("--model", choices=MODELS, default="gbt", help="default: gbt")
    parser.add_argument(
        "--levels", type=_levels, nargs="+", default=[DECILES], help="default: 0.1,0.2,...,0.9"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=lambda text: None if text in _STANDARD_OUTPUT else _arguments.output_path(text),
        metavar="FILE",
        help="a .csv, .tsv, .csv.gz, .parquet or .xlsx file; default: standard output",
    )
    parser.add_argument(
        "--plot", type=_arguments.image_path, metavar="FILE", help="draw a fan chart"
    )
    _arguments.add_reading(parser, weather=True)
    parser.set_defaults(run=run)


def _levels(text: str) -> list[float]:
    levels = [_arguments.number(part) for part in text.strip(",").split(",")]
    if not all(0 < level < 1 for level in levels):
        raise ArgumentTypeError(f"{text!r} is not numbers between 0 and 1, such as 0.1,0.5,0.9")
    return levels


def run(options: Namespace) -> None:
    """Read, fit, forecast and write."""
    _arguments.check_outputs([options.output, options.plot], [options.history, options.weather])
    # Before the work, since an extra may be missing.
    ax = new_axes() if options.plot else None
    if options.output:
        choose_format(options.output)
    X, y, X_next, _ = load(options, options.weather)
    if options.timezone:  # it may differ from --weather-timezone
        X_next = X_next.tz_convert(X.index.tz)

    say(f"Fitting {options.model} on {count(len(X), 'row')} ...")
    # With the history's step, rows that are further apart would all seem to lie between gaps.
    step = hours_apart(X_next) if hours_apart(X_next) > hours_apart(X) else None
    forecast = predict_dist(make_model(options.model, options.capacity, step).fit(X, y), X_next)
    table = forecast.to_frame(np.unique(np.concatenate(options.levels)))
    table = table.round(decimals(options.capacity or y.max(), digits=6)).clip(0, options.capacity)
    if ax is not None:  # first, since a closed pipe ends the command
        plot_fan(forecast, ax=ax).set_ylabel(y.name, parse_math=False)
        save_chart(ax, options.plot)
        say(f"Wrote {options.plot}.")
    if options.output:
        write_table(table, options.output)
        say(f"Wrote {count(len(table), 'row')} to {options.output}.")
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(newline="\n")  # on Windows too
        # By lines: an unbuffered stream may take a part of one long write, and not say so.
        sys.stdout.writelines(to_csv(table).decode().splitlines(keepends=True))
