"""Bids from a forecast and past prices."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skprob._data.periods import Periods, mean_over
from skprob._data.time import HOUR, Duration, check_same_clock, row_times
from skprob._data.validation import FloatArray, check_choice, check_non_negative
from skprob._online.turns import in_turn
from skprob._runtime.pickling import VersionedPickle
from skprob._runtime.warnings import one_warning, warn
from skprob.decisions._best_bid import best_bid, is_one_sided
from skprob.decisions._expected_costs import ExpectedCosts
from skprob.decisions._known_costs import check_distribution, finite_amounts
from skprob.decisions._prices import PRICES, check_prices, doubt_sides, imbalance_costs
from skprob.decisions._volumes import distinct_periods, paired, total_at_each_time
from skprob.distributions import Distribution, Scenarios

# A bid goes to its limit only for a spread of so many standard errors.
_SURE = 2


class Bidder(VersionedPickle, BaseEstimator):
    r"""Day-ahead bids from a forecast, with the cost of imbalance learned from past prices.

    With :math:`d` the energy produced less the bid :math:`b`, a period earns

    .. math:: b \, p_{\text{day-ahead}} + d \, (p_{\text{imbalance}} - \text{price effect} \; d)

    The bid makes this largest on average. The gap between the two prices is learned by time of
    day from the last 365 days of prices, the recent ones counting more. Spikes are capped, and a
    gap for which the evidence is weak shrinks toward none.

    Where an imbalance to one side is expected to pay and there is no price effect, the best bid
    is all or nothing. Balancing rules forbid that, so the bid is then the forecast's median,
    unless `max_deviation` allows more.

    Parameters
    ----------
    settlement : {"single", "dual"}
        Whether one imbalance price settles both shortfall and surplus, or each has its own.
    price_effect : float, default=0
        How far the imbalance price falls for each unit of our own surplus in a period.
    max_deviation : float, optional
        The furthest that a bid may lie from the forecast's median, in energy per period.
    risk_aversion : float, default=0
        Each unit of imbalance is taken to cost this share more of the usual distance between
        the imbalance price and the day-ahead price. It draws bids toward the median.

    Attributes
    ----------
    costs_ : DataFrame
        The expected ``shortfall_cost`` and ``surplus_cost`` of a unit against the day-ahead
        price, by time of day on the clock of the first prices. Give those in the market's zone.
    prices_ : DataFrame
        All the prices that were learned.
    learned_until_ : Timestamp or None
        The start of the last period with all its prices.

    See Also
    --------
    optimal_bid : The bid for costs that you expect yourself.
    skprob.job.Job : Bids day by day, in the market's periods.

    Examples
    --------
    >>> import pandas as pd
    >>> from skprob.decisions import Bidder
    >>> from skprob.distributions import Quantiles
    >>> hours = pd.date_range("2025-01-01", "2025-02-01", freq="h")
    >>> prices = pd.DataFrame({"day_ahead": 50, "shortfall": 80, "surplus": 40}, hours)
    >>> bidder = Bidder("dual").fit(prices[:-48])
    >>> bid = bidder.bid(Quantiles([[0.0, 40.0]], [0, 1]).with_index(hours[-1:]))
    >>> bid.round(6).tolist(), bidder.settle([12.0], bid, prices).round(6).tolist()
    ([10.0], [580.0])
    """

    def __init__(
        self,
        settlement: str,
        *,
        price_effect: float = 0,
        max_deviation: float | None = None,
        risk_aversion: float = 0,
    ) -> None:
        self.settlement = settlement
        self.price_effect = price_effect
        self.max_deviation = max_deviation
        self.risk_aversion = risk_aversion

    def fit(self, prices: Any) -> Self:
        """Learn what imbalance will cost.

        Parameters
        ----------
        prices : DataFrame
            On the start of each period, with the prices ``day_ahead`` and either ``imbalance``,
            or ``shortfall`` and ``surplus``. NaN is a price that is not known.
        """
        self.prices_ = self._checked(prices)
        return self

    @in_turn
    def partial_fit(self, prices: Any) -> Self:
        """Learn more prices, by their times. One that comes again replaces the old one."""
        if not hasattr(self, "prices_") or self.prices_.empty:
            return self.fit(prices)
        known = check_prices(self.prices_, self.settlement)
        if len(new := self._checked(prices)):
            new.index = _on_clock_of(known.index, new.index, "these prices and the earlier ones")
            self.prices_ = new.combine_first(known)[known.columns]
        return self

    def bid(
        self,
        forecast: Distribution | Scenarios,
        *,
        lower: ArrayLike = 0,
        upper: ArrayLike | None = None,
        period: Duration | None = None,
        known_until: Any = None,
    ) -> pd.Series:
        """The bid for each period of a forecast.

        Parameters
        ----------
        forecast : Distribution or Scenarios
            Of the energy in each period, on its start. `Scenarios` are summed over their farms.
        lower, upper : float or array-like of shape (n,)
            Limits of the bid, which prevail over `max_deviation`. By default the upper one is
            the forecast's own bound.
        period : duration, optional
            The length of a period; by default the spacing of the forecast's times.
        known_until : Timestamp, optional
            Use only the prices of periods that started before it, as in a replay.

        Returns
        -------
        Series
            On the forecast's index.
        """
        check_is_fitted(self, "prices_")
        self._check_parameters()
        if isinstance(forecast, Scenarios):
            forecast = total_at_each_time(forecast)
        check_distribution(forecast)
        lowest, highest = _limits(forecast, lower, upper)
        expected = self._expected(forecast.index, period, known_until)
        shortfall, surplus = expected.costs.T
        spread = (surplus - shortfall) / 2
        margin = np.maximum((surplus + shortfall) / 2, 0)
        if not self.price_effect:
            may_bet = (np.abs(spread) >= _SURE * expected.error) & (self.max_deviation is not None)
            spread = np.where(is_one_sided(spread, margin) & ~may_bet, 0, spread)
        margin = margin + self.risk_aversion * expected.size
        bids = best_bid(forecast, spread, margin, self.price_effect)
        if self.max_deviation is not None:
            median = forecast.median()
            bids = np.clip(bids, median - self.max_deviation, median + self.max_deviation)
        bids = finite_amounts(np.clip(bids, lowest, highest), "An imbalance that costs nothing")
        return pd.Series(bids, forecast.index, name="bid")

    def settle(
        self, produced: Any, bid: Any, prices: Any, *, period: Duration | None = None
    ) -> pd.Series:
        """What each period earned. It needs no `fit`.

        Parameters
        ----------
        produced, bid : Series or array-like
            Energy, on the start of each period. Two Series are matched by time.
        prices : DataFrame
            As in `fit`. Those of shorter periods are averaged.
        period : duration, optional
            The length of a period; by default the spacing of the bids.

        Returns
        -------
        Series
            NaN, with a warning, where a price, the output or the bid is missing.
        """
        table = self._checked(prices)
        output, sold, index = paired(produced, bid, prices)
        times = _on_clock_of(table.index, _times_of(index), "the prices and the bids")
        step = Periods.of_rows(table.index, HOUR).hours.min(initial=1) * HOUR
        periods, position = distinct_periods(times, period, step)
        priced = Periods.of_rows(table.index, periods.hours.min(initial=1) * HOUR)
        rates = np.column_stack([table["day_ahead"], imbalance_costs(table)])
        day_ahead, shortfall, surplus = mean_over(rates, priced, periods)[position].T
        excess = output - sold
        cost = np.abs(excess) * np.where(excess < 0, shortfall, surplus)
        earned = output * day_ahead - cost - self.price_effect * excess**2
        if (unsettled := np.isnan(earned)).any():
            warn(
                "unsettled periods",
                f"{unsettled.sum():,} of {len(earned):,} periods are not settled, first "
                f"{times[unsettled][0]}: {np.isnan(output + sold).sum():,} lack the output or "
                "the bid, and the rest a price. They are NaN, so leave them out of comparisons.",
            )
        return pd.Series(earned, index, name="revenue")

    @property
    def costs_(self) -> pd.DataFrame:
        """What a unit of shortfall and of surplus is expected to cost, by time of day."""
        check_is_fitted(self, "prices_")
        expected = ExpectedCosts.from_prices(self.prices_)
        slots = pd.date_range("2000", periods=len(expected.costs), freq=f"{expected.slot_seconds}s")
        index = pd.Index(slots.time, name="time_of_day")
        return pd.DataFrame(expected.costs + 0.0, index, ["shortfall_cost", "surplus_cost"])

    @property
    def learned_until_(self) -> pd.Timestamp | None:
        """The start of the last period with all its prices."""
        check_is_fitted(self, "prices_")
        complete = self.prices_.dropna().index
        return complete[-1] if len(complete) else None

    def _check_parameters(self) -> None:
        check_choice(self.settlement, "settlement", PRICES)
        check_non_negative(self.price_effect, "price_effect")
        check_non_negative(self.risk_aversion, "risk_aversion")
        if self.max_deviation is not None:
            check_non_negative(self.max_deviation, "max_deviation", allow_infinity=True)

    def _checked(self, prices: Any) -> pd.DataFrame:
        self._check_parameters()
        with one_warning():
            table = check_prices(prices, self.settlement)
            doubt_sides(table)
        return table

    def _expected(self, index: Any, period: Duration | None, known_until: Any) -> ExpectedCosts:
        prices, times = check_prices(self.prices_, self.settlement), _times_of(index)
        times = _on_clock_of(prices.index, times, "the prices and the forecast")
        if known_until is not None and len(prices):
            limit = pd.DatetimeIndex([known_until])
            check_same_clock(prices.index, limit, "the prices and known_until")
            prices = prices[prices.index < limit[0]]
        by_slot = ExpectedCosts.from_prices(prices)
        periods, position = distinct_periods(times, period, by_slot.slot_seconds)
        return ExpectedCosts(*(part[position] for part in by_slot.during(periods)))


def _times_of(index: pd.Index | None) -> pd.DatetimeIndex:
    times = None if index is None else row_times(index)
    if times is None:
        raise ValueError(
            "A bid needs the time of each period, since prices go by the time of day. Forecast "
            "from a table with times, or use forecast.with_index(times)."
        )
    return times


def _on_clock_of(clock: pd.DatetimeIndex, times: pd.DatetimeIndex, what: str) -> pd.DatetimeIndex:
    if not len(clock):
        return times
    check_same_clock(clock, times, what)
    return times if clock.tz is None else times.tz_convert(clock.tz)


def _limits(forecast: Distribution, lower: Any, upper: Any) -> tuple[FloatArray, FloatArray]:
    """The least and the most that may be bid in each row. None or NaN is no limit."""
    least, most = forecast._for_each_row(lower, "lower"), forecast._for_each_row(upper, "upper")
    if n_crossed := np.count_nonzero(least > most):
        raise ValueError(f"lower is above upper in {n_crossed} periods.")
    least = np.where(np.isnan(least), -np.inf, least)
    return least, np.where(np.isnan(most), np.maximum(forecast._support()[1], least), most)
