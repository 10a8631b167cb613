"""What imbalance will cost at each time of day, from the prices of the past year.

The constants were chosen on Great Britain's prices from 2021 to 2023.
"""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from skprob._data.periods import Periods
from skprob._data.time import HOUR, to_seconds
from skprob._data.validation import FloatArray, IntArray
from skprob.decisions._prices import imbalance_costs

_DAYS_KEPT = 365
_HALF_LIFE_DAYS = 90
# A cost counts up to this many times the distance from the median that nine in ten stay within.
_SPIKE_LIMIT = 1.5
# A pattern whose square is below this many times its sampling variance counts for nothing.
_EVIDENCE = 2
_FINEST_SLOT = 300


class ExpectedCosts(NamedTuple):
    """The cost of a unit of shortfall and of surplus, in equal slots from midnight to midnight."""

    costs: FloatArray
    """``(n_slots, 2)``"""
    error: FloatArray
    """The standard error of each slot's spread, which is half the difference of its costs."""
    size: FloatArray
    """How far each slot's imbalance prices lie from the day-ahead price, either way."""

    @classmethod
    def from_prices(cls, prices: pd.DataFrame) -> Self:
        """The level of the costs, plus their pattern over the hours, plus that within hours."""
        daily = _by_day_and_slot(prices)
        n_days, n_slots = daily.shape[:2]
        if not n_days:
            return cls(np.zeros((n_slots, 2)), np.zeros(n_slots), np.zeros(n_slots))
        # Days count by their rank, so that a stray stamp or a gap does not fade the history.
        weights = 0.5 ** (np.arange(n_days)[::-1] / _HALF_LIFE_DAYS)
        slots = _without_spikes(daily.reshape(n_days, 24, -1, 2))
        hours = _mean(slots, axis=2)
        days = _mean(hours, axis=1)

        # That both sides cost something is the market's rule, and needs no evidence.
        margin = _mean(days, axis=3)
        costs = np.zeros(slots.shape[1:]) + np.average(margin, axis=0, weights=weights)
        variance = np.zeros_like(costs)
        for layer in days - margin, hours - days, slots - hours:
            pattern, uncertainty = _shrunk_mean(layer, weights)
            costs, variance = costs + pattern, variance + uncertainty
        size = _mean(np.abs(slots), axis=(0, 3))
        return cls(
            costs.reshape(-1, 2),
            np.sqrt(variance.mean(axis=2)).ravel(),
            np.nan_to_num(size, nan=float(np.nanmean(size))).ravel(),
        )

    @property
    def slot_seconds(self) -> int:
        """The length of a slot."""
        return 86400 // len(self.costs)

    def during(self, periods: Periods) -> "ExpectedCosts":
        """The means over each of some periods, which are on the clock of the prices."""
        row, times = _slots_of(periods, self.slot_seconds)
        slots = _clock_seconds(times) // self.slot_seconds % len(self.costs)
        means = pd.DataFrame(np.column_stack(self)[slots]).groupby(row).mean().to_numpy()
        return ExpectedCosts(means[:, :2], means[:, 2], means[:, 3])


def _by_day_and_slot(prices: pd.DataFrame) -> FloatArray:
    """``(n_days, n_slots, 2)`` for the latest days that have prices."""
    costs, periods = imbalance_costs(prices), Periods.of_rows(prices.index, HOUR)
    known = ~np.isnan(costs).any(axis=1)
    dates = _clock_seconds(prices.index) // 86400
    known &= np.isin(dates, np.unique(dates[known])[-_DAYS_KEPT:])
    periods = Periods(periods.starts[known], periods.ends[known])
    lengths = np.rint(periods.hours * HOUR).astype(int)
    slot = max(int(np.gcd.reduce(lengths[lengths % _FINEST_SLOT == 0], initial=3600)), _FINEST_SLOT)
    row, times = _slots_of(periods, slot)
    days, day = np.unique(dates[known][row], return_inverse=True)
    n_slots = 86400 // slot
    cell, n_cells = day * n_slots + _clock_seconds(times) // slot % n_slots, len(days) * n_slots
    sums = np.column_stack([np.bincount(cell, side, n_cells) for side in costs[known][row].T])
    with np.errstate(invalid="ignore"):
        return (sums / np.bincount(cell, minlength=n_cells)[:, np.newaxis]).reshape(-1, n_slots, 2)


def _slots_of(periods: Periods, slot: int) -> tuple[IntArray, pd.DatetimeIndex]:
    """A time in each slot of each period, and the period's position."""
    counts = np.maximum(np.rint(periods.hours * HOUR / slot).astype(int), 1)
    row = np.repeat(np.arange(len(counts)), counts)
    later = (np.arange(len(row)) - (np.cumsum(counts) - counts)[row]) * slot
    return row, periods.starts[row] + later.astype("m8[s]")


def _clock_seconds(times: pd.DatetimeIndex) -> IntArray:
    return to_seconds(times.tz_localize(None)).astype(np.int64)


def _without_spikes(costs: FloatArray) -> FloatArray:
    centre = np.zeros((24, 1, 2))
    for hour in np.flatnonzero(~np.isnan(costs).all(axis=(0, 2, 3))):
        centre[hour] = np.nanmedian(costs[:, hour], axis=(0, 1))
    limit = _SPIKE_LIMIT * np.nanquantile(np.abs(costs - centre).max(axis=3), 0.9)
    return np.clip(costs, centre - limit, centre + limit)


def _mean(values: FloatArray, axis: int | tuple[int, ...]) -> FloatArray:
    """As ``nanmean``, with no warning where all are missing."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis, keepdims=True) / (~np.isnan(values)).sum(axis, keepdims=True)


def _shrunk_mean(layer: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The mean over days, shrunk toward 0 as by James and Stein, and its variance.

    A day is one observation, since the prices of a day move together.
    """
    known = ~np.isnan(layer)
    shares = weights.reshape(-1, 1, 1, 1) * (known & (known.sum(axis=0) > 1))
    shares /= np.maximum(shares.sum(axis=0), np.finfo(float).tiny)
    mean = np.nansum(shares * layer, axis=0)
    # As for Student's t: a few days may agree by chance.
    inflation = 1 / np.maximum(1 - 3 * (shares**2).sum(axis=0), 0.01)
    variance = np.nansum((shares * (layer - mean)) ** 2, axis=0) * inflation
    signal = (mean**2).sum()
    kept = max(1 - _EVIDENCE * variance.sum() / signal, 0) if signal else 0
    return kept * mean, kept * variance
