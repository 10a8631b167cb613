"""A month of files with faults ends in the forecast of the clean month. The farm is simulated."""

from copy import deepcopy
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from skprob import ForecastWarning
from tests.cli.farms import START, QuickGBT, simulate
from tests.job.desk import job

DAY = pd.Timedelta("1D")
FIRST, LAST = START + 45 * DAY, START + 75 * DAY
RUNS, POWER = simulate()
HISTORY = POWER[(POWER.index > START + DAY) & (POWER.index < FIRST)]
MONTH = POWER[(POWER.index >= FIRST) & (POWER.index < LAST)]


def fit(history):
    return job(estimator=QuickGBT(bounds=(0, 1), random_state=0)).fit(history, RUNS)


@cache
def fitted():
    return fit(HISTORY)


def forecast(farm):
    return farm.predict(RUNS, day=(LAST + DAY).date()).to_frame([0.1, 0.5, 0.9])


@cache
def clean():
    farm = deepcopy(fitted()).update(MONTH, RUNS)
    assert farm.notes_.empty
    assert not forecast(farm).equals(forecast(fitted()))
    return farm


def spoiled_deliveries(rng):
    """The month in random batches with faults, and then the late rows and the corrections."""
    values = MONTH.copy()
    places = rng.permutation(np.flatnonzero(MONTH[:-48] > 1))
    late, wrong, spike = places[:30], places[30:70], places[70]
    values.iloc[wrong] = (values.iloc[wrong] / 10).round(2)
    values.iloc[spike] = 9999
    # The meter freezes for three days, and no other fault falls into them.
    frozen = rng.integers(0, 20 * 24) + np.arange(72)
    frozen += 72 * (spike in frozen)
    values.iloc[frozen], late = 21.734, np.setdiff1d(late, frozen)
    cuts = np.sort(rng.choice(np.arange(30, len(MONTH) - 30), rng.integers(1, 4), replace=False))
    batches = []
    for rows in np.split(np.arange(len(MONTH)), cuts):
        repeats = rng.integers(0, rows[-1], 10)
        batches.append(values.iloc[rng.permutation(np.setdiff1d(np.r_[rows, repeats], late))])
    for years in 1, 70:
        stray = MONTH.sample(2, random_state=rng).shift(freq=pd.DateOffset(years=years))
        number = rng.integers(len(batches))
        batches[number] = pd.concat([batches[number], stray])
    corrected = MONTH.iloc[np.unique(np.r_[wrong, spike, frozen])]
    afterwards = [MONTH.iloc[late], corrected]
    return [batches[n] for n in rng.permutation(len(batches))] + afterwards[:: rng.choice([1, -1])]


@pytest.mark.filterwarnings("ignore::skprob.ForecastWarning")
@settings(max_examples=3, deadline=None, derandomize=True, phases=[Phase.generate])
@given(seed=st.integers(0, 2**32 - 1))
def test_a_month_with_faults_ends_like_the_clean_month(tmp_path_factory, seed):
    rng, farm, codes = np.random.default_rng(seed), deepcopy(fitted()), set()
    folder = tmp_path_factory.mktemp("meter")
    (folder / "broken.csv").write_bytes(rng.bytes(300))
    for number, batch in enumerate(spoiled_deliveries(rng)):
        batch.rename_axis("time").to_csv(folder / "meter.csv")
        farm.update(folder if number == 1 else folder / "meter.csv", RUNS)
        codes |= set(farm.notes_["code"])
    pd.testing.assert_frame_equal(forecast(farm), forecast(clean()), rtol=0, atol=1e-9)
    assert farm.model_.learned_until_ == MONTH.index[-1]
    named = {"future_stamp", "late_rows", "revised_values", "spike", "frozen_meter", "broken_file"}
    assert codes - {"no_weather_to_learn", "doubtful_file"} == named


@pytest.mark.filterwarnings("error::skprob.ForecastWarning")
def test_a_growing_file_needs_no_old_weather_even_for_a_revision():
    whole, farm = POWER[POWER.index < LAST], deepcopy(fitted())
    halved = MONTH[:-24].mask(np.arange(len(MONTH) - 24) % 50 == 0, MONTH / 2)
    farm.update(halved, RUNS)
    farm.strict = True
    farm.update(whole, RUNS[RUNS["issue_time"] >= LAST - 2 * DAY])
    assert farm.notes_["code"].tolist() == ["revised_values"]
    pd.testing.assert_frame_equal(forecast(farm), forecast(clean()))
    assert farm.update(whole, RUNS[-72:]).notes_.empty


def test_an_old_revision_is_named_on_one_morning():
    farm, whole = deepcopy(clean()), POWER[POWER.index < LAST].copy()
    whole.iloc[200:205] += 1
    with pytest.warns(ForecastWarning, match="old values of 5 measurements"):
        assert farm.update(whole, RUNS).notes_["code"].tolist() == ["old_revision"]
    assert farm.update(whole, RUNS).notes_.empty


def test_an_export_that_is_padded_with_zeros_is_learned_as_far_as_it_was_measured():
    exported = FIRST + pd.Timedelta("30h")
    padded = MONTH[:48].where(MONTH.index[:48] <= exported, 0)
    with pytest.warns(ForecastWarning, match="17 rows .* padding the rest of today"):
        farm = deepcopy(fitted()).update(padded, RUNS, now=exported + pd.Timedelta("3h"))
    assert farm.model_.learned_until_ == exported


def test_a_spike_and_a_stray_stamp_do_not_refuse_a_history():
    history = HISTORY.copy()
    history.iloc[100] = 5000
    history[FIRST + 365 * DAY] = 20
    with pytest.warns(ForecastWarning):
        farm = fit(history)
    assert sorted(farm.notes_["code"]) == ["future_stamp", "spike"]
    assert farm.model_.learned_until_ == fitted().model_.learned_until_
