"""`Job.fit_predict`: what one weather source is for, and which of its times to forecast."""

import os
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.names import fold
from skprob._data.winds import find_winds
from skprob._desk.files import stamp_step
from skprob._desk.forecast import Issue
from skprob._desk.labels import is_numeric
from skprob._desk.meter import Meter
from skprob._desk.metering import weather_on_starts
from skprob._desk.settings import DEFAULT_CUTOFF, Settings
from skprob._runtime.problems import listing
from skprob._runtime.warnings import held_warnings, pass_on, warn
from skprob.io import read_table
from skprob.job._coming import Request, periods, request
from skprob.job._fleet import _daily, _growing
from skprob.job._fleet._archive import Archive, ReadFeeds
from skprob.job._fleet._groups import Inputs
from skprob.job._fleet._meters import Meters
from skprob.job._measurements import beside_the_power, read_archive
from skprob.job._weather import Feeds, read_feeds, stamps, weather_columns
from skprob.job._workers import Workplace

_INSTANT = pd.Timedelta("1s")


def fit_predict(
    meter: Meter, weather: Any, archive: Any, settings: Settings, place: Workplace, when: Any
) -> tuple[Any, Issue]:
    """The model and its forecast. `when` has the day, the horizon and the present, or Nones."""
    past, coming, unusable = _read_both(meter, weather, archive, settings)
    is_archive, is_open = past is coming, all(each is None for each in when)
    inputs = Inputs(settings, Meters.held(meter), Archive(ReadFeeds(past, unusable)), place)
    model, coming = _growing.fit(inputs), weather_on_starts(coming, settings)
    if is_open:
        asked = _all_there_is(coming, is_archive, model.learned_until_, settings)
    else:
        asked = request(settings, coming, *when)
    inputs = Inputs(settings, None, Archive(ReadFeeds(asked.feeds, {})), place)
    made = _daily.forecast(
        model, inputs, partial(_with_own_runs, asked._replace(feeds={})), {}, None
    )
    if is_open and settings.is_joined:
        made = _rows_of_the_file(made, coming, weather, settings)
    return model, made


def _with_own_runs(asked: Request, weather: ReadFeeds, _: Settings) -> Request:
    return asked._replace(feeds=weather.feeds)


def _read_both(
    meter: Meter, weather: Any, archive: Any, settings: Settings
) -> tuple[Feeds, Feeds, dict[str, str]]:
    """The past weather, the coming weather, and why some columns are of no use.

    Without an `archive`, the past is in `weather` if that has runs for the measurements or if
    the meter has no columns like its own. Otherwise it is beside the measurements.
    """
    if archive is not None:
        past, unusable = read_archive(archive, meter, settings)
        return past, read_feeds(weather, settings), unusable
    beside = beside_the_power(meter, settings)[0]
    if not any(is_numeric(column) for _, column in beside.items()):
        past, unusable = read_archive(weather, meter, settings)
        return past, past, unusable
    # Two files of one layout are read in one way.
    shared = {k: v for k, v in settings.meter_reading.items() if k not in ("sheet", "member")}
    alike = replace(settings, weather_reading=shared | settings.weather_reading)
    with held_warnings() as held:
        try:
            coming = read_feeds(weather, alike)
        except ValueError:
            coming = read_feeds(weather, alike := settings)
    issued, times = stamps(coming, "issue_time"), stamps(coming)
    covers = ((meter.power.index >= times[0]) & (meter.power.index <= times[-1])).mean() > 0.5
    if not (len(issued) > 1 and covers):
        own = settings.cutoff
        past, unusable = read_archive(None, meter, settings)
        lacking = _lacking(past, coming, meter.power.index[-1])
        if not covers or set(_columns(past)) - set(lacking):
            _check_wind(past, lacking)
            settings.weather_reading = alike.weather_reading
            pass_on({cause: text for cause, text in held.items() if "no numbers" not in text})
            return past, coming, unusable | lacking
        settings.cutoff = own or DEFAULT_CUTOFF
    past, unusable = read_archive(weather, meter, settings)
    return past, past, unusable


def _columns(feeds: Feeds) -> dict[str, pd.Series]:
    return {
        f"{feed}_" * bool(feed) + name: runs[name].set_axis(runs["time"])
        for feed, runs in feeds.items()
        for name in weather_columns(runs)
    }


def _lacking(past: Feeds, coming: Feeds, last: pd.Timestamp) -> dict[str, str]:
    """A measured column may have values where the files overlap, but none in the rows ahead."""
    offered = {fold(name): column for name, column in _columns(coming).items()}
    reasons = {}
    for name in _columns(past):
        if (column := offered.get(fold(name))) is None:
            reasons[name] = "not in the weather file"
        elif (ahead := column.index > last).any() and column[ahead].isna().all():
            reasons[name] = "empty in the weather file"
    return reasons


def _check_wind(past: Feeds, lacking: dict[str, str]) -> None:
    usable = [name for name in _columns(past) if name not in lacking]
    if usable and not any(wind.has_speed for wind in find_winds(usable)):
        winds = [wind for wind in find_winds(list(_columns(past))) if wind.has_speed]
        if lost := [column for wind in winds for column in wind.columns.values()]:
            raise ValueError(
                f"The history's wind, {listing(lost)}, cannot be used, and there is no other. "
                "Both files need it, as numbers and under the same names."
            )


def _all_there_is(
    coming: Feeds, is_archive: bool, last: pd.Timestamp, settings: Settings
) -> Request:
    """The times of the weather or, of an archive, those after the `last` measurement."""
    times = stamps(coming).as_unit("ns").rename("time")
    first, end = last + settings.step if is_archive else times[0], times[-1]
    if is_archive and settings.has_runs:
        end = min(end, first + pd.Timedelta(hours=settings.usual_reach_hours))
    grid = periods(first, end + _INSTANT, settings)
    if settings.is_joined:
        step = stamp_step(times) or settings.step
        if step != settings.step:
            warn(
                "changed step",
                f"The weather's rows are {step.total_seconds() / 60:g} minutes apart, but "
                f"{settings.step_minutes} in the history. Each forecast is of one value like the "
                "history's, not of a sum or a mean of several.",
            )
        # Between coarse rows, the history's step gives the features the neighbours they had.
        after = times[np.minimum(times.searchsorted(grid), len(times) - 1)]
        is_between = (after - step).isin(times) & (after - grid < step) & (step > settings.step)
        grid = times.union(grid[is_between]).rename("time")
    if grid.empty:
        raise ValueError("The weather ends with the measurements. Pass day= or until=.")
    delays = dict.fromkeys(coming, pd.Timedelta(0))
    return Request(grid, coming, {"cutoff": "0h", "delays": delays, "unsaid": {"stale run"}})


def _rows_of_the_file(made: Issue, coming: Feeds, weather: Any, settings: Settings) -> Issue:
    """The forecast of the weather's own times. Those of one farm keep the order of their file."""
    times = stamps(coming)
    rows = np.flatnonzero(made.X.index.isin(times))
    source = weather[0] if isinstance(weather, list) and len(weather) == 1 else weather
    if not settings.site and isinstance(source, str | os.PathLike):
        with suppress(ValueError, OSError), warnings.catch_warnings(action="ignore"):
            listed = read_table(source, **settings.weather_reading).index.unique()
            order = made.X.index.get_indexer(listed)
            rows = order[order >= 0] if set(order[order >= 0]) == set(rows) else rows
    total = None if made.total is None else made.total[made.X.index.unique().isin(times)]
    inputs = made.inputs[made.inputs.index.isin(times)]
    return Issue(made.model, made.X.iloc[rows], inputs, made.farms[rows], total)
