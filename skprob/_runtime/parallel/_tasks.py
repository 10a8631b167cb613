"""Fits as joblib tasks, which share the budget of cores."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack, nullcontext
from functools import partial
from typing import Any

import joblib
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from skprob._runtime.parallel._threads import Item, Result, available_threads, limited_to
from skprob._runtime.warnings import held_warnings, one_warning, pass_on


class _Counted(Parallel):
    """Moves a bar as tasks end, also on backends that cannot yield their results one by one."""

    bar: Any = None

    def print_progress(self) -> None:
        if self.bar is None:
            super().print_progress()
        else:
            self.bar.update(self.n_completed_tasks - self.bar.n)


def run_tasks(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    n_jobs: int | None = None,
    verbose: bool | int = False,
    label: str | None = None,
) -> list[Result]:
    """`function` of each item through joblib's active backend, with a progress bar if `verbose`."""
    work = list(items)
    n_workers = joblib.effective_n_jobs(n_jobs)
    if n_workers == 1:
        with one_warning():
            return [function(item) for item in (tqdm(work, label) if verbose else work)]
    share = max(1, available_threads() // max(1, min(n_workers, len(work))))
    if is_dask := hasattr(get_active_backend()[0], "client"):
        share = 1  # Dask runs a task on each thread of its workers, whatever cores there are here.
        if len(work) >= n_workers:
            function = partial(_without_subtasks, function)
    parallel = _Counted(n_jobs=n_jobs)
    # Workers that are threads of this process would otherwise restore each other's limits.
    with threadpool_limits(share), ExitStack() as stack:
        if verbose:
            parallel.bar = stack.enter_context(tqdm(total=len(work), desc=label))
        done = parallel(delayed(_run_task)(function, item, share, is_dask) for item in work)
    with one_warning():
        for _, held in done:
            pass_on(held)
    return [result for result, _ in done]


def _run_task(
    function: Callable[[Any], Result], item: Any, share: int, is_dask: bool
) -> tuple[Result, dict[str, str]]:
    """The result, and the warnings that would be lost in another process."""
    threads = min(share, available_threads())
    limits = threadpool_limits(threads)
    # On a Dask worker the limits stay, or one thread's task would lift them under another's.
    with limited_to(threads), nullcontext() if is_dask else limits, held_warnings() as held:
        return function(item), held


def _without_subtasks(function: Callable[[Any], Result], item: Any) -> Result:
    """Keep a task's inner loops on its worker: sending them to a full cluster only costs time."""
    with joblib.parallel_config(backend="sequential"):
        return function(item)
