"""Scores and scorers. A score is ``name(y_true, forecast, *, sample_weight=None)``."""

from skprob.metrics._scorers import crps_scorer, make_dist_scorer
from skprob.metrics._scores import coverage, crps, pinball_loss

__all__ = ["coverage", "crps", "crps_scorer", "make_dist_scorer", "pinball_loss"]
