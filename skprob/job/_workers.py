"""Where `jobs` and `scheduler` send the work."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from joblib import parallel_config

from skprob._runtime.optional import import_extra


@contextmanager
def workers(jobs: int | None, scheduler: str | None) -> Iterator[None]:
    """Send the library's tasks to processes or to a Dask cluster, if either is given."""
    if scheduler:
        client = import_extra("dask.distributed", "dask").Client(scheduler)
        with client, parallel_config(backend="dask", n_jobs=jobs or -1):
            yield
    else:
        with parallel_config(n_jobs=jobs) if jobs else nullcontext():
            yield
