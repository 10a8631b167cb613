"""Slow columns, such as the temperature, that a history of under a year cannot vouch for.

Trees use them to tell one week from another, and learn that week's outage or luck as their effect.
"""

import numpy as np
import pandas as pd

from skprob._data.experience import Experience
from skprob._data.keys import facts_of, keyed, keys_of
from skprob._data.tables import Table
from skprob._data.time import row_hours
from skprob._data.validation import FloatArray, as_floats
from skprob._data.weather_names import is_seasonal
from skprob._runtime.pickling import VersionedPickle

_YEAR_HOURS = 350 * 24
_N_BLOCKS = 4
# Of the variance that the wind leaves, in blocks of time that were held out.
_LEAST_GAIN = 0.02


class Muted(VersionedPickle):
    """The columns of `features` that are held at 0, since they tell nothing of other months.

    `strength` rises with the wind, and `y` is NaN in the rows that do not count.
    """

    def __init__(self, features: Table, strength: FloatArray, y: FloatArray) -> None:
        self.names: list[str] = []
        frame = pd.DataFrame(features)
        slow = [n for n, kind in frame.dtypes.items() if kind.kind == "f" and is_seasonal(str(n))]
        rows = np.flatnonzero(~np.isnan(y) & ~np.isnan(strength))
        if not slow or len(rows) < 10 * _N_BLOCKS:
            return
        hours = row_hours(features)[rows]
        if np.ptp(hours) < _YEAR_HOURS:
            winds, values = _bins(strength[rows], 20), as_floats(frame[slow], "X")[rows]
            left = y[rows] - _means(winds, y[rows], 20)[winds]
            cells, blocks = winds // 7, _bins(hours, _N_BLOCKS)
            gains = np.array([_gain(own, left, cells, blocks) for own in values.T])
            self.names = [n for n, gain in zip(slow, gains, strict=True) if gain < _LEAST_GAIN]
            self.experience = Experience(values[:, gains < _LEAST_GAIN], self.names)

    def __call__(self, features: Table, check: bool = False) -> Table:
        """The features for the estimator. With `check`, a column in another unit is still told."""
        if not self.names:
            return features
        frame = pd.DataFrame(features)
        if check:
            self.experience.check(as_floats(frame[self.names], "X"), features, missing=False)
        muted = frame.assign(**{name: frame[name] * 0 + 0 for name in self.names})  # Gaps stay.
        return keyed(muted, keys_of(features), facts_of(features))


def _gain(values: FloatArray, left: FloatArray, cells: np.ndarray, blocks: np.ndarray) -> float:
    """The share of the squares `left` that a table by wind and by these values explains."""
    cells, guess = cells * 6 + np.where(np.isnan(values), 5, _bins(values, 5)), np.zeros(len(left))
    for block in range(_N_BLOCKS):
        own = blocks == block
        guess[own] = _means(cells[~own], left[~own], 18)[cells[own]]
    return float(1 - np.sum((left - guess) ** 2) / max(np.sum(left**2), 1e-300))


def _bins(values: FloatArray, n_bins: int) -> np.ndarray:
    known = np.sort(values[~np.isnan(values)])
    return np.searchsorted(
        known[np.arange(1, n_bins) * len(known) // n_bins] if len(known) else [], values
    )


def _means(bins: np.ndarray, values: FloatArray, n_bins: int) -> FloatArray:
    return np.bincount(bins, values, n_bins) / np.bincount(bins, minlength=n_bins).clip(1)
