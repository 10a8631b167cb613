import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, TimeSeriesSplit, cross_val_predict
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

from skprob import AnalogEnsemble


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "wind": rng.uniform(0, 15, 600),
            "noise": rng.normal(size=600),
            "lead": np.arange(600) % 6,
        },
        index=pd.date_range("2024-10-15", periods=600, freq="h", tz="Europe/Berlin"),
    )
    return X, X["wind"] / 15 + rng.normal(0, 0.05, 600)


def test_plain_analogs_are_scaled_nearest_neighbours(data):
    X, y = data
    model = AnalogEnsemble(7, weights="uniform", feature_weights=None).fit(X[:500], y[:500])
    peer = make_pipeline(StandardScaler(), KNeighborsRegressor(7)).fit(X[:500], y[:500])
    assert_allclose(model.predict(X[500:]), peer.predict(X[500:]))


def test_found_analogs_make_up_the_forecast(data):
    X, y = data
    model = AnalogEnsemble(5, feature_weights={"noise": 0, "lead": 0}).fit(X[:500], y[:500])
    analogs = model.find_analogs(X[500:])
    assert_array_equal(analogs["target"], y.iloc[analogs["row"]])
    apart = X["wind"].iloc[analogs["row"]].to_numpy() - X["wind"][analogs.index]
    assert_allclose(analogs["distance"], apart.abs() / X["wind"][:500].std(ddof=0), atol=2e-5)
    means = (analogs["target"] * analogs["weight"]).groupby(level=0).sum()
    assert_allclose(means, model.predict(X[500:]))
    assert (np.diff(analogs["weight"].to_numpy().reshape(-1, 5)) <= 0).all()


def test_distance_weights_by_hand():
    model = AnalogEnsemble(2).fit([[1], [2], [9]], [0, 1, 5], sample_weight=[1, 2, 1])
    # Squared distances 1 and 4, so the kernel reaches 4 + 3 / 2.
    assert_allclose(model.predict_dist([[0]]).weights, [np.array([4.5, 2 * 1.5]) / 7.5])


@pytest.mark.parametrize(
    ("lead", "window", "expected"), [(2, 0, {2}), (2, 1, {1, 2, 3}), (40, 0, {5}), (2.5, 0, {2, 3})]
)
@pytest.mark.filterwarnings("ignore:In .* far outside the training range")
def test_lead_times(data, lead, window, expected):
    X, y = data
    model = AnalogEnsemble(150, feature_weights=[1, 0, 0], lead_time="lead", lead_window=window)
    analogs = model.fit(X, y).find_analogs(X[:1].assign(lead=lead))
    assert set(X["lead"].iloc[analogs["row"]]) == expected
    assert len(analogs) == min(150, 100 * len(expected))


def test_lead_times_that_never_repeat_warn(data):
    with pytest.warns(UserWarning, match="Raise lead_window"):
        AnalogEnsemble(5, feature_weights=None, lead_time="noise").fit(*data)


def test_estimator_searches_on_out_of_fold_forecasts(data):
    X, y = data
    tree = DecisionTreeRegressor(random_state=0)
    model = AnalogEnsemble(9, estimator=tree).fit(X[:500], y[:500])
    past = cross_val_predict(tree, X[:500], y[:500], cv=KFold(5))
    apart = np.abs(tree.fit(X[:500], y[:500]).predict(X[500:])[:, None] - past)
    rows = model.find_analogs(X[500:])["row"].to_numpy().reshape(-1, 9)
    assert_allclose(np.take_along_axis(apart, rows, 1), np.sort(apart)[:, :9], atol=1e-5)


def test_rows_that_no_fold_tests_are_no_analogs_and_trees_take_nan(data):
    X, y = data[0].assign(noise=np.nan), data[1]
    model = AnalogEnsemble(600, estimator=DecisionTreeRegressor(), cv=TimeSeriesSplit(2)).fit(X, y)
    assert sorted(model.find_analogs(X[:1])["row"]) == list(range(200, 600))


def test_number_of_analogs_follows_the_noise_and_ignores_the_hours_beside():
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 6, (500, 1))
    sharp = AnalogEnsemble().fit(X, np.sin(3 * X[:, 0]) + rng.normal(0, 0.01, 500))
    # Spells of ten equal hours: the nearest rows would be a perfect forecast.
    spells = AnalogEnsemble().fit(X[:50].repeat(10, axis=0), rng.normal(size=50).repeat(10))
    assert sharp.n_analogs_ <= 15
    assert spells.n_analogs_ >= 100


def test_partial_fit_adds_history_on_the_same_scale_of_weights(data):
    X, y = data
    weights = np.repeat([2.0, 10.0], [400, 200])
    settings = {"n_analogs": 20, "feature_weights": [1, 0, 0]}
    pieces = AnalogEnsemble(**settings)
    for rows in (slice(400), slice(400, 401), slice(401, 600)):
        pieces.partial_fit(X[rows], y[rows], weights[rows])
    whole = AnalogEnsemble(**settings).fit(X, y, weights)
    assert_allclose(pieces.predict(X + 0.1), whole.predict(X + 0.1), atol=1e-4)


def test_partial_fit_takes_a_day_that_has_no_weight(data):
    X, y = data
    model = AnalogEnsemble(5, feature_weights=None).fit(X[:400], y[:400])
    before = model.predict(X)
    model.partial_fit(X[400:424], y[400:424], np.zeros(24))
    assert_array_equal(model.predict(X), before)
    model.partial_fit(X[424:448], y[424:448])
    assert model.find_analogs(X[430:431])["row"].iloc[0] == 430


def test_partial_fit_learns_anew_when_the_history_has_doubled(data):
    X, y = data
    pieces = AnalogEnsemble().partial_fit(X[:1], y[:1]).partial_fit(X[1:300], y[1:300])
    whole = AnalogEnsemble().fit(X[:256], y[:256]).partial_fit(X[256:300], y[256:300])
    assert_array_equal(pieces.predict(X[300:]), whole.predict(X[300:]))
    assert whole.feature_weights_[1:].max() < 0.2 * whole.feature_weights_[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_analogs": 0}, "n_analogs must be"),
        ({"weights": "equal"}, "'distance', 'uniform'"),
        ({"feature_weights": "relief"}, "'crps', 'rrelieff'"),
        ({"feature_weights": [1, 2]}, "there are 3 features"),
        ({"feature_weights": [1, -1, 0]}, "none negative"),
        ({"feature_weights": {"speed": 2}}, "'speed', but the columns"),
        ({"circular": ["wind"]}, "map columns to positive periods"),
        ({"circular": {"wind": 0}}, "map columns to positive periods"),
        ({"lead_time": "horizon"}, "'horizon', but the columns"),
        ({"lead_window": -1}, "lead_window must be"),
        ({"estimator": LinearRegression(), "feature_weights": [1, 1, 1]}, "forecast alone"),
    ],
)
def test_bad_settings(data, settings, message):
    with pytest.raises(ValueError, match=message):
        AnalogEnsemble(**settings).fit(*data)
