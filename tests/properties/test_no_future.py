"""What is measured or issued after a moment never changes a forecast that was made at it."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import skprob
from skprob.datasets import make_wind_farms
from skprob.model_selection import RollingOrigin, backtest
from skprob.preprocessing import align_runs, to_wide
from tests.forecasters.cases import CASES

pytestmark = pytest.mark.filterwarnings("ignore:No column of X was read as a wind")

FARM = make_wind_farms(n_days=16, n_weather_models=3, random_state=0)
X, Y = FARM.power_forecast, FARM.y
START = X.index[0].floor("D") + pd.Timedelta("13D")
DAY = pd.Timedelta("1D")
LEARNERS = {type(case.estimator): case.estimator for case in CASES[::-1]}
LEARNERS = [model for model in LEARNERS.values() if hasattr(model, "partial_fit")]
each_learner = pytest.mark.parametrize("model", LEARNERS, ids=lambda model: type(model).__name__)


def runs():
    """A run of 48 hours every 12, with the measurements beside it."""
    issued = X.index[:-48:12].repeat(48)
    leads = np.tile(np.arange(1, 49), len(issued) // 48)
    times = issued + pd.to_timedelta(leads, unit="h")
    noise = np.random.default_rng(0).normal(0, 0.05, len(times))
    columns = {"issue_time": issued, "lead_hours": leads, "guess": X["nwp1"][times] + noise}
    return pd.DataFrame(columns, times.rename("time")), Y[times]


def altered(values, is_later):
    return values.mask(pd.Series(np.asarray(is_later), values.index), 1 - values / 2, axis=0)


@each_learner
@settings(max_examples=1, phases=[Phase.generate])
@given(day=st.integers(1, 2))
def test_a_backtest_with_daily_updates(model, day):
    made = START + (day - 1) * DAY
    options = {"start": START, "step": "30D", "update": "1D", "gap": "1D"}
    plain = backtest(model, X, Y, **options)
    changed = backtest(
        model, altered(X, X.index >= made + DAY), altered(Y, Y.index >= made - DAY), **options
    )
    by_then = plain.index < made + DAY
    assert_array_equal(changed.quantile(0.3)[by_then], plain.quantile(0.3)[by_then])
    assert not np.array_equal(changed.quantile(0.3), plain.quantile(0.3))


def test_updates_are_those_of_a_daily_job():
    model = skprob.KalmanErrorForecaster(column=0)
    found = backtest(model, X, Y, start=START, step="30D", update="1D", gap="1D", window="10D")
    hours = X.index
    known = (hours >= START - 11 * DAY) & (hours < START - DAY)
    job = clone(model).fit(X[known], Y[known])
    for day in pd.date_range(START, hours[-1], freq="D"):
        coming = hours[(hours >= day) & (hours < day + DAY)]
        assert_allclose(found.to_frame(0.5).loc[coming], job.predict(X.loc[coming], [0.5]))
        yesterday = hours[(hours >= day - DAY) & (hours < day)]
        job.partial_fit(X.loc[yesterday], Y[yesterday])


def test_updates_need_partial_fit():
    with pytest.raises(TypeError, match="update= needs partial_fit, which EMOS lacks"):
        backtest(skprob.EMOS(), X, Y, update="1D")


@settings(max_examples=6, phases=[Phase.generate])
@given(run=st.integers(22, 27), step=st.sampled_from(["12h", "1D", "5D"]))
def test_a_backtest_on_overlapping_runs(run, step):
    long, y = runs()
    made, model = long["issue_time"].unique()[run], skprob.KalmanErrorForecaster(column="guess")
    later = long.assign(guess=altered(long["guess"], long["issue_time"] > made))
    options = {"start": START - 2 * DAY, "step": step}
    plain, changed = (
        backtest(model, *data, **options)
        for data in [(long, y), (later, altered(y, y.index > made))]
    )
    by_then = (long["issue_time"] <= made)[long.index >= options["start"]].to_numpy()
    assert by_then.any()
    assert_array_equal(changed.values[by_then], plain.values[by_then])


@given(run=st.integers(6, 26), lead_name=st.sampled_from(["lead_hours", "horizon"]))
def test_a_wide_row_is_trained_on_once_its_last_lead_has_passed(run, lead_name):
    long, y = runs()
    long = long.rename(columns={"lead_hours": lead_name}).drop(columns="issue_time")
    wide, power = to_wide(long, y, lead_time=lead_name)
    origin = wide.index[run]
    for features in wide, wide.set_axis([f"x{n}" for n in range(48)], axis=1):
        train, _ = next(RollingOrigin(start=origin).split(features, power))
        assert wide.index[train[-1]] + pd.Timedelta("48h") == origin


def test_a_day_is_trained_on_once_it_has_ended():
    days = to_wide(Y.tz_convert("Europe/Berlin"))
    for late, last in ("0h", 4), ("9h", 4), ("24h", 5):
        train, _ = next(RollingOrigin(start=days.index[5] + pd.Timedelta(late)).split(days))
        assert train[-1] == last


@settings(max_examples=5, phases=[Phase.generate])
@given(day=st.integers(3, 12))
def test_from_runs_to_a_backtest(day):
    long, _ = runs()
    made = X.index[0].floor("D") + day * DAY + pd.Timedelta("9h")
    later = long.assign(guess=altered(long["guess"], long["issue_time"] > made))
    bid_for, found = made.floor("D") + DAY, []
    for weather, power in (long, Y), (later, altered(Y, Y.index > made)):
        table = align_runs(weather.reset_index(), power[48:-24].rename("power"), cutoff="09:00")
        y = table.pop("power")
        options = {"start": bid_for, "end": bid_for + DAY, "step": "1D", "gap": "15h"}
        found.append(backtest(skprob.EMOS(columns=["guess"]), table, y, **options).mean())
    assert_array_equal(*found)


@pytest.mark.filterwarnings("ignore::skprob.ForecastWarning")
@each_learner
def test_a_repeated_job_and_a_day_without_weight_change_nothing(model):
    once = clone(model).fit(X[:-48], Y[:-48])
    once.partial_fit(X[-48:-24], Y[-48:-24])
    again = deepcopy(once).partial_fit(X[-24:], Y[-24:] * 0 - 999, np.zeros(24))
    for rows in slice(-48, -24), slice(-25, -24), slice(-72, -60):
        again.partial_fit(X[rows], Y[rows])
    assert_array_equal(again.predict(X), once.predict(X))
    # The day that had no weight can still be learned.
    assert_array_equal(*(m.partial_fit(X[-24:], Y[-24:]).predict(X) for m in (again, once)))
