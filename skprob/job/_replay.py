"""A backtest: the job's own steps, each with no more than it would have known on its day."""

import sys
from collections import Counter
from copy import deepcopy
from functools import partial
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skprob._data.time import is_number
from skprob._desk.forecast import Issue
from skprob._desk.labels import farms_of
from skprob._desk.meter import Meter
from skprob._desk.notes import tell, telling
from skprob._desk.settings import Settings, span
from skprob._runtime.parallel import run_tasks
from skprob._runtime.problems import count
from skprob._runtime.warnings import held_warnings, warn
from skprob.distributions import Distribution, Quantiles
from skprob.forecasters import Climatology
from skprob.job import _steps
from skprob.job._coming import Request, issue, periods
from skprob.job._history import describe_step, first_rows
from skprob.job._weather import Feeds, stamps
from skprob.model_selection import RollingOrigin

_DAY = pd.Timedelta("1D")


class Stretch(NamedTuple):
    """The life of one fitted model."""

    first_known: pd.Timestamp
    forecasts: list[tuple[pd.Timestamp, pd.DatetimeIndex]]
    """The last stamp that is known when each is made, and its times."""


class Replayed(NamedTuple):
    """The forecasts of a `Stretch`, those of climatology, and the warnings of each step."""

    settings: Settings
    issues: list[Issue]
    baseline: Issue
    said: list[dict[str, str]]


def plan(meter: Meter, feeds: Feeds, settings: Settings, **origins: Any) -> list[Stretch]:
    """When to fit, update and forecast. `origins` are the options of `Job.backtest`."""
    describe_step(meter, settings)
    weather, has_runs = stamps(feeds), any("issue_time" in runs for runs in feeds.values())
    measured = meter.power.index.unique()
    measured = measured[(measured >= weather[0]) & (measured < weather[-1] + settings.step)]
    if measured.empty:
        first_rows(meter, feeds, settings, {})  # which says how the two differ
    dates = measured.tz_localize(None).normalize()
    start = settings.in_zone(origins["start"] or dates[len(dates) // 2])
    is_daily = has_runs and ":" in settings.cutoff
    times = measured
    if is_daily:
        end = min(settings.in_zone(dates[-1] + _DAY), weather[-1] + settings.step)
        whole = periods(start, end, settings)
        whole = whole[whole.tz_localize(None).normalize().isin(dates)]
        times = measured[measured < start].as_unit("ns").append(whole)
    elif not has_runs and settings.is_joined:
        times = measured[measured.isin(weather)]

    update, n_days = _in_days(origins["update"]), (measured[-1] - start + settings.step) / _DAY
    step = _in_days(origins["step"]) or f"{max(ceil(n_days + 1 if update else n_days / 4), 1)}D"
    gap = settings.cutoff if has_runs else "0h"
    if is_daily:
        # Wednesday's forecast is due on Tuesday, and knows Monday's power.
        in_days = not any(_length(each) % _DAY for each in (step, update))
        gap = "1D" if in_days and start == start.normalize() else "2D"
    shared = {"start": start, "gap": origins["gap"] or gap, "end": origins["end"]}
    table = pd.DataFrame(index=times)
    refits = list(RollingOrigin(step=step, window=origins["window"], **shared).split(table))
    known = np.zeros(len(times), dtype=int)
    for train, test in RollingOrigin(step=update, **shared).split(table) if update else ():
        known[test] = train.max()

    stretches = []
    days = times.tz_localize(None).normalize().asi8 * is_daily
    for train, test in refits:
        last = np.maximum(known[test], train.max())
        last[last == last[0]] = train.max()
        groups = pd.Series(test).groupby([last, days[test]])
        forecasts = [(times[row], times[own.to_numpy()]) for (row, _), own in groups]
        stretches.append(Stretch(times[train.min()], forecasts))
    return stretches


def _length(interval: Any) -> pd.Timedelta:
    """Nothing for no interval, and for one of the calendar, such as a month."""
    try:
        return span(interval, "step")
    except (TypeError, ValueError):
        return 0 * _DAY


def _in_days(interval: Any) -> Any:
    """Whole days, however they are spelt, as days of the calendar. True stands for one."""
    if isinstance(interval, bool):
        return "1D" if interval else None
    n_days, rest = divmod(_length(interval), _DAY)
    return f"{n_days}D" if n_days and not rest and not is_number(interval) else interval


def replay(
    stretches: list[Stretch], meter: Meter, feeds: Feeds, settings: Settings, unusable: dict
) -> list[Replayed]:
    """Live through each stretch, and give each cause's first warning with how often it came."""
    tell(f"Replaying from {count(len(stretches), 'origin')} ...")
    task = partial(_live_through, meter, feeds, settings, unusable)
    results = run_tasks(task, stretches, label="refits", verbose=sys.stderr.isatty())
    said = [held for result in results for held in result.said]
    n_times = Counter(cause for held in said for cause in held)
    for held in said:
        for cause, message in held.items():
            again = f" It came up in {n_times[cause]:,} steps of the replay."
            warn(cause, message + again * (n_times[cause] > 1))
    return results


def _live_through(
    meter: Meter, feeds: Feeds, settings: Settings, unusable: dict, stretch: Stretch
) -> Replayed:
    settings, stamped = deepcopy(settings), meter.power.index
    learned = stretch.forecasts[0][0]
    with held_warnings() as held:
        history = meter.take((stamped >= stretch.first_known) & (stamped <= learned))
        rows = first_rows(history, feeds, settings, unusable)
        model = _steps.fit(rows, settings)
    issues, said = [], [held]
    for last_known, times in stretch.forecasts:
        with held_warnings() as held, telling(aloud=False):
            if (is_new := (stamped > learned) & (stamped <= last_known)).any():
                _steps.update(model, meter.take(is_new), feeds, settings, {})
            learned = last_known
            asked = Request(times, feeds, {})
            issues.append(issue(model, settings, asked, {}, meter))
        said.append(held)
    return Replayed(settings, issues, _climatology(*rows, issues, settings), said)


def _climatology(X: pd.DataFrame, y: pd.Series, issues: list[Issue], settings: Settings) -> Issue:
    """The baseline: what each farm, and their sum, has produced before."""
    coming, total = pd.concat(each.X for each in issues), None
    if settings.site:
        n_farms = X["site"].nunique()
        past, future = (rows.filter(["capacity"]).groupby(level=0).sum() for rows in (X, coming))
        sums = y.groupby(level=0).sum(min_count=n_farms)
        total = _past_shares(past, sums if sums.count() else y.groupby(level=0).sum(), future)
    inputs = issues[0].inputs[:0]
    return Issue(issues[0].model, coming, inputs, _past_shares(X, y, coming), total)


def _past_shares(X: pd.DataFrame, y: pd.Series, coming: pd.DataFrame) -> Distribution:
    """Each farm's own shares of its capacity, or those of all while it has none."""
    is_scaled = "capacity" in X
    shares = y / X["capacity"].replace(0, np.nan).to_numpy() if is_scaled else y
    shares = shares.clip(0, 1 if is_scaled else None)
    by_farm = {farm: own.dropna() for farm, own in shares.groupby(farms_of(X).to_numpy())}
    codes, farms = pd.factorize(farms_of(coming))
    past = (own if len(own := by_farm.get(farm, shares[:0])) else shares.dropna() for farm in farms)
    models = [Climatology().fit(np.zeros((len(own), 1)), own.to_numpy()) for own in past]
    values = np.array([model.quantiles_ for model in models])[codes]
    forecast = Quantiles(values, models[0].levels_, (0, 1 if is_scaled else None))
    forecast = forecast.scale(coming["capacity"].to_numpy()) if is_scaled else forecast
    return forecast.clip(upper=coming["limit"].to_numpy()) if "limit" in coming else forecast
