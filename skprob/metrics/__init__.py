"""Scores and scorers. A score is ``name(y_true, forecast, *, sample_weight=None)``."""

from skprob.metrics._joint import energy_score, total_crps, variogram_score
from skprob.metrics._scorers import crps_scorer, energy_scorer, make_dist_scorer, total_crps_scorer
from skprob.metrics._scores import coverage, crps, pinball_loss

__all__ = [
    "coverage",
    "crps",
    "crps_scorer",
    "energy_score",
    "energy_scorer",
    "make_dist_scorer",
    "pinball_loss",
    "total_crps",
    "total_crps_scorer",
    "variogram_score",
]
