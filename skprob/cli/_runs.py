"""The weather of a job: read it, and give each farm and time the run that was there in time."""

import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.names import fold
from skprob._data.winds import find_winds
from skprob._runtime.problems import listing, quote
from skprob._runtime.warnings import held_warnings
from skprob.cli._ceilings import column_name
from skprob.cli._console import Notes, count
from skprob.cli._doubts import in_command_terms
from skprob.cli._files import about, label, matched, period, select
from skprob.cli._job import Job
from skprob.io import TableError, read_weather
from skprob.preprocessing import align_runs

KEYS = ("model", "site", "member", "issue_time", "lead_hours", "time")


def read_runs(
    source: Sequence[Path] | pd.DataFrame,
    job: Job,
    notes: Notes,
    *,
    to_learn: bool,
) -> pd.DataFrame:
    """The rows of `read_weather` for the job's farms, with an ensemble reduced to one forecast."""
    is_table = isinstance(source, pd.DataFrame)
    name = "The history's weather" if is_table else _name(source)
    labels = [*job.ignore, job.site or "site", "site"]
    reading: dict[str, Any] = job.weather_reading | {"text_columns": labels}
    if job.meter_reading.get("timezone", "").upper() == "UTC":
        reading = {"timezone": "UTC"} | reading
    places = pd.DataFrame.from_dict(job.sites, orient="index")
    # Hindsight is a fault of training alone, and is told once, by fit.
    expects_runs = to_learn and not is_table and not job.n_fitted
    with in_command_terms(notes), about("", notes, "--weather-"):
        runs = read_weather(
            source if is_table else _by_model(source),
            sites=places if "latitude" in places and not is_table else None,
            method=job.grid_method,
            variables=None if is_table else job.variables or None,
            issue_time=(None if is_table else job.issue_time) or (None if expects_runs else False),
            site=job.site,
            broken="warn",
            verbose=sys.stderr.isatty(),
            **({} if is_table else reading),
        )
    runs = _on_the_clock(name, runs, job)
    runs = _of_the_farms(name, select(name, runs, job.where, notes), job, notes)
    if "member" in runs:
        notes.add(f"{name}: took the mean and spread of {runs['member'].nunique()} members.")
        runs = _ensemble_mean(runs)
    if "issue_time" in runs:
        issued = pd.DatetimeIndex(runs["issue_time"].unique())
        notes.add(f"{name}: read {count(len(issued), 'run')}, issued {period(issued)}.")
    elif not is_table:
        notes.add(f"{name}: read weather for {period(pd.DatetimeIndex(runs['time']))}.")
    return runs


def _name(paths: Sequence[Path]) -> str:
    return str(paths[0]) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")


def _by_model(paths: Sequence[Path]) -> Any:
    """The paths, by weather model if they are given as in ``gfs=runs/gfs``."""
    named = [None if path.exists() else re.fullmatch(r"([\w-]+)=(.+)", str(path)) for path in paths]
    if not any(named):
        return list(paths)
    if not all(named):
        raise ValueError("Give each weather model a name, as in gfs=runs/gfs icon=runs/icon.")
    models: dict[str, list[str]] = {}
    for match in filter(None, named):
        models.setdefault(match[1], []).append(match[2])
    return models


def _on_the_clock(name: str, runs: pd.DataFrame, job: Job) -> pd.DataFrame:
    if runs["time"].dt.tz is None and job.zone:
        raise ValueError(
            f"{name}: its times state no zone. To settle it, pass --weather-timezone UTC or "
            f"--weather-timezone {'REGION/CITY' if job.zone == 'UTC' else job.zone}."
        )
    if runs["time"].dt.tz is not None and not job.zone:
        raise ValueError(
            f"{name} has a time zone, and the meter's times have none. To settle it, fit with "
            "--timezone UTC or --timezone REGION/CITY."
        )
    zoned = runs.select_dtypes("datetimetz")
    return runs.assign(**{name: times.dt.tz_convert(job.zone) for name, times in zoned.items()})


def _of_the_farms(name: str, runs: pd.DataFrame, job: Job, notes: Notes) -> pd.DataFrame:
    if "site" not in runs:
        if len(job.farms) > 1 and not job.n_fitted:
            notes.warn(f"{name} names no sites, so all farms get the same weather.")
        return runs
    present = runs["site"].unique()
    if job.site:
        farms = matched(runs["site"], job.farms)
        absent = [farm for farm in job.farms if farm not in set(farms)]
        if len(absent) == len(job.farms) or (absent and not job.n_fitted):
            raise ValueError(
                f"{name} has no weather for {listing(absent)}. Its sites are {listing(present)}. "
                "Spell them alike, or give the farms' coordinates with --sites."
            )
        return runs.assign(site=farms)[farms.notna()]
    if len(present) > 1:
        # The meter may call its column of farms by another name than the weather does.
        chosen = matched(runs["site"], [*job.sites, *job.aliases, *(v for _, v in job.where)])
        if chosen.nunique() != 1:
            raise TableError(
                f"{name} has the sites {listing(present)}.",
                ("where", f"site={label(present[0])}"),
                ("site", "COLUMN"),
            )
        runs = runs[chosen.notna()]
    return runs.drop(columns="site")


def _ensemble_mean(runs: pd.DataFrame) -> pd.DataFrame:
    """The members' mean. That of components would be slower than every member's wind."""
    runs = runs.drop(columns="member")
    keys = [key for key in KEYS if key in runs]
    groups = runs.groupby(keys, observed=True)
    mean, rows = groups.mean(), groups.ngroup().to_numpy()
    for wind in find_winds([name for name in runs if name not in keys]):
        speed, bearing = wind.read(runs)
        values = {}
        if bearing is not None:
            east, north = (
                pd.Series(part).groupby(rows).mean().to_numpy()
                for part in (bearing.imag, bearing.real)
            )
            angle = np.arctan2(east, north)
            values["direction"] = np.degrees(angle) % 360
            values["direction_towards"] = np.degrees(angle + np.pi) % 360
        if speed is not None:
            speeds = pd.Series(speed).groupby(rows)
            values["speed"] = speeds.mean().to_numpy()
            mean[f"wind_spread_{wind.name}".rstrip("_")] = speeds.std(ddof=0).to_numpy()
        if "u" in wind.columns:
            values |= {"u": -values["speed"] * np.sin(angle), "v": -values["speed"] * np.cos(angle)}
        for role, column in wind.columns.items():
            mean[column] = values[role]
    return mean.reset_index()


def align(
    runs: pd.DataFrame, farms: pd.Series, job: Job, **timing: Any
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The weather for each of `farms`, which is indexed by time, and the warnings by cause.

    A row that no run covers is NaN. `timing` replaces the job's cut-off and delay.
    """
    has_runs = "issue_time" in runs
    if not has_runs:
        runs = runs.assign(issue_time=min(runs["time"].min(), farms.index.min()) - job.step)
        timing = {"cutoff": "0h", "delay": "0h"}
    by_site = "site" in runs
    asked = pd.DataFrame({"site": farms.to_numpy()} if by_site else {}, index=farms.index)
    with held_warnings() as held:
        table = align_runs(
            runs,
            asked,
            cutoff=timing.get("cutoff", job.cutoff),
            delay=timing.get("delay", job.delay),
            model="model" if "model" in runs else None,
            groups="site" if by_site else None,
            hold=pd.Timedelta(minutes=job.hold_minutes),
            drop_uncovered=False,
        )
    # Each weather model has these too.
    unwanted = ["site", *table.filter(regex="._issue_time$")]
    if not has_runs:
        unwanted += list(table.filter(regex="issue_time$|lead_hours$"))
    return table.drop(columns=unwanted, errors="ignore"), held if has_runs else {}


def weather_columns(table: pd.DataFrame) -> list[str]:
    """The columns that do not only tell rows apart."""
    return [name for name in table if name not in KEYS and not name.endswith("_lead_hours")]


def choose_columns(weather: pd.DataFrame, job: Job, notes: Notes) -> list[str]:
    """The columns to learn from. A name in the options stands for that of each weather model."""

    def is_among(column: str, names: list[str]) -> bool:
        parts = column.split("_")
        endings = {fold("".join(parts[first:])) for first in range(len(parts))}
        return any(fold(name) in endings for name in names)

    amounts = [column_name(job.capacity), column_name(job.limit)]
    unused = {}
    for name in weather_columns(weather):
        if is_among(name, job.ignore + amounts + [column for column, _ in job.where]):
            unused[name] = "as asked"
        elif name in ("capacity", "limit"):
            unused[name] = f"no weather: see --{name}"
        elif weather[name].nunique() <= 1:
            unused[name] = "constant" if weather[name].count() else "empty"
    columns = sorted((name for name in weather_columns(weather) if name not in unused), key=fold)
    reasons = ", ".join(f"{quote(name)} ({reason})" for name, reason in unused.items())
    if not columns:
        raise ValueError(f"No column of weather is left to learn from. Not usable: {reasons}.")
    notes.add(f"Learning {quote(job.target)} from {listing(columns, 60)}.")
    if unused:
        notes.add(f"Not used: {reasons}.")
    return columns


def with_columns(weather: pd.DataFrame, job: Job) -> pd.DataFrame:
    """The table with the columns that the model has learned from, which may be empty."""
    spelling = {fold(name): name for name in job.columns if name not in weather}
    weather = weather.rename(columns=lambda name: spelling.pop(fold(name), name))
    if not set(job.columns) & set(weather):
        raise ValueError(
            f"The model has learned from {listing(job.columns)}, and this weather has "
            f"{listing(weather_columns(weather))}. Give runs like those that it was fitted on."
        )
    table = weather.reindex(columns=job.columns)
    if job.has_runs:
        unknown = pd.Series(pd.NaT, weather.index, weather.index.dtype)
        table.insert(0, "issue_time", weather.get("issue_time", unknown).array)
        table.insert(1, "lead_hours", weather.get("lead_hours", np.nan))
    return table
