"""Bids that are given apart from any forecast."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.names import fold
from skprob._data.periods import Periods, mean_over
from skprob._data.units import in_megawatts
from skprob._desk.files import list_tables, name_of, read_source, stamp_step
from skprob._desk.labels import is_numeric, select
from skprob._desk.metering import periods_of
from skprob._desk.notes import tell
from skprob._desk.settings import TOTAL, Settings
from skprob._runtime.problems import listing
from skprob.report._stated import filled
from skprob.report._stored import bid_column, on_the_clock, terms_of
from skprob.report._verified import Verified


def read_sold(
    given: Any,
    verified: Verified,
    terms: dict[str, Any],
    settings: Settings,
    reading: dict[str, Any],
) -> dict[str, pd.Series]:
    """Each set of bids in MWh, for the periods that are scored."""
    named = given if isinstance(given, Mapping) else {} if given is None else {"bid": given}
    wanted = Periods.of_step(verified.y.index.unique().sort_values(), verified.step)
    sold = {}
    for name, sources in named.items():
        rows = pd.concat(_read(each, settings, reading) for each in list_tables(sources, "bid"))
        rows = rows.dropna(subset="bid")
        if rows.empty:
            raise ValueError(f"bids= has no value{f' for {name}' * (len(named) > 1)}.")
        if rows["unit"].hasnans:
            tell(f"Bids with no unit are taken to be in the forecast's, {terms['unit']}.")
        rows = filled(rows, terms)
        rows = rows.tz_convert(wanted.starts.tz) if wanted.starts.tz else rows
        rows = rows[~rows.set_index("farm", append=True).index.duplicated(keep="last")]
        rows = rows[rows["farm"] == TOTAL] if rows["farm"].eq(TOTAL).any() else rows
        powers = [_power(own.sort_index(), wanted) for _, own in rows.groupby("farm")]
        sold[str(name)] = pd.Series(np.sum(powers, axis=0) * wanted.hours, wanted.starts)
    return sold


def _read(source: Any, settings: Settings, reading: dict[str, Any]) -> pd.DataFrame:
    name, labels = name_of([source], "the bids"), [settings.site or "site", "site"]
    options = reading | {"text_columns": [*labels, "unit"]}
    table = read_source(source, name, options, twin="forecast")
    table = select(name, on_the_clock(name, table, settings), settings.where)
    site = next((column for column in table if fold(column) in map(fold, labels)), None)
    numbers = [column for column, values in table.items() if is_numeric(values) and column != site]
    column = bid_column(table) or (numbers[0] if len(numbers) == 1 else None)
    if column is None:
        raise ValueError(f"{name} needs a column 'bid' of numbers. It has {listing(table)}.")
    terms = terms_of(name, source, table, options, [column])
    farms = "" if site is None else table[site].astype(str).to_numpy()
    return terms.assign(bid=table[column].to_numpy(float, na_value=np.nan), farm=farms)


def _power(rows: pd.DataFrame, wanted: Periods) -> np.ndarray:
    """The mean MW in each `wanted` period. A bid for an hour is spread evenly over its parts."""
    if rows["hours"].notna().all():
        lengths = pd.to_timedelta(rows["hours"].to_numpy(), unit="h").round("s")
        periods = Periods(rows.index, rows.index + lengths)
    else:
        usual = stamp_step(rows.index) or wanted.ends[0] - wanted.starts[0]
        periods = periods_of(rows.index, rows["stamp"].iloc[0], usual)
    units = rows["unit"].to_numpy()
    factors = [in_megawatts(*pair) for pair in zip(units, periods.hours, strict=True)]
    return mean_over(rows["bid"].to_numpy() * factors, periods, wanted)
