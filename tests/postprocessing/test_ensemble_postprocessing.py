"""EMOS and kernel dressing."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax
from scipy.stats import norm

from skprob import EMOS, Climatology, EnsembleDressing
from skprob.distributions import Samples
from skprob.metrics import crps
from skprob.postprocessing._likelihood import log_likelihood

N = 6000


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def members(rng):
    return rng.normal(0, 4, (N, 1)) + rng.uniform(0.5, 3, (N, 1)) * rng.normal(size=(N, 3))


def coefficients(model):
    return [model.intercept_, model.slope_, model.spread_intercept_, model.spread_slope_]


@pytest.mark.parametrize("bounds", [None, (0, 6)])
def test_emos_recovers_its_coefficients(rng, members, bounds):
    y = rng.normal(2 + 0.8 * members.mean(axis=1), 0.5 + 0.7 * members.std(axis=1, ddof=1))
    model = EMOS(bounds=bounds).fit(members, np.clip(y, *bounds) if bounds else y)
    np.testing.assert_allclose(coefficients(model), [2, 0.8, 0.5, 0.7], atol=0.07)


def test_truncated_emos_recovers_its_coefficients(rng, members):
    y = rng.normal(2 + 0.3 * members.mean(axis=1), 1.5)
    model = EMOS(distribution="truncated_normal", bounds=(0, None)).fit(members[y > 0], y[y > 0])
    np.testing.assert_allclose(coefficients(model), [2, 0.3, 1.5, 0], atol=0.08)


@pytest.mark.parametrize("bounds", [None, (-12, 12), (0, 20)])
@pytest.mark.parametrize(
    ("method", "truth", "mean_slope", "weights"),
    [
        ("bma", [2, 0.8, 0.5, 0], 0, [0.6, 0.3, 0.1]),
        ("skd", [2, 1, 0, 0.6], 0, [1 / 3] * 3),
        ("akd", [2, 1.2, 0.3, 0.2], -0.4, [1 / 3] * 3),
    ],
)
def test_dressing_recovers_its_coefficients(
    rng, members, method, truth, mean_slope, weights, bounds
):
    right = members[np.arange(N), rng.choice(3, N, p=weights)]
    centre = truth[0] + truth[1] * right + mean_slope * members.mean(axis=1)
    y = rng.normal(centre, truth[2] + truth[3] * members.std(axis=1, ddof=1))
    model = EnsembleDressing(method, bounds=bounds)
    model.fit(members, np.clip(y, *bounds) if bounds else y)
    np.testing.assert_allclose(coefficients(model), truth, atol=0.05)
    np.testing.assert_allclose(model.weights_, weights, atol=0.03)
    assert model.mean_slope_ == pytest.approx(mean_slope, abs=0.05)
    pit = model.predict_dist(members).pit(np.clip(y, *bounds) if bounds else y, random_state=0)
    np.testing.assert_allclose(np.quantile(pit, [0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], atol=0.02)


@given(st.integers(0, 1000), st.sampled_from([-1, 0, 1]))
def test_likelihood_and_its_derivatives(seed, side):
    errors, logits = np.random.default_rng(seed).normal(size=(2, 1, 3))

    def formula(shift=0, scale=0.8, lift=0):
        kernel = {-1: norm.cdf, 0: norm.pdf, 1: norm.sf}[side](errors - shift, scale=scale)
        return np.log((softmax(logits + lift) * kernel).sum() + 1e-5)

    value, by_centre, by_scale, by_logit = log_likelihood(
        errors, np.array([0.8]), softmax(logits), np.array([side])
    )
    step = np.array([1e-6, 0, 0])
    moved = np.array([formula(shift=step), formula(scale=0.800001), formula(lift=step)])
    assert value == pytest.approx(formula())
    np.testing.assert_allclose(
        [by_centre[0, 0], by_scale[0], by_logit[0, 0]], (moved - formula()) / 1e-6, atol=1e-3
    )


def test_outages_do_not_widen_the_kernels(rng, members):
    y = rng.normal(members[:, 0], 0.5)
    y[::100] = -40
    assert EnsembleDressing().fit(members, y).spread_intercept_ == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("model", [EMOS(), EnsembleDressing(member_bias=True)], ids=repr)
def test_losing_a_biased_member_does_not_move_the_forecast(rng, model):
    y = rng.normal(0, 5, 1000)
    X = y[:, None] + [6, -3, -3] + rng.normal(0, 0.3, (1000, 3))
    X[::2, 0] = np.nan
    rows = [[7, -2, -2], [np.nan, -2, -2], [7, np.nan, np.nan]]
    np.testing.assert_allclose(model.fit(X, y).predict(rows), 1, atol=0.05)


def test_bma_shares_out_the_weight_of_a_missing_member(rng, members):
    X = np.column_stack([members, np.full(N, np.nan)])[:500]
    model = EnsembleDressing().fit(X, rng.normal(X[np.arange(500), rng.choice(3, 500)], 0.3))
    first, _, third, never = model.weights_
    forecast = model.predict_dist([[1, np.nan, 2, 3], [np.nan, np.nan, np.nan, 3]])
    assert never == 0
    expected = [np.array([first, 0, third, 0]) / (first + third), [0, 0, 0, 1]]
    np.testing.assert_allclose(forecast.weights, expected, atol=1e-12)


@pytest.mark.parametrize("method", ["skd", "bma", "akd"])
def test_a_single_member_gets_a_constant_width(rng, method):
    X = rng.normal(0, 5, (1000, 1))
    model = EnsembleDressing(method).fit(X, rng.normal(X[:, 0], 2))
    np.testing.assert_allclose(model.predict_dist(X[:2]).std(), 2, rtol=0.06)


@pytest.mark.parametrize("make", [EMOS, EnsembleDressing])
def test_columns_and_bad_members(make, members):
    X, y = pd.DataFrame(members[:99], columns=["a", "b", "c"]).assign(site="x"), members[:99, 2]
    model = make(columns=["a", "b"]).fit(X, y)
    plain = make().fit(members[:99, :2], y)
    np.testing.assert_allclose(model.predict(X), plain.predict(members[:99, :2]))
    with pytest.raises(ValueError, match="Every member is NaN in 99 of 99 rows"):
        model.predict(X.assign(a=np.nan, b=np.nan))
    with pytest.raises(ValueError, match="Column 'b' of X has infinity"):
        model.predict(X.assign(b=np.inf))
    with pytest.raises(ValueError, match="Column 'site' of X must hold numbers"):
        make().fit(X, y)


def test_bad_settings(members):
    y = np.full(N, 0.5)
    with pytest.raises(ValueError, match="method must be one of"):
        EnsembleDressing("BMA").fit(members, y)
    with pytest.raises(ValueError, match=r"X has .* far outside bounds"):
        EnsembleDressing("skd", bounds=(0, 1)).fit(members, y)


def test_innsbruck(data_folder):
    X = pd.read_csv(data_folder / "ensemble_innsbruck_temp" / "data.csv.gz", index_col="time")
    y = X.pop("observed")
    emos, bma, climatology = (
        crps(y[2000:], model.fit(X[:2000], y[:2000]).predict_dist(X[2000:]))
        for model in (EMOS(), EnsembleDressing(), Climatology())
    )
    assert max(emos, bma) < 0.5 * min(climatology, crps(y[2000:], Samples(X[2000:])))
