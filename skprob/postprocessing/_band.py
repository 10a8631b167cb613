"""The history of one band of a Kalman error forecaster: a row for each error, oldest first."""

import numpy as np

from skprob._data.validation import FloatArray
from skprob._fitting.errors import MIN_ERRORS, error_quantiles

# The columns. The last ones hold the filter's state after the row.
HOUR, WEIGHT, SIDE, ERROR, STATE = range(5)


def extend(history: FloatArray, rows: FloatArray, basis: FloatArray, delay: float) -> FloatArray:
    """Append `rows`, taking off their errors the bias that was known `delay` hours earlier."""
    joined = np.vstack([history, rows])
    known = np.searchsorted(joined[:, HOUR], rows[:, HOUR] - delay)
    bias = (basis * joined[known - 1, STATE:]).sum(axis=1)
    joined[len(history) :, ERROR] -= np.where(known > 0, bias, 0)
    return joined


def window_quantiles(
    histories: list[FloatArray], band: int, start: float, spread: float, levels: FloatArray
) -> FloatArray:
    """The quantiles of a band's errors after the hour `start`, and of as many earlier ones as
    it takes for their standard deviation to reach `spread`."""
    for reach in range(len(histories)):
        history = np.vstack(histories[max(0, band - reach) : band + reach + 1])
        if len(history) >= MIN_ERRORS:
            break
    hours, weights, sides, errors = history[
        np.argsort(history[:, HOUR], kind="stable")[::-1], :STATE
    ].T
    total = np.cumsum(weights)
    mean = np.cumsum(weights * errors) / total
    enough = np.maximum(np.cumsum(weights * errors**2) / total - mean**2, 0) >= spread**2
    enough[: max(int(np.count_nonzero(hours > start)), MIN_ERRORS) - 1] = False
    count = enough.argmax() + 1 if enough.any() else len(errors)
    return error_quantiles(errors[:count], sides[:count], weights[:count], levels)
