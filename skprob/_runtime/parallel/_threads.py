"""Threads over chunks of rows, within a budget of cores."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from typing import TypeVar

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# Half a megabyte of floats: a chunk and its temporaries stay in a core's cache.
CHUNK_VALUES = 2**16

_budget = threading.local()


def available_threads() -> int:
    """Threads that the caller may use: a worker's share, or the cores within the user's limits."""
    if share := getattr(_budget, "threads", None):
        return share
    # As in scikit-learn, ``threadpool_limits`` takes effect through its limit on OpenMP.
    limits = [pool.num_threads for pool in _pools("openmp").lib_controllers]
    return min([_configured_threads(), *(limit for limit in limits if limit < _THREADS_AT_START)])


def _configured_threads() -> int:
    setting = os.environ.get("OMP_NUM_THREADS", "")
    if setting.isdigit() and int(setting) > 0:
        return int(setting)
    return int(joblib.cpu_count(only_physical_cores=True))


_THREADS_AT_START = _configured_threads()


@contextmanager
def limited_to(threads: int) -> Iterator[None]:
    before = getattr(_budget, "threads", None)
    _budget.threads = threads
    try:
        yield
    finally:
        _budget.threads = before


@cache
def _pools(user_api: str) -> ThreadpoolController:
    return ThreadpoolController().select(user_api=user_api)


class _OneBlasThread:
    """Keeps BLAS from starting threads inside ours.

    Its limit is the whole process's, so the first caller in sets it and the last out restores it.
    """

    def __init__(self) -> None:
        self._lock, self._callers = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers:
                self._limit = _pools("blas").limit(limits=1)
            self._callers += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._limit.restore_original_limits()


_one_blas_thread = _OneBlasThread()


def row_chunks(n_rows: int, row_size: int, chunk_values: int = CHUNK_VALUES) -> list[slice]:
    """Slices of about `chunk_values` values each; one empty slice for no rows."""
    step = max(1, chunk_values // max(1, row_size))
    return [slice(start, min(start + step, n_rows)) for start in range(0, max(1, n_rows), step)]


def map_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`function` of each item, in threads. For work that releases the GIL."""
    work = list(items)
    n_threads = min(available_threads(), len(work)) if len(work) > 1 else 1
    if n_threads == 1:
        return [function(item) for item in work]
    share = available_threads() // n_threads

    context = copy_context()

    def run(item: Item) -> Result:
        with limited_to(share):
            return context.copy().run(function, item)

    # A pool per call: threads kept alive would not survive a fork.
    with _one_blas_thread, ThreadPoolExecutor(n_threads) as pool:
        return list(pool.map(run, work))


def map_row_chunks(
    function: Callable[[slice], np.ndarray],
    n_rows: int,
    row_size: int,
    chunk_values: int = CHUNK_VALUES,
) -> np.ndarray:
    """Join `function(rows)` over chunks of rows. `row_size` counts the values that a row needs."""
    parts = map_threads(function, row_chunks(n_rows, row_size, chunk_values))
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
