"""From a meter file and weather runs to the rows that a model learns from."""

from typing import Any

import numpy as np
import pandas as pd

from skprob._desk.ceilings import ceilings
from skprob._desk.doubts import doubt_capacity, doubt_measured, doubt_timing, extent
from skprob._desk.files import (
    period,
    stamp_step,
)
from skprob._desk.labels import farms_of
from skprob._desk.meter import FEWEST_ROWS, Meter, check_power
from skprob._desk.notes import tell
from skprob._desk.settings import Amount, Settings
from skprob._runtime.problems import count, quote
from skprob._runtime.warnings import warn
from skprob.io import TableError
from skprob.job._aligning import align, choose_columns, hold_minutes, with_columns
from skprob.job._weather import Feeds, stamps, weather_columns

_SPARE_LEAD_HOURS = 48

Rows = tuple[pd.DataFrame, pd.Series]


def first_rows(meter: Meter, feeds: Feeds, settings: Settings, unusable: dict[str, str]) -> Rows:
    """The features and measurements to fit on, in order of time. `settings` learns of them."""
    describe_step(meter, settings)
    _describe_runs(feeds, settings)
    weather = align(feeds, meter.farms, settings, unsaid={"stale run"})
    covered = weather[weather_columns(weather)].notna().any(axis=1).to_numpy()
    _account_for(covered, meter, feeds, settings)
    if settings.has_runs:
        covered = covered & ~_is_outdated(weather["lead_hours"], meter.name)
    settings.columns = choose_columns(weather[covered], settings, unusable)
    own_columns = {
        feed: [f"{feed}_" * bool(feed) + name for name in weather_columns(runs)]
        for feed, runs in sorted(feeds.items())
    }
    settings.feeds = {
        f: [n for n in own if n in settings.columns] for f, own in own_columns.items()
    }
    X, y = _features(weather[covered], meter.take(covered), settings), meter.power[covered]

    _doubt_farms(meter, X, y, settings)
    if settings.has_runs:
        settings.lead_hours = [float(X["lead_hours"].min()), float(X["lead_hours"].max())]
        settings.usual_reach_hours = float(X["lead_hours"].resample("D").max().median())
    settings.learned_from, settings.n_fitted = y.index[0].isoformat(), len(y)
    remember_capacity(settings, X)
    return X, y


def _doubt_farms(meter: Meter, X: pd.DataFrame, y: pd.Series, settings: Settings) -> None:
    covered = X.groupby(farms_of(X).to_numpy()).indices
    for farm, whole in meter.power.groupby(meter.farms.to_numpy()):
        own = covered.get(farm, [])
        rows, power = X.iloc[own], y.iloc[own]
        capacity = rows["capacity"].max() if "capacity" in X and len(own) else None
        judged = whole if isinstance(settings.capacity, float) else power
        check_power(judged, capacity, farm)
        settings.peaks[farm] = float(whole.max())
        doubt_capacity(judged, capacity, farm)
        doubt_measured(rows[settings.columns], power)
        doubt_timing(rows[settings.columns], power, farm)
    if "capacity" not in X and max(settings.peaks.values()) > 1.5 * min(settings.peaks.values()):
        warn(
            "farm sizes",
            "The farms differ in size, and share one model. Give their capacities with sites=, "
            "or the small ones will be forecast too widely.",
        )


def later_rows(
    meter: Meter, feeds: Feeds, settings: Settings, learned_until: Any, given: dict[str, Amount]
) -> Rows:
    """The rows of an update, which may be none. The `given` amounts replace the job's."""
    _check_as_before(meter, settings)
    weather = align(feeds, meter.farms, settings, unsaid={"stale run"})
    covered = with_columns(weather, settings)[settings.columns].notna().any(axis=1).to_numpy()
    X = _features(weather[covered], meter.take(covered), settings, given)
    y = meter.power[covered]
    for farm, own in X.groupby(farms_of(X).to_numpy()).indices.items() if "capacity" in X else ():
        greatest = max(X["capacity"].to_numpy()[own].max(), settings.peaks.get(farm, 0))
        check_power(y.iloc[own], greatest, farm)
    if len(lost := meter.power.index[~covered & (meter.power.index > learned_until)]):
        warn(
            "no weather to learn",
            f"{meter.name}: no run covers {count(len(lost), 'new row')}, {period(lost)}. They "
            "are learned if a later update has both them and their weather.",
        )
    return X, y


def remember_capacity(settings: Settings, X: pd.DataFrame) -> None:
    """Keep each farm's latest capacity, for a day that has none."""
    if "capacity" in X:
        farms = X["site"].to_numpy() if settings.site else np.full(len(X), "")
        settings.last_capacity.update(X["capacity"].groupby(farms).last())


def describe_step(meter: Meter, settings: Settings) -> None:
    """Note when the meter has its stamps."""
    if meter.step is None or len(meter.power) < FEWEST_ROWS:
        raise _too_few(meter, len(meter.power))
    settings.step_minutes = int(meter.step / pd.Timedelta("1min"))
    if (earlier := stamp_step(meter.power.index)) != meter.step and earlier is not None:
        _warn_of_step(meter, earlier, "The forecasts have the new step.")
    minutes = meter.power.index[-FEWEST_ROWS:].as_unit("s").asi8 // 60
    settings.phase_minutes = int(pd.Series(minutes % settings.step_minutes).mode()[0])


def _describe_runs(feeds: Feeds, settings: Settings) -> None:
    settings.has_runs = any("issue_time" in runs for runs in feeds.values())
    settings.holds = {feed: hold_minutes(runs, settings) for feed, runs in feeds.items()}
    if settings.has_runs and settings.cutoff != "0h":
        tell(f"Forecasts are due {settings.due}, and runs arrive after {settings.delays}.")
        if settings.delay == "0h":
            tell("Real runs take hours to arrive: give that time in delay=.")


def _too_few(meter: Meter, n_rows: int, cause: str = "") -> ValueError:
    return ValueError(
        f"{meter.name} has {count(n_rows, 'row')} with both {quote(meter.power.name)} and "
        f"weather. At least {FEWEST_ROWS} are needed, and a year is good.{cause}"
    )


def _account_for(covered: np.ndarray, meter: Meter, feeds: Feeds, settings: Settings) -> None:
    """Say how many measurements have no weather, and doubt it if they lie amid the archive."""
    times, reach = meter.power.index, ""
    if settings.has_runs:
        longest = max(runs["lead_hours"].max() for runs in feeds.values() if "lead_hours" in runs)
        reach = (
            f" Runs reach {longest:g} hours ahead, and forecasts are due "
            f"{settings.due}. Check cutoff= and delay=."
        )
    if covered.sum() < FEWEST_ROWS:
        spans = f"{period(times)}, and the weather {period(stamps(feeds))}"
        raise _too_few(meter, covered.sum(), f" The measurements span {spans}.{reach}")
    if not covered.all():
        tell(f"{meter.name}: left out {count((~covered).sum(), 'row')} with no weather.")
    amid = (times > times[covered][0]) & (times < times[covered][-1])
    by_hour = pd.Series(covered[amid]).groupby(times[amid].hour).mean()
    if len(never := by_hour.index[by_hour < by_hour.max() / 4]):
        warn(
            "uncovered hours",
            f"{len(never)} of the day's hours, such as {never[0]:02}:00, mostly have no weather, "
            f"so their forecasts will be poor.{reach}",
        )


def _is_outdated(leads: pd.Series, name: str) -> np.ndarray:
    """Where the archive has a long gap or has ended, its last run may still reach for weeks."""
    usual = leads.resample("D").max().quantile(0.25)
    is_outdated = (leads > usual + _SPARE_LEAD_HOURS).to_numpy()
    if is_outdated.any():
        rows = count(is_outdated.sum(), "row")
        tell(f"{name}: left out {rows} whose newest run was days older than usual.")
    return is_outdated


def _features(
    weather: pd.DataFrame, meter: Meter, settings: Settings, given: dict[str, Amount] | None = None
) -> pd.DataFrame:
    X = with_columns(weather, settings)
    X = X.assign(**ceilings(settings, meter.farms, [meter.table, weather], given))
    return X.assign(site=meter.farms.to_numpy()) if settings.site else X


def _check_as_before(meter: Meter, settings: Settings) -> None:
    """Look for a meter that has changed its step or its unit."""
    if meter.steady_step not in (None, settings.step):
        _warn_of_step(meter, settings.step, "Fit the model again to forecast at the new step.")
    for farm, power in meter.power.groupby(meter.farms.to_numpy()):
        peak = settings.peaks.get(farm, 0)
        if peak and power.abs().max() > 5 * peak:
            raise TableError(
                f"{meter.name}: {extent(power, farm)}, and the history never passed {peak:.8g}. "
                "Give it in the history's unit, or name a faulty value in missing=."
            )
        if power.nunique() > 2 * FEWEST_ROWS and 0 < power.max() < peak / 900:
            warn(
                f"low output: {farm}",
                f"{meter.name}: {extent(power, farm)} only, and the history reached {peak:.8g}. "
                "Is the unit the same?",
            )


def _warn_of_step(meter: Meter, earlier: pd.Timedelta, advice: str) -> None:
    now, before = (step / pd.Timedelta("1min") for step in (meter.step, earlier))
    warn(
        "changed step",
        f"{meter.name}: the latest rows are {now:g} minutes apart, but {before:g} in the history. "
        f"If they hold energy, their unit has changed. {advice}",
    )
