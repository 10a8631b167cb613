"""From a meter file and weather runs to the rows that a model learns from."""

from typing import Any

import numpy as np
import pandas as pd

from skprob._data.names import fold
from skprob._data.winds import find_winds
from skprob._desk.ceilings import ceilings
from skprob._desk.doubts import doubt_capacity, doubt_measured, doubt_timing, extent, without_spikes
from skprob._desk.files import (
    period,
    stamp_step,
)
from skprob._desk.labels import farms_of
from skprob._desk.meter import FEWEST_ROWS, Meter, check_power
from skprob._desk.notes import in_job_terms, tell
from skprob._desk.settings import Amount, Settings
from skprob._desk.wind import hub_speed
from skprob._online.policy import rows_by_site
from skprob._runtime.problems import count, quote
from skprob._runtime.warnings import warn
from skprob.io import TableError
from skprob.job._aligning import align, choose_columns, hold_minutes, with_columns
from skprob.job._weather import Feeds, stamps, weather_columns
from skprob.operation import PortfolioForecaster

_SPARE_LEAD_HOURS = 48

Rows = tuple[pd.DataFrame, pd.Series]


def first_rows(meter: Meter, feeds: Feeds, settings: Settings, unusable: dict[str, str]) -> Rows:
    """The features and measurements to fit on, in order of time. `settings` learns of them."""
    describe_step(meter, settings)
    _describe_runs(feeds, settings)
    weather = align(feeds, meter.farms, settings, unsaid={"stale run"})
    covered = weather[weather_columns(weather)].notna().any(axis=1).to_numpy()
    if covered.sum() >= FEWEST_ROWS:
        settings.columns = choose_columns(weather[covered], settings, unusable)
        covered = _has_weather(weather[settings.columns], settings)
    _account_for(covered, meter, feeds, settings)
    if settings.has_runs:
        covered = covered & ~_is_outdated(weather["lead_hours"], meter.name)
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


def _has_weather(weather: pd.DataFrame, settings: Settings) -> np.ndarray:
    """The rows with some wind's speed or, where other columns may stand for it, with any value."""
    present = weather.notna()
    if hub_speed(weather[:1]) is None or settings.power_forecasts:
        return present.any(axis=1).to_numpy()
    winds = [wind.columns for wind in find_winds(list(weather)) if wind.has_speed]
    needs = ([own["speed"]] if "speed" in own else [own["u"], own["v"]] for own in winds)
    return np.any([present[names].to_numpy().all(axis=1) for names in needs], axis=0)


def _doubt_farms(meter: Meter, X: pd.DataFrame, y: pd.Series, settings: Settings) -> None:
    covered = X.groupby(farms_of(X).to_numpy()).indices
    vendors = tuple(map(fold, settings.power_forecasts))
    weather = [name for name in settings.columns if not fold(name).endswith(vendors)]
    for farm, whole in meter.power.groupby(meter.farms.to_numpy()):
        own = covered.get(farm, [])
        rows, power = X.iloc[own], y.iloc[own]
        capacity = rows["capacity"].max() if "capacity" in X and len(own) else None
        whole = without_spikes(whole, capacity)
        judged = whole if isinstance(settings.capacity, float) else without_spikes(power, capacity)
        check_power(judged, capacity, farm)
        settings.peaks[farm] = float(whole.max())
        doubt_capacity(judged, capacity, farm)
        doubt_measured(rows[weather], power)
        doubt_timing(rows[settings.columns], power, farm)
    if "capacity" not in X and max(settings.peaks.values()) > 1.5 * min(settings.peaks.values()):
        warn(
            "farm sizes",
            "The farms differ in size, and share one model. Give their capacities with sites=, "
            "or the small ones will be forecast too widely.",
        )


def unlearned(meter: Meter, model: Any, settings: Settings, *, peek: bool = False) -> Meter:
    """The measurements that are new or revised, and so need weather. A `peek` changes nothing."""
    if meter.steady_step not in (None, settings.step) and (
        meter.power.index[-1] > model.learned_until_
    ):
        _warn_of_step(meter, settings.step, "Fit the model again to forecast at the new step.")
    return meter.take(_ask(model, "_news", meter, peek=peek))


def later_rows(
    meter: Meter, feeds: Feeds, settings: Settings, model: Any, given: dict[str, Amount]
) -> Rows:
    """The rows of the `unlearned` measurements. The `given` amounts replace the job's.

    Revised values that no run covers go to the `model` at once, which still has their weather.
    """
    weather = align(feeds, meter.farms, settings, unsaid={"stale run"})
    covered = _has_weather(with_columns(weather, settings)[settings.columns], settings)
    X = _features(weather[covered], meter.take(covered), settings, given)
    plausible = _in_unit(meter, covered, X, settings)
    if (bare := ~covered & plausible).any():
        with in_job_terms():
            bare[bare] = ~_ask(model, "_revise", meter.take(bare))
    if len(lost := meter.power.index[bare & (meter.power.index > model.learned_until_)]):
        warn(
            "no weather to learn",
            f"{meter.name}: no run covers {count(len(lost), 'new row')}, {period(lost)}. They "
            "are learned if a later update has both them and their weather.",
        )
    return X[plausible[covered]], meter.power[covered & plausible]


def _ask(model: Any, question: str, meter: Meter, **options: bool) -> np.ndarray:
    """What the model of each row's farm answers."""
    farms, answers = meter.farms.to_numpy(str), np.zeros(len(meter.power), dtype=bool)
    parts: Any = model.estimators_ if isinstance(model, PortfolioForecaster) else {None: model}
    has_own = np.isin(farms, [name for name in parts if name is not None])
    for name, own in rows_by_site(np.where(has_own, farms, "")).items():
        rows = meter.power.index[own], farms[own], meter.power.to_numpy()[own]
        answers[own] = getattr(parts[name or None], question)(*rows, **options)
    return answers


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


def _in_unit(meter: Meter, covered: np.ndarray, X: pd.DataFrame, settings: Settings) -> np.ndarray:
    """The rows of the farms whose meter has kept its unit. It is an error if no farm's has."""
    capacity, plausible = np.zeros(len(covered)), np.ones(len(covered), dtype=bool)
    capacity[covered] = X.get("capacity", 0)
    errors = {}
    for farm, own in rows_by_site(meter.farms.to_numpy(str)).items():
        peak = settings.peaks.get(farm, 0)
        greatest = (
            max(capacity[own].max(), peak) if "capacity" in X and covered[own].any() else None
        )
        power = without_spikes(meter.power.iloc[own], greatest, peak=peak)
        try:
            _check_as_before(meter.name, power, farm, peak, greatest)
        except ValueError as error:
            errors[farm], plausible[own] = error, False
    if len(errors) >= max(len(settings.farms), 1):
        raise next(iter(errors.values()))
    for farm, cause in errors.items():
        warn(f"wrong unit: {farm}", f"The farm's new rows were left out. {cause}")
    return plausible


def _check_as_before(
    name: str, power: pd.Series, farm: str, peak: float, capacity: float | None
) -> None:
    """Look for a meter that has changed its unit."""
    if peak and power.abs().max() > 5 * max(peak, capacity or 0):
        raise TableError(
            f"{name}: {extent(power, farm)}, and the history never passed {peak:.8g}. "
            "Give it in the history's unit, or name a faulty value in missing=."
        )
    if capacity and len(power):
        check_power(power, capacity, farm)
    if 0 < power.max() < peak / 900 and power.nunique() > 2 * FEWEST_ROWS:
        warn(
            f"low output: {farm}",
            f"{name}: {extent(power, farm)} only, and the history reached {peak:.8g}. "
            "Is the unit the same?",
        )


def _warn_of_step(meter: Meter, earlier: pd.Timedelta, advice: str) -> None:
    now, before = (step / pd.Timedelta("1min") for step in (meter.step, earlier))
    warn(
        "changed step",
        f"{meter.name}: the latest rows are {now:g} minutes apart, but {before:g} in the history. "
        f"If they hold energy, their unit has changed. {advice}",
    )
