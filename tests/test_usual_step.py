import numpy as np
import pandas as pd
import pytest

from skprob._data.time import usual_step


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("unit", ["s", "ns"])
def test_order_repeats_and_missing_rows_do_not_change_the_step(zone, unit):
    times = pd.date_range("2024-03-20", periods=2000, freq="15min", tz=zone, unit=unit)
    few = times[np.random.default_rng(0).integers(2000, size=900)].insert(3, pd.NaT)
    assert usual_step(few) == usual_step(few.to_series()) == pd.Timedelta("15min")


def test_the_jitter_of_a_clock_does_not_hide_the_step():
    jittered = 600 * np.arange(200) + np.random.default_rng(0).uniform(-5, 5, 200)
    assert usual_step(np.append(jittered, [-7200, -3600, -10800])) == pytest.approx(600, abs=1)


def test_groups_are_stepped_through_apart():
    hours = np.array([0, 0.5, 3, 3.5, 6, 6.5])
    assert usual_step(hours, ["a", "b"] * 3) == 3
    assert usual_step(hours, np.arange(6)) is None
    assert usual_step(hours[:0]) is None


def test_a_run_that_thins_out_has_a_commonest_and_a_finest_step():
    leads = np.r_[0:12, 12:72:3]
    assert (usual_step(leads), usual_step(leads, finest=True)) == (3, 1)
