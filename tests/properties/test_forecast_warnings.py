"""Input that cannot be trusted gives one warning, and ordinary input none. Data is simulated."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

import skprob
from skprob import ForecastWarning, WindFeatures, predict_dist
from skprob.datasets import load_gefcom2014, make_wind_farms
from skprob.model_selection import backtest

pytestmark = pytest.mark.filterwarnings("error::skprob.ForecastWarning")

FARM = make_wind_farms(n_days=60, capacity=50, random_state=0)
X, Y, GUESS = FARM.X, FARM.y, FARM.power_forecast
WIND = ["u10", "v10", "u100", "v100"]
TREES = skprob.QuantileGBT(n_estimators=10, cv=2, random_state=0)
ON_WIND = {
    "trees": TREES,
    "features": make_pipeline(WindFeatures(), TREES),
    "calibrated": skprob.CalibratedForecaster(make_pipeline(WindFeatures(), TREES), cv=2),
    "regressor": skprob.ParametricForecaster(HistGradientBoostingRegressor(max_iter=5), cv=2),
    "ensemble": skprob.PCSGE([("a", TREES), ("b", TREES)], cv=2, eta=0),
}
ON_FORECASTS = [
    skprob.KalmanErrorForecaster(),
    skprob.EMOS(),
    skprob.EnsembleDressing("skd"),
    skprob.Persistence("nwp1"),
]


def the_warning(call, *args):
    with pytest.warns(ForecastWarning) as caught:
        call(*args)
    (warning,) = caught
    assert warning.filename == __file__
    return str(warning.message)


@pytest.fixture(scope="module", params=ON_WIND)
def on_wind(request):
    return clone(ON_WIND[request.param]).fit(X[:-168], Y[:-168])


def test_ordinary_days_give_none(on_wind):
    for _, day in X[-168:].groupby(X.index[-168:].date):
        assert np.isfinite(predict_dist(on_wind, day).mean()).all()


def test_wind_that_is_missing_only_now(on_wind):
    coming = X[-24:].copy()
    coming.loc[coming.index[:5], WIND] = np.nan
    assert "5 of 24 rows" in the_warning(predict_dist, on_wind, coming)
    assert "5 of 24 rows" in the_warning(on_wind.predict, coming)


def test_wind_in_another_unit(on_wind):
    coming = X[-168:].assign(**{name: 3.6 * X[name] for name in WIND})
    assert "unit" in the_warning(predict_dist, pickle.loads(pickle.dumps(on_wind)), coming)


def test_metres_a_second_for_a_model_of_kilometres_an_hour():
    features = WindFeatures().fit(X[WIND] * 3.6)
    assert "3.6 km/h" in the_warning(features.transform, X[WIND][-720:])


def test_one_mark_for_a_missing_value():
    coming = X[-24:].copy()
    coming.loc[coming.index[3], "u100"] = -999
    message = the_warning(clone(TREES).fit(X, Y).predict, coming)
    assert "1 of 24 rows" in message
    assert "'u100' has -999" in message


def test_gaps_that_training_has_taught():
    gappy = X.copy()
    gappy.loc[gappy.index[::4], WIND] = np.nan
    assert np.isfinite(clone(ON_WIND["features"]).fit(gappy, Y).predict(gappy[-24:])).all()


@pytest.mark.parametrize("model", ON_FORECASTS, ids=lambda model: type(model).__name__)
def test_a_point_forecast_in_another_unit(model):
    fitted = clone(model).fit(GUESS, Y)
    assert "Check its unit" in the_warning(fitted.predict, 1000 * GUESS[-24:])
    assert "convert it" in the_warning(fitted.predict, GUESS[-168:] / 50)
    if not isinstance(model, skprob.EMOS):  # which learns the factor
        assert "another unit" in the_warning(clone(model).fit, GUESS / 2.5, Y)


@pytest.mark.parametrize("name", ON_WIND)
def test_a_history_of_a_few_days(name):
    assert "on only 5 days" in the_warning(clone(ON_WIND[name]).fit, X[23:143], Y[23:143])


def test_days_without_weight_are_no_history():
    assert "48 measured rows" in the_warning(skprob.EMOS().fit, GUESS, Y, np.arange(len(Y)) < 48)


def test_folds_of_a_history_that_is_long_enough_give_none():
    model = skprob.CalibratedForecaster(skprob.Climatology(), cv=2)
    assert model.fit(X[:288], Y[:288]).predict(X[:1]) > 0


def test_a_backtest_warns_once():
    outage = X.mask(pd.Series(X.index.day == 20, X.index) & (X.index.month == 2), axis=0)
    assert "lack" in the_warning(backtest, TREES, outage, Y)


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        (["FF", "DD"], "No column of X was read as a wind speed"),
        (["ws100", "u10"], "['u10'] are named like a wind"),
        (["ws100", "Windgeschwindigkeit"], "['Windgeschwindigkeit'] are named like a wind"),
    ],
)
def test_a_wind_that_was_not_read(columns, said):
    table = X[WIND[:2]].abs().set_axis(columns, axis=1)
    assert said in the_warning(WindFeatures().fit, table)


@pytest.mark.parametrize(
    ("names", "wind"),
    [
        ("si100 wdir100", "100m"),
        ("10si 10wdir", "10m"),
        ("100u 100v", "100m"),
        ("u100m v100m", "100m"),
        ("ws80m wd80m", "80m"),
        ("x_wind_10m y_wind_10m", "10m"),
        ("UGRD_80maboveground VGRD_80maboveground", "80m"),
        ("ff10 dd10", "10m"),
        ("FF_100m DD_100m", "100m"),
        ("uas vas", ""),
    ],
)
def test_usual_names_are_read(names, wind):
    table = pd.DataFrame([[5.0, 20], [6, 30], [7, 40]], X.index[:3], names.split())
    features = WindFeatures().fit(table.assign(wind_power=1.0, wind_gust_10m=9.0))
    assert {name: list(roles.values()) for name, roles in features.winds_.items()} == {
        wind: names.split()
    }


@pytest.mark.parametrize(
    "model",
    [skprob.AnalogEnsemble(5), skprob.CSGERegressor([("line", LinearRegression())])],
    ids=["analogs", "ensemble"],
)
def test_repeated_rows_are_skipped_and_new_ones_learned(model):
    orderly = clone(model).fit(GUESS[:400], Y[:400]).partial_fit(GUESS[400:430], Y[400:430])
    overlapping = clone(model).fit(GUESS[:400], Y[:400])
    overlapping.partial_fit(GUESS[390:430], Y[390:430])
    np.testing.assert_array_equal(overlapping.predict(GUESS), orderly.predict(GUESS))


@pytest.mark.parametrize("labels", [["a", "b"], [1, 2]])
def test_another_site_at_the_same_time_is_no_repeat(labels):
    first, second = (GUESS.assign(site=label) for label in labels)
    model = skprob.AnalogEnsemble(5).fit(pd.concat([first[:300], second[:300]]), [*Y[:300]] * 2)
    model.partial_fit(first[300:310], Y[300:310]).partial_fit(second[300:310], Y[300:310])
    assert len(model.partial_fit(second[300:310], Y[300:310])._targets) == 620


def test_no_day_of_a_real_year_gives_one(data_folder):
    farm = load_gefcom2014(data_folder / "gefcom2014", farm=1)
    X, y = farm.X, farm.y
    known = y.notna() & (y.index.year == 2012)
    model = clone(ON_WIND["features"]).fit(X[known], y[known])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        power = y.loc["2013"].resample("D").mean().sort_values()
        for day in [*power.index[:10], *power.index[-10:]]:
            model.predict(X.loc[str(day.date())])
    assert not caught


def test_a_meter_that_changes_its_unit():
    model = skprob.WindFarmForecaster(TREES, capacity=50).fit(X[:960], Y[:960])
    model.partial_fit(X[960:-24], Y[960:-24] / 1000)
    assert "meter's unit has changed" in the_warning(model.predict, X[-24:])
