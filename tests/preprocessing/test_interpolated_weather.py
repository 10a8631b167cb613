import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skprob import ForecastWarning, WindFarmForecaster, WindFeatures
from skprob.datasets import make_wind_farms

GAP = slice(100, 124)


@pytest.fixture(scope="module")
def farm():
    X, y = make_wind_farms(n_days=24, return_X_y=True, random_state=0)
    return X[["u100", "v100"]], y


def across(X, rows, method="interpolate"):
    X = X.copy()
    X.iloc[rows] = np.nan
    return getattr(X, method)()


def polar(X):
    u, v = X["u100"], X["v100"]
    return pd.DataFrame({"ws100": np.hypot(u, v), "wd100": np.degrees(np.arctan2(-u, -v)) % 360})


@pytest.mark.parametrize(
    "fill",
    [
        lambda X: across(X, GAP),
        lambda X: across(X, GAP).round(2),
        lambda X: across(X, GAP).round(1),
        lambda X: across(X, GAP, "ffill"),
        lambda X: polar(across(X, GAP)),
        lambda X: across(polar(X), GAP).round({"ws100": 1, "wd100": 0}),
        lambda X: across(polar(X), GAP)[["ws100"]].round(2),
        lambda X: across(X, GAP).sample(frac=1, random_state=0),
    ],
)
def test_a_filled_day_is_found_in_every_form_of_wind(farm, fill):
    with pytest.warns(ForecastWarning, match=r"In 2[4-8] of 576 rows.*straight line"):
        WindFeatures().fit(fill(farm[0]))


@pytest.mark.parametrize("step", [1, 3, 6])
@pytest.mark.parametrize("decimals", [1, 2, 9])
def test_interpolation_to_the_meters_step_is_no_fault(farm, step, decimals):
    for X in farm[0], polar(farm[0]):
        fine = X[::step].round(decimals).resample("15min").interpolate().round(decimals)
        assert len(WindFeatures().fit_transform(fine)) == len(fine)


def test_the_feed_is_named(farm):
    X = farm[0].add_prefix("gfs_").join(across(farm[0], GAP).add_prefix("icon_"))
    with pytest.warns(ForecastWarning, match="wind of icon") as said:
        WindFeatures().fit(X)
    assert "gfs" not in str(said[0].message)


def test_a_farm_warns_of_a_filled_gap_and_never_learns_from_it(farm):
    X, y = farm
    gaps = np.r_[GAP, 450:480]
    X, forecasts = across(X, gaps), []
    for measured in y, y.mask(np.isin(np.arange(len(y)), gaps), 0.9 - y / 2):
        with pytest.warns(ForecastWarning, match="26 of 400 rows are not learned"):
            model = WindFarmForecaster(capacity=1).fit(X[:400], measured[:400])
        with pytest.warns(ForecastWarning, match="32 of 100 rows are not learned"):
            model.partial_fit(X[400:500], measured[400:500])
        forecasts.append(model.predict(X[500:]))
    assert_allclose(*forecasts, atol=0.01)
    with pytest.warns(ForecastWarning, match="24 of 24 rows.*straight line"):
        model.predict(X[452:476])


def test_the_real_gaps_of_hornsea_and_no_others(data_folder):
    table = pd.read_csv(data_folder / "hornsea1/nwp_same_day.csv.gz", index_col=0, parse_dates=True)
    X = table[["ws100", "wd100"]]
    with pytest.warns(ForecastWarning, match="straight line"):
        filled = WindFeatures().fit(X)._interpolated(X)[""]
    per_day = pd.Series(filled).groupby(X.index.strftime("%Y-%m-%d")).sum()
    gaps = ["2020-09-27", *pd.date_range("2022-11-23", "2022-12-06").astype(str), "2023-02-12"]
    assert (per_day[gaps] == 48).all()
    assert per_day.drop(gaps).max() <= 2  # the real values at either end of a line
