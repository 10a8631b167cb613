"""Energy is conserved across every change of step and unit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skprob._data.periods import DAY, Periods, check_period, mean_over
from skprob._data.units import UNITS, in_megawatts, stamp_in, unit_in

steps = st.sampled_from([5, 10, 15, 30, 60]).map(lambda minutes: pd.Timedelta(minutes=minutes))
DAYS = [
    ("2025-03-30", "Europe/Berlin", 23),
    ("2025-10-26", "Europe/London", 25),
    ("2024-09-08", "America/Santiago", 23),  # which has no midnight
    ("2025-06-01", "Asia/Kathmandu", 24),
]


def in_mwh(values, unit, hours):
    return values * {"kW": hours / 1000, "MW": hours, "kWh": 1 / 1000, "MWh": 1}[unit]


@pytest.mark.parametrize(("date", "zone", "n_hours"), DAYS)
@given(step=steps, period=steps | st.just(DAY), units=st.permutations(UNITS))
def test_a_day_keeps_its_energy(date, zone, n_hours, step, period, units):
    midnight = pd.Timestamp(date).tz_localize(zone, nonexistent="shift_forward")
    starts = pd.date_range(midnight, periods=pd.Timedelta(hours=n_hours) // step, freq=step)
    meter, values = Periods.of_step(starts, step), np.random.default_rng(0).random(len(starts))
    market = meter.covering(period)
    power = mean_over(values * in_megawatts(units[0], meter.hours), meter, market)
    converted = power / in_megawatts(units[1], market.hours)
    assert market.hours.sum() == pytest.approx(n_hours)
    assert market.starts[0] == midnight
    metered = in_mwh(values, units[0], step / pd.Timedelta("1h")).sum()
    assert in_mwh(converted, units[1], market.hours).sum() == pytest.approx(metered)


def test_a_period_that_lacks_a_part_has_no_value():
    step, quarter = pd.Timedelta("10min"), pd.Timedelta("15min")
    meter = Periods.of_step(pd.date_range("2025", periods=9, freq=step).delete(3), step)
    means = mean_over([3, 6, 9, 1, 1, 1, 4, np.nan], meter, meter.covering(quarter))
    assert_allclose(means, [4, 8, np.nan, 1, 2, np.nan])


@pytest.mark.parametrize("value", ["7min", 15, "0h", "2h", "soon"])
def test_a_period_is_part_of_an_hour_or_a_day(value):
    with pytest.raises(ValueError, match="period must be"):
        check_period(value, "period")


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Power (kW)", "kW"),
        ("wind_mwh", "MWh"),
        ("Wind Offshore [MWh] Originalauflösungen", "MWh"),
        ("OffshoreWindMW", "MW"),
        ("ENERGY_KWH", "kWh"),
        ("production MWh/h", "MW"),
        ("MW h", "MWh"),
        ("MW hourly", "MW"),
        ("power", None),
        ("Kirkwall", None),
        ("capacity_mwp", None),
        ("kW or MW", None),
    ],
)
def test_a_header_states_its_unit(header, unit):
    assert unit_in(header) == unit


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("Interval ending", "end"),
        ("endTime", "end"),
        ("Datum bis", "end"),
        ("period_start", "start"),
        ("calendar time", None),
        ("from - to", None),
    ],
)
def test_a_header_states_its_stamp(header, stamp):
    assert stamp_in(header) == stamp
