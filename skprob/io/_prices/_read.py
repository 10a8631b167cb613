"""`read_prices`: choose among the quotes of all tables, and put them on one row for each period."""

import datetime
import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from skprob._data.names import fold
from skprob._data.table_sources import list_tables
from skprob._runtime.problems import TableError, count, listing, warn
from skprob.io._currencies import are_mixed
from skprob.io._options import check_options
from skprob.io._prices._columns import PRICES, area_in
from skprob.io._prices._quotes import cells_in, read_quotes

# Until then Europe's coupled auction was hourly, and quarter-hours were those of another.
_COUPLED_QUARTER_HOURS = pd.Timestamp("2025-09-30 22:00")


def read_prices(
    source: Any,
    *,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    timezone: str | datetime.tzinfo | None = None,
    stamps: Literal["start", "end"] = "start",
    auction: int | None = None,
    area: str | Sequence[str] | None = None,
    with_currency: bool = False,
    **reading: Any,
) -> pd.DataFrame:
    """Read day-ahead and imbalance prices into the table that a bidder takes.

    ENTSO-E's day-ahead and imbalance prices, and Elexon's system prices and market index, are
    read as they are exported. In other tables, columns are known by names such as ``da_price``,
    ``spot``, ``imbalance_price``, ``long`` and ``short``.

    Parameters
    ----------
    source : path, DataFrame, or list of them
        Files, folders, patterns or tables. Each may hold any of the prices, at its own step.
        Where two give the same price, the one published later wins, or else the later table.
    columns : dict, optional
        The names of the columns ``"day_ahead"``, ``"imbalance"``, ``"shortfall"``, ``"surplus"``,
        ``"published"`` and ``"time"``, where they cannot be known.
    timezone : str or tzinfo, optional
        The zone of times that state none.
    stamps : {"start", "end"}, default="start"
        What a time stands for, unless the table says so.
    auction : int, optional
        Which of Germany's or Austria's day-ahead auctions to read. The default is 1, the coupled
        auction at noon; 2 is EXAA's at 10:15. A gap in one is never filled from the other.
    area : str or list of str, optional
        The bidding zone or imbalance area, such as ``"DK1"``, where the tables hold several.
    with_currency : bool, default=False
        Add the column ``currency``, if the tables state one. The result then cannot be joined
        to prices in another.
    **reading
        Options of :func:`read_table`, such as `date_order` and `decimal`.

    Returns
    -------
    DataFrame
        Prices for one MWh on the starts of the periods, in UTC if their zone is known, and NaN
        where one is missing. The step is the finest of the tables: an hour's price is repeated
        for its quarters. The columns are those found of ``day_ahead``, ``imbalance``,
        ``shortfall`` and ``surplus``. Where the last two never differ they are ``imbalance``
        too. ``published`` is when the last price of a row came out, if the tables say so.

    Raises
    ------
    TableError
        If the prices are in several currencies, or a period has two and nothing says which holds.

    Warns
    -----
    TableWarning
        If one of several files is empty or broken, and was left out; of a price like -999, which
        is kept unless it is in `missing`; and if the coupled auction is not there.

    See Also
    --------
    skprob.decisions.Bidder : Learns from the prices what imbalance will cost.

    Examples
    --------
    >>> import pandas as pd
    >>> from skprob.io import read_prices
    >>> hour = pd.DataFrame({"time": ["2024-05-01 12:00"], "Spot price": ["£61.50"]})
    >>> halves = pd.DataFrame({
    ...     "time": ["2024-05-01 12:00", "2024-05-01 12:30"], "imbalance_price": [80.0, -12.5]
    ... })
    >>> read_prices([hour, halves])
                         day_ahead  imbalance
    time
    2024-05-01 12:00:00       61.5       80.0
    2024-05-01 12:30:00       61.5      -12.5
    """
    if stamps not in ("start", "end"):
        raise ValueError(f"stamps must be 'start' or 'end', got {stamps!r}.")
    given = {role: _listed(names) for role, names in (columns or {}).items()}
    if unknown := set(given) - {*PRICES, "published", "time"}:
        raise ValueError(
            f"columns has {listing(unknown)}. Its keys are {listing(PRICES)}, 'published' and "
            "'time', and its values the names in the table."
        )
    if time := reading.pop("time", None):
        given["time"] = _listed(time)
    if reading.get("missing") is None:  # Prices of -999 do occur, so they are named and kept.
        reading["missing"] = ["nan"]
    quotes, is_zoned = _read_all(source, given, stamps == "end", reading | {"timezone": timezone})

    _check_area(quotes, _listed(area))
    chosen = {}
    for price in PRICES:
        if len(own := quotes[quotes["price"] == price]):
            own = _of_area(own, price, _listed(area))
            chosen[price] = _of_auction(own, auction) if price == "day_ahead" else own
    known = pd.concat(chosen.values()).dropna(subset="value")
    if are_mixed(currencies := known["currency"].unique()):
        raise TableError(
            f"The prices are in several currencies: {listing(filter(None, currencies))}. Convert "
            "them to one."
        )
    step = int(np.gcd.reduce((known if len(known) else quotes)["length"].unique()))
    table = _side_by_side({price: _on_step(own, price, step) for price, own in chosen.items()})
    if with_currency and any(currencies):
        table["currency"] = max(sorted(currencies), key=len)
    if is_zoned:
        table = table.tz_localize("UTC")
        if "published" in table:
            table["published"] = table["published"].dt.tz_localize("UTC")
    return table.set_axis(pd.DatetimeIndex(table.index, freq=None, name="time"))


def _listed(names: str | Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(map(str, names or ()))


def _read_all(
    source: Any, given: dict[str, list[str]], are_ends: bool, reading: dict[str, Any]
) -> tuple[pd.DataFrame, bool]:
    """Return the quotes of all tables, in UTC if the second result says that they have a zone."""
    member = reading.pop("member", None)
    options = check_options(**reading)
    parts: list[pd.DataFrame] = []
    names: dict[str, None] = {}
    broken, zoned = [], set()
    for each in list_tables(source, "price"):
        if isinstance(each, pd.DataFrame) and not len(each):
            continue
        try:
            for cells in cells_in(each, member, options):
                names |= dict.fromkeys(cells.frame)
                parts.append(read_quotes(cells, options, given, are_ends).assign(table=len(parts)))
        except TableError as error:
            where = "" if isinstance(each, pd.DataFrame) else f"{each}: "
            settings = [setting for setting in error.settings if setting[0] != "text_columns"]
            broken.append(TableError(where + error.statement, *settings))
            if settings:
                raise broken[-1] from error
    if not sum(map(len, parts)):
        raise broken[0] if broken else TableError("The tables of prices have no rows.")
    for failure in broken:
        warn(f"{failure.statement} Its prices were left out.")
    for role, wanted in given.items():
        if not set(map(fold, wanted)) & set(map(fold, names)):
            raise TableError(
                f"There is no column {listing(wanted)} for {role!r}, only {listing(names, 30)}."
            )
    for part in parts:
        published = pd.DatetimeIndex(part.get("published", np.full(len(part), "NaT", "M8[ns]")))
        zoned |= {times.tz is not None for times in (part.index, published) if times.notna().any()}
        part["published"] = published.to_numpy("M8[ns]")
        part.index = pd.DatetimeIndex(part.index.to_numpy("M8[ns]"))
    if len(zoned) > 1:
        raise TableError("Only some times of the prices state a zone.", ("timezone", "REGION/CITY"))
    return pd.concat(parts), zoned.pop()


def _check_area(quotes: pd.DataFrame, wanted: list[str]) -> None:
    areas = [name for name in quotes["area"].unique() if name]
    if wanted and areas and not set(map(_area_key, areas)) & set(map(_area_key, wanted)):
        raise TableError(
            f"The prices are those of {listing(areas)}, and not of {listing(wanted)}. Fetch the "
            "right ones, unless the area has two names.",
            ("area", [*wanted, areas[0]]),
        )


def _of_area(quotes: pd.DataFrame, price: str, wanted: list[str]) -> pd.DataFrame:
    """An imbalance area may have another name than its bidding zone, so one alone is taken."""
    areas = [name for name in quotes["area"].unique() if name]
    if len(set(map(_area_key, areas))) <= 1:
        return quotes
    found = [name for name in areas if _area_key(name) in map(_area_key, wanted)]
    if len(set(map(_area_key, found))) != 1:
        raise TableError(
            f"The price {price!r} is given for several areas: {listing(areas)}.",
            *(("area", name) for name in areas[:3]),
        )
    return quotes[quotes["area"].isin([*found, ""])]


def _area_key(name: str) -> str:
    return re.sub(r"[\W_]", "", (area_in(name) or name).lower())


def _of_auction(quotes: pd.DataFrame, auction: int | None) -> pd.DataFrame:
    numbers = quotes["auction"].to_numpy(copy=True)
    is_known = quotes["value"].notna().to_numpy()
    # The older exports have no sequence, and their two auctions differ in the periods' length.
    stated = quotes["has_length"].to_numpy() & is_known & ~(numbers > 1)
    is_hour, is_early = (quotes["length"] == 60).to_numpy(), quotes.index < _COUPLED_QUARTER_HOURS
    twice = quotes.index.isin(quotes.index[stated & is_hour]) & stated & ~is_hour
    if (twice & is_early).any():
        numbers[np.isnan(numbers) & is_early & ~is_hour] = 2
    numbers[np.isnan(numbers)] = 1
    # Later, an hour's price is the mean of its quarters.
    numbers[is_hour & quotes.index.isin(quotes.index[twice & ~is_early])] = np.nan
    found = np.unique(numbers[~np.isnan(numbers)])
    if auction is not None and auction not in found:
        raise TableError(
            f"The day-ahead prices have no auction {auction!r}.",
            *(("auction", int(number)) for number in found),
        )
    if auction is None and found[0] != 1:
        warn(
            f"The day-ahead prices are those of auction {found[0]:g}, and not of the coupled one. "
            "Do not join them to that one's.",
            ("auction", int(found[0])),
        )
    return quotes[numbers == (found[0] if auction is None else auction)]


def _on_step(quotes: pd.DataFrame, price: str, step: int) -> pd.DataFrame:
    """One value and its time of publication for each period of `step` minutes."""
    n_steps = np.maximum(quotes["length"].to_numpy() // step, 1)
    rows = np.repeat(np.arange(len(quotes)), n_steps)
    within = np.arange(len(rows)) - np.repeat(n_steps.cumsum() - n_steps, n_steps)
    quotes = quotes[["value", "published", "table", "length"]].iloc[rows]
    quotes = quotes.set_axis(quotes.index + pd.to_timedelta(within * step, unit="min"))
    if quotes.index.has_duplicates:
        _check_repeats(quotes.dropna(subset="value").rename_axis("time").reset_index(), price)
        order = quotes.assign(
            is_known=quotes["value"].notna(),
            # Times of publication decide only among quotes that all have one.
            rank=quotes["published"].mask(
                quotes["published"].isna().groupby(level=0).transform("any")
            ),
        )
        quotes = order.sort_values(["is_known", "rank", "table"], kind="stable")
        quotes = quotes[~quotes.index.duplicated(keep="last")]
    return quotes[["value", "published"]]


def _check_repeats(quotes: pd.DataFrame, price: str) -> None:
    distinct = quotes.drop_duplicates(["time", "table", "published", "value"])
    clashes = distinct.duplicated(["time", "table", "published"])
    if price == "day_ahead" and not clashes.any() and distinct["length"].nunique() > 1:
        # An hour's price that was repeated for its quarters may be revised by an hourly one.
        hours = [distinct["time"].dt.floor("h"), "table", "published"]
        varies = distinct.groupby(hours, dropna=False)["value"].transform("nunique") > 1
        is_hour = distinct["length"] == 60
        clashes = varies & distinct["time"].isin(distinct["time"][is_hour])
    if clashes.any():
        times = distinct["time"][clashes]
        raise TableError(
            f"The price {price!r} has several values for {count(times.nunique(), 'period')}, "
            f"first {times.min():%Y-%m-%d %H:%M}. Keep the rows of one auction and area. If that "
            "is the hour that comes twice in autumn, give the local timezone."
        )


def _side_by_side(prices: dict[str, pd.DataFrame]) -> pd.DataFrame:
    table = pd.DataFrame({price: own["value"] for price, own in prices.items()}).sort_index()
    published = pd.DataFrame(
        {price: own["published"] for price, own in prices.items()}, table.index
    )
    # A day-ahead price comes out long before the imbalance price, and says nothing of that.
    last = [price for price in prices if price != "day_ahead"] or ["day_ahead"]
    is_dated = published[last].notna().any(axis="columns")
    is_dated &= (published[last].notna() | table[last].isna()).all(axis="columns")
    if {"shortfall", "surplus"} <= set(table):
        table = _with_single_price(table)
    table = table[[price for price in PRICES if price in table]]
    if is_dated.any():
        table = table.assign(published=published.max(axis="columns").where(is_dated))
    return table


def _with_single_price(table: pd.DataFrame) -> pd.DataFrame:
    """Operators publish a single price as two equal ones. The answer is the same in any batches."""
    either = table["shortfall"].fillna(table["surplus"])
    if not (table["shortfall"] - table["surplus"]).abs().gt(0).any():
        return table.assign(imbalance=table.get("imbalance", either).fillna(either))
    if "imbalance" in table:
        rows = table.dropna(subset="imbalance")
        if rows["imbalance"].equals(rows["shortfall"]) and rows["surplus"].equals(
            rows["shortfall"]
        ):
            return table.drop(columns="imbalance")
    return table
