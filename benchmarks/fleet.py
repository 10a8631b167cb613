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
from distributed import Client, LocalCluster

from skprob.datasets import make_wind_farms
from skprob.io import read_weather, store_weather
from skprob.job import Job
from skprob.metrics import coverage

WINDS = ["u10", "v10", "u100", "v100"]
DAY = pd.Timedelta("1D")
END = pd.Timestamp("2024-01-01", tz="UTC")
N_MORNINGS, JUDGED_DAYS = 2, 90


def simulate(folder: Path, n_farms: int, n_more_days: int) -> None:
    """A store with a run for each next day, a year's meter, and a meter for each later day."""
    data = make_wind_farms(
        n_farms, n_days=365 + n_more_days, capacity="random", area_km=600, random_state=0
    )
    times, farms = data.y.index - pd.Timedelta("1h"), data.y.columns.rename("site")
    data.sites.to_csv(folder / "sites.csv")
    meter = data.y.set_axis(times).set_axis(farms, axis=1).round(2)
    for name, rows in {"history": times < END, "later": times >= END}.items():
        meter[rows].stack().to_frame("power").reset_index().to_parquet(folder / f"{name}.parquet")
    for _, rows in times.groupby(times.strftime("%Y%m")).items():
        month = data.X.iloc[times.get_indexer(rows)].round(2)
        runs = pd.DataFrame(
            {wind: month[wind + "_" + farms].to_numpy().ravel() for wind in WINDS},
            pd.MultiIndex.from_product([rows.rename("time"), farms]),
        ).reset_index()
        store_weather(runs.assign(issue_time=runs["time"].dt.floor("D") - DAY), folder / "store")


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
        options = {"site": "site", "sites": folder / "sites.csv", "cutoff": "09:20", "delay": "5h"}
        Job("power", **options, **how).fit(folder / "history.parquet", store).save(path)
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


def total_coverage(folder: Path) -> float:
    """How often the total's 80 % interval holds in the months after the fit, with no update."""
    model, first = Job.load(folder / "fleet.skprob").model_, END + N_MORNINGS * DAY
    rows = read_weather(folder / "store", start=first).query("time >= @first").set_index("time")
    capacity = rows["site"].map(pd.read_csv(folder / "sites.csv", index_col="site")["capacity"])
    columns = ["issue_time", "lead_hours", *sorted(WINDS), "capacity", "limit", "site"]
    total = model.predict_total(rows.assign(capacity=capacity).reindex(columns=columns))
    measured = pd.read_parquet(folder / "later.parquet").groupby("time")["power"].sum()
    return 100 * coverage(measured[total.index].to_numpy(), total, 0.8)


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """In a new process, so that its memory counts for it alone."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    few, many = [int(text) for text in sys.argv[1:]] or [100, 1000]
    figures = {}
    for n_farms in (few, many):
        with tempfile.TemporaryDirectory() as name:
            apart(simulate, Path(name), n_farms, JUDGED_DAYS if n_farms == few else N_MORNINGS + 2)
            figures[n_farms] = apart(run_desk, Path(name))
            if n_farms == few:
                covered = apart(total_coverage, Path(name))
    table = pd.DataFrame(figures).T.rename_axis("farms")
    show("Simulated farms with a year of hourly history", table.drop(columns="restarts"), 3)
    print(f"The 80 % interval of the total of {few} farms holds in {covered:.1f} % of the hours.\n")

    largest, seconds = table.loc[many], table["fit (s)"] + table["morning (s)"]
    target("no worker was restarted", not table["restarts"].any())
    check("a worker's peak of memory", largest["worker (GB)"], "<", 2, "gigabytes")
    check("the client's peak of memory", largest["client (GB)"], "<", 1, "gigabytes")
    check("the time for ten times the farms", seconds[many] / seconds[few], "<=", 12, "ratio")
    morning = largest["morning, CPU s a farm"]
    check("a morning's CPU time for each farm", morning, "<=", 0.1, "seconds")
    check("the aim for that time", morning, "<=", 0.02, "seconds", required=False)
    check("the total's 80 % coverage", covered, "between", (75, 85), "percent")
    finish()


if __name__ == "__main__":
    main()
