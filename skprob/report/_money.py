"""What the bids earned, beside the median, other forecasts and a perfect one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skprob._data.periods import DAY, Periods
from skprob._data.time import HOUR
from skprob._data.units import in_megawatts
from skprob._desk.metering import meter_unit
from skprob._desk.notes import tell
from skprob._desk.prices import bidder_for, settled_length
from skprob._desk.settings import TOTAL, Settings
from skprob._runtime.warnings import held_warnings, warn
from skprob.decisions import Bidder
from skprob.metrics import bootstrap_difference
from skprob.report._events import newest
from skprob.report._verified import Verified

PERFECT = "perfect"
FEWEST_DAYS = 7
_LUCK = ["advantage", "lower", "upper", "pvalue"]


@dataclass
class Ledger:
    """Energy in MWh, and revenue, on the start of each period. The first column is ours."""

    produced: pd.Series
    bids: pd.DataFrame
    revenue: pd.DataFrame
    """NaN for all bidders in a period that cannot be settled for one."""
    bidder: Bidder
    pooling: pd.DataFrame
    n_unmeasured: int
    """The periods in a gap of the meter, which have no row."""

    @property
    def n_unsettled(self) -> int:
        """The periods that lack a price, a bid or a measurement."""
        return int((~self.is_settled).sum()) + self.n_unmeasured

    @property
    def is_settled(self) -> pd.Series:
        """For each period."""
        return self.revenue[PERFECT].notna()

    @cached_property
    def totals(self) -> pd.DataFrame:
        """A row for each bidder."""
        settled, revenue = self.is_settled, self.revenue.sum(min_count=1)
        cost, produced = revenue[PERFECT] - revenue, self.produced[settled]
        table = {
            "revenue": revenue,
            "imbalance_cost": cost,
            "cost_per_mwh": cost / (produced.sum() if produced.sum() > 0 else np.nan),
            "imbalance_mwh": self.bids[settled].sub(produced, axis=0).abs().sum(min_count=1),
            "periods": settled.sum(),
            "unsettled": self.n_unsettled,
        }
        daily = self._by_day(self.revenue)
        luck = {name: _more_than_luck(daily.iloc[:, 0] - daily[name]) for name in daily.columns[1:]}
        compared = pd.DataFrame.from_dict(luck, orient="index", columns=_LUCK)
        return pd.DataFrame(table).join(compared).rename_axis("bidder")

    @cached_property
    def days(self) -> pd.DataFrame:
        """The days of the first bidder, those whose imbalance cost most first."""
        revenue, bid = self.revenue.iloc[:, 0], self.bids.iloc[:, 0]
        table = {
            "periods": 1,
            "produced_mwh": self.produced,
            "bid_mwh": bid,
            "revenue": revenue,
            "imbalance_cost": self.revenue[PERFECT] - revenue,
        }
        days = self._by_day(pd.DataFrame(table))
        return days.sort_values("imbalance_cost", ascending=False, kind="stable")

    def _by_day(self, table: pd.DataFrame) -> pd.DataFrame:
        table = table[self.is_settled]
        return table.groupby(table.index.strftime("%Y-%m-%d").rename("day")).sum()


def _more_than_luck(daily: pd.Series) -> list[float]:
    """The sum of daily differences, its 95 % interval, and the p-value of none."""
    if len(daily) < FEWEST_DAYS:
        return [daily.sum(min_count=1), np.nan, np.nan, np.nan]
    # The usual length. One that follows the series leaves too few blocks after a price spike.
    n_days = round(len(daily) ** (1 / 3))
    found = bootstrap_difference(daily.to_numpy(), block_size=n_days, random_state=0)
    return [daily.sum(), found.lower * len(daily), found.upper * len(daily), found.pvalue]


def settle(
    verified: Verified, sold: dict[str, pd.Series], prices: pd.DataFrame, settings: Settings
) -> Ledger:
    """Settle what was `sold`, in MWh, each forecast's own bid and its median, and a perfect bid."""
    verified = newest(verified)
    main, step = verified.headline, verified.step
    hours = Periods.of_step(main.y.index, step).hours
    to_energy = in_megawatts(meter_unit(settings), hours) * hours
    volumes = _volumes(main).mul(to_energy, axis=0)
    if len(main.farms) > 1:
        tell("No total is both forecast and measured, so the sum of the farms' bids is settled.")
        volumes = volumes.groupby(level=0).sum(
            min_count=len(verified.meters.drop(TOTAL, errors="ignore"))
        )
    produced = volumes[PERFECT]
    given = pd.DataFrame({name: bid.reindex(produced.index) for name, bid in sold.items()})
    if sold:
        volumes = given.join(volumes.rename(columns={name: f"forecast {name}" for name in sold}))

    bidder, length = bidder_for(prices, settings), settled_length(step)
    with held_warnings():  # one warning serves all bidders
        earned = {
            n: bidder.settle(produced, bid, prices, period=length) for n, bid in volumes.items()
        }
    revenue = pd.DataFrame(earned)
    if (is_open := revenue.isna().any(axis=1)).any():
        n_unknown = volumes.isna().any(axis=1).sum()
        warn(
            "unsettled periods",
            f"{is_open.sum():,} of {len(revenue):,} periods are not settled, first "
            f"{revenue.index[is_open][0]:%Y-%m-%d %H:%M}: {is_open.sum() - n_unknown:,} lack a "
            f"price, and {n_unknown:,} a bid or a measurement. They are left out of every "
            "bidder's revenue. Add what is missing.",
        )
    revenue.loc[is_open] = np.nan
    _doubt_netting(step, prices)
    pooling = _pooling(verified, volumes.iloc[:, 0][~is_open], revenue, prices, bidder, settings)
    n_unmeasured = verified.meters["missing"].get(main.farms[0], 0) * (len(main.farms) == 1)
    return Ledger(produced, volumes, revenue, bidder, pooling, int(n_unmeasured))


def _volumes(main: Verified) -> pd.DataFrame:
    """A column for each way to bid, in the target's unit."""
    names = sorted(main.forecasts, key=lambda name: name == main.reference)
    is_alone, columns = len(set(names) - {main.reference}) == 1, {}
    for name in names:
        label = "" if is_alone and name == names[0] else f"{name} "
        if main.bids[name].notna().any():
            columns[f"{label}bid"] = main.bids[name].to_numpy()
        columns[f"{label}median"] = main.rows[name]["median"].to_numpy()
    return pd.DataFrame(columns | {PERFECT: main.y.to_numpy()}, main.y.index)


def _doubt_netting(step: pd.Timedelta, prices: pd.DataFrame) -> None:
    minutes = 60 * np.median(Periods.of_rows(prices.index, HOUR).hours)
    netted = (
        f"Periods of {step.total_seconds() / 60:g} minutes are settled at the mean of the prices, "
        f"which are for {minutes:g}. Imbalances that cancel within a period then cost nothing."
    )
    if step.total_seconds() > HOUR and minutes <= 60 and step.total_seconds() > 60 * minutes:
        warn("netted imbalance", f"{netted} Give forecasts and a meter in the market's periods.")
    elif step.total_seconds() > 60 * minutes and step != DAY:
        tell(netted)


def _pooling(
    verified: Verified,
    bid: pd.Series,
    revenue: pd.DataFrame,
    prices: pd.DataFrame,
    bidder: Bidder,
    settings: Settings,
) -> pd.DataFrame:
    """The first bidder's imbalance, and that of farms that bid and are settled each alone.

    Each farm bids the level of its own forecast that the pool's bid has in the total's. The
    price effect is that of their joint imbalance, since the market sees the sum either way.
    """
    columns = ["revenue", "imbalance_mwh", "saved"]
    rows = verified.facts["farm"].ne(TOTAL).to_numpy() & verified.y.index.isin(bid.index)
    main = verified.headline
    if main is verified or not rows.any():
        return pd.DataFrame(columns=columns, dtype=float)
    name = min(main.forecasts, key=lambda name: name == main.reference)
    farms, own = verified.take(rows), main.y.index.get_indexer(bid.index)
    hours = Periods.of_step(bid.index, verified.step).hours
    to_energy = in_megawatts(meter_unit(settings), hours) * hours
    total, amount = main.forecasts[name][own].with_index(None), bid.to_numpy() / to_energy
    levels = (total.cdf(amount) + total.cdf(amount, strict=True)) / 2
    period = bid.index.get_indexer(farms.y.index)
    alone = farms.bids[name].to_numpy()
    if np.isnan(alone).any():
        alone = farms.forecasts[name].ppf(levels.clip(0.01, 0.99)[period])
    excess = (farms.y.to_numpy() - alone) * to_energy[period]
    long, short = (np.bincount(period, np.maximum(e, 0), len(bid)) for e in (excess, -excess))

    # With no price effect, revenue is linear on either side of the bid.
    plain, length = Bidder(bidder.settlement), settled_length(verified.step)
    produced = pd.Series(main.y.to_numpy()[own] * to_energy, bid.index)
    with held_warnings():
        sides = [
            plain.settle(produced, produced - e, prices, period=length) for e in (long, -short)
        ]
    perfect, pooled = revenue[PERFECT].sum(), revenue.iloc[:, 0].sum()
    apart = np.sum(sides) - perfect - bidder.price_effect * ((long - short) ** 2).sum()
    table = {
        "pooled": [pooled, (produced - bid).abs().sum(), pooled - apart],
        "each farm alone": [apart, (long + short).sum(), np.nan],
    }
    return pd.DataFrame.from_dict(table, orient="index", columns=columns)
