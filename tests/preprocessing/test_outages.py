import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skprob import ForecastWarning
from skprob.preprocessing import available_capacity

START = pd.Timestamp("2024-05-01", tz="UTC")
HOUR = pd.Timedelta("1h")
TIMES = pd.date_range(START, periods=30, freq="h")


def messages(*rows, **more):
    table = pd.DataFrame(rows, columns=["published", "start", "end", "lost"]).assign(**more)
    return table.assign(**{n: START + table[n] * HOUR for n in ("published", "start", "end")})


def available(table, times=TIMES, **options):
    return available_capacity(table, times, **{"capacity": 100, "cutoff": None, **options})


hours = st.integers(-5, 30)


@given(
    st.lists(
        st.tuples(hours, hours, st.integers(0, 20), st.integers(0, 60), st.integers(0, 3)),
        min_size=1,
        max_size=8,
    ),
    st.integers(0, 8),
)
def test_matches_a_plain_reading_of_the_messages(drawn, ahead):
    expected = []
    for hour in range(30):
        # A later row is a higher revision, even if it was published earlier.
        known = {row[4]: row for row in drawn if row[0] < hour - ahead}
        by_unit = [0, 0]
        for _, start, length, lost, event in known.values():
            if start <= hour < start + length and lost % 5:
                by_unit[event % 2] = max(by_unit[event % 2], lost)
        expected.append(max(100 - sum(by_unit), 0))
    published, start, length, lost, event = np.array(drawn).T
    table = messages(
        *zip(published, start, start + length, lost, strict=True),
        event=event,
        unit=event % 2,
        revision=range(len(drawn)),
        status=np.where(lost % 5, "Active", "Dismissed"),
    )
    assert_allclose(available(table[::-1], TIMES[::-1], cutoff=ahead)[::-1], expected)


def test_events_without_a_unit_add_up_and_an_end_may_be_open():
    table = messages((0, 2, 4, 10), (0, 3, np.nan, 20))
    assert list(available(table)[:6]) == [100, 100, 90, 70, 80, 80]
    assert list(available(table[1:].assign(end=np.nan))[2:4]) == [100, 80]
    assert (available(table[:0]) == 100).all()
    assert_allclose(available(table, capacity=np.arange(30) + 50)[3:5], [23, 34])


def test_a_message_that_came_twice_counts_once():
    table = messages((0, 2, 4, 10), (0, 2, 4, 10))
    assert available(table.assign(event="a")).min() == 90
    with pytest.warns(ForecastWarning, match="1 messages have the start of another"):
        available(table)


def test_cutoffs_are_those_of_align_runs():
    table = messages((8, 0, 99, 10))
    assert available(table, cutoff="09:20").iloc[-1] == 90
    assert available(table, cutoff="09:20", timezone="Europe/Berlin").iloc[-1] == 100
    rows = pd.DataFrame({"time": TIMES[20], "issue_time": TIMES[[0, 6]]}, index=["a", "b"])
    assert available(table, rows, cutoff="each_run", delay="5h").to_dict() == {"a": 100, "b": 90}


def test_polars_and_text():
    polars = pytest.importorskip("polars")
    table = messages((0, 2, 4, 10))
    text = table.astype(dict.fromkeys(["published", "start", "end"], str))
    found = available(polars.from_pandas(text), polars.from_pandas(TIMES.to_series()))
    assert list(found) == list(available(table))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (messages((0, 2, 4, 10)).drop(columns="lost"), {}, r"lacks the columns \['lost'\]"),
        (messages((0, 2, 4, 10), revision=1), {}, r"lacks the columns \['event'\]"),
        (messages((0, 4, 2, 10)), {}, "end before they start"),
        (messages((0, 2, 4, np.nan)), {}, "missing or negative"),
        (messages((0, 2, 4, 10_000)), {}, "one unit"),
        (messages((0, 2, 4, 10), status="maybe"), {}, "status"),
        (messages((0, 2, 4, 10), outageProfile="[1"), {}, "outageProfile"),
        (messages((0, 2, 4, 10)), {"times": TIMES.tz_localize(None)}, "time zone"),
        (messages((0, 2, 4, 10)), {"cutoff": "each_run"}, "issue_time"),
    ],
)
def test_bad_input(table, options, message):
    with pytest.raises(ValueError, match=message):
        available(table, **options)


def test_hornsea(data_folder):
    remit = pd.read_csv(data_folder / "hornsea1" / "remit.csv.gz")
    # A profile's two steps, and an outage that was announced and then dismissed.
    times = pd.DatetimeIndex(["2020-03-04 12:00", "2020-03-04 21:00"], tz="UTC")
    assert list(available(remit, times, capacity=1200)) == [800, 1066]
    unit, time = remit[remit["assetId"] == "T_HOWAO-1"], ["2020-03-24T12:00Z"]
    assert available(unit, time, capacity=400, cutoff="2020-03-20 00:00Z").item() == 0
    assert available(unit, time, capacity=400, cutoff="09:20").item() == 400

    energy = pd.read_csv(data_folder / "hornsea1" / "energy.csv.gz").dropna(subset="wind_mw")
    turned_out = available(remit, energy, capacity=1200)
    # During the cable fault of 2024, the farm often produced more than its messages allowed.
    during = (turned_out < 1200) & (energy["time"] < "2024")
    assert during.sum() > 2000
    assert (energy["wind_mw"] <= turned_out + 30)[during].mean() > 0.97


@pytest.mark.parametrize(
    "marks",
    [
        {"docstatus": [None, "Cancelled"]},
        {"Event Status": ["ACTIVE", "Dismissed "]},
        {"Zustand": ["active", "withdrawn"]},
        {"status": "active", "docStatus": ["A05", "A13"]},
        {"is_cancelled": [False, True]},
    ],
)
def test_a_cancelled_outage_takes_nothing_away(marks):
    assert available(messages((0, 2, 4, 10), (0, 3, 5, 20), **marks)).min() == 90


@pytest.mark.parametrize("more", [{}, {"unit": ["north", None], "revision": [3, np.nan]}])
def test_a_withdrawal_needs_only_its_event(more):
    rows = (0, 2, 9, 10), (4, np.nan, np.nan, np.nan)
    table = messages(*rows, event="cable", status=["active", "withdrawn"], **more)
    assert list(available(table, cutoff="1h")[1:8]) == [100, 90, 90, 90, 90, 100, 100]


@pytest.mark.parametrize(
    "end",
    ["9999-12-31T23:59:59Z", "9999-12-31", "", dt.datetime.max, np.datetime64("9999-12-31", "s")],
)
def test_an_end_in_9999_is_none(end):
    table = messages((0, 2, 4, 10)).assign(end=pd.Series([end], dtype=object))
    assert list(available(table)) == [100] * 2 + [90] * 28


@pytest.mark.parametrize("spell", [list, json.dumps, repr])
@pytest.mark.parametrize("headline", [0, 15, 60])
def test_the_profile_goes_before_the_headline(spell, headline):
    stamps = [*TIMES[[2, 3]].strftime("%Y-%m-%dT%H:%MZ"), "9999-12-31T00:00:00Z"]
    steps = [
        {"startTime": stamps[n], "endTime": stamps[n + 1], "capacity": left}
        for n, left in enumerate([0, 45])
    ]
    table = messages((0, 2, 99, headline), normalCapacity=60, outageProfile=[spell(steps)])
    table = table.rename(columns={"lost": "unavailableCapacity"})
    assert list(available(table)[1:5]) == [100, 40, 85, 85]
    assert list(available(table.assign(lost=30), capacity=50)[1:5]) == [50, 20, 42.5, 42.5]


def test_the_tables_of_entsoe_py():
    table = messages((0, 2, 4, 0), (0, 4, 5, 0), mrid="a", revision=1, nominal_power=60.0)
    table = table.drop(columns="lost").assign(avail_qty=["10", "50"], docstatus=None)
    table = table.set_index("published").rename_axis("created_doc_time")
    assert list(available(table)[1:6]) == [100, 50, 50, 90, 100]


def test_one_bad_message_is_left_out_and_named():
    with pytest.warns(ForecastWarning, match="1 outage messages .* left out"):
        assert available(messages((0, 2, 4, 10), (0, 5, 3, 20))).min() == 90
