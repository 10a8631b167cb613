"""When a backtest fits, updates and forecasts."""

from math import ceil
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skprob._data.time import is_number
from skprob._desk.meter import Meter
from skprob._desk.settings import Settings, span
from skprob.job._coming import periods
from skprob.job._history import describe_step, first_rows
from skprob.job._weather import Feeds, stamps
from skprob.model_selection import RollingOrigin

_DAY = pd.Timedelta("1D")


class Stretch(NamedTuple):
    """The life of one fitted model."""

    first_known: pd.Timestamp
    forecasts: list[tuple[pd.Timestamp, pd.DatetimeIndex]]
    """The last stamp that is known when each is made, and its times."""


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
    # Bids are due on the day before, also if the weather has no cut-off.
    if is_daily or (settings.market.has_prices and _length(gap) < _DAY):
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
