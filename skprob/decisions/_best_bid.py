"""The bid with the highest expected revenue, for costs of either sign and a price effect."""

import numpy as np

from skprob._data.validation import FloatArray
from skprob.distributions import Distribution

_BISECTIONS = 52


def best_bid(
    forecast: Distribution, spread: FloatArray, margin: FloatArray, price_effect: float
) -> FloatArray:
    """The best bid if there were no limits; infinite where more, or less, is always better.

    A unit of surplus costs ``margin + spread``, and one of shortfall ``margin - spread``. The
    expected revenue is then concave in the bid ``b``, so that limits may be applied afterwards.
    Its slope is ``spread + margin * (1 - 2 * cdf(b)) + 2 * price_effect * (mean - b)``.
    """
    if not price_effect:
        tilt = np.divide(spread, margin, out=np.zeros(len(spread)), where=margin > 0)
        quantile = forecast.ppf(np.clip((1 + tilt) / 2, 0, 1))
        return np.where(is_one_sided(spread, margin), np.copysign(np.inf, spread), quantile)
    centre, reach = forecast.mean() + spread / (2 * price_effect), margin / (2 * price_effect)
    low, high = centre - reach, centre + reach
    for _ in range(_BISECTIONS if reach.any() else 0):
        middle = (low + high) / 2
        rises = centre + reach * (1 - 2 * forecast.cdf(middle)) > middle
        low, high = np.where(rises, middle, low), np.where(rises, high, middle)
    return high


def is_one_sided(spread: FloatArray, margin: FloatArray) -> np.ndarray:
    """Where an imbalance to one side is expected to pay, by more than rounding."""
    return np.abs(spread) > margin * (1 + 1e-9)
