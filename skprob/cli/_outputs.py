"""Forecasts as files: quantiles and bids, paths, and a fan chart."""

import io
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skprob._runtime.writing import choose_format, to_csv
from skprob.cli._arguments import check_outputs
from skprob.cli._charts import new_axes, save_chart
from skprob.cli._console import Notes, count, decimals, say
from skprob.cli._doubts import in_command_terms
from skprob.cli._job import TOTAL, Job, named_files
from skprob.cli._schedules import Schedule
from skprob.cli._wind import hub_speed
from skprob.decisions import optimal_bid
from skprob.distributions import Distribution
from skprob.io import write_table
from skprob.plotting import plot_fan


def check_requests(options: Namespace, job: Job | None = None) -> None:
    """Refuse, before the work, what could not be written after it."""
    tables = [options.output, scenarios_path(options)]
    pictures = [getattr(options, "plot", None), getattr(options, "report", None)]
    check_outputs(tables + pictures, named_files(options, job))
    if any(pictures):
        new_axes()  # the extra may be missing
    for path in filter(None, tables):
        choose_format(path)
    if options.bid and not isinstance(options.bid[0], str) and len(np.hstack(options.bid)) != 2:
        raise ValueError("--bid takes the costs of shortfall and of surplus, such as 30,10.")


def scenarios_path(options: Namespace) -> Path | None:
    """Where the paths go, if any are wanted."""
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


def forecast_table(
    forecast: Distribution, farms: pd.Series, job: Job, options: Namespace, notes: Notes
) -> pd.DataFrame:
    """Quantiles and the bid, on the times of `farms`."""
    levels = np.unique(np.concatenate(options.levels))
    table = pd.DataFrame(forecast.quantile(levels), farms.index, levels.astype(object))
    if options.bid:
        shortfall, surplus = _costs(options.bid, farms, job, notes)
        table["bid"] = optimal_bid(forecast, shortfall_cost=shortfall, surplus_cost=surplus)
    return table


def _costs(given: list, farms: pd.Series, job: Job, notes: Notes) -> Any:
    if not isinstance(given[0], str):
        return np.hstack(given)
    schedule = Schedule(Path(given[0]), job, notes)
    costs = [
        schedule.values(schedule.column(name, alone=False), farms)
        for name in ("shortfall|short", "surplus|long")
    ]
    if (unknown := np.isnan(costs).any(axis=0)).any():
        raise ValueError(
            f"{given[0]} has no costs for {count(unknown.sum(), 'row')}, first "
            f"{farms.index[unknown][0]}."
        )
    return costs


def rounded(table: Any, scale: float, ceiling: Any = None) -> Any:
    """Six digits of the `scale`, but never above the ceiling by rounding."""
    return table.round(decimals(scale, digits=6)).clip(0, ceiling, axis=0) + 0.0


def farm_table(
    forecast: Distribution,
    X: pd.DataFrame,
    job: Job,
    options: Namespace,
    notes: Notes,
    *,
    details: bool,
) -> pd.DataFrame:
    """The rows of a forecast file for the farms."""
    table = forecast_table(forecast, farms_of(X), job, options, notes)
    ceiling = X.reindex(columns=["capacity", "limit"]).min(axis=1).fillna(np.inf).to_numpy()
    table = rounded(table, _scale(job), ceiling)
    if job.site:
        table.insert(0, job.site, X["site"].to_numpy())
    if details:
        for name in X.columns.intersection(["issue_time", "lead_hours", "capacity"]):
            table[name] = X[name].array
        if (speed := hub_speed(X[job.columns])) is not None:
            table["wind_speed"] = speed.round(2)
    return table


def farms_of(X: pd.DataFrame) -> pd.Series:
    """Each row's farm."""
    return X["site"] if "site" in X else pd.Series("", X.index)


def write_forecast(model: Any, X: pd.DataFrame, job: Job, options: Namespace, notes: Notes) -> None:
    """Forecast the rows of `X`, and write all that the options ask for."""
    times = X.index.unique()
    learned = model.learned_until_
    if n_seen := ((times >= job.in_zone(job.learned_from)) & (times <= learned)).sum():
        notes.warn(
            f"The model has learned up to {learned:%Y-%m-%d %H:%M}, which includes {n_seen:,} of "
            "these times, so do not score them. For a replay, fit with --until."
        )
    # A newer run than the model has seen does no harm, and an older one has had its warning.
    known = X.assign(lead_hours=X["lead_hours"].clip(*job.lead_hours)) if job.has_runs else X
    paths = None
    with in_command_terms(notes):
        drawn = model.predict_dist(known)
        table = farm_table(drawn, X, job, options, notes, details=options.details)
        if job.site:
            drawn = model.predict_total(known)
            table = _with_total(table, drawn, job, options, notes)
        if options.scenarios:
            paths = _paths(model, known, job, options.scenarios)
    if options.strict:
        notes.refuse_warnings()
    if paths is not None:
        write_rows(paths, scenarios_path(options))
    if options.plot:
        draw(drawn.with_index(times), job.target + f", {TOTAL}" * bool(job.site), options.plot)
    write_rows(table, options.output)


def _with_total(
    table: pd.DataFrame, total: Distribution, job: Job, options: Namespace, notes: Notes
) -> pd.DataFrame:
    by_time = table.groupby(level=0)
    rows = forecast_table(total, pd.Series(TOTAL, table.index.unique()), job, options, notes)
    rows = rounded(rows, sum(job.peaks.values()))
    rows[job.site] = TOTAL
    summaries = {"issue_time": "min", "lead_hours": "max", "capacity": "sum", "wind_speed": "mean"}
    for name in table.columns.intersection(list(summaries)):
        rows[name] = by_time[name].agg(summaries[name])
    if "wind_speed" in rows:
        rows["wind_speed"] = rows["wind_speed"].round(2)
    return pd.concat([table, rows]).sort_index(kind="stable")


def _paths(model: Any, X: pd.DataFrame, job: Job, n_scenarios: int) -> pd.DataFrame:
    """A row for each time, farm and path."""
    paths = model.set_params(n_scenarios=n_scenarios).predict_scenarios(X).to_long()
    paths = paths.set_index("time")
    paths["value"] = rounded(paths["value"], _scale(job))
    return paths.rename(columns={"site": job.site, "value": job.target})


def _scale(job: Job) -> float:
    return min(filter(None, job.peaks.values()), default=1)


def draw(forecast: Distribution, name: str, path: Path) -> None:
    """Save a fan chart."""
    ax = plot_fan(forecast, ax=new_axes())
    ax.set_ylabel(name, parse_math=False)
    save_chart(ax, path)
    say(f"Wrote {path}.")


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
