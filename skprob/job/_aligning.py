"""Give each farm and time the run of each feed that was there in time."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.names import fold
from skprob._data.time import usual_step
from skprob._data.winds import as_fitted
from skprob._desk.notes import in_job_terms, tell
from skprob._desk.settings import Settings, column_name
from skprob._runtime.problems import listing, quote
from skprob.io import needed_runs
from skprob.job._weather import Feeds, weather_columns
from skprob.preprocessing import align_runs

_RUNS_BEFORE = pd.Timedelta("31D")
_LONGEST_HOLD, _INSTANT = pd.Timedelta("6h"), pd.Timedelta("1s")


def around(feeds: Feeds, times: pd.DatetimeIndex) -> Feeds:
    """The runs that a store would give for these times, so that every kind of source agrees."""
    first, last, kept = times.min(), times.max(), dict(feeds)
    for feed, runs in feeds.items():
        if "issue_time" in runs and (is_early := runs["issue_time"] <= last).any():
            # A rough cut first, so that a long archive costs no more than a short one.
            newest = min(first, runs["issue_time"][is_early].max())
            reach = pd.Timedelta(hours=runs["lead_hours"].max())
            near = runs[is_early & (runs["issue_time"] >= newest - reach - _RUNS_BEFORE)]
            kept[feed] = needed if len(needed := needed_runs(near, first, last)) else near
    return kept


def hold_minutes(runs: pd.DataFrame, settings: Settings) -> float:
    """How far the meter's last quarter-hours lie beyond the last hour of a run."""
    by_run = [key for key in ("site", "issue_time") if key in runs]
    step = usual_step(
        runs["time"], runs.groupby(by_run, observed=True).ngroup() if by_run else None
    )
    hold = min(step or settings.step, _LONGEST_HOLD) - settings.step
    return max(hold / pd.Timedelta("1min"), 0)


def align(
    feeds: Feeds,
    farms: pd.Series,
    settings: Settings,
    *,
    cutoff: Any = None,
    delays: Mapping[str, pd.Timedelta] | None = None,
    unsaid: Collection[str] = (),
) -> pd.DataFrame:
    """The weather for each of `farms`, which is indexed by time. Where no run covers a row, NaN.

    Each feed's columns begin with its name. ``issue_time`` and ``lead_hours`` are those of the
    newest run of all feeds. `cutoff` and `delays` replace those of the job.
    """
    tables = {}
    for feed, runs in sorted(around(feeds, farms.index).items()):
        timing, has_runs = {"cutoff": "0h", "delay": "0h"}, "issue_time" in runs
        early = 0 * _INSTANT
        if has_runs:
            delay = settings.delay_of(feed) if delays is None else delays[feed]
            timing = {"cutoff": cutoff or settings.cutoff, "delay": delay}
            # Weather that stands beside a measurement is for it, even with a lead time of 0.
            is_beside = settings.is_joined and timing["cutoff"] == "0h" and not delay
            if is_beside and (runs["lead_hours"] == 0).any():
                early = _INSTANT
                runs = runs.drop(columns="lead_hours").assign(issue_time=runs["issue_time"] - early)
        else:
            runs = runs.assign(
                issue_time=min(runs["time"].min(), farms.index.min()) - settings.step
            )
        asked = pd.DataFrame({"site": farms.to_numpy()} if "site" in runs else {}, farms.index)
        with in_job_terms({"missing run", *unsaid, *["stale run"] * (not has_runs)}, feed):
            table = align_runs(
                runs,
                asked,
                **timing,  # type: ignore[arg-type]
                groups="site" if "site" in runs else None,
                hold=pd.Timedelta(minutes=settings.holds.get(feed, settings.hold_minutes)),
                drop_uncovered=False,
            )
        if early:
            table["issue_time"] += early
            table["lead_hours"] = (table.index - table["issue_time"]) / pd.Timedelta("1h")
        unwanted = ["site", *["issue_time", "lead_hours"] * (not has_runs)]
        tables[feed] = table.drop(columns=unwanted, errors="ignore")
    if "" in tables:
        return tables[""]
    table = pd.concat([own.add_prefix(f"{feed}_") for feed, own in tables.items()], axis=1)
    if table.columns.has_duplicates:
        shared = listing(table.columns[table.columns.duplicated()])
        raise ValueError(f"Two feeds would both have the column {shared}. Rename one of them.")
    if dated := [own for own in tables.values() if "issue_time" in own]:
        table["issue_time"] = pd.concat([own["issue_time"] for own in dated], axis=1).max(axis=1)
        table["lead_hours"] = np.fmin.reduce([own["lead_hours"].to_numpy() for own in dated])
    return table


def inputs_of(weather: pd.DataFrame, farms: pd.Series, feeds: Collection[str], site: Any) -> Any:
    """A row for each row of the aligned `weather` and each feed, with the run that it came from."""
    unknown, parts = pd.Series(pd.NaT, weather.index, weather.index.dtype), []
    for feed in sorted(feeds):
        prefix = f"{feed}_" * bool(feed)
        facts = {site: farms.to_numpy()} if site else {}
        facts |= {
            "feed": feed or "weather",
            "issue_time": weather.get(f"{prefix}issue_time", unknown).array,
            "lead_hours": np.asarray(weather.get(f"{prefix}lead_hours", np.nan)),
        }
        parts.append(pd.DataFrame(facts, weather.index))
    return pd.concat(parts).sort_index(kind="stable")


def choose_columns(
    weather: pd.DataFrame, settings: Settings, unusable: dict[str, str]
) -> list[str]:
    """The columns to learn from. A name in the options stands for that of each feed.

    `unusable` has the reasons that are known already to leave some out.
    """

    def is_among(column: str, names: list[str]) -> bool:
        parts = column.split("_")
        endings = {fold("".join(parts[first:])) for first in range(len(parts))}
        return any(fold(name) in endings for name in names)

    amounts = [column_name(settings.capacity), column_name(settings.limit)]
    unused = dict(unusable)
    for name in weather_columns(weather):
        if is_among(name, settings.ignore + amounts + [column for column, _ in settings.where]):
            unused[name] = "as asked"
        elif name in ("capacity", "limit"):
            unused[name] = f"no weather: see {name}="
        elif weather[name].nunique() <= 1:
            unused[name] = "constant" if weather[name].count() else "empty"
    columns = sorted((name for name in weather_columns(weather) if name not in unused), key=fold)
    reasons = ", ".join(f"{quote(name)} ({reason})" for name, reason in unused.items())
    if not columns:
        raise ValueError(f"No column of weather is left to learn from. Not usable: {reasons}.")
    tell(f"Learning {quote(settings.target)} from {listing(columns, 60)}.")
    if unused:
        tell(f"Not used: {reasons}.")
    return columns


def with_columns(weather: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """The table with the columns that the model has learned from, which may be empty."""
    weather = weather.rename(columns=as_fitted(weather.columns, settings.columns))
    spelling = {fold(name): name for name in settings.columns if name not in weather}
    weather = weather.rename(columns=lambda name: spelling.pop(fold(name), name))
    if not set(settings.columns) & set(weather):
        raise ValueError(
            f"The model has learned from {listing(settings.columns)}, and this weather has "
            f"{listing(weather_columns(weather))}. Give runs like those that it was fitted on."
        )
    table = weather.reindex(columns=settings.columns)
    if settings.has_runs:
        unknown = pd.Series(pd.NaT, weather.index, weather.index.dtype)
        table.insert(0, "issue_time", weather.get("issue_time", unknown).array)
        table.insert(1, "lead_hours", weather.get("lead_hours", np.nan))
    return table
