"""The meter of a job: its farms, the rows that may be learned, and any weather beside them."""

from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.names import find_column, fold
from skprob._data.time import HOUR, to_seconds, usual_step
from skprob._desk.files import (
    period,
)
from skprob._desk.labels import is_numeric, matched
from skprob._desk.meter import Meter, read_meter
from skprob._desk.notes import tell
from skprob._desk.settings import DEFAULT_CUTOFF, TOTAL, Settings, check_zone, column_name
from skprob._online import policy
from skprob._runtime.problems import count, listing, quote
from skprob._runtime.warnings import warn
from skprob.job._weather import Feeds, joined_feeds, read_feeds

# The clocks of all zones lie within this of UTC.
_FURTHEST_ZONE = pd.Timedelta("14h")


def first_meter(given: Any, settings: Settings, until: Any = None, now: Any = None) -> Meter:
    """The measurements to fit on. `settings` learns their zone and their farms."""
    meter = read_meter(given, settings, is_first=True)
    meter = _describe_meter(meter, settings)
    meter = _known_by(meter, settings, until, now)
    if meter.power.empty:
        raise ValueError(f"{meter.name}: {quote(settings.target)} has no values to learn from.")
    return _without_strays(meter)


def later_meter(given: Any, settings: Settings, until: Any = None, now: Any = None) -> Meter:
    """The measurements of an update, which may be none."""
    meter = read_meter(given, settings)
    if meter.power.index.tz is not None and not settings.zone:
        raise ValueError(
            f"{meter.name} has a time zone, and the model was fitted on times that had none. "
            "Fit it again with timezone=."
        )
    farms = matched(meter.farms, settings.farms)
    for stranger, n_rows in meter.farms[farms.isna().to_numpy()].value_counts().items():
        nearest = get_close_matches(stranger, settings.farms, 1, 0)[0]
        warn(
            f"unknown farm: {stranger}",
            f"{meter.name}: left out {count(n_rows, 'row')} of {quote(stranger)}, which is no farm "
            f"of this model. The nearest name is {quote(nearest)}. Correct it, or add the farm "
            "with add_farms or 'skprob add'.",
        )
    meter = Meter(meter.name, meter.table, meter.power, farms).take(farms.notna().to_numpy())
    return _known_by(meter, settings, until, now)


def _known_by(meter: Meter, settings: Settings, until: Any, now: Any) -> Meter:
    """The rows before `until`, less those whose time had not come by `now`."""
    if until is not None:
        meter = meter.before(settings.in_zone(until))
    present = settings.in_zone(pd.Timestamp.now("UTC") if now is None else now)
    if now is None and not settings.zone:
        present += _FURTHEST_ZONE
    times = meter.power.index
    first = settings.in_zone(settings.learned_from) if settings.learned_from else times.min()
    if now is None and first > present:  # A simulation of a coming year.
        return meter
    is_future = policy.not_yet_measured(
        to_seconds(times) / HOUR,
        meter.farms.to_numpy(),
        meter.power.to_numpy(),
        to_seconds(pd.DatetimeIndex([present]))[0] / HOUR,
    )
    if is_future.any():
        warn(
            "future stamp",
            f"{meter.name}: left out {count(is_future.sum(), 'row')} stamped in the future or "
            f"padding the rest of today, {period(times[is_future])}. They are learned if they "
            "come again once measured. Check the meter's clock and zone.",
        )
    return meter.take(~is_future)


def _without_strays(meter: Meter) -> Meter:
    """A history less the few stamps far beyond its end, which would pass for its latest."""
    hours, has_zone = to_seconds(meter.power.index) / HOUR, meter.power.index.tz is not None
    step, present = usual_step(np.unique(hours)) or 1.0, policy.present_hour(has_zone)
    ahead = hours > policy.first_clock(hours, step, present, policy.DOUBTED_GAP)
    policy.say(*policy.AHEAD, hours[ahead], meter.farms[ahead].to_numpy(str), has_zone)
    return meter.take(~ahead) if ahead.any() else meter


def _describe_meter(meter: Meter, settings: Settings) -> Meter:
    settings.target = str(meter.power.name)
    if not settings.zone and meter.power.index.tz is not None:
        settings.zone = check_zone(meter.power.index.tz, "market_timezone")
    if not settings.site:
        texts = meter.table.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"])
        settings.aliases = [
            str(each.dropna().iloc[0]) for _, each in texts.items() if each.nunique() == 1
        ]
        return meter
    settings.site = str(find_column(settings.site, meter.table))
    if settings.sites:
        farms = matched(meter.farms, list(settings.sites))
        if farms.hasnans:
            raise ValueError(
                f"sites= has no row for {listing(meter.farms[farms.isna().to_numpy()].unique())}. "
                f"It names {listing(settings.sites)}."
            )
        meter = Meter(meter.name, meter.table, meter.power, farms)
    settings.farms = sorted(settings.sites or meter.farms.unique())
    if unmetered := set(settings.farms) - set(meter.farms):
        tell(f"With no measurement, but part of the total: {listing(sorted(unmetered))}.")
    if TOTAL in map(fold, settings.farms):
        raise ValueError(f"{meter.name}: remove the rows of '{TOTAL}', which the job adds up.")
    return meter


def read_archive(weather: Any, meter: Meter, settings: Settings) -> tuple[Feeds, dict[str, str]]:
    """The weather of a history, which is beside the measurements if none is given.

    With it come the reasons why other columns of the meter are of no use.
    """
    settings.is_joined = weather is None
    settings.cutoff = settings.cutoff or ("0h" if settings.is_joined else DEFAULT_CUTOFF)
    feeds, unusable = (
        own_weather(meter, settings)
        if weather is None
        else (read_feeds(weather, settings, to_fit=True), {})
    )
    names = dict.fromkeys([*meter.table, *(name for runs in feeds.values() for name in runs)])
    names |= {f"{feed}_{name}": None for feed, runs in feeds.items() if feed for name in runs}
    for name in [*settings.ignore, *(name for name, _ in settings.where)]:
        find_column(name, names | {"site": None})
    return feeds, unusable


def own_weather(meter: Meter, settings: Settings) -> tuple[Feeds, dict[str, str]]:
    """The weather that stands beside the measurements, and why other columns are none."""
    table, unusable = beside_the_power(meter, settings)
    if not any(is_numeric(column) for _, column in table.items()):
        raise ValueError(f"{meter.name} holds no weather. Pass past runs with weather='RUNS'.")
    table = table.assign(site=meter.farms.to_numpy()) if settings.site else table
    return joined_feeds(table, settings), unusable


def beside_the_power(meter: Meter, settings: Settings) -> tuple[pd.DataFrame, dict[str, str]]:
    """The columns of a meter that may be weather, and why others are none."""
    taken = [settings.target, settings.site, *settings.ignore, *(n for n, _ in settings.where)]
    taken = list(map(fold, [*taken, column_name(settings.capacity), column_name(settings.limit)]))
    unusable, names = {}, []
    for name, column in meter.table.items():
        if fold(name) in taken:
            continue
        if column.dtype.kind == "M" or fold(name) in ("model", "leadhours"):
            names.append(name)
        elif settings.variables and fold(name) not in map(fold, settings.variables):
            unusable[name] = "as asked"
        elif not is_numeric(column):
            unusable[name] = "not numbers"
        elif not settings.variables and not settings.n_fitted and _counts_rows(column):
            unusable[name] = "row numbers"
        else:
            names.append(name)
    return meter.table[names], unusable


def _counts_rows(column: pd.Series) -> bool:
    steps = np.diff(np.sort(column.to_numpy(float, na_value=np.nan)))
    is_counter = column.is_monotonic_increasing or np.mean(steps == 1) > 0.9
    return len(column) > 2 and column.is_unique and is_counter
