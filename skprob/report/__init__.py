"""The verdict on forecasts: scores and alarms as tables, and one HTML page."""

from skprob.report._report import Report

__all__ = ["Report"]
