"""The bid and the revenue for costs of imbalance that are given, and the reserve for a risk."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skprob._data.tables import row_index
from skprob._data.time import check_same_clock, row_times
from skprob._data.validation import (
    FloatArray,
    as_floats,
    check_choice,
    check_finite,
    check_probabilities,
    row_values,
)
from skprob.distributions import Distribution, Samples, Scenarios


def optimal_bid(
    forecast: Distribution | Scenarios, *, shortfall_cost: ArrayLike, surplus_cost: ArrayLike
) -> FloatArray:
    r"""The bid with the highest expected revenue (Gensler 2019, equation 2.37).

    .. math:: F^{-1}\left(\frac{c_{\text{surplus}}}{c_{\text{surplus}} + c_{\text{short}}}\right)

    It assumes that the costs do not depend on the bid or on this forecast's error.

    Parameters
    ----------
    forecast : Distribution or Scenarios
        For a portfolio, its total. `Scenarios` get a bid for each output, so that
        ``scenarios.total_by("lead")`` gives one for each hour. Their costs may also be given for
        each output, or as a Series by the time of delivery.
    shortfall_cost : float or array-like of shape (n,)
        The expected loss on each unit that was bid and not produced: the price of buying it
        back, less the day-ahead price.
    surplus_cost : float or array-like of shape (n,)
        The expected loss on each unit produced beyond the bid: the day-ahead price, less what
        it fetches. Where both costs are 0, any bid earns the same, and the median is bid.

    Returns
    -------
    ndarray of shape (n,) or (n, n_outputs)
        NaN where a day lacks the hour. ``Scenarios.to_long(bids)`` gives the bids their times.

    See Also
    --------
    Bidder : Learns the costs from past prices, also of a single imbalance price.
    revenue : What a bid earned.
    reserve : The reserve that it needs.

    Examples
    --------
    >>> from skprob.decisions import optimal_bid
    >>> from skprob.distributions import Quantiles
    >>> optimal_bid(Quantiles([[0.0, 40.0]], [0, 1]), shortfall_cost=30, surplus_cost=10)
    array([10.])
    """
    if isinstance(forecast, Scenarios):
        bids = np.full(forecast.present.shape, np.nan)
        bids[forecast.present] = optimal_bid(
            Samples(forecast.values.swapaxes(1, 2)[forecast.present]),
            shortfall_cost=_output_costs(forecast, shortfall_cost, "shortfall_cost"),
            surplus_cost=_output_costs(forecast, surplus_cost, "surplus_cost"),
        )
        return bids
    check_distribution(forecast)
    shortfall = row_values(shortfall_cost, "shortfall_cost", len(forecast), forecast.index)
    surplus = row_values(surplus_cost, "surplus_cost", len(forecast), forecast.index)
    if negative := np.count_nonzero((shortfall < 0) | (surplus < 0)):
        raise ValueError(
            f"{negative} rows have a negative cost, so an imbalance would pay and no quantile is "
            "the best bid. Give expected costs, and clip them at 0; or use a Bidder."
        )
    both = shortfall + surplus
    level = np.divide(surplus, both, out=np.full(len(both), 0.5), where=both > 0)
    return finite_amounts(forecast.ppf(level), "A cost of 0")


def revenue(
    y_true: ArrayLike,
    bid: ArrayLike,
    *,
    price: ArrayLike,
    shortfall_cost: ArrayLike,
    surplus_cost: ArrayLike,
) -> FloatArray:
    r"""What each row earned, after the costs of imbalance (Gensler 2019, equation 2.35).

    .. math:: p \, y - c_{\text{short}} (b - y)_+ - c_{\text{surplus}} (y - b)_+

    Parameters
    ----------
    y_true : array-like of shape (n,)
        The energy produced, in the unit that the prices are for. Multiply power by the
        length of a row, and `bid` too.
    bid, price : float or array-like of shape (n,)
        The energy sold ahead, and its price.
    shortfall_cost, surplus_cost : float or array-like of shape (n,)
        As in :func:`optimal_bid`, but as they turned out, so they may be negative.

    Returns
    -------
    ndarray of shape (n,)

    See Also
    --------
    optimal_bid : The bid that earns most on average.

    Examples
    --------
    >>> from skprob.decisions import revenue
    >>> revenue([8.0, 12.0], 10.0, price=50, shortfall_cost=30, surplus_cost=10)
    array([340., 580.])
    """
    given = {
        "y": y_true,
        "bid": bid,
        "price": price,
        "shortfall_cost": shortfall_cost,
        "surplus_cost": surplus_cost,
    }
    index = next((i for i in map(row_index, given.values()) if i is not None), None)
    y, sold, unit_price, shortfall, surplus = (
        row_values(values, name, len(np.atleast_1d(y_true)), index)
        for name, values in given.items()
    )
    return unit_price * y - shortfall * np.maximum(sold - y, 0) - surplus * np.maximum(y - sold, 0)


def reserve(
    forecast: Distribution,
    risk: ArrayLike,
    *,
    schedule: ArrayLike | None = None,
    direction: str = "up",
) -> FloatArray:
    """The least reserve that an imbalance exceeds with a given risk (Gensler 2019, 2.34).

    Parameters
    ----------
    forecast : Distribution
        For a portfolio, ``scenarios.total()``: the farms' own reserves add up to too much.
    risk : float or array-like of shape (n,)
        The accepted probability that the reserve falls short, such as 0.01. A forecast knows
        little about risks beyond its outermost level or member.
    schedule : float or array-like of shape (n,), optional
        The production that is planned with; by default the forecast's mean.
    direction : {"up", "down"}, default="up"
        Upward reserve covers too little wind, downward reserve too much.

    Returns
    -------
    ndarray of shape (n,)
        0 where the schedule is already safe enough.

    See Also
    --------
    optimal_bid : A schedule to hold the reserve for.

    Examples
    --------
    >>> from skprob.decisions import reserve
    >>> from skprob.distributions import Normal
    >>> reserve(Normal(50, 10), 0.01).round(1)
    array([23.3])
    """
    check_distribution(forecast)
    check_choice(direction, "direction", ("up", "down"))
    level = check_probabilities(row_values(risk, "risk", len(forecast), forecast.index), "risk")
    planned = forecast.mean() if schedule is None else schedule
    planned = row_values(planned, "schedule", len(forecast), forecast.index)
    gap = planned - forecast.ppf(level) if direction == "up" else forecast.ppf(1 - level) - planned
    return finite_amounts(np.maximum(gap, 0), "A risk of 0")


def _output_costs(forecast: Scenarios, cost: Any, name: str) -> FloatArray:
    """The cost of each output that is present, row after row."""
    labels = forecast._labels()
    times = row_times(cost) if isinstance(cost, pd.Series) else None
    by_row = times is not None and len(forecast) > 1 and times.equals(forecast.index)
    if times is not None and "time" in labels and not by_row:
        wanted = pd.DatetimeIndex(labels["time"])
        check_same_clock(times, wanted, f"{name} and the forecast")
        values = as_floats(cost.set_axis(times).reindex(wanted), name).reshape(len(forecast), -1)
    elif not isinstance(cost, pd.Series) and np.shape(cost) == (len(forecast.names),):
        if len(forecast) == len(forecast.names) > 1:
            raise ValueError(
                f"{name} may be meant for each row or for each output. Give it the shape "
                f"({len(forecast)}, 1) for rows, or (1, {len(forecast)}) for outputs."
            )
        values = forecast._for_each_output(as_floats(cost, name)[np.newaxis], name)
    else:
        values = forecast._for_each_output(cost, name)
    check_finite(values[forecast.present], name, "Give a cost for every time of the forecast.")
    return values[forecast.present]


def check_distribution(forecast: Any) -> None:
    """Refuse all but a `Distribution`."""
    if not isinstance(forecast, Distribution):
        raise TypeError(
            f"forecast must be a Distribution, not {type(forecast).__name__}. Get one from "
            "predict_dist, or from Scenarios with total or marginal."
        )


def finite_amounts(amounts: FloatArray, cause: str) -> FloatArray:
    """`amounts`, unless the `cause` has made some infinite."""
    if endless := np.count_nonzero(np.isinf(amounts)):
        raise ValueError(
            f"{cause} asks for the very end of the forecast, which is infinite in {endless} "
            "rows. Give the forecaster bounds, such as (0, capacity)."
        )
    return amounts
