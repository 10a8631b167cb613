"""A forecast of every period of a day, or from now on, each with the weather there is."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skprob._data.names import fold
from skprob._data.validation import DECILES
from skprob._desk.ceilings import ceilings
from skprob._desk.files import (
    period,
)
from skprob._desk.forecast import Issue
from skprob._desk.meter import Meter
from skprob._desk.notes import in_job_terms
from skprob._desk.settings import Amount, Settings, column_name, span
from skprob._runtime.problems import count
from skprob._runtime.warnings import held_warnings, one_warning, warn
from skprob.distributions import Distribution
from skprob.job._aligning import align, inputs_of, with_columns
from skprob.job._weather import Feeds, stamps

_DAY, _INSTANT = pd.Timedelta("1D"), pd.Timedelta("1s")
# On the day when the clocks go back, the last hour lies further ahead.
_SPARE_HOURS = 1.5
_OLDER_RUN = ("stale run", "partial run", "repeated run")
_DAYS_FROM_TODAY = {"today": 0, "tomorrow": 1}


class Request(NamedTuple):
    """The times to forecast, the runs that may be used, and what replaces the job's timing."""

    times: pd.DatetimeIndex
    feeds: Feeds
    timing: dict[str, Any]


def request(settings: Settings, feeds: Feeds, day: Any, horizon: Any, now: Any) -> Request:
    """A day as of its cut-off, or else the times from now on with the newest runs."""
    present = settings.in_zone(pd.Timestamp.now("UTC") if now is None else now)
    if day is not None:
        if horizon is not None:
            raise ValueError("Give day= or horizon=, not both.")
        feeds = feeds if now is None else _arrived(feeds, present, settings)
        return Request(_day(day, present, settings), feeds, {})
    # In a replay the delay says what had come. Otherwise, what is there has come.
    feeds = _arrived(feeds, present, None if now is None else settings)
    delays = {
        feed: max(min(settings.delay_of(feed), present - newest - _INSTANT), 0 * _DAY)
        for feed, runs in feeds.items()
        if "issue_time" in runs and (newest := runs["issue_time"].max())
    }
    end = (
        _reach(feeds, present, settings) if horizon is None else present + span(horizon, "horizon")
    )
    return Request(periods(present, end, settings), feeds, {"cutoff": present, "delays": delays})


def issue(
    model: Any,
    settings: Settings,
    asked: Request,
    given: dict[str, Amount],
    meter: Meter | None = None,
) -> Issue:
    """Forecast each farm at each of the times. The `given` amounts replace the job's.

    In a backtest, the `meter` may have the column with the capacity or the limit of those times.
    """
    times, feeds = asked.times, asked.feeds
    if times.empty:
        raise ValueError(f"There is no period of {settings.step_minutes} minutes to forecast.")
    farms = pd.Series(settings.farms * len(times), times.repeat(len(settings.farms)))
    with one_warning() as held:
        weather = align(feeds, farms, settings, **asked.timing)
        X = with_columns(weather, settings)
        is_stale = any(cause.partition(":")[0] in _OLDER_RUN for cause in held)
        is_explained = _warn_of_fallbacks(X, feeds, settings, is_stale)
    unsaid = ["missing input"] * is_explained + _told_of_feeds(X, feeds, settings, held)
    tables = [*_announced(meter, farms, settings), weather]
    X = X.assign(**ceilings(settings, farms, tables, given, asked.timing.get("cutoff")))
    X = X.assign(site=farms.to_numpy()) if settings.site else X

    learned = model.learned_until_
    if n_seen := ((times >= settings.in_zone(settings.learned_from)) & (times <= learned)).sum():
        warn(
            "learned times",
            f"The model has learned up to {learned:%Y-%m-%d %H:%M}, which includes {n_seen:,} of "
            "these times, so do not score them. For a replay, fit with until=.",
        )
    # A newer run than the model has seen does no harm, and an older one has had its warning.
    known = (
        X.assign(lead_hours=X["lead_hours"].clip(*settings.lead_hours)) if settings.has_runs else X
    )
    with in_job_terms(unsaid):
        forecast = model.predict_dist(known)
    inputs = inputs_of(weather, farms, settings.feeds or feeds, settings.site)
    # A fleet's morning has no time for what only a report would show.
    is_weighed = meter is not None or not settings.site
    with held_warnings():
        weighed = _weighed(model, known, forecast) if is_weighed else None
    return Issue(model, X, inputs, forecast, None, weighed)


def _told_of_feeds(
    X: pd.DataFrame, feeds: Feeds, settings: Settings, held: dict[str, str]
) -> list[str]:
    """The model's warnings about feeds that would tell of a fault again, or of none."""
    unsaid = []
    for feed, columns in settings.feeds.items() if len(settings.feeds) > 1 else ():
        if any(f"{kind}: {feed}" in held for kind in _OLDER_RUN):
            unsaid += [f"lost feed: {feed}", f"stale feed: {feed}"]
        elif "issue_time" in feeds.get(feed, ()) and _has_ended(X[columns], feed, feeds):
            unsaid.append(f"lost feed: {feed}")
    return unsaid


def _has_ended(own: pd.DataFrame, feed: str, feeds: Feeds) -> bool:
    """Whether a feed lacks only the times beyond the horizon of a run that is not overdue."""
    lacking = np.isnan(own.to_numpy(float)).all(axis=1)
    if not lacking.all():
        return not lacking.any() or own.index[lacking].min() > own.index[~lacking].max()
    is_fresh = feeds[feed]["issue_time"].max() > stamps(feeds, "issue_time")[-1] - _DAY
    return bool(is_fresh and feeds[feed]["time"].max() < own.index.min())


def _weighed(model: Any, X: pd.DataFrame, forecast: Distribution) -> pd.DataFrame | None:
    """For each row and feed, its weight and the deciles without it; None with one feed."""
    places, tables = [], []
    for key, (own, part) in model._parts(X).items():
        places.append(own)
        tables.append(model.estimators_[key]._weighed(part, forecast[own], DECILES))
    if any(table is None for table in tables):
        return None
    return pd.concat(tables).iloc[np.argsort(np.concatenate(places))].set_axis(X.index)


def _announced(meter: Meter | None, farms: pd.Series, settings: Settings) -> list[pd.DataFrame]:
    named = [fold(column_name(amount)) for amount in (settings.capacity, settings.limit)]
    if meter is None or not (columns := [name for name in meter.table if fold(name) in named]):
        return []
    table = meter.table[columns].set_index(meter.farms.to_numpy(), append=True)
    return [table.reindex(pd.MultiIndex.from_arrays([farms.index, farms.to_numpy()]))]


def periods(start: pd.Timestamp, end: pd.Timestamp, settings: Settings) -> pd.DatetimeIndex:
    """The stamps that the meter will have, from `start` up to but not including `end`."""
    origin = pd.Timestamp(60 * settings.phase_minutes, unit="s", tz=start.tz and "UTC")
    first = start + (origin - start) % settings.step
    n_periods = max(-((first - end) // settings.step), 0)
    return pd.date_range(first, periods=n_periods, freq=settings.step, name="time").as_unit("ns")


def _day(day: Any, now: pd.Timestamp, settings: Settings) -> pd.DatetimeIndex:
    if str(day).lower() in _DAYS_FROM_TODAY:
        date = now.tz_localize(None).normalize() + _DAYS_FROM_TODAY[day.lower()] * _DAY
    elif isinstance(day, datetime.date | np.datetime64) or re.match(r"\d{4}-?\d\d-?\d\d", str(day)):
        date = pd.Timestamp(str(day)).tz_localize(None).normalize()
    else:
        raise ValueError(f"day={day!r} is not 'tomorrow' or a date like '2024-01-31'.")
    return periods(settings.in_zone(date), settings.in_zone(date + _DAY), settings)


def _arrived(feeds: Feeds, now: pd.Timestamp, delayed: Settings | None) -> Feeds:
    arrived = {}
    for feed, runs in feeds.items():
        if "issue_time" in runs:
            runs = runs[
                runs["issue_time"] <= now - (delayed.delay_of(feed) if delayed else 0 * _DAY)
            ]
        if len(runs):
            arrived[feed] = runs
    if not arrived:
        first = stamps(feeds, "issue_time")[0]
        raise ValueError(f"No run had come by then: the first was issued at {first}.")
    return arrived


def _reach(feeds: Feeds, now: pd.Timestamp, settings: Settings) -> pd.Timestamp:
    """As far as the weather goes and the model has learned to look, or else a day."""
    end, issued = stamps(feeds)[-1], stamps(feeds, "issue_time")
    if settings.has_runs and len(issued):
        end = min(end, issued[-1] + pd.Timedelta(hours=settings.usual_reach_hours))
    return end + _INSTANT if end > now + settings.step else now + _DAY


def _warn_of_fallbacks(X: pd.DataFrame, feeds: Feeds, settings: Settings, is_stale: bool) -> bool:
    """Warn of rows with no weather or old weather, and say whether that explains every gap."""
    gaps = X[settings.columns].isna().to_numpy()
    if (bare := gaps.all(axis=1)).any():
        there = f"The weather ends at {stamps(feeds)[-1]:%Y-%m-%d %H:%M}"
        if len(issued := stamps(feeds, "issue_time")):
            there = f"The runs were issued {period(issued)}"
        warn(
            "missing run",
            f"No run that had come by the cut-off covers {bare.sum():,} of the "
            f"{count(len(X), 'row')}, {period(X.index[bare])}. They fall back to a wide forecast "
            f"without weather. {there}. Fetch the missing run, or check day=.",
        )
    reach = settings.usual_reach_hours
    if settings.has_runs and not is_stale and (far := X["lead_hours"] > reach + _SPARE_HOURS).any():
        warn(
            "long lead",
            f"The weather of {count(far.sum(), 'row')} is older than usual: it looks up to "
            f"{X['lead_hours'].max():g} hours ahead, and that of the history {reach:g}. The "
            "intervals may be too narrow. Fetch a newer run, or forecast less far.",
        )
    return bool(bare.any() and not gaps[~bare].any())
