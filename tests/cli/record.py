"""Store model files with their forecasts: ``python -m tests.cli.record``.

It adds those that the present formats lack. Never replace one that has been released.
"""

import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import pytest

from skprob._runtime.model_header import FORMAT
from skprob._runtime.pickling import FORMAT_VERSION
from skprob.job._fleet import _growing
from tests.cli.farms import issued, run_line, simulate
from tests.job.fleets import make_small

STORED = Path(__file__).with_name("stored")
PREDICT = "predict model.skprob runs.csv --day 2023-09-26 --levels 0.01,0.1,0.5,0.9,0.99"
JOBS = {
    "farm": "--where site=north",
    "portfolio": "--site site",
    "accurate": "--where site=north --preset accurate",
    "models": "--where site=north",
    "fleet": "--site site",
    "bids": "--where site=north --prices prices.csv --price-effect 0.5 --market-unit MWh",
}


def record(folder, options):
    """Fit and update a model, and keep it with the files of its next day."""
    farms = {"north": simulate(0), "south": simulate(1)}
    if is_fleet := folder.name.startswith("fleet"):
        farms |= {f"farm{seed}": simulate(seed) for seed in range(2, 5)}
    runs = pd.concat(table.assign(site=name) for name, (table, _) in farms.items())
    if folder.name.startswith("models"):
        other = runs.assign(u100=runs["u100"] * 0.9 + 0.3).round({"u100": 2})
        runs = pd.concat([runs.assign(model="icon"), other.assign(model="gfs")])
    meter = pd.concat(y.to_frame().assign(site=name) for name, (_, y) in farms.items()).sort_index()
    with TemporaryDirectory() as scratch, chdir(scratch), pytest.MonkeyPatch.context() as patch:
        if is_fleet:
            make_small(patch)
            patch.setattr(_growing, "POOL_ROWS", 1000)
        prices = pd.DataFrame({"day_ahead": 60, "imbalance": 90 - simulate(1)[1]})
        prices[:"2023-09-24"].to_csv("prices.csv")
        runs.to_csv("runs.csv", index=False)
        meter.to_csv("meter.csv")
        run_line(
            "fit meter.csv --weather runs.csv --target power --capacity 50 --cutoff 09:20 "
            f"--delay 5h --timezone Europe/Berlin --until 2023-09-22 {options} -o model.skprob",
            quick="--preset" not in options,
        )
        run_line("update model.skprob meter.csv --weather runs.csv --until 2023-09-25")
        issued(runs, "2023-09-24", "2023-09-25").to_csv("runs.csv", index=False)
        meter["2023-09-25":"2023-09-25"].to_csv("meter.csv")
        run_line(f"{PREDICT} -o forecast.csv")
        Path("prices.csv").unlink()
        shutil.copytree(scratch, folder)


if __name__ == "__main__":
    for name, options in JOBS.items():
        folder = STORED / f"{name}-file{FORMAT}-state{FORMAT_VERSION}"
        if not folder.exists():
            record(folder, options)
            print(f"Recorded {folder.name}.")
