"""The scoring rules by which `PCSGE` judges its members and tunes its etas (Gensler 7.2)."""

import numpy as np
from numpy.typing import ArrayLike

from skprob._data.validation import (
    PERCENTILES,
    FloatArray,
    check_choice,
    check_levels,
    check_memory,
    check_share,
    interval_levels,
)
from skprob._kernels.gating import Form
from skprob.distributions import Distribution
from skprob.ensemble._weighting import Loss
from skprob.metrics import interval_score, pinball_loss

# The midpoint rule for the CRPS of averaged quantiles; more levels do not move the etas.
_TUNING_LEVELS = (np.arange(20) + 0.5) / 20


def mixture_loss(errors: FloatArray, distances: FloatArray) -> Loss:
    """A mixture's CRPS, w @ errors - w @ distances @ w / 2, as one quadratic form in w."""
    terms = (errors.T[:, np.newaxis] + errors.T - distances.T) / 2
    return Loss(Form.QUADRATIC, np.ascontiguousarray(terms))


def score_levels(scoring: str, levels: ArrayLike | None, nominal: float) -> FloatArray | None:
    """The quantile levels that the rule reads; None for the CRPS, which reads all."""
    check_choice(scoring, "scoring", ["crps", "pinball", "interval"])
    if scoring == "pinball":
        return PERCENTILES if levels is None else check_levels(levels)
    if levels is not None:
        raise ValueError(f"scoring_levels needs scoring='pinball', not {scoring!r}.")
    return (
        np.array(interval_levels(check_share(nominal, "nominal")))
        if scoring == "interval"
        else None
    )


def member_score(
    forecast: Distribution, y: FloatArray, scoring: str, levels: ArrayLike | None, nominal: float
) -> FloatArray:
    """One member's score in each row."""
    if scoring == "interval":
        return interval_score(y, forecast, nominal=nominal, per_row=True)
    if scoring == "pinball":
        return pinball_loss(
            y, forecast, levels=score_levels(scoring, levels, nominal), per_row=True
        )
    return forecast.crps(y)


def quantile_loss(forecasts: list[Distribution], y: FloatArray, levels: FloatArray | None) -> Loss:
    """The pinball loss of averaged quantiles.

    At an interval's two ends it is a multiple of the interval score, and over all levels half
    the CRPS.
    """
    levels = _TUNING_LEVELS if levels is None else np.array(levels)
    shape = (levels.size, len(forecasts), len(y))
    check_memory(shape, "Fit on fewer rows, or fix eta.")
    misses = np.empty(shape)
    for number, forecast in enumerate(forecasts):
        misses[:, number] = forecast.quantile(levels).T - y
    return Loss(Form.PINBALL, misses, levels)
