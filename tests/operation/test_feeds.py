"""Several feeds, others' power forecasts, ensemble members and time offsets, on simulated farms."""

import pickle
from copy import deepcopy
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline

from skprob import ForecastWarning, QuantileGBT, WindFarmForecaster, WindFeatures
from skprob._runtime.warnings import held_warnings
from skprob.datasets import make_wind_farms
from skprob.io import load_model, save_model
from skprob.metrics import crps

pytestmark = pytest.mark.filterwarnings("error::skprob.ForecastWarning")
TREES = QuantileGBT(
    bounds=(0, 1), n_estimators=12, learning_rate=0.3, n_refinements=0, cv=2, random_state=0
)
N = 70 * 24
FIRST = ["nwp1_u100", "nwp1_v100"]


@cache
def farm(n_feeds=3, seed=0):
    data = make_wind_farms(n_days=100, n_weather_models=n_feeds, random_state=seed)
    return data.X.filter(regex="100|lead"), data.y, data.power_forecast


def new(**params):
    return WindFarmForecaster(TREES, **{"capacity": 1} | params)


@cache
def fitted(n_feeds=3):
    X, y, _ = farm(n_feeds)
    return new().fit(X[:N], y[:N])


def told(call, *arguments):
    with held_warnings() as said:
        return call(*arguments), list(said)


def spoilt(X, fault):
    own = X[FIRST]
    faults = {"lost": own * np.nan, "stale": own.shift(24), "rescaled": own * 3.6}
    return X.assign(**(faults | {"upgraded": own * 1.45, "marked": own * 0 - 999})[fault])


def test_feeds_are_found_by_prefixes_and_not_by_suffixes():
    X, y, _ = farm()
    feeds = fitted().feeds_
    assert feeds["columns"].to_dict() == {f: [f"{f}_u100", f"{f}_v100"] for f in feeds.index}
    assert list(feeds.index) == ["nwp1", "nwp2", "nwp3"]
    assert feeds["weight"].sum() == pytest.approx(1)
    assert feeds["weight"].idxmax() == "nwp1"  # The simulator's best.
    assert feeds["skill"].between(0.4, 0.7).all()
    assert set(feeds["state"]) == {"sound"}
    places = X.rename(columns=lambda name: "_".join(name.split("_")[::-1]))[:500]
    assert len(new().fit(places, y[:500]).feeds_) == 1
    with pytest.raises(ValueError, match=r"feeds\['icon'\] names 'icon_u'"):
        new(feeds={"icon": ["icon_u"]}).fit(X, y)


@pytest.mark.parametrize("n_feeds", [2, 3])
@pytest.mark.parametrize("fault", ["lost", "stale", "rescaled", "marked"])
def test_a_faulty_feed_is_named_once_and_does_little_harm(fault, n_feeds):
    X, y, _ = farm(n_feeds)
    forecast, said = told(fitted(n_feeds).predict_dist, spoilt(X, fault)[N:])
    assert said == [f"{fault.replace('marked', 'rescaled')} feed: nwp1"]
    assert crps(y[N:], forecast) < 1.08 * loss_without_first(n_feeds)


@cache
def loss_without_first(n_feeds):
    X, y, _ = farm(n_feeds)
    X = X.drop(columns=FIRST)
    return crps(y[N:], new().fit(X[:N], y[:N]).predict_dist(X[N:]))


def test_a_lone_day_shows_a_stale_feed_and_sound_days_show_nothing():
    X, _, _ = farm()
    days = [slice(start, start + 24) for start in range(N + 72, len(X), 72)]
    assert not any(told(fitted().predict_dist, X[day])[1] for day in days)
    said = [told(fitted().predict_dist, spoilt(X, "stale")[day])[1] for day in days]
    assert all(each in ([], ["stale feed: nwp1"]) for each in said)
    assert sum(map(len, said)) >= len(days) / 3


def test_a_feed_that_repeats_a_learned_day_is_stale_even_beside_only_one_other():
    X, _, _ = farm(2)
    day = X[N + 24 : N + 48].copy()
    day[FIRST] = X[FIRST][N - 24 : N].to_numpy()
    with pytest.warns(ForecastWarning, match="'nwp1' repeats its earlier values in 24 of 24"):
        fitted(2).predict_dist(day)


def test_a_weight_falls_and_recovers_however_the_rows_are_batched():
    X, y, _ = farm()
    X = pd.concat([spoilt(X, "upgraded")[N : N + 16 * 24], X[N + 16 * 24 :]])
    y, before = y[N:], fitted().feeds_.loc["nwp1", "weight"]
    model = deepcopy(fitted()).partial_fit(X[: 14 * 24], y[: 14 * 24])
    assert model.feeds_.loc["nwp1", "state"] == "upgraded"
    assert model.feeds_.loc["nwp1", "weight"] < 0.8 * before
    assert told(model.predict_dist, X[15 * 24 : 16 * 24])[1] == ["upgraded feed: nwp1"]
    for rows in slice(20 * 24 + 5, -24), slice(14 * 24, 20 * 24 + 5):
        model.partial_fit(X[rows], y[rows])
    assert model.feeds_.loc["nwp1", "state"] == "sound"
    assert model.feeds_.loc["nwp1", "weight"] > 0.8 * before
    at_once = deepcopy(fitted()).partial_fit(X[:-24], y[:-24])
    assert_allclose(model.predict(X[-24:]), at_once.predict(X[-24:]), atol=1e-9)


def test_a_short_archive_a_short_horizon_and_a_coarse_step_are_no_faults():
    X, y, _ = farm()
    X = X.copy()
    X.loc[X.index[: N // 2], FIRST] = np.nan
    X.loc[X["lead_hours"] > 12, ["nwp2_u100", "nwp2_v100"]] = np.nan
    X.loc[X.index.hour % 3 > 0, ["nwp3_u100", "nwp3_v100"]] = np.nan
    model = new().fit(X[:N], y[:N])
    longest = X.filter(regex="nwp3|lead").interpolate(limit_direction="both")
    alone = new().fit(longest[:N], y[:N]).predict_dist(longest[N:])
    assert crps(y[N:], model.predict_dist(X[N:])) < crps(y[N:], alone)


def test_with_no_feed_left_the_forecast_is_the_climatology():
    X, _, _ = farm()
    forecast, said = told(fitted().predict_dist, X[N : N + 24][["lead_hours"]])
    assert said == ["missing input"]
    assert np.ptp(forecast.median()) == 0


def test_pooled_farms_are_judged_one_by_one_and_the_model_is_stored(tmp_path):
    parts = {name: farm(2, seed) for seed, name in enumerate("ab")}
    X = pd.concat(X.assign(farm=name) for name, (X, _, _) in parts.items())
    y = pd.concat(y for _, y, _ in parts.values())
    past = X.index < X.index[40 * 24]
    model = new(site="farm").fit(X[past], y[past])
    day = X[X.index.normalize() == X.index[42 * 24].normalize()].copy()
    day.loc[day["farm"] == "b", FIRST] = np.nan
    save_model(model, tmp_path / "model")
    with pytest.warns(ForecastWarning, match="'nwp1' is missing in 24 of 48 rows"):
        copies = model, load_model(tmp_path / "model"), pickle.loads(pickle.dumps(model))
        assert np.ptp([each.predict(day) for each in copies], axis=0).max() == 0
    with held_warnings():
        assert_allclose(model.explain(day).sum(axis=1), model.predict(day))


def test_a_power_forecast_serves_alone_or_beside_the_wind():
    X, y, power = farm()
    X = X[["nwp3_u100", "nwp3_v100"]].assign(vendor=50 * power["nwp1"], size=50.0)
    losses = {}
    for name, columns in {"alone": ["vendor", "size"], "both": list(X)}.items():
        model = new(capacity="size", power_forecasts=["vendor"]).fit(X[columns][:N], 50 * y[:N])
        losses[name] = crps(50 * y[N:], model.predict_dist(X[columns][N:]))
    assert list(model.feeds_.index) == ["nwp3", "vendor"]
    assert losses["both"] < 1.02 * losses["alone"] < (X["vendor"] - 50 * y)[N:].abs().mean()
    assert told(model.predict_dist, X[N:].assign(vendor=np.nan))[1] == ["lost feed: vendor"]
    assert told(model.predict_dist, X[N:].assign(vendor=1000 * X["vendor"]))[1] == [
        "rescaled feed: vendor"
    ]


def test_the_order_and_number_of_members_do_not_matter():
    X, y, _ = farm()
    noise = np.random.default_rng(0).normal(size=(4, len(X), 2))

    def members(numbers):
        return pd.concat(
            [
                (X[FIRST] + noise[number]).set_axis([f"{c}100_member{k}" for c in "uv"], axis=1)
                for k, number in enumerate(numbers)
            ],
            axis=1,
        )

    model = new().fit(members(range(4))[:N], y[:N])
    assert list(model.feature_names_in_) == ["u100", "v100", "wind_spread_100m"]
    expected = model.predict(members(range(4))[N:])
    assert_allclose(model.predict(members([3, 1, 0, 2] * 2).iloc[N:, ::-1]), expected, atol=1e-6)


@pytest.mark.parametrize("hours", [-5, 1, 2])
def test_an_offset_is_found_used_and_told(hours):
    X, y, _ = farm(1)
    late = X.drop(columns="lead_hours").shift(hours).dropna()
    y = y[late.index]
    with pytest.warns(
        ForecastWarning, match=f"{abs(hours)} hours? {'later' if hours > 0 else 'e'}"
    ):
        model = new().fit(late[:N], y[:N])
    assert model.offset_ == pytest.approx(hours, abs=0.25)
    assert fitted(1).offset_ == 0
    right = crps(y[N:], fitted(1).predict_dist(X.loc[y.index[N:]]))
    assert crps(y[N:], model.predict_dist(late[N:])) < 1.05 * right
    assert told(model.predict_dist, late[N : N + 24])[1] == ["time offset"] * (hours == -5)


def test_an_estimator_that_makes_its_own_features_gets_the_raw_columns():
    X, y, _ = farm(1)
    chosen = make_column_transformer(("passthrough", ["u100", "v100"]))
    for estimator in make_pipeline(chosen, TREES), new(capacity=None):
        model = WindFarmForecaster(estimator, capacity=1).fit(X[:N], y[:N])
        assert np.corrcoef(model.predict(X[N:]), y[N:])[0, 1] > 0.7


def test_wind_features_move_only_the_weather_by_an_offset():
    X = farm(1)[0][:48].assign(temperature=np.arange(48.0), available=np.arange(48.0))
    plain, moved = (WindFeatures(offset=offset).fit_transform(X) for offset in (0, "2h"))
    for name in "wind_speed_100m", "wind_u_100m", "temperature":
        assert_allclose(moved[name][:-2], plain[name][2:])
    assert moved[["available", "lead_hours"]].equals(plain[["available", "lead_hours"]])


def test_updates_follow_a_power_forecast_whose_bias_lasts_for_days():
    _, y, power = farm(1)
    spells = 1 + 0.3 * np.sign(np.sin(np.arange(len(y)) * np.pi / (10 * 24)))
    X = power.set_axis(["vendor"], axis=1).mul(spells, axis=0)
    model = new(power_forecasts=["vendor"]).fit(X[:960], y[:960])
    at_once = deepcopy(model)
    for stop, sign in (69 * 24, -1), (79 * 24, 1):  # The vendor has been too high, and too low.
        model.partial_fit(X[:stop], y[:stop])
        day, tracking = X[stop + 24 : stop + 48], model.model_.estimator_.estimator_
        assert np.sign(np.mean(model.predict(day) - tracking.predict(day))) == sign
    assert_allclose(at_once.partial_fit(X[:stop], y[:stop]).predict(day), model.predict(day))


def test_a_short_history_mutes_the_temperature_unless_it_matters():
    X, y, _ = farm(1)
    cold = np.random.default_rng(0).normal(size=len(y))
    X, y = (
        X.assign(temperature=280 - cold, pressure=np.linspace(990, 1020, len(y))),
        y / (1 + np.exp(cold)),
    )
    model = WindFarmForecaster(capacity=1).fit(X[:N], y[:N])
    shares = model.explain(X[N:]).abs().mean()
    assert shares["pressure"] == 0 < 0.02 < shares["temperature"]
    assert told(model.predict, X[N:].assign(pressure=100 * X["pressure"]))[1] == ["out of range"]


def test_a_direction_on_a_circle_is_read_as_that_of_the_wind():
    X = farm(1)[0][["u100", "v100"]][:100]
    speed = np.hypot(X["u100"], X["v100"])
    scaled = ((X.div(speed, axis=0) + 1) / 2).set_axis(["zonal", "meridional"], axis=1)
    given = WindFeatures().fit_transform(scaled.assign(ws100=speed))
    assert_allclose(given, WindFeatures().fit_transform(X), atol=1e-9)
