import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from skprob._data.time import row_hours
from skprob._neighbors import NeighborSearch
from skprob._neighbors._feature_weights import SoftAnalogs, rrelieff


def plain_distances(queries, history, weights=1):
    return cdist(queries * weights / history.std(axis=0), history * weights / history.std(axis=0))


@given(st.integers(0, 999), st.sampled_from([1, 3, 12]), st.integers(1, 20))
def test_nearest_matches_all_pairs(seed, n_features, k):
    rng = np.random.default_rng(seed)
    history, queries = np.split(
        rng.normal(50, rng.uniform(1, 99, n_features), (70, n_features)), [60]
    )
    weights = rng.uniform(0.1, 1, n_features)
    search = NeighborSearch(history, feature_weights=weights)
    found = search.nearest(search.embed(queries), k)
    distances = plain_distances(queries, history, weights / weights.max())
    np.testing.assert_array_equal(found.rows, distances.argsort(axis=1)[:, :k])
    np.testing.assert_allclose(found.distances, np.sort(distances, axis=1)[:, :k], atol=2e-5)


@pytest.mark.parametrize("radius", [None, 0.6])
def test_average_leaves_out_the_hours_beside_and_what_is_missing(radius):
    rng = np.random.default_rng(0)
    history, values = rng.normal(size=(200, 2)), rng.normal(size=(200, 3))
    hours, weights = rng.permutation(200) // 2 * 1.0, rng.integers(0, 4, 200) * 1.0
    values[::5, 1] = np.nan
    search = NeighborSearch(history, sample_weight=weights, hours=hours, gap=3)
    scaled = history / history[weights > 0].std(axis=0)
    distances = cdist(scaled, scaled)
    distances[(np.abs(hours[:, None] - hours) <= 3) | (weights == 0)] = np.inf
    used = (distances <= np.sort(distances, axis=1)[:, [7]]) | (distances <= (radius or -1))
    expected = (used * weights) @ np.nan_to_num(values) / ((used * weights) @ ~np.isnan(values))
    means = search.average(values, search.points, 8, radius=radius, hours=search.hours)
    np.testing.assert_allclose(means, expected)


def test_rows_with_missing_features_keep_their_place():
    search = NeighborSearch(np.array([[np.nan], [0.0], [1.0]]))
    search.add(np.array([[0.2]]))
    points = search.embed(np.array([[0.0], [np.nan]]))
    found = pickle.loads(pickle.dumps(search)).nearest(points, 4)
    assert found.rows.tolist() == [[1, 3, 2, -1], [-1] * 4]
    np.testing.assert_array_equal(
        search.average(np.arange(4.0)[:, None], points, 2), [[2], [np.nan]]
    )


def test_circular_and_categorical_distances():
    history = np.array([[350.0, 0], [40, 0], [10, 2], [10, 1]])
    search = NeighborSearch(history, circular={0: 360}, categories={1: ["a", "b", "c"]})
    found = search.nearest(search.embed(np.array([[370.0, 0]])), 4)
    chords = 2 * np.sin(np.radians([10, 15]))
    np.testing.assert_allclose(found.distances, [[*chords, 1, 1]])


def test_ties_are_spread_over_the_history():
    search = NeighborSearch(np.zeros((1000, 1)))
    rows = search.nearest(search.embed(np.ones((1, 1))), 100).rows
    assert np.histogram(rows, 4, (0, 1000))[0].min() > 20


@pytest.mark.parametrize("method", ["crps", "rrelieff"])
def test_learned_weights_find_the_features_that_matter(method):
    rng = np.random.default_rng(0)
    features = rng.uniform(-1, 1, (600, 5)) * [1, 100, 1, 0.01, 1]
    target = (features[:, 1] / 100) ** 2 + 0.4 * features[:, 2] + rng.normal(0, 0.05, 600)
    weights = NeighborSearch(features, target, feature_weights=method).feature_weights
    assert weights[[1, 2]].min() > 3 * weights[[0, 3, 4]].max()


def test_rrelieff_by_hand():
    # P(feature differs | target differs) - P(feature differs | target is alike)
    scores = rrelieff(np.array([[[0.8, 0.1]], [[0.2, 0.5]]]), np.array([[1.0], [0.0]]))
    np.testing.assert_allclose(scores, [0.6, 0])


def test_soft_analog_score_and_gradient():
    rng = np.random.default_rng(0)
    target, weights, hours = rng.normal(size=30), rng.uniform(1, 2, 30), np.arange(30.0)
    group = SoftAnalogs(np.arange(30), target, weights, hours, 1)
    features, factors, step = rng.normal(size=(30, 2)), np.array([0.7, -1.3]), np.array([1, 2])
    points = features[group.rows] * factors
    y, w, t = target[group.rows], weights[group.rows], hours[group.rows]
    shares = w * np.exp(-cdist(points, points, "sqeuclidean")) * (np.abs(t[:, None] - t) > 1)
    shares /= shares.sum(axis=1, keepdims=True)
    apart = np.abs(y[:, None] - y)
    loss, gradient = group.loss_and_gradient(features, factors)
    assert loss == pytest.approx(w @ (shares * (apart - shares @ apart / 2)).sum(axis=1), rel=1e-5)
    up, down = (group.loss_and_gradient(features, factors + h * step)[0] for h in (0.003, -0.003))
    assert (up - down) / 0.006 == pytest.approx((gradient * step).sum(), rel=0.01)


def test_radius_grows_with_the_noise():
    rng = np.random.default_rng(0)
    features, noise = rng.uniform(0, 6, (600, 1)), rng.normal(size=600)
    search = NeighborSearch(features)
    sharp, noisy = (search.choose_radius(np.sin(features[:, 0]) + s * noise) for s in (0.02, 2))
    assert noisy > 3 * sharp > 0


def test_hours_follow_the_clock_change():
    index = pd.date_range("2024-03-31", periods=5, freq="h", tz="Europe/Berlin")
    assert np.diff(row_hours(pd.DataFrame({"x": 0}, index=index))).tolist() == [1] * 4
