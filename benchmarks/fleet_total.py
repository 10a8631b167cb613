"""How often the 80 % interval of the total of 100 simulated farms holds."""

import tempfile
from pathlib import Path

import pandas as pd
from _common import check, finish
from _fleet import END, OPTIONS, WINDS, simulate

from skprob.io import read_weather
from skprob.job import Job
from skprob.metrics import coverage

N_FARMS, N_DAYS = 100, 90


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        simulate(folder := Path(name), N_FARMS, N_DAYS)
        sites = pd.read_csv(folder / "sites.csv", index_col="site")
        job = Job(sites=sites, jobs=-1, **OPTIONS).fit(folder / "history.parquet", folder / "store")
        rows = read_weather(folder / "store", start=END).set_index("time")
        measured = pd.read_parquet(folder / "later.parquet").groupby("time")["power"].sum()
    rows = rows[rows.index >= END].assign(capacity=lambda own: own["site"].map(sites["capacity"]))
    columns = ["issue_time", "lead_hours", *sorted(WINDS), "capacity", "limit", "site"]
    total = job.model_.predict_total(rows.reindex(columns=columns))
    covered = 100 * coverage(measured[total.index].to_numpy(), total, 0.8)
    print(f"The 80 % interval of the total holds in {covered:.1f} % of the hours.")
    check("the total's 80 % coverage", covered, "between", (75, 85), "percent")
    finish()


if __name__ == "__main__":
    main()
