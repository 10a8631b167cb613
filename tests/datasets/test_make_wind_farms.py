import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.metrics.pairwise import haversine_distances

from skprob.datasets import make_wind_farms


def distances(sites):
    return 6371 * haversine_distances(np.radians(sites[["latitude", "longitude"]]))


def test_one_farm_has_masses_at_zero_and_capacity():
    X, y = make_wind_farms(return_X_y=True, random_state=0)
    assert list(X.columns) == ["u10", "v10", "u100", "v100", "lead_hours"]
    assert y.shape == (8760,)
    assert y.index.equals(X.index)
    assert y.between(0, 1).all()
    assert 0.03 < (y == 0).mean() < 0.15
    assert 0.03 < (y == 1).mean() < 0.15


def test_the_seed_fixes_the_power_whatever_the_unit_and_the_forecasts():
    share = make_wind_farms(3, n_days=5, random_state=1)
    assert_frame_equal(share.X, make_wind_farms(3, n_days=5, random_state=1).X)
    assert not share.y.equals(make_wind_farms(3, n_days=5, random_state=2).y)
    for capacity in ("random", [1, 20, 300], 50):
        data = make_wind_farms(3, n_days=5, capacity=capacity, n_weather_models=2, random_state=1)
        assert data.sites["capacity"].max() > 1
        assert_allclose(data.y / data.sites["capacity"], share.y)


def test_the_mappings_cover_the_columns():
    data = make_wind_farms(2, n_days=2, n_weather_models=3, last_power=True, random_state=0)
    assert list(data.columns) == list(data.y.columns) == list(data.sites.index)
    assert set().union(*data.columns.values()) == set(data.X.columns)
    assert data.weather_models["nwp2"] == list(data.X.filter(like="nwp2").columns)


def test_leads_and_last_power_refer_to_the_issue_time():
    data = make_wind_farms(n_days=9, horizon=72, last_power=True, random_state=0)
    assert list(data.X["lead_hours"]) == list(range(1, 73)) * 3
    assert data.issue_time.nunique() == 3
    assert_allclose(data.X["last_power"][72:], data.y[pd.Index(data.issue_time[72:])])


def test_errors_differ_by_model_grow_with_lead_last_and_have_a_daily_cycle():
    data = make_wind_farms(n_weather_models=3, horizon=49, random_state=0)
    errors = data.power_forecast.sub(data.y, axis=0)
    assert errors.std().is_monotonic_increasing
    error, lead = errors["nwp1"], data.X["lead_hours"]
    assert error[lead > 40].std() > 1.25 * error[lead < 8].std()
    assert error.autocorr() > 0.7
    by_hour = error.groupby(error.index.hour).mean()
    assert by_hour[14] - by_hour[2] > 0.05


def test_errors_are_alike_at_nearby_farms():
    data = make_wind_farms(20, n_days=100, area_km=500, random_state=0)
    distance = distances(data.sites)
    assert 400 < distance.max() < 500 * 2**0.5
    correlation = np.corrcoef((data.power_forecast.to_numpy() - data.y.to_numpy()).T)
    assert correlation[(distance > 0) & (distance < 50)].mean() > 0.4
    assert correlation[distance > 350].mean() < 0.15


def test_a_request_too_large_is_refused_at_once():
    with pytest.raises(MemoryError, match="fewer farms"):
        make_wind_farms(10**6)


def test_drift_grows_steadily():
    plain, drifting = (make_wind_farms(n_days=10, drift=d, random_state=0) for d in (0, 0.3))
    assert_allclose(drifting.X["u100"] / plain.X["u100"], np.linspace(1, 1.3, 241)[1:])
    assert drifting.y.equals(plain.y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_farms": 0}, "n_farms"),
        ({"area_km": -1}, "area_km"),
        ({"capacity": [1, 2]}, "capacity"),
        ({"capacity": "big"}, "capacity"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        make_wind_farms(**options)
