"""Fit, update and forecast 100 and 1,000 simulated farms on two Dask workers of 2 GB each.

Give other numbers of farms as arguments for a quicker look.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd
from _common import check, finish, show, target
from _fleet import DAY, END, OPTIONS, simulate
from distributed import Client, LocalCluster

from skprob.job import Job

N_MORNINGS = 2


def peak_gigabytes() -> float:
    """Of this process. Unlike `ru_maxrss`, Linux's own count does not carry over from a parent."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def run_desk(folder: Path) -> dict[str, float]:
    """The figures of one fleet. This process is the client, and holds the scheduler too."""
    store, path = folder / "store", folder / "fleet.skprob"
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit="2GB",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        how = {"scheduler": cluster.scheduler_address, "workdir": folder, "strict": True}
        workers = set(client.run(time.process_time))

        def clocks() -> pd.Series:
            spent = time.process_time() + sum(client.run(time.process_time).values())
            return pd.Series({"wall": time.perf_counter(), "cpu": spent})

        start = clocks()
        Job(sites=folder / "sites.csv", **OPTIONS, **how).fit(
            folder / "history.parquet", store
        ).save(path)
        fitted = clocks()
        for day in pd.date_range(END, periods=N_MORNINGS):
            filters = [("time", ">=", day), ("time", "<", day + DAY)]
            meter = pd.read_parquet(folder / "later.parquet", filters=filters)
            with Job.open(path, **how) as job:
                job.update(meter, store)
            table = Job.load(path, **how).predict(store, day=day + 2 * DAY).to_frame()
        fit, morning = fitted - start, (clocks() - fitted) / N_MORNINGS
        peaks = client.run(peak_gigabytes)
    n_farms = table["site"].nunique() - 1
    return {
        "fit (s)": fit["wall"],
        "morning (s)": morning["wall"],
        "fit, CPU s a farm": fit["cpu"] / n_farms,
        "morning, CPU s a farm": morning["cpu"] / n_farms,
        "client (GB)": peak_gigabytes(),
        "worker (GB)": max(peaks.values()),
        "model file (GB)": path.stat().st_size / 1e9,
        "restarts": len(set(peaks) - workers),
    }


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """In a new process, so that its memory counts for it alone."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    few, many = [int(text) for text in sys.argv[1:]] or [100, 1000]
    figures = {}
    for n_farms in (few, many):
        with tempfile.TemporaryDirectory() as name:
            apart(simulate, Path(name), n_farms, N_MORNINGS + 2)
            figures[n_farms] = apart(run_desk, Path(name))
    table = pd.DataFrame(figures).T.rename_axis("farms")
    show("Simulated farms with a year of hourly history", table.drop(columns="restarts"), 3)

    largest, seconds = table.loc[many], table["fit (s)"] + table["morning (s)"]
    target("no worker was restarted", not table["restarts"].any())
    check("a worker's peak of memory", largest["worker (GB)"], "<", 2, "gigabytes")
    check("the client's peak of memory", largest["client (GB)"], "<", 1, "gigabytes")
    check("the time for ten times the farms", seconds[many] / seconds[few], "<=", 12, "ratio")
    morning = largest["morning, CPU s a farm"]
    check("a morning's CPU time for each farm", morning, "<=", 0.1, "seconds")
    check("the aim for that time", morning, "<=", 0.02, "seconds", required=False)
    finish()


if __name__ == "__main__":
    main()
