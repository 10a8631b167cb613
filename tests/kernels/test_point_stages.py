"""The kernels of the trees' logistic trend and of their first distribution."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit, ndtr

from skprob._kernels.logistic import add_terms, center, log_loss
from skprob.forecasters._gbt._first_guess import FirstGuess

quick = settings(max_examples=15, deadline=None, derandomize=True)
generators = st.integers(0, 999).map(np.random.default_rng)


@quick
@given(generators, st.integers(1, 1200), st.integers(1, 9))
def test_the_log_loss_and_its_gradient(rng, n_rows, n_features):
    columns, (shares, weights) = rng.normal(size=(n_features, n_rows)), rng.random((2, n_rows))
    slopes, gradient = rng.normal(size=n_features) * rng.choice([1, 999]), np.empty(n_features + 1)
    logit = 0.3 + slopes @ columns
    loss = log_loss(columns, shares, weights, 0.3, slopes, gradient)
    assert_allclose(loss, weights @ (np.logaddexp(0, logit) - shares * logit))
    errors = weights * (expit(logit) - shares)
    assert_allclose(gradient, [errors.sum(), *columns @ errors], atol=1e-10)


@quick
@given(generators)
def test_deviations_skip_nan_and_stop_at_the_range(rng):
    columns = np.where(rng.random((3, 50)) < [[0], [0.3], [1]], np.nan, rng.normal(size=(3, 50)))
    rows, weights = rng.permutation(50)[:20], rng.dirichlet(np.ones(20))
    deviations, facts = np.empty((3, 20)), np.empty((4, 3))
    center(columns, rows, weights, deviations, facts)
    seen = pd.DataFrame(columns.T[rows])
    means = (weights @ seen.fillna(0) / (weights @ seen.notna())).fillna(0)
    assert_allclose(deviations.T, (seen - means).fillna(0), atol=1e-12)
    assert_allclose(facts, [seen.min(), seen.max(), means, deviations**2 @ weights], atol=1e-12)

    slopes, sums = rng.normal(size=3), np.ones(50)
    add_terms(columns, *facts[:3], slopes, sums)
    assert_allclose(sums, 1 + np.nan_to_num(columns.T.clip(*facts[:2]) - facts[2]) @ slopes)


@quick
@given(generators)
def test_the_table_is_read_as_its_distributions_are(rng):
    point = rng.random(300)
    y = np.clip(point + rng.normal(0, 0.2, 300), 0, 1)
    guess = FirstGuess(point, y, np.ones(300), (0, 1))
    point, levels = 1.2 * point - 0.1, np.c_[rng.random((300, 5)), np.ones(300), np.zeros(300)]
    assert_allclose(guess.ppf(point, levels), guess(point).ppf(levels), atol=1e-10)
    y[:2] = -1, 2
    pit = guess(point).pit(y, random_state=np.random.default_rng(0))
    scores = guess.normal_scores(point, y, np.random.default_rng(0))
    assert_allclose(ndtr(scores), pit.clip(*guess.levels[[0, -1]]), atol=1e-10)
