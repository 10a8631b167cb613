"""The latest measurements, oldest first. Each row holds an hour, a weight and a value."""

import numpy as np

from skprob._data.validation import FloatArray


def recent(kept: FloatArray, new: FloatArray, start: float) -> FloatArray:
    """The rows after the hour `start`, and at least the last two."""
    rows = np.vstack([kept, new])
    return rows[-max(2, int(np.count_nonzero(rows[:, 0] > start))) :]


def standard_deviation(rows: FloatArray) -> float:
    _, weights, values = rows.T
    return float(np.cov(values, aweights=weights)) ** 0.5 if len(rows) > 1 else 0.0
