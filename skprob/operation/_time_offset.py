"""The offset between the meter's clock and the weather's, as the history shows it."""

from typing import Any, NamedTuple

import numpy as np
from scipy.stats import rankdata

from skprob._data.tables import Column, Table
from skprob._data.time import HOUR, row_times, to_seconds
from skprob._data.validation import FloatArray, as_floats
from skprob._online.journal import site_labels
from skprob._runtime.warnings import warn
from skprob.operation._inputs import Inputs
from skprob.operation._long_table import rows_by_site

_FURTHEST = 26
_FEWEST_HOURS = 21 * 24
_N_BLOCKS = 8
_CHANGE_HOURS = 3
_WEAKEST = 0.3
# Power is a period's mean and wind a moment's value, and models are early or late by nature. On
# farms with the right clocks that came to 0.8 hours at most.
_LEAST_USED, _LEAST_TOLD = 0.5, 0.9


class Offset(NamedTuple):
    """The power matches the weather stamped so many `hours` later, give or take the `error`."""

    hours: float = 0.0
    error: float = 0.0

    @property
    def used(self) -> float:
        """To a quarter of an hour, and 0 unless it is plain."""
        is_plain = abs(self.hours) >= max(_LEAST_USED, 2.5 * self.error)
        return round(4 * self.hours) / 4 * is_plain + 0.0

    @property
    def is_fault(self) -> bool:
        """Whether it is more than the labels of periods explain."""
        return abs(self.hours) >= max(_LEAST_TOLD, 0.7 + 2.5 * self.error)


def allowed_offset(
    inputs: Inputs, table: Table, y: Any, site: Column | None, is_used: bool
) -> float:
    """The hours by which to move the weather, after a warning if they point to a wrong clock.

    Farms that share a model share an offset: the middle one.
    """
    times = row_times(table)
    if times is None or (speed := inputs.strength(table)) is None:
        return 0.0
    try:
        power = as_floats(y, "y").reshape(len(table))
    except ValueError:  # The model says what is wrong with it.
        return 0.0
    hours, farms = to_seconds(times) / HOUR, rows_by_site(site_labels(table, site or "site"))
    found = {farm: find_offset(hours[own], speed[own], power[own]) for farm, own in farms.items()}
    used = float(np.median([offset.used for offset in found.values()])) * is_used
    for farm, offset in found.items():
        _warn_of_offset(offset, farm, used)
    return used


def find_offset(hours: FloatArray, speed: FloatArray, y: FloatArray) -> Offset:
    """Where the ranks of power and wind match best, and their changes do too."""
    known = ~np.isnan(speed) & ~np.isnan(y)
    hours = hours[known]
    if len(np.unique(hours // 1)) < _FEWEST_HOURS / 3 or np.ptp(hours) < _FEWEST_HOURS:
        return Offset()
    steps = np.diff(np.unique(hours))
    step = float(np.clip(np.median(steps).round(), 1, 6))
    slots = ((hours - hours.min()) / step + 1e-6).astype(np.intp)
    if slots.max() > 50 * len(slots):
        return Offset()
    wind, power = (_anomalies(values[known], slots, round(24 / step)) for values in (speed, y))
    lag = max(round(_CHANGE_HOURS / step), 1)
    shifts = np.arange(-round(_FURTHEST / step), round(_FURTHEST / step) + 1)
    levels = _correlations(wind, power, shifts)
    if not levels[0].max() > _WEAKEST:
        return Offset()
    # Changes place the peak more sharply, and levels tell which peak it is.
    near = np.abs(np.arange(len(shifts)) - levels[0].argmax()) <= lag + 1
    changes = _correlations(wind[lag:] - wind[:-lag], power[lag:] - power[:-lag], shifts[near])
    both = np.array([_peaks(levels, shifts), _peaks(changes, shifts[near])]) * step
    if both[0, 0] * both[1, 0] <= 0:
        return Offset()
    found = both.mean(axis=0)
    size = min(abs(found[0]), 1.25 * np.abs(both[:, 0]).min())
    return Offset(float(np.sign(found[0]) * size), float(found[1:].std() * np.sqrt(_N_BLOCKS - 1)))


def _warn_of_offset(offset: Offset, farm: str, used: float) -> None:
    """Tell of an offset that points to a wrong clock."""
    if offset.is_fault:
        size = abs(round(2 * offset.hours) / 2)
        allowed = (
            "The model allows for it, so fit again if you correct the times. "
            if abs(used - offset.hours) < 0.75
            else ""
        )
        warn(
            f"time offset: {farm}" if farm else "time offset",
            f"The power{f' of {farm!r}' if farm else ''} matches best the weather stamped "
            f"{size:g} hour{'s' * (size != 1)} {'later' if offset.hours > 0 else 'earlier'}. "
            f"{allowed}Such an offset usually means a wrong time zone, or that one file labels a "
            "period by its start and the other by its end.",
        )


def _anomalies(values: FloatArray, slots: np.ndarray, per_day: int) -> FloatArray:
    """Ranks on an even grid, less their daily cycle, which differs with the wind's height."""
    counts = np.bincount(slots)
    grid = np.bincount(slots, rankdata(values)) / np.where(counts, counts, np.nan)
    clock = np.arange(len(grid)) % per_day
    cycle = np.bincount(clock, np.nan_to_num(grid)) / np.bincount(clock, counts > 0).clip(1)
    return grid - cycle[clock]


def _correlations(wind: FloatArray, power: FloatArray, shifts: np.ndarray) -> FloatArray:
    """``(1 + n_blocks, n_shifts)``: over all rows, and then without each block of them."""
    rows = np.flatnonzero(~np.isnan(power))
    if len(rows) < _N_BLOCKS:
        return np.zeros((1 + _N_BLOCKS, len(shifts)))
    margin = np.full(np.abs(shifts).max(), np.nan)
    moved = np.concatenate([margin, wind, margin])[rows + len(margin) + shifts[:, np.newaxis]]
    own, moved = power[rows] * ~np.isnan(moved), np.nan_to_num(moved)
    starts = np.arange(_N_BLOCKS) * len(rows) // _N_BLOCKS
    sums = np.array([np.add.reduceat(t, starts, axis=1) for t in (moved * own, moved**2, own**2)])
    whole = sums.sum(axis=2, keepdims=True)
    across, first, second = np.concatenate([whole, whole - sums], axis=2)
    return np.asarray(across / np.sqrt(np.maximum(first * second, 1e-12))).T


def _peaks(curves: FloatArray, shifts: np.ndarray) -> FloatArray:
    """The top of the parabola through each curve's highest point and its neighbours."""
    best = curves[:, 1:-1].argmax(axis=1) + 1
    left, middle, right = (curves[np.arange(len(curves)), best + k] for k in (-1, 0, 1))
    return shifts[best] + np.clip(
        (right - left) / 2 / (2 * middle - left - right).clip(1e-9), -1, 1
    )
