from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy.stats import norm
from sklearn.isotonic import IsotonicRegression

from skprob import metrics
from skprob.distributions import Normal, Samples, Scenarios

LEVELS = np.arange(0.5, 10) / 10
PAIRS = {
    "crps": (metrics.decompose_crps, metrics.crps),
    "crign": (metrics.decompose_crign, metrics.crign),
    "pinball": (
        partial(metrics.decompose_pinball_loss, levels=LEVELS),
        partial(metrics.pinball_loss, levels=LEVELS),
    ),
    "hersbach": (metrics.decompose_crps_hersbach, metrics.crps),
}
tables = arrays(float, (8, 4), elements=st.integers(0, 5), fill=st.nothing())


@pytest.mark.parametrize("name", PAIRS)
@given(table=tables, repeats=arrays(int, 8, elements=st.integers(0, 2)).filter(np.any))
@settings(max_examples=15)
def test_parts_add_up_to_the_score(name, table, repeats):
    decompose, score = PAIRS[name]
    y, forecast = table[:, 0], Samples(table[:, 1:])
    parts = decompose(y, forecast, sample_weight=repeats)
    total = parts.reliability - parts.resolution + parts.uncertainty
    assert_allclose([total, parts.score], score(y, forecast, sample_weight=repeats), atol=1e-12)
    assert parts.reliability >= -1e-12
    assert name == "hersbach" or parts.resolution >= -1e-12
    climatology = Samples(np.tile(y, (8, 1)), repeats)
    assert parts.uncertainty == pytest.approx(score(y, climatology, sample_weight=repeats))
    rows = np.repeat(np.arange(8), repeats)
    assert_allclose(decompose(y[rows], forecast[rows]), parts, atol=0.02)


@pytest.mark.parametrize("name", ["crps", "crign", "pinball"])
def test_the_climatology_resolves_nothing_and_a_perfect_forecast_everything(name):
    decompose, y = PAIRS[name][0], np.random.default_rng(0).normal(size=50).clip(0)
    parts = decompose(y, Samples(np.tile(y, (50, 1))))
    assert_allclose([parts.reliability, parts.resolution], 0, atol=1e-12)
    parts = decompose(y, Samples(y[:, np.newaxis]))
    assert_allclose([parts.reliability, parts.resolution], [0, parts.uncertainty], atol=1e-12)


@pytest.mark.parametrize("name", ["crps", "pinball"])
def test_a_bias_costs_reliability_and_no_resolution(name):
    decompose, score = PAIRS[name]
    signal, noise = np.random.default_rng(0).normal(size=(2, 5000))
    y, truth, biased = signal + noise, Normal(signal, 1), Normal(signal + 1, 1)
    right, wrong = decompose(y, truth), decompose(y, biased)
    assert right.reliability < 0.02 * right.score
    assert right.resolution / right.uncertainty == pytest.approx(1 - 0.5**0.5, abs=0.025)
    assert wrong.resolution == pytest.approx(right.resolution, rel=1e-3)
    cost = score(y, biased) - score(y, truth)
    assert wrong.reliability - right.reliability == pytest.approx(cost, rel=1e-2)


def test_resolution_matches_isotonic_regression_at_every_threshold():
    rng = np.random.default_rng(1)
    signal, scale = rng.normal(size=150), rng.uniform(0.5, 2, 150)
    y = signal + rng.normal(size=150)
    edges = np.linspace(y.min(), y.max(), 301)
    brier = []
    for t in (edges[1:] + edges[:-1]) / 2:
        fitted = IsotonicRegression().fit_transform(norm.cdf(t, signal, scale), 1.0 * (y <= t))
        brier.append(np.mean((fitted - (y <= t)) ** 2))
    parts = metrics.decompose_crps(y, Normal(signal, scale))
    assert parts.uncertainty - parts.resolution == pytest.approx(np.diff(edges) @ brier, rel=0.01)


def test_hersbach_by_hand():
    # The gap from 0 to 2 lies above the observation 5/8 of the time, for a nominal 1/2. Each
    # outer gap is passed once in four, by 1 and by 2.
    parts = metrics.decompose_crps_hersbach([-1, 0, 1, 4], Samples([[2, 0]] * 4))
    assert parts.reliability == pytest.approx(1 / 4**2 + 2 / 8**2 + 2 / 4**2)
    assert parts.uncertainty - parts.resolution == pytest.approx(3 / 16 + 30 / 64 + 6 / 16)


def test_outputs_are_pooled():
    paths = np.random.default_rng(0).normal(size=(20, 6, 2))
    y = np.column_stack([paths[:, 0, 0], np.full(20, np.nan)])
    assert_allclose(
        metrics.decompose_crps(y, Scenarios(paths[:, 1:])),
        metrics.decompose_crps(y[:, 0], Samples(paths[:, 1:, 0])),
    )


def test_hersbach_needs_a_plain_ensemble():
    for forecast in (Normal(0, 1), Samples([[1, 2]], [1, 2])):
        with pytest.raises(TypeError, match="Use decompose_crps"):
            metrics.decompose_crps_hersbach([0], forecast)
    with pytest.raises(ValueError, match="every member"):
        metrics.decompose_crps_hersbach([0], Samples([[1, np.nan]]))
