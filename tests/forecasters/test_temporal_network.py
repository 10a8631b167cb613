import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from skprob import TemporalNetwork, WindFeatures
from skprob._data.keys import facts_of
from skprob.forecasters._temporal import _layers as layers
from skprob.forecasters._temporal._scaling import Inputs
from skprob.forecasters._temporal._sequence import Sequences
from skprob.metrics import coverage
from skprob.model_selection import out_of_fold

SMALL = TemporalNetwork(n_channels=16, n_networks=2, max_iter=200, random_state=0)


def delayed_farm(freq="h", rows_back=1, n_rows=800):
    """Power that follows an earlier row's wind, of which its own row says nothing."""
    rng = np.random.default_rng(0)
    times = pd.date_range("2024-01-01", periods=n_rows, freq=freq, name="time")
    X = pd.DataFrame({"wind": rng.uniform(0, 1, n_rows)}, times)
    return X, X["wind"].shift(rows_back).bfill() + rng.normal(0, 0.1, n_rows)


@pytest.fixture(scope="module")
def fitted():
    return clone(SMALL).fit(*delayed_farm())


def test_gradient_equals_finite_differences():
    rng = np.random.default_rng(0)
    weights = [rng.normal(0, 0.4, shape) for shape in layers.shapes(3, 4, 2)]
    features, y, levels = rng.normal(size=(10, 3)), rng.random(10), np.array([0.05, 0.4, 0.9])
    neighbours = [rng.integers(5, size=(10, 3)) + np.repeat([[0], [5]], 5, 0) for _ in range(2)]
    basis, mask = layers.level_basis(levels), 2.0 * (rng.random((10, 4)) > 0.3)

    def loss():
        head = layers.forward(weights, features, neighbours, lambda: mask).head
        errors = layers.quantiles(head, basis) - y[:, None]
        slopes = np.clip(errors / layers.SMOOTHING, -levels, 1 - levels)
        return (slopes * (errors - slopes * layers.SMOOTHING / 2)).sum()

    done = layers.forward(weights, features, neighbours, lambda: mask)
    by_head = layers.head_slopes(done.head, y, levels, basis, np.array([0, 1]))
    gradients = [np.empty_like(part) for part in weights]
    layers.backward(weights, done, neighbours, by_head, gradients, stretch=5)
    for part, gradient in zip(weights, gradients, strict=True):
        for place in np.ndindex(part.shape):
            part[place] += 1e-6
            above = loss()
            part[place] -= 2e-6
            assert (above - loss()) / 2e-6 == pytest.approx(gradient[place], abs=1e-5)
            part[place] += 1e-6


@pytest.mark.parametrize(("freq", "rows_back"), [("h", 1), ("30min", 2), ("3h", 1)])
def test_finds_the_known_median_in_an_earlier_row(freq, rows_back):
    X, y = delayed_farm(freq, rows_back, 1500)
    forecast = clone(SMALL).fit(X[:1200], y[:1200]).predict_dist(X[1200:])[5:]
    truth = X["wind"].shift(rows_back)[1205:]
    # Without the earlier row the median would be 0.25 off, and the interval 0.8 wide.
    assert np.abs(forecast.quantile([0.5])[:, 0] - truth).mean() < 0.08
    assert np.diff(forecast.quantile([0.1, 0.9])).mean() < 0.6
    assert coverage(y[1205:], forecast) > 0.75


def test_neighbours_stop_at_a_gap():
    times = pd.Timestamp("2024") + pd.to_timedelta([0, 1, 2, 4, 9], unit="h")
    sequences = Sequences.of(pd.DataFrame(index=times[::-1]))
    assert sequences.rows.tolist() == [4, 3, 2, 1, 0]
    expected = [[0, 0, 2], [0, 1, 3], [0, 2, 3], [1, 3, 3], [4, 4, 4]]
    assert sequences.neighbours(3.25).tolist() == expected


def test_a_day_alone_differs_only_at_its_edges(fitted):
    X = delayed_farm()[0]
    np.testing.assert_allclose(fitted.predict(X[24:48])[4:-4], fitted.predict(X)[28:44])
    with pytest.raises(ValueError, match="had timestamps in fit"):
        fitted.predict(X.reset_index(drop=True))


@pytest.mark.parametrize(
    ("level", "labels"),
    [("site", ["a", "b"]), ("issue_time", pd.to_datetime(["2023-12-30", "2023-12-31"]))],
)
def test_sites_and_overlapping_runs_are_kept_apart(fitted, level, labels):
    first = delayed_farm()[0][:30]
    both = pd.concat([first, 1 - first], keys=labels, names=[level])
    order = np.random.default_rng(0).permutation(60)
    expected = np.append(fitted.predict(first), fitted.predict(1 - first))
    np.testing.assert_allclose(fitted.predict(both.iloc[order]), expected[order])


def test_handed_over_forecasts_have_not_seen_their_rows():
    X, y = delayed_farm(n_rows=200)
    X = X.join(
        pd.DataFrame(np.random.default_rng(1).normal(size=(200, 30)), X.index).add_prefix("x")
    )
    noise = y.sample(frac=1, random_state=0).to_numpy()
    _, unseen, (model,) = out_of_fold(SMALL, X, noise, refit=True)
    assert np.corrcoef(model.predict(X), noise)[0, 1] > 0.5
    assert np.corrcoef(unseen.mean(), noise)[0, 1] < 0.2


@pytest.mark.parametrize("own", ["", "_zone1"])
def test_other_farms_winds_count_less(own):
    names = [f"{c}{wind}" for wind in (f"10{own}", f"100{own}", "100_zone10") for c in "uv"]
    X = delayed_farm()[0]
    X = pd.DataFrame(np.random.default_rng(0).normal(0, 5, (len(X), 6)), X.index, names)
    features = WindFeatures().fit_transform(X)
    inputs = Inputs(features.to_numpy(), list(features), facts_of(features))
    less = features.columns[inputs.size < 1]
    assert [name for name in less if "0m" in name] == list(features.filter(like="zone10"))
    assert list(features.columns[inputs.u]) == [f"wind_u_100m{own}"]
