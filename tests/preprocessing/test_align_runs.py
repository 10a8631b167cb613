import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from skprob.preprocessing import WindFeatures, align_runs

START = pd.Timestamp("2024-10-25", tz="UTC")
HOUR = pd.Timedelta("1h")


def make_runs(issues=(0, 12, 24), leads=range(0, 73, 3)):
    """Runs whose value tells where it came from: 1000 times the issue hour, plus the lead."""
    rows = [
        (START + issue * HOUR, lead, 1000.0 * issue + lead) for issue in issues for lead in leads
    ]
    return pd.DataFrame(rows, columns=["issue_time", "lead_hours", "value"])


def at(*hours):
    return pd.DatetimeIndex([START + hour * HOUR for hour in hours])


@given(
    st.dictionaries(st.integers(0, 12), st.sets(st.integers(0, 20), min_size=1), max_size=5),
    st.integers(0, 5),
    st.integers(0, 3),
)
def test_matches_a_plain_search_over_ragged_runs(leads, cutoff, delay):
    leads[-10] = {0, 3, 19, 21}
    runs = pd.concat([make_runs([issue], own) for issue, own in leads.items()])
    hours = np.arange(30, -1, -0.5)
    expected = np.full(len(hours), np.nan)
    for row, hour in enumerate(hours):
        for issue, own in sorted(leads.items()):
            lead = hour - issue
            covered = any(a <= lead <= b and b - a <= 4 for a in own for b in own)
            if covered and issue + delay < hour - cutoff:
                expected[row] = 1000 * issue + lead
    table = align_runs(
        runs, at(*hours), cutoff=cutoff, delay=delay, max_gap=4, drop_uncovered=False
    )
    assert table.index.equals(at(*hours))
    assert_allclose(table["value"], expected)
    assert_allclose(1000 * (table["issue_time"] - START) / HOUR + table["lead_hours"], expected)


@pytest.mark.parametrize(
    ("options", "issues"),
    [
        ({"cutoff": "12:30"}, [12, 24]),
        ({"cutoff": "12:00"}, [0, 24]),
        ({"cutoff": dt.time(12, 30), "delay": "1h"}, [0, 24]),
        ({"cutoff": "12:30", "timezone": "Europe/Berlin"}, [0, 24]),
        ({"cutoff": "9:00", "days_ahead": 0}, [24, 24]),
        ({"cutoff": "24h"}, [0, 24]),
        ({"cutoff": "24"}, [0, 24]),
        ({"cutoff": dt.timedelta(hours=1)}, [24, 24]),
        ({"cutoff": "2024-10-25 13:00Z"}, [12, 12]),
        ({"cutoff": lambda times: times - 40 * HOUR}, [np.nan, 0]),
    ],
)
def test_forms_of_the_cutoff(options, issues):
    table = align_runs(make_runs(), at(30, 50), drop_uncovered=False, **options)
    assert_allclose(table["value"] // 1000, issues)


def test_a_25_hour_day_has_one_cutoff():
    day = pd.date_range("2024-10-27", "2024-10-28", freq="h", tz="Europe/Berlin", inclusive="left")
    table = align_runs(make_runs(range(0, 72, 6)), day, cutoff="09:00")
    assert (table["issue_time"] == START + 30 * HOUR).all()
    assert_allclose(table["lead_hours"], np.arange(16, 41))
    assert str(table.index.tz) == "Europe/Berlin"


def test_directions_turn_the_short_way():
    runs = make_runs([0], [0, 4]).assign(wd100=[350, 30], waves=[10, 330], other=[350, 30])
    table = align_runs(runs, at(2), cutoff=0, directions="waves")
    assert_allclose(table[["wd100", "waves", "other"]], [[10, 350, 190]])


def test_models_and_sites_keep_their_own_runs():
    runs = pd.concat(
        [
            make_runs([0]).assign(model="gfs", site="a", gust=1.0),
            make_runs([6]).assign(model="icon", site="a"),
            make_runs([3]).assign(model="gfs", site="b", gust=2.0),
        ]
    )
    power = pd.DataFrame({"site": ["b", "a", "c"], "power": [1, 2, 3]}, at(10, 10, 10))
    table = align_runs(runs, power, cutoff=0, model="model", groups="site")
    expected = [[3007, np.nan, 7, 1], [10, 6004, 4, 2]]
    assert_allclose(table[["gfs_value", "icon_value", "lead_hours", "power"]], expected)
    assert "icon_gust" not in table
    future = align_runs(runs, at(10), cutoff=0, model="model", groups="site")
    assert_frame_equal(future, table.drop(columns="power")[::-1])


def test_last_measurement_is_before_the_cutoff_and_not_stale():
    power = pd.Series(np.arange(20.0), at(*range(20)), name="power")
    power.iloc[8:14] = np.nan
    table = align_runs(make_runs(), power[::-1], cutoff=2, max_gap=3, last_measured=True)[::-1]
    assert_allclose(table["last_power"], [*range(8), 7, 7, *[np.nan] * 4, 14, 15, 16])


def test_lead_times_as_timedeltas_or_valid_times():
    runs = make_runs()
    lead = runs["lead_hours"] * HOUR
    expected = align_runs(runs, at(5, 40), cutoff=0)
    valid = runs.assign(time=runs["issue_time"] + lead).drop(columns="lead_hours")
    for other in (runs.assign(lead_hours=lead), valid, valid.set_index(["issue_time", "time"])):
        assert_frame_equal(align_runs(other, at(5, 40), cutoff=0), expected)


@pytest.mark.parametrize(
    ("runs", "times", "options", "message"),
    [
        (make_runs([0, 0]), at(5), {}, "repeat an issue time"),
        (make_runs().assign(model="gfs"), at(5), {}, "not numeric.*model="),
        (make_runs().assign(time=START), at(5), {}, "read as hours"),
        (make_runs(), at(5).tz_localize(None), {}, "time zone"),
        (make_runs(), at(5), {"cutoff": "2024-10-26"}, "time zone"),
        (make_runs(), at(500), {}, "No run covers"),
        (make_runs(), at(500), {"cutoff": "each_run"}, "No run covers"),
        (make_runs(), at(5), {"cutoff": "-1h"}, "zero or more"),
        (make_runs(), at(5), {"cutoff": "soon"}, "cutoff must be"),
        (make_runs(), at(5), {"issue_time": "run"}, "'run'"),
        (make_runs(), pd.Series([1], at(5), name="value"), {}, "Both.*value"),
    ],
)
def test_bad_input(runs, times, options, message):
    with pytest.raises(ValueError, match=message):
        align_runs(runs, times, **{"cutoff": 0} | options)


def read(folder):
    runs = pd.read_csv(folder / "forecasts.csv.gz")
    return runs, pd.read_csv(folder / "power.csv.gz")


def test_hornsea_day_ahead_does_not_look_ahead(data_folder):
    runs, power = read(data_folder / "hornsea1_oct2024")
    options = {"cutoff": "09:20", "delay": "4h", "model": "model"}
    table = align_runs(runs, power, **options)
    day = table.loc["2024-10-07"]
    assert len(day) == 48
    assert (day["icon_eu_issue_time"] == pd.Timestamp("2024-10-06", tz="UTC")).all()
    run = runs.query("model == 'icon_eu' and issue_time == '2024-10-06T00:00:00Z'")
    expected = np.interp(np.arange(24, 48, 0.5), run["lead_hours"], run["wind_speed_100m"])
    assert_allclose(day["icon_eu_wind_speed_100m"], expected)

    known_then = runs[runs["issue_time"] < "2024-10-06T05:20"]
    assert_frame_equal(align_runs(known_then, power, **options).loc["2024-10-07"], day)
    week = WindFeatures().fit_transform(table.loc["2024-10-06":"2024-10-11"])
    assert week["wind_speed_100m_gfs"].corr(week["power_mw"]) > 0.7


def test_gefcom2012_every_run_with_persistence(data_folder):
    runs, power = read(data_folder / "gefcom2012")
    runs = runs[runs["issue_time"] < "2009-08"]
    power = power[power["time"] < "2009-09"]
    table = align_runs(runs, power, cutoff="each_run", groups="site", last_measured=True)

    expected = runs.merge(power).merge(
        power.rename(columns={"time": "issue_time", "power": "last_power"})
    )
    expected = expected.sort_values(["issue_time", "site", "lead_hours"])
    expected["wind_direction_towards"] %= 360
    assert len(table) == len(runs)
    columns = ["lead_hours", "u", "wind_direction_towards", "power", "last_power"]
    assert_allclose(table[columns], expected[columns])
    out = WindFeatures(groups=["site", "issue_time"]).fit_transform(table)
    assert np.isfinite(out).all(axis=None)
