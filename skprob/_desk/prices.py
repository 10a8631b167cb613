"""The prices that a job has learned, and the bids that it makes with those it may know."""

import re
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.periods import DAY, Periods
from skprob._data.time import HOUR
from skprob._desk.files import about, paths_in, period
from skprob._desk.meter import has_no_rows
from skprob._desk.metering import check_stamps_known, meter_unit
from skprob._desk.notes import tell
from skprob._desk.settings import DEFAULT_CUTOFF, Settings
from skprob._runtime.problems import TableError, count, listing
from skprob._runtime.warnings import held_warnings, warn
from skprob.decisions import Bidder
from skprob.distributions import Distribution
from skprob.io import read_prices

# Some operators settle a month's imbalance only in the month after the next.
_STALE = pd.Timedelta(days=90)
_NO_DATA = re.compile("is empty|is HTML|is not text|no rows|cut short")
_SIDES = ["shortfall", "surplus"]


def learn_prices(given: Any, settings: Settings) -> pd.DataFrame | None:
    """The job's prices with the `given` ones, which replace them, on the job's clock."""
    if has_no_rows(given):
        return settings.prices
    check_stamps_known(settings)
    reading = settings.market.price_reading
    try:
        new = _read(given, reading)
    except TableError as error:
        if settings.prices is None or not _is_broken_download(error, given):
            raise
        warn("broken file: prices", f"The job keeps the prices that it has. {error}")
        return settings.prices
    if new.index.tz is None and (guess := settings.meter_reading.get("timezone")):
        tell(f"The prices state no zone, and are taken to be in the meter's, {guess}.")
        new = _read(given, reading | {"timezone": guess})
    if new.index.tz is None and settings.zone:
        raise TableError("The prices state no time zone.", ("price_timezone", settings.zone))
    if new.index.tz is not None and not settings.zone:
        raise TableError("The prices state a time zone, and the meter none.", ("timezone", "ZONE"))
    tell(f"Read the prices of {count(len(new), 'period')}, {period(new.index)}.")
    prices = new if settings.prices is None else _joined(settings.prices, new)
    prices = prices.tz_convert(settings.zone) if settings.zone else prices
    if "imbalance" in prices and set(_SIDES) <= set(prices):  # a market may change its rules
        prices = prices.fillna(dict.fromkeys(_SIDES, prices["imbalance"])).drop(columns="imbalance")
    bidder_for(prices, settings).fit(prices)  # which checks them
    return settings.prices if prices.equals(settings.prices) else prices


def _is_broken_download(error: TableError, given: Any) -> bool:
    """Such a file must not keep the morning's measurements from being learned."""
    return bool(paths_in(given) and not error.settings and _NO_DATA.search(error.statement))


def _joined(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Both were checked when they were read, but not against each other."""
    return read_prices([old, new], missing=[], with_currency=True)


def _read(given: Any, reading: dict[str, Any]) -> pd.DataFrame:
    """`read_prices`, whose errors name the options of a job."""
    options = {"stamps" if name == "stamp" else name: value for name, value in reading.items()}
    options["columns"] = dict(options.get("columns", ()))
    try:
        with about("" if paths_in(given) else "the prices", "price"):
            return read_prices(given, with_currency=True, **options)
    except TableError as error:
        own = {"stamps": "price_stamp"}
        settings = ((own.get(name, name), value) for name, value in error.settings)
        raise TableError(error.statement, *settings) from error


def bidder_for(prices: pd.DataFrame, settings: Settings) -> Bidder:
    """A bidder with the job's settings, and by default the settlement that the prices show."""
    has_sides = set(_SIDES) <= set(prices)
    if "day_ahead" not in prices or not (has_sides or "imbalance" in prices):
        raise ValueError(
            f"The prices have only {listing(prices)}. Give the day-ahead and the imbalance prices "
            "together, as a list of files, or name their columns with price_columns=."
        )
    market, differ = settings.market, has_sides and prices[_SIDES].diff(axis=1).abs().max().max()
    return Bidder(
        market.settlement or ("dual" if differ > 0 else "single"),
        price_effect=market.price_effect,
        max_deviation=market.max_deviation,
        risk_aversion=market.risk_aversion,
    )


def publication(prices: pd.DataFrame, settings: Settings) -> pd.DatetimeIndex:
    """When each period's prices became known. An imbalance price never precedes its period."""
    ends = Periods.of_rows(prices.index, HOUR).ends
    assumed = ends + pd.Timedelta(settings.market.price_delay)
    if "published" not in prices or prices["published"].isna().all():
        return assumed
    stated = pd.DatetimeIndex(prices["published"])
    stated = stated.tz_convert(ends.tz) if ends.tz else stated.tz_localize(None)
    return stated.where(stated >= ends, assumed)


def published_by(now: Any, settings: Settings) -> pd.DataFrame | None:
    """The job's prices that were known at `now`, if this is a replay."""
    if now is None or settings.prices is None:
        return settings.prices
    return settings.prices[publication(settings.prices, settings) <= settings.in_zone(now)]


def gate_closure(day: pd.Timestamp, settings: Settings) -> pd.Timestamp:
    """When the bids for a date are due. A day-ahead auction closes by noon on the day before."""
    is_daily = ":" in settings.cutoff
    clock = pd.Timedelta(f"{settings.cutoff if is_daily else DEFAULT_CUTOFF}:00")
    closure = settings.in_zone(day - DAY + clock)
    if is_daily or not settings.cutoff:
        return closure
    return min(closure, settings.in_zone(day) - pd.Timedelta(settings.cutoff))


def doubt_prices(times: pd.DatetimeIndex, settings: Settings) -> None:
    """Warn if even the last day's bid has no prices to learn from, or only old ones."""
    assert settings.prices is not None
    closure = gate_closure(times.max().tz_localize(None).normalize(), settings)
    known = settings.prices[publication(settings.prices, settings) <= closure]
    learned = None
    with held_warnings():
        if len(known):
            learned = bidder_for(settings.prices, settings).fit(known).learned_until_
    if learned is None:
        warn(
            "no prices",
            f"No period's prices were all published by gate closure, {closure:%Y-%m-%d %H:%M}, so "
            "the bids expect imbalance to cost the same on both sides. Give earlier prices=.",
        )
    elif closure - learned > _STALE:
        warn(
            "stale prices",
            f"The bids rest on prices that end at {learned:%Y-%m-%d %H:%M}, "
            f"{(closure - learned).days} days before gate closure. Update the model with prices=.",
        )


def settled_length(step: pd.Timedelta) -> pd.Timedelta | None:
    """The `period` for a bidder; None for a step that no market has."""
    return step if step == DAY or HOUR % step.total_seconds() == 0 else None


def market_facts(settings: Settings) -> dict[str, str]:
    """The lines of ``skprob info`` on units, periods and bids, if the job has any."""
    market, prices, lines = settings.market, settings.prices, {}
    if market.is_stated or prices is not None:
        unit = meter_unit(settings)
        lines["Meter"] = f"in {unit}, stamped at the {settings.stamp or 'start'} of each period"
        length = market.period or f"{settings.step_minutes}min"
        lines["Forecast"] = f"in {market.market_unit or unit}, for periods of {length}"
    if prices is not None:
        rules = bidder_for(prices, settings).get_params()
        lines["Bidding"] = " ".join(f"{name}={value!r}" for name, value in rules.items())
        lines["Prices"] = f"{count(len(prices), 'period')}, {period(prices.index)}"
    return lines


def bids(energy: Distribution, periods: Periods, upper: np.ndarray, settings: Settings) -> Any:
    """The bid in MWh for each period, each day's from the prices of its own gate closure."""
    assert settings.prices is not None
    prices, found = settings.prices, np.empty(len(energy))
    bidder, published = bidder_for(prices, settings), publication(prices, settings)
    length = settled_length(settings.market.step or settings.step)
    dates = periods.starts.tz_localize(None).normalize()
    with held_warnings():  # they were given when the prices were read
        for day, rows in dates.to_series().groupby(dates).indices.items():
            known = prices[published <= gate_closure(pd.Timestamp(day), settings)]
            if not settings.market.settlement and len(known):
                bidder = bidder_for(known, settings)
            forecast = energy[rows].with_index(periods.starts[rows])
            found[rows] = bidder.fit(known).bid(forecast, upper=upper[rows], period=length)
    return found
