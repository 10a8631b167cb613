"""What a farm usually gives in the wind of each row."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import nnls

from skprob._data.validation import FloatArray

_ROWS_IN_A_BIN = 20
_MOST_BINS = 30


def blend_speeds(speeds: FloatArray, share: FloatArray) -> FloatArray:
    """One speed for each row: the mean of several winds, weighted by how well they tell power."""
    table = pd.DataFrame(speeds).dropna(axis=1, how="all")
    table = table.loc[:, table.std() > 0]
    if table.shape[1] < 2:
        return table.mean(axis=1).to_numpy(dtype=float)
    table = table / table.mean()
    filled = table.where(table.notna(), table.mean(axis=1), axis=0).dropna()
    weights = nnls((filled - filled.mean()).to_numpy(), share[filled.index])[0]
    return (filled @ weights).reindex(table.index).to_numpy()


class PowerCurve:
    """The median (`usual`) and lower quartile (`low`) of the output in each row's wind.

    Both are NaN where the wind is unknown. They are learned from the rows in which the farm ran.
    """

    def __init__(self, speed: FloatArray | None, share: FloatArray, running: NDArray) -> None:
        self.usual = self.low = self.over_rated = np.full(len(share), np.nan)
        if speed is None:
            return
        known = np.flatnonzero(running & ~np.isnan(speed))
        n_bins = min(len(known) // _ROWS_IN_A_BIN, _MOST_BINS)
        if n_bins < 3 or np.ptp(speed[known]) == 0:
            return
        bins = np.array_split(known[np.argsort(speed[known], kind="stable")], n_bins)
        speeds = np.array([np.median(speed[rows]) for rows in bins])
        quartiles = np.array([np.quantile(share[rows], [0.25, 0.5]) for rows in bins])
        low, usual = np.maximum.accumulate(quartiles).T
        self.low, self.usual = (np.interp(speed, speeds, curve, left=0) for curve in (low, usual))
        rated = speeds[np.argmax(usual >= 0.9 * usual[-1])]
        if rated > 0:
            self.over_rated = speed / rated
