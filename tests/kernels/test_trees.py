import lightgbm as lgb
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.tree import DecisionTreeRegressor

from skprob._kernels.tree_growing import find_bins
from skprob._kernels.tree_losses import huber_descents, leaf_quantiles, pinball_descents
from skprob.forecasters._gbt._binning import Bins
from skprob.forecasters._gbt._boosting import Booster
from skprob.forecasters._gbt._settings import TreeSettings
from skprob.forecasters._gbt._splits import read_lightgbm
from skprob.forecasters._gbt._trees import Trees

quick = settings(max_examples=25, deadline=None, derandomize=True)
seeds = st.integers(0, 2**32 - 1)


def grown(X, y, weights, categorical=(), *, n_leaves=6, extra_trees=False):
    tree = TreeSettings(1, 1.0, n_leaves, -1, 5, 1.0, 1.0, 0.0, extra_trees, 5)
    booster = Booster(Bins.of(X, list(categorical)), tree, 0)
    steps = booster.grow(weights * y, weights)
    return booster.trees([steps]), steps[booster.leaves()]


def awkward_rows(rng):
    """Numbers, numbers with NaN, and categories with NaN."""
    X = np.c_[rng.normal(size=(400, 2)), rng.integers(40, size=400)]
    y = X[:, 0] + np.sin(X[:, 2]) + X[:, 1] ** 2
    X[:, 1:][rng.random((400, 2)) < 0.1] = np.nan
    return X, y


@quick
@given(seeds, st.integers(2, 10), st.integers(1, 9))
def test_a_tree_is_that_of_scikit_learn(seed, n_leaves, n_features):
    rng = np.random.default_rng(seed)
    X = rng.integers(20, size=(203, n_features)).astype(float)
    y, weights = rng.normal(size=203), rng.uniform(0.1, 2, 203)
    peer = DecisionTreeRegressor(max_leaf_nodes=n_leaves, min_samples_leaf=5).fit(X, y, weights)
    assert_allclose(grown(X, y, weights, n_leaves=n_leaves)[1], peer.predict(X), atol=1e-6)


@quick
@given(seeds, st.booleans())
def test_rows_walk_to_the_leaves_in_which_they_grew(seed, extra_trees):
    X, y = awkward_rows(np.random.default_rng(seed))
    trees, fitted = grown(X, y, np.ones(400), [2], n_leaves=15, extra_trees=extra_trees)
    assert_allclose(trees.predict(X)[:, 0], fitted)
    parts = trees.contributions(X)
    assert_allclose(parts.sum(axis=1), fitted, atol=1e-9)
    assert_allclose(parts.mean(axis=0), [0, 0, 0, y.mean()], atol=1e-6)


@pytest.mark.parametrize("least_rows", [5, 1000])
def test_lightgbms_text_forecasts_as_lightgbm_does(least_rows):
    rng = np.random.default_rng(0)
    X, y = awkward_rows(rng)
    params = {"min_data_in_leaf": least_rows, "min_data_per_group": 5, "cat_smooth": 1}
    params |= {"verbosity": -1, "num_threads": 1, "feature_pre_filter": False}
    peer = lgb.train(params, lgb.Dataset(X, y, categorical_feature=[2]), 20)
    trees = Trees(**read_lightgbm(peer.model_to_string()), gains=np.zeros(3))
    new = np.r_[awkward_rows(rng)[0], [[np.nan, 0, 77]]]
    assert_allclose(trees.predict(new)[:, 0], peer.predict(new))
    assert_allclose(trees.contributions(new).sum(axis=1), peer.predict(new))


@quick
@given(seeds, st.floats(0.01, 0.99))
def test_losses_and_quantiles_of_leaves(seed, level):
    rng = np.random.default_rng(seed)
    residuals, weights = rng.normal(size=60).round(1), rng.integers(4, size=60).astype(float)
    descents, curvatures = np.empty((2, 60))
    huber_descents(residuals, weights, 0.4, descents, curvatures)
    assert_allclose(descents, weights * residuals.clip(-0.4, 0.4))
    pinball_descents(residuals, weights, level, 1.0, descents, curvatures)
    assert_allclose(descents, weights * (level - (residuals <= 0)))

    leaves, found = rng.integers(2, size=60, dtype=np.intc), np.empty(3)
    leaf_quantiles(residuals, weights, leaves, level, found)
    repeated = [np.repeat(residuals, (weights * (leaves == k)).astype(int)) for k in (0, 1)]
    expected = [np.quantile(each, level - 1e-12, method="inverted_cdf") for each in repeated]
    assert_allclose(found, [*expected, 0])


@quick
@given(seeds, st.integers(0, 40))
def test_bins_are_those_of_a_sorted_search(seed, n_cuts):
    rng = np.random.default_rng(seed)
    cuts = np.r_[np.sort(rng.permutation(50)[:n_cuts]), np.inf]
    values, found = np.r_[rng.integers(-1, 51, 36), np.nan], np.empty(37, np.uint16)
    find_bins(cuts, values, found)
    assert found.tolist() == np.searchsorted(cuts, values).tolist()
