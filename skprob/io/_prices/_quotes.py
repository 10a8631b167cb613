"""From one table to its quotes: a row for each price and period, with what tells them apart."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from skprob._data.names import fold, named
from skprob._data.table_sources import Source
from skprob._runtime.problems import TableError, listing
from skprob.io import _sources
from skprob.io._archives import is_archive, read_members
from skprob.io._cells import Cells, read_cells
from skprob.io._currencies import currency_in
from skprob.io._numbers import currency_of
from skprob.io._options import Options
from skprob.io._periods import BRITISH_PERIOD_NAME, MARKET_PERIOD_NAME
from skprob.io._prices._columns import (
    CONTRACT_NAME,
    PRICES,
    PROVIDER_NAME,
    area_in,
    find_prices,
    per_mwh,
)
from skprob.io._stamps import is_range
from skprob.io._time_columns import choose_columns, rewrite, with_plain_dates
from skprob.io._values import read_with_ends

_LABELS = {
    "area": r"(area )?map code|(price |market |delivery )?area( name)?|(bidding |price )?zone",
    "auction": "sequence",
    "currency": "currency",
    "length": "resolution( code)?",
    "contract": CONTRACT_NAME,
    "provider": PROVIDER_NAME,
}
_PUBLISHED_NAME = r"publi(sh|shed|shing|cation)( at| on| ?(date ?)?time| date)?( utc)?"
_ELEXON_PUBLISHED_NAME = "created ?date ?time"
_CLOCK_NAME = r"time ?zone|tz|(dst|repeated ?hour) ?(flag)?"
_ENTSOE_TIME_NAME = "mtu|isp|imbalance settlement period|balancing time unit|time interval"
_MINUTES = np.array([1, 5, 10, 15, 30, 60])
# Fewer equal gaps in a row may be missing rows of a finer step.
_SHORTEST_STRETCH = 12


def cells_in(source: Source, member: str | None, options: Options) -> Iterator[Cells]:
    """Yield the cells of a frame, of a file, or of each file in a zip archive."""
    if not isinstance(source, Path):
        yield _as_cells(source)
        return
    content = _sources.read_bytes(source)
    for _, part in read_members(content, member or "*") if is_archive(content) else [("", content)]:
        _sources.check_format(part)
        cells = read_cells(part, options)
        yield _as_cells(cells.frame) if cells.is_typed else cells


def _as_cells(table: pd.DataFrame) -> Cells:
    """A frame may hold a file's text, such as prices with their currency."""
    if isinstance(table.index, pd.PeriodIndex):
        table = table.to_timestamp()
    if table.index.nlevels == 1 and table.index.name is None and table.index.dtype.kind in "MO":
        table = table.rename_axis("time")
    levels = [name for name in table.index.names if name is not None and name not in table]
    table = table.reset_index(levels or None, drop=not levels)

    def as_text(cell: Any) -> str:
        if pd.isna(cell):
            return ""
        return _sources.StoredNumber(cell) if isinstance(cell, float) else str(cell).strip()

    columns = {}
    for name, column in table.items():
        if column.dtype.kind == "f":
            columns[str(name)] = column.to_numpy(float, na_value=np.nan)
        else:
            columns[str(name)] = column if column.dtype.kind == "M" else rewrite(column, as_text)
    return Cells(pd.DataFrame(columns, table.index).set_axis(range(1, len(table) + 1)))


def read_quotes(
    cells: Cells, options: Options, given: Mapping[str, list[str]], are_ends: bool
) -> pd.DataFrame:
    """Return a row for each price of each period, with an empty text for a label that it lacks."""
    frame = with_plain_dates(cells.frame)
    names = list(frame)
    prices = find_prices(names, given)
    if not prices:
        raise TableError(
            f"None of the columns {listing(names)} is named like a day-ahead or imbalance price.",
            *(("columns", {price: "NAME"}) for price in PRICES[:2]),
        )
    options = _on_market_clock(frame, options, given)
    assert options.time is not None
    published = _among(names, given.get("published")) or named(names, _PUBLISHED_NAME)
    if not published and named(names, BRITISH_PERIOD_NAME):
        published = named(names, _ELEXON_PUBLISHED_NAME)
    published = [name for name in published[:1] if name not in options.time]
    labels = _labels(frame, options.time[-1])
    volumes = named(names, "(market index )?volume")[:1] if "provider" in labels else []

    # Other columns may be as broken as they like.
    numbers = [name for found in prices.values() for name in found] + volumes
    needed = dict.fromkeys([*options.time, *named(names, _CLOCK_NAME), *published, *numbers])
    cells = replace(cells, frame=frame[list(needed)].assign(**labels))
    table, says_ends = read_with_ends(cells, replace(options, text_columns=list(labels)))
    if "contract" in table:
        table = table[~table["contract"].map(fold).str.contains("intra").to_numpy(bool)]
    if published and table[published[0]].dtype.kind != "M" and table[published[0]].count():
        raise TableError(f"{listing(published)} must hold the times of publication.")
    is_start = "length" in labels or bool(named(options.time, MARKET_PERIOD_NAME))
    sign = -1 if says_ends or (are_ends and not is_start) else 1

    parts = []
    for price, found in prices.items():
        if len(set(map(area_in, found))) < len(found):
            raise TableError(
                f"Several columns may be the price {price!r}: {listing(found)}.",
                *(("columns", {price: name}) for name in found[:3]),
            )
        for name in found:
            if table[name].dtype.kind != "f":
                raise TableError(f"{listing([name])} holds text, and no prices.")
            quotes = table.reindex(columns=list(_LABELS)).astype(object).fillna("")
            quotes["value"] = table[name].where(np.isfinite(table[name])) * per_mwh(name)
            if volumes:
                quotes = _market_index(quotes, table[volumes[0]])
            elif published and table[published[0]].dtype.kind == "M":
                quotes["published"] = table[published[0]]
            stated = {"area": _area_of(name, names), "currency": _currency_of(frame[name])}
            for label, value in stated.items():
                quotes[label] = quotes[label].mask(quotes[label] == "", value)
            parts.append(_with_periods(quotes, price, sign))
    return pd.concat(parts)


def _among(names: list[str], wanted: list[str] | None) -> list[str]:
    return [name for each in wanted or () for name in names if fold(name) == fold(each)]


def _on_market_clock(
    frame: pd.DataFrame, options: Options, given: Mapping[str, list[str]]
) -> Options:
    """Name the columns of the time. ENTSO-E and Elexon write the day first."""
    names = list(frame)
    time = _among(names, given.get("time")) or None
    days = named(names, "sett(lement)? ?(date|day)")
    periods = named(names, BRITISH_PERIOD_NAME)
    is_elexon = named(names, f"system ?(buy|sell) ?price|sbp|ssp|{PROVIDER_NAME}")
    if is_elexon and days and periods and not time:
        zone, order = ZoneInfo("Europe/London"), options.date_order or "dmy"
        return replace(options, time=[days[0], periods[0]], zone=zone, date_order=order)
    entsoe = named(names, _ENTSOE_TIME_NAME)
    if entsoe and not time and is_range(str(frame[entsoe[0]].iloc[0])):
        return replace(options, time=entsoe[:1], date_order=options.date_order or "dmy")
    if named(names, "resolution code") and named(names, "(area )?map code"):
        options = replace(options, zone=ZoneInfo("UTC"))  # ENTSO-E's file library
    return replace(options, time=choose_columns(frame, time))


def _labels(frame: pd.DataFrame, time: str) -> dict[str, pd.Series]:
    labels = {}
    for label, pattern in _LABELS.items():
        if found := named(frame, pattern):
            # Of an area's several names, the short code is the one that people type.
            name = (named(found, ".*map code") or found)[0]
            labels[label] = rewrite(frame[name], lambda cell: "" if pd.isna(cell) else str(cell))
    if is_range(str(frame[time].iloc[0])):
        labels["length"] = rewrite(frame[time], _range_minutes)
    return labels


def _range_minutes(text: str) -> str:
    """By the minutes alone, since the hours jump when the clocks change."""
    minutes = re.findall(r"(?<![\d:+])(?<!\d\d:\d\d-)\d\d?:(\d\d)", str(text))
    return str((int(minutes[1]) - int(minutes[0])) % 60 or 60) if len(minutes) == 2 else ""


def _area_of(name: str, names: list[str]) -> str:
    """ENTSO-E's older exports name the bidding zone above an empty column."""
    others = {area_in(other) for other in names} - {""}
    return area_in(name) or (others.pop() if len(others) == 1 else "")


def _currency_of(cells: pd.Series) -> str:
    texts = () if cells.dtype.kind == "f" else cells.unique()
    in_cells = next(filter(None, (currency_of(str(text)) for text in texts)), "")
    return in_cells or currency_in(str(cells.name))


def _market_index(quotes: pd.DataFrame, volume: pd.Series) -> pd.DataFrame:
    """The exchanges' mean by volume. One that traded nothing reports a price of 0."""
    volume = volume.where(quotes["value"].notna())
    sums = (
        pd.DataFrame({"money": quotes["value"] * volume, "volume": volume}).groupby(level=0).sum()
    )
    value = sums["money"] / sums["volume"].where(sums["volume"] > 0)
    return quotes[~quotes.index.duplicated()].assign(value=value)


def _with_periods(quotes: pd.DataFrame, price: str, sign: int) -> pd.DataFrame:
    """Give each quote its start and length. A `sign` of -1 says that the stamps are ends."""

    def first_number(text: str) -> float:
        found = re.search(r"\d+", text)
        return float(found[0]) * (60 if text.upper().endswith("H") else 1) if found else np.nan

    stated = rewrite(quotes["length"], first_number).to_numpy(float)
    stated = np.where(np.isin(stated, _MINUTES), stated, np.nan)
    stamps = sign * (quotes.index.asi8 // (60 * 10**9))
    minutes = _lengths(stamps, np.unique(stamps), None)
    if price == "day_ahead":  # Hourly prices may stand in a table of quarter-hours.
        minutes = _lengths(stamps, np.unique(stamps[quotes["value"].notna()]), minutes)
    minutes = np.where(np.isnan(stated), minutes, stated).astype(int)
    quotes = quotes.assign(
        price=price,
        length=minutes,
        has_length=~np.isnan(stated),
        auction=rewrite(quotes["auction"], first_number).to_numpy(float),
        area=rewrite(quotes["area"], lambda text: area_in(text) or text),
    )
    return quotes.set_axis(quotes.index - pd.to_timedelta(minutes * (sign < 0), unit="min"))


def _lengths(stamps: np.ndarray, distinct: np.ndarray, otherwise: np.ndarray | None) -> np.ndarray:
    """The minutes from each stamp to the next, where that is the table's step and no gap."""
    gaps = pd.Series(np.diff(distinct, append=np.inf), distinct)
    gaps = gaps.where(gaps.isin(_MINUTES))
    stretch = gaps.groupby((gaps != gaps.shift()).cumsum()).transform("size")
    is_step = stretch >= _SHORTEST_STRETCH
    if otherwise is None:
        is_step |= gaps == gaps.min()
    steps = np.fmin(np.fmin(gaps.where(is_step).ffill(), gaps.where(is_step).bfill()), gaps)
    if otherwise is None:
        return steps.fillna(60).reindex(stamps).to_numpy()
    steps = steps if (is_step & gaps.notna()).any() else steps * np.nan
    return np.fmax(steps.reindex(stamps).to_numpy(), otherwise)
