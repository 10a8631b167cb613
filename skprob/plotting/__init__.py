"""Pictures of forecasts and their scores. Drawing needs the ``plot`` extra."""

from skprob.plotting._fan import plot_fan

__all__ = ["plot_fan"]
