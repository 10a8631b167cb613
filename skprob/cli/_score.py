"""``skprob score``: judge stored forecasts by the measurements."""

import warnings
from argparse import Namespace
from contextlib import suppress
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd

from skprob._runtime.problems import listing, quote
from skprob.cli._arguments import check_outputs
from skprob.cli._ceilings import ceilings, has_capacity
from skprob.cli._charts import new_axes
from skprob.cli._console import Notes, count
from skprob.cli._files import about, matched, period, reading_options, usual_step
from skprob.cli._job import TOTAL, Job, as_amount, named_files
from skprob.cli._meter import Meter, check_power, read_meter
from skprob.cli._report import Verified, doubt_calibration, print_scores, write_report
from skprob.cli._sites import read_sites
from skprob.cli._stored import list_files, read_forecasts
from skprob.cli._wind import hub_speed
from skprob.distributions import Distribution
from skprob.io import TableError, read_quantiles, read_table

_FACTS = ["farm", "lead_hours", "capacity", "wind"]


def run(options: Namespace, notes: Notes) -> None:
    """Read, match, print the scores and write the report."""
    *paths, meter_path = options.files
    paths = list_files(paths or [meter_path])
    check_outputs([options.report], [*paths, *named_files(options)])
    if options.report:
        new_axes()  # the extra may be missing
    job = Job(
        options.target, options.site, where=options.where, capacity=as_amount(options.capacity)
    )
    job.meter_reading, job.ignore = reading_options(options), options.ignore
    if options.sites:
        job.sites, job.capacity = read_sites(options.sites, job.site, job.where, job.capacity)
    meter = read_meter(meter_path, job, notes)
    if not job.site and (site := _shared_labels(meter, paths[0])):
        job.site = site
        meter = read_meter(meter_path, job, notes)
    meter = meter.distinct(notes)
    job.zone = meter.power.index.tz and str(meter.power.index.tz)
    job.target, job.farms = str(meter.power.name), sorted(meter.farms.unique())

    reading = job.meter_reading if paths == [meter_path] else {}
    reading = reading | reading_options(options, "forecast")
    stored = read_forecasts(paths, job, reading, options.quantiles, notes)
    verified = _verify(stored, _measured(meter, job, notes), job, notes)
    for doubt in doubt_calibration(verified):
        notes.warn(doubt)
    summary = f"{count(len(verified.headline.y), 'row')}, {period(verified.y.index)}"
    if options.report:
        write_report(
            options, f"Scores of {', '.join(verified.rows)}", f"{summary}.", verified, notes
        )
    print_scores(summary, verified, shares=True)
    if options.strict and notes.warnings:
        raise ValueError(f"--strict allows no warning, and this run gave {len(notes.warnings)}.")


def _shared_labels(meter: Meter, forecast: Path) -> str | None:
    """The column of farms, if a long meter file and a portfolio's forecast both have it."""
    if not meter.power.index.has_duplicates:
        return None
    with suppress(TableError), warnings.catch_warnings(action="ignore"):
        for name, column in read_table(forecast, time=False).items():
            if name in meter.table and column.eq(TOTAL).any():
                return str(name)
    return None


def _measured(meter: Meter, job: Job, notes: Notes) -> pd.DataFrame:
    """Power, capacity and wind by time and farm."""
    table = pd.DataFrame({"farm": meter.farms, "power": meter.power, "capacity": np.nan})
    wind = hub_speed(meter.table)
    table["wind"] = np.nan if wind is None else wind
    if has_capacity(job):
        spelling = matched(pd.Series(list(job.sites), dtype=object), job.farms)
        job.sites = dict(zip(spelling.fillna(""), job.sites.values(), strict=True))
        table["capacity"] = ceilings(job, meter.farms, [meter.table], notes)["capacity"]
    for farm, rows in table.groupby("farm"):
        capacity = rows["capacity"].max()
        check_power(rows["power"].rename(job.target), capacity if capacity > 0 else None, farm)
    return table


def _with_farms(name: str, rows: pd.DataFrame, job: Job) -> pd.DataFrame:
    """The rows, with their farms named as the meter names them."""
    labels = rows["farm"].unique()
    if not job.site:
        if len(labels) > 1 and TOTAL not in labels:
            raise ValueError(
                f"{quote(name)} has the farms {listing(labels)}. Pass --site COLUMN, or --where."
            )
        if len(labels) > 1:
            raise ValueError(
                f"{quote(name)} is a portfolio's. Pass --site COLUMN for a meter file of its "
                f"farms, or --where site={TOTAL} for one of their sum."
            )
        return rows.assign(farm="")
    if list(labels) == [""]:
        raise ValueError(
            f"{quote(name)} has no column {quote(job.site)}. Choose a farm with --where."
        )
    return rows.assign(farm=matched(rows["farm"], [*job.farms, TOTAL]).fillna(rows["farm"]))


def _with_total(measured: pd.DataFrame, farms: set[str]) -> pd.DataFrame:
    """Add the sum of `farms` at the times when each of them is measured."""
    by_time = measured[measured["farm"].isin(farms)].groupby(level=0)
    total = by_time[["power", "capacity"]].sum(min_count=len(farms)).dropna(subset="power")
    return pd.concat([measured, total.assign(farm=TOTAL, wind=by_time["wind"].mean())])


def _verify(
    stored: dict[str, pd.DataFrame], measured: pd.DataFrame, job: Job, notes: Notes
) -> Verified:
    """The rows that have a measurement and every one of the forecasts."""
    stored = {name: _with_farms(name, rows, job) for name, rows in stored.items()}
    forecast_farms = {farm for rows in stored.values() for farm in rows["farm"].unique()}
    if TOTAL in forecast_farms and TOTAL not in job.farms:
        measured = _with_total(measured, forecast_farms - {TOTAL} or set(job.farms))
    meter_step = usual_step(measured.index)
    measured = measured.set_index("farm", append=True)

    keyed = {}
    for name, rows in stored.items():
        step = usual_step(rows.index)
        if step and meter_step and step != meter_step:
            notes.warn(
                f"The rows of {quote(name)} are {step.total_seconds() / 60:g} minutes apart, and "
                f"the meter's {meter_step.total_seconds() / 60:g}. Each is compared with the one "
                "measurement of its time. If it stands for a mean or a sum, resample first."
            )
        whole = rows.dropna(subset=rows.columns.drop(_FACTS))
        if len(whole) < len(rows):
            notes.add(
                f"{name}: left out {count(len(rows) - len(whole), 'row')} lacking a quantile."
            )
        whole = whole.set_index("farm", append=True).sort_values("lead_hours", kind="stable")
        found = whole[whole.index.isin(measured.index)]
        if found.empty:
            times = measured.index.get_level_values(0)
            raise ValueError(
                f"No row of {quote(name)} has a measurement. It covers {period(rows.index)}, and "
                f"the meter {period(times)}."
            )
        if len(found) < len(whole):
            notes.add(f"{name}: {count(len(whole) - len(found), 'row')} had no measurement.")
        # Several runs may have forecast one time.
        keyed[name] = found.set_index(found.groupby(level=[0, 1]).cumcount(), append=True)

    shared = reduce(pd.Index.intersection, (rows.index for rows in keyed.values())).sort_values()
    if shared.empty:
        raise ValueError(f"{listing(keyed)} have no time in common. Score them one by one.")
    if any(len(rows) > len(shared) for rows in keyed.values()):
        notes.add(f"Only the {count(len(shared), 'row')} that all forecasts have are scored.")
    times = shared.get_level_values(0).rename("time")
    truth = measured.reindex(shared.droplevel(2)).set_axis(shared)
    facts = truth[["capacity"]].assign(lead_hours=np.nan, wind=np.nan)
    for rows in keyed.values():
        facts = facts.fillna(rows.loc[shared, _FACTS[1:]])
    facts = facts.fillna(truth[["wind"]]).assign(farm=shared.get_level_values(1)).set_axis(times)
    y = truth["power"].set_axis(times).rename(job.target)

    values = {name: rows.loc[shared].drop(columns=_FACTS[1:]) for name, rows in keyed.items()}
    forecasts: dict[str, Distribution] = {}
    for name, table in values.items():
        _doubt_unit(name, table, y, notes)
        with about(name, notes):
            stated = read_quantiles(table.set_axis(times))
        # Tails that ran all the way to the capacity would bias the mean.
        ceiling = np.maximum(facts["capacity"].fillna(np.inf).to_numpy(), stated.values[:, -1])
        forecasts[name] = stated.clip(np.minimum(stated.values[:, 0], 0), ceiling)
    levels = [np.array(table.columns, float) for table in values.values()]
    common = reduce(np.intersect1d, levels)
    return Verified(
        y, forecasts, facts, levels=common if len(common) else np.unique(np.hstack(levels))
    )


def _doubt_unit(name: str, table: pd.DataFrame, y: pd.Series, notes: Notes) -> None:
    low, high = table.iloc[:, 0].mean(), table.iloc[:, -1].mean()
    if len(y) > 20 and y.mean() > 0 and not low / 100 < y.mean() < 30 * high:
        notes.warn(
            f"{quote(name)} lies between {low:.3g} and {high:.3g} on average, and "
            f"{quote(y.name)} at {y.mean():.3g}. Are they in one unit?"
        )
