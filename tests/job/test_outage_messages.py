"""Outage messages as a job's capacity. The farm and its messages are simulated."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skprob import ForecastWarning
from skprob._desk.ceilings import ceilings
from skprob._desk.settings import Settings, as_amount
from skprob.datasets import make_wind_farms
from skprob.job import Job

NOONS = pd.date_range("2023-02-10 12:00", periods=3, freq="D", tz="UTC")
# The outage of all three days is published after the gate closure of the first.
MESSAGES = pd.DataFrame(
    {
        "mrid": ["old", "cable"],
        "publishTime": ["2022-12-01T08:00:00Z", "2023-02-09T10:00:00Z"],
        "assetId": ["T_FARM-1", "T_FARM-2"],
        "normalCapacity": [20, 30],
        "unavailableCapacity": [20, 30],
        "eventStartTime": ["2022-12-02T00:00:00Z", "2023-02-10T00:00:00Z"],
        "eventEndTime": ["2022-12-03T00:00:00Z", "9999-12-31T23:59:59Z"],
    }
)


def fitted(capacity, target="power", peak=48.0, farms=("",), **more):
    """The capacities that `fit` finds, and the settings that it leaves."""
    more = {"cutoff": "09:20", "zone": "UTC", "step_minutes": 30, "farms": list(farms)} | more
    settings = Settings(target, capacity=as_amount(capacity, "capacity"), **more)
    rows = pd.Series(list(farms) * 3, NOONS.repeat(len(farms)))
    return ceilings(settings, rows, [pd.DataFrame({target: peak}, rows.index)])[
        "capacity"
    ], settings


def later(settings, capacity, **options):
    given = {"capacity": as_amount(capacity, "capacity")}
    return ceilings(settings, pd.Series("", NOONS), [], given, **options)["capacity"]


@pytest.mark.parametrize(
    ("form", "target", "per_mw"),
    [("frame", "power", 1), ("csv", "wind_mwh", 0.5), ("json", "P (kW)", 1000), ("folder", "p", 1)],
)
def test_messages_count_from_the_next_gate_closure_in_the_meters_unit(
    tmp_path, form, target, per_mw
):
    MESSAGES.to_csv(tmp_path / "csv", index=False)
    MESSAGES.to_json(tmp_path / "json", orient="records")
    (tmp_path / "folder").mkdir()
    for row in range(2):
        MESSAGES[row : row + 1].to_csv(tmp_path / "folder" / f"{row}.csv", index=False)
    source = MESSAGES if form == "frame" else tmp_path / form
    assert_allclose(fitted(source, target, 48 * per_mw)[0] / per_mw, [50, 20, 20])


def test_a_later_file_need_not_name_every_unit_or_any(tmp_path):
    _, settings = fitted(MESSAGES)
    assert_allclose(later(settings, MESSAGES[1:]), [50, 20, 20])
    assert_allclose(later(settings, MESSAGES, cutoff=NOONS[0]), [20, 20, 20])
    for text in ",".join(MESSAGES), '{"data": []}':
        (tmp_path / "none").write_text(text)
        assert_allclose(later(settings, tmp_path / "none"), 50)


def test_where_the_installed_capacity_comes_from():
    plain = pd.DataFrame({"published": ["2023-02-09 10:00"], "start": "2023-02-10", "end": None})
    plain["lost"] = 10
    assert_allclose(later(fitted(60)[1], plain), [60, 50, 50])
    assert_allclose(fitted(plain, sites={"a": {"capacity": 70}})[0], [70, 60, 60])
    with pytest.warns(ForecastWarning, match="no installed capacity.*taken from 48"):
        assert_allclose(fitted(plain)[0], [48, 38, 38])
    with pytest.warns(ForecastWarning, match="units of 30 in all, and the meter reaches 48"):
        assert_allclose(fitted(MESSAGES[1:])[0], [48, 18, 18])
    with pytest.raises(ValueError, match=r"units of 50 in all.*capacity is 25.*unit="):
        later(fitted(25)[1], MESSAGES)


def test_each_farm_has_its_own_messages():
    found, _ = fitted(MESSAGES.assign(farm=["a", "B"]), peak=19.0, farms="ab", site="farm")
    assert_allclose(found, [20, 30, 20, 0, 20, 0])
    with pytest.raises(ValueError, match="needs a column 'farm'"):
        fitted(MESSAGES, farms="ab", site="farm")


@pytest.mark.filterwarnings("ignore::skprob.ForecastWarning")
def test_a_backtest_knows_only_what_was_published():
    X, y = make_wind_farms(n_days=43, capacity=50, return_X_y=True, random_state=0)
    X, y = (each.tz_localize(None).tz_localize("UTC") for each in (X[["u100", "v100"]], y))
    X.loc["2023-02-10":, "u100"] = 13.0
    runs = X.assign(issue_time=X.index.normalize() - pd.Timedelta("1D")).rename_axis("time")
    job = Job(target="power", capacity=MESSAGES, cutoff="09:20")
    forecast = job.backtest(y.rename("power"), runs.reset_index(), start="2023-02-10", update="1D")
    tops = forecast.to_frame([0.9])[0.9].resample("D").max()
    assert tops.iloc[0] > 35
    assert (tops.iloc[1:] <= 20).all()
