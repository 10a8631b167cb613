"""A table of prices: its checks, and what it makes a unit of imbalance cost."""

from typing import Any

import numpy as np
import pandas as pd

from skprob._data.containers import as_pandas
from skprob._data.time import row_times
from skprob._data.validation import FloatArray
from skprob._runtime.warnings import warn

PRICES = {"single": ["day_ahead", "imbalance"], "dual": ["day_ahead", "shortfall", "surplus"]}


def check_prices(prices: Any, settlement: str) -> pd.DataFrame:
    """The prices that a settlement needs, as floats, with each time once and in order."""
    table = as_pandas(prices)
    times = row_times(table) if isinstance(table, pd.DataFrame) else None
    if times is None:
        raise ValueError(
            "prices must be a table on the start of each period, with the columns "
            f"{PRICES[settlement]}. Read a file with skprob.io.read_prices."
        )
    numbers = {name: _numbers(table[name]) for name in _columns(table, settlement)}
    checked = pd.DataFrame(numbers, times.as_unit("us").rename("time"))
    if settlement == "single" and "imbalance" not in checked:
        checked = _as_one_price(checked)
    if not checked.index.is_unique:
        by_time = checked.groupby(level=0)
        if len(clashes := (counts := by_time.nunique()).index[(counts > 1).any(axis=1)]):
            warn(
                "repeated prices",
                f"{len(clashes):,} periods have several different prices, first {clashes[0]}. The "
                "last of each counts. If they are of two auctions or zones, give only one.",
            )
        checked = by_time.last()
    return checked.sort_index()


def imbalance_costs(prices: pd.DataFrame) -> FloatArray:
    """``(n, 2)``: the loss against the day-ahead price on a unit of shortfall, and of surplus."""
    sides = ["imbalance"] * 2 if "imbalance" in prices else ["shortfall", "surplus"]
    return (prices[sides].to_numpy() - prices[["day_ahead"]].to_numpy()) * [1, -1]


def doubt_sides(prices: pd.DataFrame) -> None:
    """Warn if the two imbalance prices are the wrong way round, or are costs."""
    both = imbalance_costs(prices).sum(axis=1)
    if (n_paying := np.count_nonzero(both < 0)) > np.count_nonzero(both > 0):
        warn(
            "swapped prices",
            f"In {n_paying:,} of {len(prices):,} periods a surplus fetches more than a shortfall "
            "is charged. Are the columns swapped? 'shortfall' is the price at which missing "
            "energy is bought, and 'surplus' the price at which extra energy is sold.",
        )


def _columns(table: pd.DataFrame, settlement: str) -> list[str]:
    present = {kind for kind, names in PRICES.items() if set(names) <= set(table.columns)}
    if settlement in present:
        return PRICES[settlement]
    if "dual" in present:
        return PRICES["dual"]
    mend = "Use settlement='single'." if present else "Rename them."
    raise ValueError(
        f"settlement={settlement!r} needs the prices {PRICES[settlement]}, and the table has the "
        f"columns {table.columns.tolist()[:20]}. {mend}"
    )


def _numbers(column: Any) -> FloatArray:
    if column.ndim > 1:
        raise ValueError(f"prices has several columns called {column.columns[0]!r}. Keep one.")
    try:
        values = pd.to_numeric(column).to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The price {column.name!r} must hold numbers ({error}). skprob.io.read_prices reads "
            "currency signs and decimal commas."
        ) from None
    return np.where(np.isfinite(values), values, np.nan)


def _as_one_price(prices: pd.DataFrame) -> pd.DataFrame:
    """Exports of a market with one imbalance price often give it twice."""
    if n_different := ((prices["shortfall"] - prices["surplus"]).abs() > 0).sum():
        raise ValueError(
            f"The prices of shortfall and surplus differ in {n_different:,} periods. Use "
            "settlement='dual', or give one price as 'imbalance'."
        )
    return prices[["day_ahead"]].assign(imbalance=prices["shortfall"].fillna(prices["surplus"]))
