"""Threads and joblib tasks, within one budget of cores."""

from skprob._runtime.parallel._tasks import run_tasks
from skprob._runtime.parallel._threads import (
    available_threads,
    map_row_chunks,
    map_threads,
    row_chunks,
)

__all__ = ["available_threads", "map_row_chunks", "map_threads", "row_chunks", "run_tasks"]
