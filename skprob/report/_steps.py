"""Bring forecasts and measurements to one unit, one stamp and the coarser of their steps."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.periods import DAY, Periods, mean_over
from skprob._data.time import HOUR, to_seconds
from skprob._data.units import in_megawatts, is_energy, unit_in
from skprob._desk.delivery import regrouped
from skprob._desk.files import about, stamp_step
from skprob._desk.metering import doubt_unit, meter_unit, periods_of
from skprob._desk.notes import tell
from skprob._desk.settings import TOTAL, Settings
from skprob._runtime.problems import quote
from skprob._runtime.warnings import warn
from skprob.distributions import Distribution
from skprob.io import read_quantiles
from skprob.report._stated import Stated, filled, stated_forecast

_HOUR = pd.Timedelta("1h")
# Day-ahead errors an hour apart have a correlation of about 0.8.
_MEMORY_HOURS = 4.5
_SHORTEST_TO_COMPARE = 2 * DAY
_N_PATHS = 1000
_AMOUNTS = ["power", "capacity"]
_FEWEST_TO_COMPARE, _FEWEST_OF_A_STEP = 48, 12


def in_common_periods(
    given: dict[str, Stated], measured: pd.DataFrame, settings: Settings
) -> tuple[dict[str, Stated], pd.DataFrame, pd.Timedelta]:
    """The forecasts and the `measured` table in the meter's unit, and the length of a period."""
    stated = {name: each.step for name, each in given.items()}
    metered = _meter_steps(measured, given)
    own = max(metered, default=next(filter(None, stated.values()), settings.step))
    steps = {name: step or own for name, step in stated.items()}
    common = max(own, *steps.values(), settings.market.step or own)
    are_periods = (
        settings.market.is_stated
        or {own, *metered, *steps.values()} != {common}
        or any(each.rows["hours"].notna().any() for each in given.values())
    )
    if not are_periods:
        for name, each in given.items() if settings.header_stamp == "end" else ():
            _doubt_stamp(name, each, measured, own, "start")
        if unit_in(settings.target):
            given = {name: _in_unit(each, own, own, settings) for name, each in given.items()}
        return given, measured, own

    doubt_unit(settings, measured["power"].max())
    if settings.header_stamp == "end" and not settings.stamp:
        measured = _on_starts(measured, np.ones(len(measured), bool), own)
    if own < common:
        tell(f"The meter's rows are {_minutes(own)} apart, and are scored at {_minutes(common)}.")
    grid = _grid(given, steps, measured, own, common, settings)
    if not _fits(measured.index, own, grid, common):
        measured = _measured_over(measured, own, grid, settings)
    found = {}
    for name, each in given.items():
        step = steps[name]
        if step != own:
            tell(f"The rows of {quote(name)} are {_minutes(step)} apart, each for its period.")
        if each.made is not None and step < common and _is_a_markets(common):
            each, step = stated_forecast(each.made._delivered_in(common, None), each), common
        each = each._replace(rows=_on_starts(each.rows, each.rows["stamp"].eq("end"), step))
        unconverted, each = each, _in_unit(each, step, common, settings)
        if each is not unconverted and unconverted.unit and not unit_in(settings.target):
            _doubt_conversion(name, unconverted, each, measured, settings)
        if not _fits(each.rows.index, step, grid, common):
            each = _forecast_over(name, each, step, grid)
        if "end" in (settings.stamp, settings.header_stamp):
            _doubt_stamp(name, each, measured, -step, "end")
        found[name] = each
    return found, measured, common


def _minutes(step: pd.Timedelta) -> str:
    return f"{step.total_seconds() / 60:g} minutes"


def _is_a_markets(step: pd.Timedelta) -> bool:
    return step == DAY or HOUR % step.total_seconds() == 0


def _meter_steps(measured: pd.DataFrame, given: dict[str, Stated]) -> set[pd.Timedelta]:
    """The steps that the farms' meters had while there were forecasts."""
    first = min(each.rows.index.min() for each in given.values())
    last = max(each.rows.index.max() for each in given.values())
    during = measured[(measured.index >= first) & (measured.index <= last + DAY)]
    steps: set[pd.Timedelta] = set()
    seen = set()
    for rows in during.groupby("farm").indices.values():
        times = during.index[rows]
        if (key := (len(times), times[0], times[-1])) not in seen and (usual := stamp_step(times)):
            seen.add(key)
            periods = periods_of(times, "start", usual)
            lengths, n_rows = np.unique(
                (periods.ends - periods.starts).round("min"), return_counts=True
            )
            steps |= {usual, *map(pd.Timedelta, lengths[n_rows >= _FEWEST_OF_A_STEP])}
    steps = steps or set(filter(None, [stamp_step(measured.index)]))
    return {DAY if abs(step - DAY) <= _HOUR else step for step in steps}


def _on_starts(rows: pd.DataFrame, is_end: Any, step: pd.Timedelta) -> pd.DataFrame:
    if not is_end.any():
        return rows
    earlier = rows.index - (pd.DateOffset(days=1) if step == DAY else step)
    return rows.set_axis(rows.index.where(~np.asarray(is_end), earlier))


def _grid(
    given: dict[str, Stated],
    steps: dict[str, pd.Timedelta],
    measured: pd.DataFrame,
    own: pd.Timedelta,
    common: pd.Timedelta,
    settings: Settings,
) -> Periods:
    """The periods of whoever has the longest, or else those that were asked for."""
    times = measured.index
    for name, each in given.items():
        if steps[name] == common and (own < common or settings.market.step):
            times = _on_starts(each.rows, each.rows["stamp"].eq("end"), common).index
            return Periods.of_step(times.unique().sort_values(), common)
    periods = Periods.of_step(times.unique().sort_values(), own)
    is_mixed = own == common and (periods.starts[1:] < periods.ends[:-1] - own / 4).any()
    if own < common or (is_mixed and _is_a_markets(common)):
        return Periods(periods.starts, periods.starts + pd.Timedelta("1min")).covering(common)
    return periods


def _fits(times: pd.DatetimeIndex, step: pd.Timedelta, grid: Periods, common: pd.Timedelta) -> bool:
    """Whether rows are periods of the `grid` already, as far as they meet it."""
    times = times.unique()
    position = grid.starts.searchsorted(times) - 1
    is_inside = (position >= 0) & (times < grid.ends[position] - common / 10)
    return step == common and not (is_inside & ~times.isin(grid.starts)).any()


def _measured_over(
    measured: pd.DataFrame, step: pd.Timedelta, grid: Periods, settings: Settings
) -> pd.DataFrame:
    """Each farm's means or, of energy, its sums. A period with a gap has no measurement."""
    columns, parts = [*_AMOUNTS, "wind"], []
    for farm, rows in measured.groupby("farm"):
        periods = periods_of(rows.index, "start", min(stamp_step(rows.index) or step, step))
        values = rows[columns].to_numpy(float, copy=True)
        if counts := is_energy(meter_unit(settings)):
            values[:, :2] /= periods.hours[:, np.newaxis]
        means = mean_over(values, periods, grid)
        if counts:
            means[:, :2] *= grid.hours[:, np.newaxis]
        parts.append(pd.DataFrame(means, grid.starts, columns).assign(farm=farm))
    whole = pd.concat(parts).dropna(subset="power").sort_index(kind="stable")
    if whole.empty:
        raise ValueError("The meter fills none of the periods to score. Give more of its rows.")
    return whole


def _in_unit(each: Stated, step: pd.Timedelta, common: pd.Timedelta, settings: Settings) -> Stated:
    """The forecast in the meter's unit. Energy is that of its `common` period at the same power."""
    rows, wanted = each.rows, meter_unit(settings)
    hours = Periods.of_step(rows.index, step).hours
    whole = common / _HOUR
    if common == DAY:
        whole = Periods.of_step(rows.index.normalize(), DAY).hours
    units, factor = filled(rows, {"unit": wanted})["unit"].to_numpy(), np.ones(len(rows))
    for unit in pd.unique(units):
        ratio = in_megawatts(unit, hours) / in_megawatts(wanted, whole)
        factor = np.where(units == unit, ratio, factor)
    return each if np.allclose(factor, 1) else each.scaled(factor)


def _forecast_over(name: str, each: Stated, step: pd.Timedelta, grid: Periods) -> Stated:
    """Sums of scenarios, whose dependence has to be assumed: quantiles do not state it."""
    rows = each.rows.dropna(subset=each.levels).sort_values("lead_hours", kind="stable")
    if each.distribution is None:
        with about(name):
            forecast: Distribution = read_quantiles(rows[each.levels]).clip(lower=0)
    else:
        forecast = each.distribution[rows["row"].to_numpy()]
    # Several runs may have forecast one time.
    run = rows.groupby([rows.index, "farm"]).cumcount().astype(str).to_numpy()
    facts = rows.assign(name=rows["farm"], farm=rows["farm"] + "/" + run)
    paths = partial(_lasting_paths, forecast, to_seconds(rows.index) / HOUR)
    given = Periods.of_step(rows.index.unique().sort_values(), step)
    merged, facts = regrouped((forecast.with_index(None), facts), given, grid, paths)
    assumption = (
        f"{quote(name)} does not say how its errors go together in time. For longer periods they "
        f"are taken to last about {_MEMORY_HOURS:g} hours"
    )
    if grid.hours.max() > 3:
        warn(
            f"assumed dependence: {name}",
            f"{assumption}, so its intervals may be misjudged. Forecast such periods with period=.",
        )
    else:
        tell(f"{assumption}.")
    facts = facts.assign(farm=facts["name"]).drop(columns=["name", "limit"], errors="ignore")
    if each.distribution is not None:
        return each._replace(rows=facts.assign(row=np.arange(len(facts))), distribution=merged)
    facts[each.levels] = merged.quantile(each.levels)
    return each._replace(rows=facts)


def _lasting_paths(forecast: Distribution, hours: np.ndarray, rows: np.ndarray) -> np.ndarray:
    moments, position = np.unique(hours[rows], return_inverse=True)
    normal = np.random.default_rng(0).standard_normal((len(moments), _N_PATHS))
    for row, memory in enumerate(np.exp(-np.diff(moments) / _MEMORY_HOURS), 1):
        normal[row] = memory * normal[row - 1] + np.sqrt(1 - memory**2) * normal[row]
    levels = (normal.argsort(axis=1).argsort(axis=1) + 0.5) / _N_PATHS
    return forecast[rows].ppf(levels[position])


def _doubt_conversion(
    name: str, given: Stated, converted: Stated, measured: pd.DataFrame, settings: Settings
) -> None:
    """A meter whose name states no unit may have been brought to the forecast's already."""
    farms = given.rows["farm"].to_numpy()
    own = (farms != TOTAL) | (farms == TOTAL).all()
    times = given.rows.index[own & given.rows.index.isin(measured.index)]
    if times.empty or times.max() - times.min() < _SHORTEST_TO_COMPARE:
        return
    level = measured.loc[measured.index.isin(times), "power"].mean()
    own &= given.rows.index.isin(times)
    before, after = (np.nanmean(each.centre[own]) for each in (given, converted))
    if 0.8 * before < level < 1.25 * before and not 0.6 * after < level < after / 0.6:
        warn(
            f"forecast unit: {name}",
            f"{quote(settings.target)} is taken to be in {meter_unit(settings)}, but its values "
            f"fit those of {quote(name)}, which are in {given.unit}. Give the meter's unit=.",
        )


def _doubt_stamp(
    name: str, each: Stated, measured: pd.DataFrame, by: pd.Timedelta, other: str
) -> None:
    """Beside a meter of ends, a forecast that states no stamp may have either."""
    if each.rows["stamp"].notna().all():
        return
    truth, centre, errors = measured.set_index("farm", append=True)["power"], each.centre, []
    for times in (each.rows.index, each.rows.index + by):
        keys = pd.MultiIndex.from_arrays([times, each.rows["farm"]])
        errors.append(np.abs(truth.reindex(keys).to_numpy() - centre))
    both = pd.DataFrame(np.column_stack(errors)).dropna()
    taken = "start" if other == "end" else "end"
    statement = f"{quote(name)} is taken to be stamped at the {taken} of each period"
    if len(both) >= _FEWEST_TO_COMPARE and both[1].mean() < 0.97 * both[0].mean():
        warn(
            f"forecast stamp: {name}",
            f"{statement}, but fits the meter better at the {other}. Say which is right, as in "
            f"forecast_stamp={other!r}.",
        )
    else:
        tell(f"{statement}. If it is not, pass forecast_stamp={other!r}.")
