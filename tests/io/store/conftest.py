import numpy as np
import pandas as pd
import pytest

from skprob.io._weather import _files

pytest.importorskip("pyarrow")
FIRST = pd.Timestamp("2024-01-01", tz="UTC")


@pytest.fixture
def run():
    """A simulated run that is issued `day` days after the first."""

    def make(day, sites=("north", "south"), hours=48, seed=0):
        issued = FIRST + pd.Timedelta(hours=24 * day)
        times = pd.date_range(issued, periods=hours // 6 + 1, freq="6h")
        keys = pd.MultiIndex.from_product([sites, [issued], times])
        values = np.random.default_rng([int(day * 4), seed]).normal(size=(len(keys), 2))
        table = pd.DataFrame(values, keys, ["u100", "v100"])
        return table.rename_axis(["site", "issue_time", "time"]).reset_index()

    return make


@pytest.fixture
def archive(tmp_path, run):
    """Writes a file for each of `days` and returns the folder."""

    def write(days, **options):
        (tmp_path / "runs").mkdir(exist_ok=True)
        for day in days:
            table = run(day, **options)
            table.to_parquet(tmp_path / "runs" / f"{table['issue_time'][0]:%Y%m%d%H}.parquet")
        return tmp_path / "runs"

    return write


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"


@pytest.fixture
def opened(monkeypatch):
    """The names of the weather files that are read."""
    names, read = [], _files._read_file

    def spy(path, *rest):
        names.append(path.name)
        return read(path, *rest)

    monkeypatch.setattr(_files, "_read_file", spy)
    return names
