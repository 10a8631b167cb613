"""What a report is given, in any of its forms, as forecasts and a meter."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.containers import as_pandas
from skprob._data.units import in_megawatts, stamp_in, unit_in
from skprob._desk.files import list_tables, paths_in, read_any
from skprob._desk.forecast import Forecast
from skprob._desk.labels import label, matched
from skprob._desk.market import Market
from skprob._desk.meter import Meter, read_meter
from skprob._desk.metering import meter_unit
from skprob._desk.notes import telling
from skprob._desk.settings import TOTAL, Settings, check_zone
from skprob._runtime.problems import TableError, quote
from skprob._runtime.warnings import held_warnings
from skprob.distributions import Distribution, Samples
from skprob.report._stated import Stated, stated_forecast
from skprob.report._stored import POINT, on_the_clock, read_forecasts
from skprob.report._zones import written_zone


def as_table(measured: Any, forecast: Any) -> Any:
    """Bare values get the times of a distribution that has as many rows."""
    measured = as_pandas(measured)
    if paths_in(measured) or not isinstance(forecast, Distribution | Forecast):
        return measured
    if isinstance(measured, pd.DataFrame) or _has_times(getattr(measured, "index", None)):
        return measured
    if isinstance(measured, list) and any(np.ndim(part) for part in measured):
        return measured
    index: Any = (forecast.distribution if isinstance(forecast, Forecast) else forecast).index
    if not _has_times(index) or np.shape(measured) != (len(index),):
        raise ValueError(
            "A report needs the time of each measurement. Give them as a Series on their times, "
            "or score rows that have none with skprob.metrics."
        )
    return pd.Series(np.asarray(measured, float), index, name=getattr(measured, "name", None))


def as_bids(bids: Any, forecast: Any) -> Any:
    """Bare values get the times of a forecast, which of a portfolio are its total's."""
    if isinstance(bids, Mapping):
        return {name: as_bids(own, forecast) for name, own in bids.items()}
    if isinstance(forecast, Forecast):
        forecast = forecast.total
    return None if bids is None else as_table(bids, forecast)


def at_its_own_step(
    made: Forecast, meter: Meter, settings: Settings
) -> tuple[Forecast, np.ndarray]:
    """A forecast in the step and unit of its job's meter, and each row's measurement or NaN."""
    own = made._settings
    plain = replace(own, market=replace(own.market, period=None, market_unit=None), prices=None)
    with held_warnings(), telling(aloud=False):
        made = Forecast(plain, made._issues, {})
    rows = made._described()[0][1]
    is_moved = own.header_stamp == settings.stamp == "end" and not own.stamp
    wanted = pd.MultiIndex.from_arrays([rows.index - int(is_moved) * own.step, rows["farm"]])
    farms = matched(meter.farms, own.farms) if own.site else meter.farms
    power = meter.power.set_axis(pd.MultiIndex.from_arrays([meter.power.index, farms]))
    sizes = [in_megawatts(meter_unit(each), own.step_minutes / 60) for each in (settings, own)]
    factor = sizes[0] / sizes[1] if meter.step in (None, own.step) else np.nan
    return made, factor * power[farms.notna().to_numpy()].reindex(wanted).to_numpy()


def market_of(own: Settings, target: str, given: Market, price_effect: float | None) -> Market:
    """What was `given` to a report, and otherwise what the job of its forecast knows."""
    unit = own.market.unit
    if target != own.target:
        unit = None if unit_in(target) else unit or unit_in(own.target)
    return replace(
        given,
        unit=given.unit or unit,
        settlement=given.settlement or own.market.settlement,
        price_effect=own.market.price_effect if price_effect is None else price_effect,
        has_prices=given.has_prices or bool(own.stamp),
    )


def _has_times(index: Any) -> bool:
    levels = index.levels if isinstance(index, pd.MultiIndex) else [index]
    return any(isinstance(level, pd.DatetimeIndex) for level in levels)


def evident_columns(measured: Any) -> tuple[str | None, str | None]:
    """The target and the column of farms, where a Series or a frame leaves no doubt."""
    if not isinstance(measured, pd.Series | pd.DataFrame):
        return None, None
    names = [measured.name] if measured.ndim == 1 else measured.select_dtypes("number").columns
    levels = getattr(measured.index, "levels", [])
    farms = [level.name for level in levels if not isinstance(level, pd.DatetimeIndex)]
    return names[0] if len(names) == 1 else None, farms[0] if len(farms) == 1 else None


def read_measured(measured: Any, first: Any, settings: Settings) -> Meter:
    """The meter, of which `settings` learns. The `first` forecast may show its column of farms."""
    try:
        meter = read_meter(measured, settings, is_first=True)
    except TableError as error:
        site = dict(error.settings).get("site")
        if settings.site or not site or not _has_total(first, site):
            raise
        settings.site = site
        meter = read_meter(measured, settings, is_first=True)
    settings.zone = settings.zone or check_zone(meter.power.index.tz, "market_timezone")
    settings.target, settings.farms = str(meter.power.name), sorted(meter.farms.unique())
    return meter


def _has_total(forecast: Any, site: str) -> bool:
    with suppress(TableError, TypeError), warnings.catch_warnings(action="ignore"):
        table = read_any(list_tables(forecast, site)[0], time=False, text_columns=[site])
        return site in table and bool(table[site].eq(TOTAL).any())
    return False


def read_stated(
    name: str | None, given: Any, measured: Any, settings: Settings, **options: Any
) -> dict[str, Stated]:
    """The forecasts in one entry. `options` are those of `read_forecasts`."""
    if isinstance(given, Forecast | Distribution):
        if isinstance(given, Forecast):
            exact = stated_forecast(given)
        else:
            rows = _rows_of(given, measured, name)
            exact = Stated.exact(given, rows, zone=rows.index.tz)
        rows = on_the_clock(name or "the forecast", exact.rows, settings)
        return {name or "forecast": exact._replace(rows=rows)}
    sources = list_tables(given, "forecast")
    sources = list(
        {id(each) if isinstance(each, pd.DataFrame) else each: each for each in sources}.values()
    )
    found = read_forecasts(sources, settings, **options)
    if name is not None:
        found = {name + f" {own}" * (len(found) > 1): rows for own, rows in found.items()}
    zone = written_zone(sources, settings.zone)
    return {title: _of_table(rows, zone) for title, rows in found.items()}


def _of_table(rows: pd.DataFrame, zone: Any) -> Stated:
    if POINT not in rows:
        return Stated(rows, zone=zone)
    rows = rows.dropna(subset=POINT)
    return Stated.exact(Samples(rows[[POINT]].to_numpy(float)), rows, zone=zone, is_point=True)


def _rows_of(forecast: Distribution, measured: Any, name: str | None) -> pd.DataFrame:
    """The times and farms of its own index, or else those of measurements of the same length."""
    index = forecast.index
    if (
        not _has_times(index)
        and len(getattr(measured, "shape", ()))
        and len(measured) == len(forecast)
    ):
        index = measured.index
    if index is None or not _has_times(index):
        raise ValueError(
            f"{quote(name or 'forecast')} has no times. Give them with its with_index(times), or "
            "give a Series on times with one measurement for each of its rows."
        )
    levels = [index.get_level_values(number) for number in range(index.nlevels)]
    times = [level for level in levels if isinstance(level, pd.DatetimeIndex)]
    farms = [level.map(label) for level in levels if not isinstance(level, pd.DatetimeIndex)]
    valid = next((level for level in times if "issue" not in str(level.name)), times[-1])
    facts = {"farm": np.asarray(farms[0]) if farms else "", "stamp": stamp_in(valid.name)}
    return pd.DataFrame(facts, valid)
