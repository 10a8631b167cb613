"""Pictures of forecasts and their scores. Drawing needs the ``plot`` extra."""

from skprob.plotting._calibration import (
    plot_band_depth_histogram,
    plot_pit_histogram,
    plot_rank_histogram,
    plot_reliability,
    plot_sharpness,
)
from skprob.plotting._fan import plot_fan

__all__ = [
    "plot_band_depth_histogram",
    "plot_fan",
    "plot_pit_histogram",
    "plot_rank_histogram",
    "plot_reliability",
    "plot_sharpness",
]
