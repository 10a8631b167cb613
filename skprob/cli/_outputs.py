"""Forecasts as files: quantiles and bids, paths, and a fan chart."""

import io
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skprob._desk.charts import new_axes, save_chart
from skprob._desk.files import paths_in
from skprob._runtime.outputs import check_outputs
from skprob._runtime.problems import count
from skprob._runtime.writing import choose_format, to_csv
from skprob.cli._console import Console, say
from skprob.io import write_table
from skprob.job import Forecast

_INPUTS = "history weather model_file archive runs files sites capacity limit bid bids prices"


def check_requests(options: Namespace, *more_inputs: Any, tables: bool = True) -> None:
    """Refuse, before the work, what could not be written after it."""
    given = vars(options)
    inputs = paths_in([*map(given.get, _INPUTS.split()), more_inputs])
    inputs += [Path(str(path).partition("=")[2]) for path in inputs if "=" in str(path)]
    pictures = [given.get("plot"), given.get("report")]
    check_outputs([given.get("notes")], inputs)  # first, as they are written after any error
    outputs = [given.get("output"), _scenarios_path(options)]
    check_outputs([given.get("notes"), *outputs, *pictures], inputs)
    if any(pictures):
        new_axes()  # the extra may be missing
    for path in filter(None, outputs if tables else ()):
        choose_format(path)
    if isinstance(costs := _costs(options), list) and len(costs) != 2:
        raise ValueError("--bid takes the costs of shortfall and of surplus, such as 30,10.")


def _costs(options: Namespace) -> Any:
    if not (given := getattr(options, "bid", None)):
        return None
    return given[0] if isinstance(given[0], str) else np.hstack(given).tolist()


def _scenarios_path(options: Namespace) -> Path | None:
    chosen = getattr(options, "scenarios_output", None)
    if not getattr(options, "scenarios", None):
        if chosen:
            raise ValueError("--scenarios-output needs the number of paths, in --scenarios.")
        return None
    if chosen:
        return chosen
    if not options.output:
        raise ValueError("--scenarios needs a file: pass -o or --scenarios-output.")
    name = options.output.name
    ending = "".join(Path(name).suffixes[-2 if name.lower().endswith(".gz") else -1 :])
    return options.output.with_name(f"{name.removesuffix(ending)}_scenarios{ending}")


def forecast_table(forecast: Forecast, options: Namespace, *, details: bool) -> pd.DataFrame:
    """The quantiles and the bid that the options ask for."""
    return forecast.to_frame(np.concatenate(options.levels), details=details, bid=_costs(options))


def write_forecast(forecast: Forecast, options: Namespace, console: Console) -> None:
    """Write all that the options ask for, or nothing."""
    table = forecast_table(forecast, options, details=options.details)
    paths = forecast._paths(options.scenarios) if options.scenarios else None
    console.check(options.strict)
    if paths is not None:
        write_rows(paths, _scenarios_path(options))
    if options.plot:
        save_chart(forecast.plot(ax=new_axes()), options.plot)
        say(f"Wrote {options.plot}.")
    write_rows(table, options.output)


def write_rows(table: pd.DataFrame, path: Path | None) -> None:
    """Write a table to a file, or else to standard output. Do that last: a closed pipe is final."""
    if path:
        write_table(table, path)
        say(f"Wrote {count(len(table), 'row')} to {path}.")
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="\n")  # on Windows too
    # By lines: an unbuffered stream may take a part of one long write, and not say so.
    sys.stdout.writelines(to_csv(table).decode().splitlines(keepends=True))
