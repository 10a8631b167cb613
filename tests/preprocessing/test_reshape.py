import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skprob.distributions import Scenarios
from skprob.preprocessing import to_long, to_wide

# Clocks that change at 02:00, at midnight, by half an hour, and never.
ZONES = ["Europe/Berlin", "America/Santiago", "America/Havana", "Australia/Lord_Howe", "UTC", None]


def counting(start, periods, freq="h", tz=None):
    return pd.Series(
        np.arange(periods, dtype=float), pd.date_range(start, periods=periods, freq=freq, tz=tz)
    )


@pytest.mark.parametrize("zone", ZONES)
@pytest.mark.parametrize("closed", ["left", "right"])
def test_a_year_of_days_agrees_with_the_calendar(zone, closed):
    power = counting("2023-01-01", 2 * 8760 + 1, "30min", zone)
    power = power[:-1] if closed == "left" else power[1:]
    wide = to_wide(power.sample(frac=1, random_state=0), closed=closed)
    starts = power.index - pd.Timedelta(minutes=30 * (closed == "right"))
    np.testing.assert_array_equal(wide.sum(axis=1), power.groupby(starts.date).sum())
    back = to_long(wide)
    assert back.index.equals(power.index)
    np.testing.assert_array_equal(back, power)


def test_any_season_has_the_same_columns():
    for start in ("2024-01-10", "2024-03-31", "2024-10-27"):
        wide = to_wide(counting(start, 5, tz="Europe/Berlin"))
        assert wide.columns.tolist() == list(range(25))
    assert to_wide(counting("2024-01-10 01:00", 24), closed="right").shape == (1, 24)
    assert to_wide(counting("2024-01-10 00:30", 24)).columns.tolist() == list(np.arange(24) + 0.5)


@settings(max_examples=16)
@given(st.sets(st.tuples(st.integers(0, 5), st.integers(1, 30)), min_size=1), st.integers(0, 3))
def test_every_value_of_overlapping_runs_lands_in_its_cell(cells, way):
    run, lead = np.array(list(cells)).T
    issued = pd.Timestamp("2024-03-30", tz="Europe/Berlin") + pd.to_timedelta(12 * run, unit="h")
    ahead = pd.to_timedelta(lead, unit="h")
    table = pd.DataFrame(
        {"code": 100.0 * run + lead, "hours": lead, "ahead": ahead, "run": issued}, issued + ahead
    )
    names = [
        {"lead_time": "hours"},
        {"lead_time": "ahead"},
        {"issue_time": "run"},
        {"lead_time": "hours", "issue_time": "run"},
    ][way]
    X, y = to_wide(table[["code", *names.values()]], table["code"], **names)
    assert y.count().sum() == len(cells)
    for start, hours, code in table[["run", "hours", "code"]].itertuples(index=False):
        assert y.loc[start, hours] == X.loc[start, ("code", hours)] == code
    back = to_long(X, keep_runs=True).dropna()
    np.testing.assert_array_equal(
        back.loc[list(zip(issued, table.index, strict=True)), "code"], table["code"]
    )


def test_columns_keep_their_order_and_kind_across_a_gap():
    table = counting("2024-01-01", 48).to_frame("z [m/s]")
    table = table.assign(
        state=pd.Categorical(["on", "off"] * 24), icing=table["z [m/s]"] > 9, note="text"
    )
    back = to_long(to_wide(table.drop(table.index[5])))
    assert list(back.columns) == list(table.columns)
    assert back.iloc[5].isna().all()
    assert back["state"].dtype == table["state"].dtype
    assert back["icing"].dtype == float
    assert back.iloc[11].tolist() == [11, "off", 1, "text"]


def test_quantiles_of_scenarios_return_to_the_clock():
    power = counting("2024-03-30", 47, tz="Europe/Berlin")
    wide = to_wide(power)
    forecast = Scenarios(
        wide.fillna(0).to_numpy()[:, None], wide.columns, present=wide.notna(), index=wide.index
    )
    table = to_long(forecast.to_frame([0.1, 0.9]))
    assert table.index.equals(power.index)
    np.testing.assert_array_equal(table[0.9], power)


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        ([counting("2024-10-27", 25, tz="Europe/Berlin").tz_localize(None)], {}, "tz_localize"),
        ([counting("2024", 9), counting("2024", 8)], {}, "same index"),
        ([pd.Series([1.0, 2.0])], {}, "timestamps"),
        ([np.ones(3)], {}, "DataFrames or Series"),
        ([counting("2024", 300, "7min")], {}, "Resample"),
        ([counting("2024", 9)], {"lead_time": "lead"}, "no column or index level 'lead'"),
        ([counting("2024", 9).to_frame("lead") * np.nan], {"lead_time": "lead"}, "NaN"),
        ([counting("2024", 9)], {"closed": "both"}, "closed must be"),
    ],
)
def test_bad_input(tables, options, message):
    with pytest.raises(ValueError, match=message):
        to_wide(*tables, **options)


def test_a_long_table_is_not_taken_for_a_wide_one():
    with pytest.raises(ValueError, match="to_wide"):
        to_long(counting("2024", 9).to_frame("power"))
