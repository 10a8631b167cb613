"""Forecasts, output and bids on the times of their periods."""

from typing import Any

import numpy as np
import pandas as pd

from skprob._data.containers import as_pandas
from skprob._data.periods import Periods, check_period
from skprob._data.time import HOUR, Duration, check_same_clock, row_times, to_seconds
from skprob._data.validation import FloatArray, as_floats
from skprob.distributions import Samples, Scenarios


def total_at_each_time(forecast: Scenarios) -> Samples:
    """The sum over the farms of each scenario."""
    labels = forecast._labels()
    if "lead" in labels or "output" in labels or "time" not in labels:
        if "lead" not in labels and forecast.index is not None:
            return forecast.total()
        raise ValueError("A bid needs the time of each output. Give the scenarios an index.")
    present = forecast.present.ravel()
    paths = pd.DataFrame(forecast.values.swapaxes(1, 2).reshape(len(labels), -1)[present])
    keys = [pd.Index(labels[name][present]) for name in ("issue_time", "time") if name in labels]
    total = paths.groupby(keys if len(keys) > 1 else keys[0]).sum()
    return Samples(total.to_numpy(), index=total.index)


def distinct_periods(
    times: pd.DatetimeIndex, period: Duration | None, price_step: float
) -> tuple[Periods, np.ndarray]:
    """The periods that start at `times`, and the position of each time among them."""
    position, starts = times.factorize(sort=True)
    if period is not None:
        return Periods.of_step(starts, check_period(period, "period")), position
    shortest = np.diff(to_seconds(starts)).min(initial=np.inf)
    return Periods.of_rows(starts, shortest if shortest <= HOUR else price_step), position


def paired(produced: Any, bid: Any, prices: Any) -> tuple[FloatArray, FloatArray, pd.Index]:
    """Output and bids on one index. Series go by their times, and arrays by position."""
    given = {"produced": as_pandas(produced), "bid": as_pandas(bid)}
    timed = {
        name: values
        for name, values in given.items()
        if isinstance(values, pd.Series) and row_times(values) is not None
    }
    index: Any = next((values.index for values in timed.values()), None)
    if index is None:
        index = row_times(prices)
    if len(timed) == 2 and not index.equals(given["bid"].index):
        given["produced"], given["bid"] = _aligned(*timed.values())
        index = given["produced"].index
    arrays = []
    for name, values in given.items():
        array = as_floats(values, name)
        if array.shape not in ((), (len(index),)):
            raise ValueError(
                f"{name} has shape {array.shape}, and there are {len(index)} periods. Give a "
                "Series on the start of each period; for a portfolio, its total."
            )
        arrays.append(np.broadcast_to(np.where(np.isinf(array), np.nan, array), len(index)))
    return arrays[0], arrays[1], index


def _aligned(produced: pd.Series, bid: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Both on the periods of the bids."""
    measured, sold = row_times(produced), row_times(bid)
    assert measured is not None and sold is not None
    check_same_clock(measured, sold, "produced and bid")
    if not (measured.is_unique and sold.is_unique):
        raise ValueError(
            "produced and bid have different rows, and a time comes twice. Give one row for each "
            "period; for a portfolio, its total."
        )
    steps = [np.diff(np.sort(to_seconds(each))).min(initial=np.inf) for each in (measured, sold)]
    if steps[0] != steps[1] and max(steps) <= HOUR:
        raise ValueError(
            f"produced has a row every {steps[0] / 60:g} minutes, and bid every {steps[1] / 60:g}. "
            "Give both as the energy of the same periods, or use skprob.report.Report."
        )
    return produced.set_axis(measured).reindex(sold).set_axis(bid.index), bid
