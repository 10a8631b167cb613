"""The daily job: from a meter and weather runs to tomorrow's forecast."""

from skprob._desk.forecast import Forecast
from skprob.job._job import Job

__all__ = ["Forecast", "Job"]
