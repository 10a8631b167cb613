"""From a meter file and weather runs to the rows that a model learns from."""

import re
from argparse import Namespace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from skprob._data.names import find_column, fold
from skprob._runtime.problems import listing, quote
from skprob.cli._ceilings import ceilings, column_name
from skprob.cli._console import Notes, count
from skprob.cli._doubts import doubt_capacity, doubt_measured, doubt_timing, extent
from skprob.cli._files import is_numeric, matched, period, usual_step
from skprob.cli._job import TOTAL, Job, new_job
from skprob.cli._meter import FEWEST_ROWS, Meter, check_power, read_meter
from skprob.cli._runs import align, choose_columns, read_runs, weather_columns, with_columns
from skprob.io import TableError

_SPARE_LEAD_HOURS = 48
_LONGEST_HOLD = pd.Timedelta("6h")


class History(NamedTuple):
    """The features and measurements of a job, in order of time."""

    job: Job
    X: pd.DataFrame
    y: pd.Series
    runs: pd.DataFrame


def first_history(
    options: Namespace, notes: Notes, archive: list[Path] | None, *, unless_joined: bool = False
) -> History:
    """Set up a job from its files. `archive` may give way to weather in the meter file."""
    job = new_job(options)
    whole = read_meter(options.history, job, notes, is_first=options.command == "fit")
    whole = _until(whole, options, job)
    if whole.power.empty:
        raise ValueError(f"{whole.path} has no value of {quote(job.target)} to learn from.")
    whole = _describe_meter(whole, job, notes)
    job.is_joined = not archive or (unless_joined and _holds_weather(whole, options))
    if job.is_joined and not options.cutoff:
        job.cutoff = "0h"
    meter = whole.distinct(notes)
    _describe_step(meter, job)
    source = _own_weather(whole, job) if job.is_joined else archive or []
    runs = read_runs(source, job, notes, to_learn=True)
    for name in [*job.ignore, *(name for name, _ in job.where)]:
        find_column(name, dict.fromkeys([*whole.table, *runs, "site"]))
    _describe_runs(runs, job, options, notes)

    weather, _ = align(runs, meter.farms, job)
    covered = weather[weather_columns(weather)].notna().any(axis=1).to_numpy()
    _account_for(covered, meter, runs, job, notes)
    if job.has_runs:
        covered = covered & ~_is_outdated(weather["lead_hours"], meter.path, notes)
    job.columns = choose_columns(weather[covered], job, notes)
    X = _features(weather[covered], meter.take(covered), job, notes)
    y = meter.power[covered]

    for farm in meter.farms.unique():
        own = (meter.farms[covered] == farm).to_numpy()
        power = meter.power[meter.farms.eq(farm).to_numpy()]
        capacity = X["capacity"][own].max() if "capacity" in X and own.any() else None
        check_power(power if isinstance(job.capacity, float) else y[own], capacity, farm)
        job.peaks[farm] = float(power.max())
        for doubt in (
            *doubt_capacity(power if isinstance(job.capacity, float) else y[own], capacity, farm),
            *doubt_measured(X.loc[own, job.columns], y[own]),
            *doubt_timing(X.loc[own, job.columns], y[own], farm),
        ):
            notes.warn(doubt)
    if "capacity" not in X and max(job.peaks.values()) > 1.5 * min(job.peaks.values()):
        notes.warn(
            "The farms differ in size, and share one model. Give their capacities with --sites, "
            "or the small ones will be forecast too widely."
        )
    if job.has_runs:
        job.lead_hours = [float(X["lead_hours"].min()), float(X["lead_hours"].max())]
        job.usual_reach_hours = float(X["lead_hours"].resample("D").max().median())
    job.learned_from, job.n_fitted = y.index[0].isoformat(), len(y)
    remember_capacity(job, X)
    return History(job, X, y, runs)


def later_history(
    job: Job, learned_until: pd.Timestamp, options: Namespace, notes: Notes
) -> tuple[pd.DataFrame, pd.Series]:
    """The rows of an update, which may be none."""
    if not options.archive and not job.is_joined:
        raise ValueError("The model needs the runs for these measurements: pass --weather RUNS.")
    whole = _until(read_meter(options.history, job, notes), options, job)
    if whole.power.index.tz is not None and not job.zone:
        raise ValueError(
            f"{whole.path} has a time zone, and the model was fitted on times that had none. "
            "Fit it again with --timezone."
        )
    farms = matched(whole.farms, job.farms)
    if farms.hasnans:
        strangers = listing(whole.farms[farms.isna().to_numpy()].unique())
        notes.warn(f"{whole.path}: left out {strangers}. Fit the model again to add a farm.")
    whole = Meter(whole.path, whole.table, whole.power, farms).take(farms.notna().to_numpy())
    meter = whole.distinct(notes)
    if meter.power.empty:
        return meter.table, meter.power
    _check_as_before(meter, job, notes)

    runs = read_runs(options.archive or _own_weather(whole, job), job, notes, to_learn=True)
    weather, _ = align(runs, meter.farms, job)
    covered = with_columns(weather, job)[job.columns].notna().any(axis=1).to_numpy()
    X = _features(weather[covered], meter.take(covered), job, notes, options)
    y = meter.power[covered]
    for farm, power in y.groupby(meter.farms[covered].to_numpy()):
        if "capacity" in X:
            own = X["capacity"][meter.farms[covered].eq(farm).to_numpy()]
            check_power(power, max(own.max(), job.peaks.get(farm, 0)), farm)
    if len(lost := meter.power.index[~covered & (meter.power.index > learned_until)]):
        notes.warn(
            f"{meter.path}: no run covers {count(len(lost), 'new row')}, {period(lost)}. They "
            "are learned if a later update has both them and their weather."
        )
    return X, y


def remember_capacity(job: Job, X: pd.DataFrame) -> None:
    """Keep each farm's latest capacity, for a day that has none."""
    if "capacity" in X:
        farms = X["site"].to_numpy() if job.site else np.full(len(X), "")
        job.last_capacity |= X["capacity"].groupby(farms).last().to_dict()


def _until(meter: Meter, options: Namespace, job: Job) -> Meter:
    until = getattr(options, "until", None)
    if until is None:
        return meter
    times = meter.power.index
    return meter.take(times < Job(job.target, zone=times.tz).in_zone(until))


def _describe_meter(meter: Meter, job: Job, notes: Notes) -> Meter:
    job.target = str(meter.power.name)
    if not job.zone and meter.power.index.tz is not None:
        job.zone = str(meter.power.index.tz)
    if not job.site:
        texts = meter.table.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"])
        job.aliases = [
            str(each.dropna().iloc[0]) for _, each in texts.items() if each.nunique() == 1
        ]
        return meter
    job.site = str(find_column(job.site, meter.table))
    if job.sites:
        farms = matched(meter.farms, list(job.sites))
        if farms.hasnans:
            raise ValueError(
                f"--sites has no row for {listing(meter.farms[farms.isna().to_numpy()].unique())}. "
                f"It names {listing(job.sites)}."
            )
        meter = Meter(meter.path, meter.table, meter.power, farms)
    job.farms = sorted(job.sites or meter.farms.unique())
    if unmetered := set(job.farms) - set(meter.farms):
        notes.add(f"With no measurement, but part of the total: {listing(sorted(unmetered))}.")
    if TOTAL in map(fold, job.farms):
        raise ValueError(f"{meter.path}: remove the rows of '{TOTAL}', which the command adds up.")
    return meter


def _describe_step(meter: Meter, job: Job) -> None:
    if meter.step is None or len(meter.power) < FEWEST_ROWS:
        raise _too_few(meter, len(meter.power))
    job.step_minutes = int(meter.step / pd.Timedelta("1min"))
    minutes = meter.power.index[-FEWEST_ROWS:].as_unit("s").asi8 // 60
    job.phase_minutes = int(pd.Series(minutes % job.step_minutes).mode()[0])


def _describe_runs(runs: pd.DataFrame, job: Job, options: Namespace, notes: Notes) -> None:
    job.has_runs = "issue_time" in runs
    # The meter's last quarter-hours lie beyond the last hour of a run.
    by_run = [key for key in ("model", "site", "issue_time") if key in runs]
    steps = (runs.groupby(by_run, observed=True) if by_run else runs)["time"].diff().dropna()
    if len(steps):
        hold = min(steps.mode().iloc[0], _LONGEST_HOLD) - job.step
        job.hold_minutes = max(hold / pd.Timedelta("1min"), 0)
    if job.has_runs and job.cutoff != "0h":
        notes.add(f"Forecasts are due {job.due}, and runs arrive after {job.delay}.")
        if not options.delay:
            notes.add("Real runs take hours to arrive: give that time in --delay.")


def _holds_weather(meter: Meter, options: Namespace) -> bool:
    """Whether a history is a joined one. With a cut-off, wind beside the power is the mast's."""
    if options.cutoff or options.delay:
        return any(fold(name) in ("issuetime", "leadhours") for name in meter.table)
    return any(
        re.match(r"wind|ws|[uv](\d|$)", fold(name)) and is_numeric(column)
        for name, column in meter.table.drop(columns=meter.power.name).items()
    )


def _own_weather(meter: Meter, job: Job) -> pd.DataFrame:
    """The weather that stands beside the measurements."""
    taken = [job.target, job.site, column_name(job.capacity), column_name(job.limit), *job.ignore]
    taken = [fold(name) for name in [*taken, *(name for name, _ in job.where)]]
    wanted = [find_column(name, meter.table, "columns") for name in job.variables]
    names = [
        name
        for name, column in meter.table.items()
        if fold(name) not in taken
        and (
            column.dtype.kind == "M"
            or fold(name) in ("model", "leadhours")
            or (name in wanted if wanted else is_numeric(column) and not _counts_rows(column))
        )
    ]
    if not any(is_numeric(meter.table[name]) for name in names):
        raise ValueError(f"{meter.path} holds no weather. Pass past runs with --weather RUNS.")
    weather = meter.table[names].replace([-np.inf, np.inf], np.nan)
    return weather.assign(site=meter.farms.to_numpy()) if job.site else weather


def _counts_rows(column: pd.Series) -> bool:
    return len(column) > 2 and column.is_monotonic_increasing and column.is_unique


def _too_few(meter: Meter, n_rows: int, cause: str = "") -> ValueError:
    return ValueError(
        f"{meter.path} has {count(n_rows, 'row')} with both {quote(meter.power.name)} and "
        f"weather. At least {FEWEST_ROWS} are needed, and a year is good.{cause}"
    )


def _account_for(
    covered: np.ndarray, meter: Meter, runs: pd.DataFrame, job: Job, notes: Notes
) -> None:
    """Say how many measurements have no weather, and doubt it if they lie amid the archive."""
    times, reach = meter.power.index, ""
    if job.has_runs:
        reach = (
            f" Runs reach {runs['lead_hours'].max():g} hours ahead, and forecasts are due "
            f"{job.due}. Check --cutoff and --delay."
        )
    if covered.sum() < FEWEST_ROWS:
        spans = f"{period(times)}, and the weather {period(pd.DatetimeIndex(runs['time']))}"
        raise _too_few(meter, covered.sum(), f" The measurements span {spans}.{reach}")
    if not covered.all():
        notes.add(f"{meter.path}: left out {count((~covered).sum(), 'row')} with no weather.")
    amid = (times > times[covered][0]) & (times < times[covered][-1])
    by_hour = pd.Series(covered[amid]).groupby(times[amid].hour).mean()
    if len(never := by_hour.index[by_hour < by_hour.max() / 4]):
        notes.warn(
            f"{len(never)} of the day's hours, such as {never[0]:02}:00, mostly have no weather, "
            f"so their forecasts will be poor.{reach}"
        )


def _is_outdated(leads: pd.Series, path: Path, notes: Notes) -> np.ndarray:
    """Where the archive has a long gap or has ended, its last run may still reach for weeks."""
    usual = leads.resample("D").max().quantile(0.25)
    is_outdated = (leads > usual + _SPARE_LEAD_HOURS).to_numpy()
    if is_outdated.any():
        rows = count(is_outdated.sum(), "row")
        notes.add(f"{path}: left out {rows} whose newest run was days older than usual.")
    return is_outdated


def _features(
    weather: pd.DataFrame, meter: Meter, job: Job, notes: Notes, options: Namespace | None = None
) -> pd.DataFrame:
    X = with_columns(weather, job)
    X = X.assign(**ceilings(job, meter.farms, [meter.table, weather], notes, options))
    return X.assign(site=meter.farms.to_numpy()) if job.site else X


def _check_as_before(meter: Meter, job: Job, notes: Notes) -> None:
    """Look for a meter that has changed its step or its unit."""
    step = usual_step(meter.power.index)
    if step is not None and step != job.step:
        notes.warn(
            f"{meter.path}: rows are {step.total_seconds() / 60:g} minutes apart, but "
            f"{job.step_minutes} in the history. If they hold energy, their unit has changed. "
            "Fit the model again to forecast at the new step."
        )
    for farm, power in meter.power.groupby(meter.farms.to_numpy()):
        peak = job.peaks.get(farm, 0)
        if peak and power.abs().max() > 5 * peak:
            raise TableError(
                f"{meter.path}: {extent(power, farm)}, and the history never passed {peak:.8g}. "
                "Give it in the history's unit, or name a faulty value in --missing."
            )
        if power.nunique() > 2 * FEWEST_ROWS and 0 < power.max() < peak / 900:
            notes.warn(
                f"{meter.path}: {extent(power, farm)} only, and the history reached {peak:.8g}. "
                "Is the unit the same?"
            )
