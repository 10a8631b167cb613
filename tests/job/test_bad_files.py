"""A few bad cells in the morning's files do not stop the job."""

import warnings

import pandas as pd
import pytest

from skprob import ForecastWarning
from skprob._data.table_sources import list_tables
from skprob._desk.files import read_source
from skprob.datasets import make_wind_farms
from skprob.job import Job
from skprob.preprocessing import align_runs
from skprob.report import Report


@pytest.fixture(scope="module")
def history():
    X, y = make_wind_farms(n_days=64, capacity=50, return_X_y=True, random_state=0)
    return X[["u100", "v100"]].assign(power=y).round(2)


@pytest.fixture
def job(history):
    return Job("power", capacity=50).fit(history[:-48])


def test_a_meter_that_ends_within_a_time_is_learned_up_to_there(job, history, tmp_path):
    text = history[-48:].to_csv()
    (path := tmp_path / "meter.csv").write_text(text[: text.rindex("\n", 0, -1) + 9])
    with pytest.warns(ForecastWarning, match="middle of a row|1 row with no time"):
        job.update(path)
    assert len(job.notes_) == 1
    assert job.model_.learned_until_ == history.index[-2]


def test_a_price_of_minus_999_is_kept_and_the_advice_can_be_followed(job, history):
    prices = pd.DataFrame({"day_ahead": 50.0, "imbalance": 60.0}, history.index)
    prices.iloc[5, 1] = -999
    with pytest.warns(ForecastWarning, match=r"kept as a number.*price_missing=\[\]"):
        job.update(None, prices=prices[:-48])
    job.update(None, prices=prices[-48:])
    assert job.notes_.empty
    assert Job("power", capacity=50, price_missing=[]).fit(history, prices=prices).notes_.empty


@pytest.mark.parametrize(
    "names", [["m_9.csv", "m_10.csv"], ["2024013006.csv", "20240131.csv"], ["m.csv", "m_2.csv"]]
)
def test_files_come_in_the_order_in_which_people_count(tmp_path, names):
    for name in names:
        (tmp_path / name).touch()
    assert [file.name for file in list_tables(tmp_path, "power")] == names


def test_later_prices_may_be_broken_but_not_in_another_currency(job, history, tmp_path):
    def prices(sign):
        return pd.DataFrame({"day_ahead": f"{sign}50", "imbalance": f"{sign}60"}, history.index)

    job.update(None, prices=prices("€")[:-48]).save(model := tmp_path / "farm.skprob")
    job = Job.load(model)
    with pytest.raises(ValueError, match="several currencies"):
        job.update(None, prices=prices("£")[-48:])
    (page := tmp_path / "prices.csv").write_text("<html>503</html>\n")
    with pytest.warns(ForecastWarning, match="keeps the prices"):
        job.update(history[-48:-24], prices=page)
    assert job.model_.learned_until_ == history.index[-25]
    job.update(None, prices=prices("EUR ")[-48:])
    forecast = job.predict(history, horizon="6h", now=history.index[-20])
    assert Report(forecast, history, prices=prices("€")).money["unsettled"].eq(0).all()


@pytest.mark.parametrize(("zeros", "n_older"), [(slice(36, None), 12), (slice(30, 40), 0)])
def test_a_run_that_is_filled_up_with_zeros_is_a_partial_one(history, zeros, n_older):
    wind = history[["u100", "v100"]][23:]
    runs = [wind[24 * day :][:73] + day for day in range(5)]
    runs[-1].iloc[zeros] = 0
    table = pd.concat(run.assign(issue_time=run.index[0]) for run in runs).reset_index()
    with warnings.catch_warnings(record=True, action="always") as said:
        aligned = align_runs(table, runs[-1].index[24:48], cutoff="09:20", delay="5h")
    assert (aligned["lead_hours"] >= 48).sum() == n_older
    assert any("lacks values" in str(each.message) for each in said) == bool(n_older)


@pytest.mark.parametrize("is_file", [True, False])
def test_a_few_cells_with_no_time_or_number_cost_only_their_rows(history, tmp_path, is_file):
    meter = history[:48].reset_index().astype(str)
    meter.loc[[3, 9], "time"] = "", "20#3-01"
    meter.loc[[20, 30], "power"] = "ERR", "offline"
    meter.to_csv(path := tmp_path / "meter.csv", index=False)
    with pytest.warns(ForecastWarning) as said:
        table = read_source(path if is_file else meter, "meter", {}, is_unattended=True)
    expected = history["power"][:48].drop(history.index[[3, 9, 20, 30]])
    assert table["power"].dropna().to_dict() == expected.to_dict()
    assert len(said) == 2
