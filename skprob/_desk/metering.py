"""The unit of a meter, and the end of its periods at which it is stamped."""

import gzip
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.names import fold
from skprob._data.periods import Periods
from skprob._data.time import HOUR
from skprob._data.units import is_energy, may_state_stamp, stamp_in, unit_in
from skprob._desk.files import Source, read_any, stamp_step
from skprob._desk.notes import tell
from skprob._desk.settings import Settings
from skprob._runtime.problems import quote
from skprob._runtime.warnings import warn

_HEAD_BYTES = 2**14
# No single wind farm is as large.
_MOST_MEGAWATTS = 5000
_ENERGY = re.compile("energ|volume")


def meter_unit(settings: Settings) -> str:
    """The unit that was given, or else the one that the target's name says or suggests."""
    stated = settings.market.unit or unit_in(settings.target)
    return stated or ("MWh" if _ENERGY.search(fold(settings.target)) else "MW")


def doubt_unit(settings: Settings, peak: float) -> None:
    """Say which unit is assumed if none is stated, and warn if the values speak against it."""
    if settings.market.unit or unit_in(settings.target):
        return
    unit = meter_unit(settings)
    assumed = f"{quote(settings.target)} states no unit, and is taken to be in {unit}"
    if peak > _MOST_MEGAWATTS:
        warn(
            "assumed unit",
            f"{assumed}, but it reaches {peak:,.0f}. Bids and revenue depend on it: pass "
            f"unit='k{unit[1:]}' or unit='{unit}'.",
        )
    else:
        tell(f"{assumed}. If it is not, pass unit=.")


def header_stamp(source: Source, table: pd.DataFrame, reading: dict[str, Any]) -> str | None:
    """What the names of those columns say that became the times of `table`."""
    with suppress(ValueError, ImportError), warnings.catch_warnings(action="ignore"):
        others = set(map(fold, table.columns))
        names = [name for name in _names(source, reading) if fold(name) not in others]
        return stamp_in(" ".join(map(str, names)))
    return None


def _names(source: Source, reading: dict[str, Any]) -> list[Any]:
    """All columns. A file is read again only if its head leaves it open what they say."""
    if not isinstance(source, Path):
        return [*filter(None, source.index.names), *source.columns]
    if not source.is_file():  # a pipe can be read only once
        return []
    with source.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(b"PAR1"):
        from pyarrow.parquet import read_schema

        return read_schema(source).names
    if head.startswith(b"\x1f\x8b"):
        with gzip.open(source) as unpacked:
            head = unpacked.read(_HEAD_BYTES)
    if head.startswith(b"PK") or may_state_stamp(head.replace(b"\0", b"").decode("latin-1")):
        return read_any(source, **reading | {"time": False}).columns.tolist()
    return []


def stamp_of(
    source: Source, table: pd.DataFrame, reading: dict[str, Any], settings: Settings, is_first: bool
) -> str | None:
    """The stamp of one of the meter's tables; None if the job keeps the stamps as they are."""
    said = None
    if not settings.market.stamp and (is_first or settings.stamp):
        said = header_stamp(source, table, reading)
    if is_first:
        settings.header_stamp = said
        if settings.market.is_stated:
            settings.stamp = settings.market.stamp or said or settings.stamp or "start"
        if settings.stamp == "end":
            tell("The meter is stamped at the end of each period. Times are now their starts.")
    return settings.stamp and (said or settings.stamp)


def check_stamps_known(settings: Settings) -> None:
    """Refuse to make periods of a job that has learned their ends as mere times."""
    if settings.header_stamp == "end" and not settings.stamp:
        raise ValueError(
            "This model's meter is stamped at the end of each period, and its forecasts are too. "
            "For bids or the market's periods, fit it again with stamp='end'."
        )


def periods_of(stamps: pd.DatetimeIndex, stamp: str, usual: pd.Timedelta) -> Periods:
    """The periods of distinct, rising stamps. Too few to show their step last the `usual` one."""
    if usual >= pd.Timedelta(hours=23):
        starts = stamps - pd.DateOffset(days=1) if stamp == "end" else stamps
        return Periods.of_step(starts, pd.Timedelta(days=1))
    if stamp != "end":
        return Periods.of_rows(stamps, usual.total_seconds())
    mirrored = stamps[0] + (stamps[-1] - stamps[::-1])
    lengths = (Periods.of_rows(mirrored, usual.total_seconds()).ends - mirrored)[::-1]
    return Periods(stamps - lengths, stamps)


def on_starts(
    table: pd.DataFrame, power: pd.Series, farms: pd.Series, stamp: str | None, settings: Settings
) -> tuple[pd.DataFrame, pd.Series, pd.Series]:
    """A meter's rows on the starts of their periods. Each farm may have its own step."""
    if stamp != "end" or power.empty:
        return table, power, farms
    starts = power.index - _lengths(power.index, farms, stamp, settings)
    starts = starts.rename(power.index.name)
    return table.set_axis(starts), power.set_axis(starts), farms.set_axis(starts)


def in_one_step(
    power: pd.Series, farms: pd.Series, step: pd.Timedelta | None, settings: Settings
) -> pd.Series:
    """Energy of periods of any length, as that of one `step` at the same power."""
    if not (settings.stamp and is_energy(meter_unit(settings)) and len(power)):
        return power
    step = settings.step if settings.n_fitted else step
    if step is None or step.total_seconds() > HOUR:
        return power
    return power * (step.to_timedelta64() / _lengths(power.index, farms, "start", settings))


def _lengths(times: pd.DatetimeIndex, farms: pd.Series, stamp: str, settings: Settings) -> Any:
    lengths = np.empty(len(times), "m8[s]")
    for rows in farms.groupby(farms.to_numpy()).indices.values():
        position, stamps = times[rows].factorize(sort=True)
        usual = settings.step if settings.n_fitted else stamp_step(stamps) or settings.step
        periods = periods_of(stamps, stamp, usual)
        lengths[rows] = (periods.ends - periods.starts).to_numpy()[position]
    return lengths


def weather_on_starts(feeds: dict[str, pd.DataFrame], settings: Settings) -> Any:
    """Weather that was learned from the meter's own rows is stamped as they are."""
    if not (settings.is_joined and settings.stamp == "end"):
        return feeds
    earlier = {"time": settings.step, "lead_hours": settings.step_minutes / 60}
    return {
        feed: runs.assign(**{name: runs[name] - by for name, by in earlier.items() if name in runs})
        for feed, runs in feeds.items()
    }
