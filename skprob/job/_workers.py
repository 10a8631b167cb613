"""Where a step's work is done: the workers of `jobs` and `scheduler`, and their folders."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from joblib import parallel_config

from skprob._runtime.optional import import_extra
from skprob.io import Folder


class Workplace:
    """The folders that a step shares with its workers. Only a fleet ever makes them."""

    def __init__(self, workdir: Any, cleaning: ExitStack) -> None:
        self._workdir, self._cleaning = workdir, cleaning

    def __reduce__(self) -> tuple[Any, ...]:
        return Workplace, (self._workdir, ExitStack())  # The folders stay this process's own.

    @cached_property
    def kept(self) -> Folder:
        """For the groups' models and forecasts, which outlive the step."""
        return Folder(self._workdir)

    @cached_property
    def scratch(self) -> Path:
        """For what is of no use after the step."""
        folder = Folder(self._workdir)
        self._cleaning.callback(Folder.remove, folder)
        return folder.path


@contextmanager
def workers(jobs: int | None, scheduler: str | None, workdir: Any) -> Iterator[Workplace]:
    """Send the library's tasks to processes or to a Dask cluster, if either is given."""
    with ExitStack() as stack:
        if scheduler:
            # A group's rows go with its task on purpose, so that they outlive a worker.
            limit = {"distributed.admin.large-graph-warning-threshold": "1GB"}
            stack.enter_context(import_extra("dask", "dask").config.set(limit))
            stack.enter_context(import_extra("dask.distributed", "dask").Client(scheduler))
            stack.enter_context(parallel_config(backend="dask", n_jobs=jobs or -1))
        elif jobs:
            stack.enter_context(parallel_config(n_jobs=jobs))
        yield Workplace(workdir, stack)
