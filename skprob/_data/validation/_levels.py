"""Quantile levels."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from skprob._data.validation._numbers import FloatArray
from skprob._data.validation._parameters import check_probabilities

DECILES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
PERCENTILES = np.arange(1, 100) / 100
# What a corrected forecast is held on: the percentiles, and two levels in each tail.
TAILED_PERCENTILES = np.concatenate([[0.001, 0.005], PERCENTILES, [0.995, 0.999]])
PERCENTILES.flags.writeable = TAILED_PERCENTILES.flags.writeable = False
# Even steps in the normal score: straight lines between them follow a smooth CDF to about 3e-5.
DENSE_LEVELS = ndtr(np.linspace(-6, 6, 385))


def check_levels(levels: ArrayLike, *, ends: bool = False) -> FloatArray:
    """Distinct quantile levels in the order given; 0 and 1 are allowed only with `ends`."""
    array = np.atleast_1d(check_probabilities(levels, "levels"))
    if array.ndim != 1 or array.size == 0 or np.unique(array).size != array.size:
        raise ValueError(f"levels must be a flat, non-empty list without repeats; got {levels!r}.")
    if not ends and (array.min() == 0 or array.max() == 1):
        raise ValueError("levels must lie strictly between 0 and 1; use bounds for the ends.")
    return array


def interval_levels(nominal: float) -> tuple[float, float]:
    """The levels at the ends of the central interval that holds the probability `nominal`."""
    share = check_probabilities(nominal, "nominal")
    if share.ndim:
        raise ValueError(f"nominal must be one number, such as 0.8; got {nominal!r}.")
    return float(1 - share) / 2, float(1 + share) / 2
