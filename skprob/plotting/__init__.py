"""Pictures of forecasts and their scores. Drawing needs the ``plot`` extra.

Each function draws on `ax`, by default the axes of a new figure, and returns those axes.
"""

from skprob.plotting._calibration import (
    plot_band_depth_histogram,
    plot_pit_histogram,
    plot_rank_histogram,
    plot_reliability,
    plot_sharpness,
)
from skprob.plotting._comparison import plot_critical_difference, plot_score_by
from skprob.plotting._contributions import plot_contributions
from skprob.plotting._dependence import plot_correlation, plot_correlation_by_distance, plot_sites
from skprob.plotting._fan import plot_fan
from skprob.plotting._paths import plot_scenarios
from skprob.plotting._power_curve import plot_power_curve
from skprob.plotting._weights import plot_weights

__all__ = [
    "plot_band_depth_histogram",
    "plot_contributions",
    "plot_correlation",
    "plot_correlation_by_distance",
    "plot_critical_difference",
    "plot_fan",
    "plot_pit_histogram",
    "plot_power_curve",
    "plot_rank_histogram",
    "plot_reliability",
    "plot_scenarios",
    "plot_score_by",
    "plot_sharpness",
    "plot_sites",
    "plot_weights",
]
