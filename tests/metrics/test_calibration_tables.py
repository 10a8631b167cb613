import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binom, norm, rankdata

from skprob import metrics
from skprob.distributions import Beta, Normal, Quantiles, Samples, Scenarios

N = 20_000
ZEROS = Normal(np.full(N, -0.3 * norm.ppf(0.3)), 0.3, bounds=(0, 1))
Y = ZEROS.sample(random_state=0)[:, 0]


@pytest.mark.parametrize("form", ["normal", "quantiles", "seven members"])
def test_a_calibrated_forecast_with_30_percent_zeros_has_a_flat_pit_histogram(form):
    levels = np.arange(1, 100) / 100
    forecast = {
        "normal": lambda: ZEROS,
        "quantiles": lambda: Quantiles(ZEROS.quantile(levels), levels, (0, 1)),
        "seven members": lambda: Samples(ZEROS.sample(7, random_state=1)),
    }[form]()
    assert np.mean(Y == 0) == pytest.approx(0.3, abs=0.01)
    assert_allclose(metrics.pit_histogram(Y, forecast)["observed"], 0.1, atol=0.007)
    assert metrics.pit_test(Y, forecast).pvalue > 0.01


def test_the_pit_histogram_counts_every_value_once():
    y = np.append(np.random.default_rng(0).normal(size=98), [-99, 99])
    counts = np.histogram(norm.cdf(y), 7, (0, 1))[0]
    assert_allclose(metrics.pit_histogram(y, Normal(0 * y, 1), 7)["observed"], counts / 100)


def test_the_reliability_of_a_biased_forecast():
    y, levels = norm.ppf((np.arange(1000) + 0.5) / 1000), np.array([0.9, 0.1, 0.5])
    forecast, truth = Normal(np.full(1000, 0.5), 1), norm.cdf(norm.ppf(levels) + 0.5)
    assert_allclose(metrics.reliability_curve(y, forecast, levels)["observed"], truth, atol=1e-3)
    error = metrics.reliability_error(y, forecast, levels)
    assert error == pytest.approx(np.mean(truth - levels), abs=1e-3)
    weighted = metrics.reliability_curve(y, forecast, 0.5, sample_weight=y > 0)
    assert weighted["observed"].item() == pytest.approx(2 * norm.cdf(0.5) - 1, abs=2e-3)


def test_point_masses_do_not_bend_the_reliability_curve():
    assert metrics.reliability_error(Y, ZEROS) < 0.005


def test_the_band_of_independent_rows_is_binomial():
    curve = metrics.reliability_curve(Y, ZEROS, [0.5, 0.9])
    lower, upper = binom.interval(0.9, N, [0.5, 0.9])
    assert_allclose(curve["upper"] - curve["lower"], (upper - lower) / N, rtol=0.15)


def test_rows_go_by_timestamp_and_copies_add_no_certainty():
    rng = np.random.default_rng(0)
    y, times = np.sin(np.arange(500) / 7), pd.date_range("2024", periods=500, freq="h")
    forecast, rows = Normal(np.zeros(500), 1, index=times), rng.permutation(1000) % 500
    expected = metrics.pit_histogram(y, forecast)
    assert_allclose(metrics.pit_histogram(y[rows], forecast[rows]), expected)


def test_sharpness():
    # The uniform distribution is from Gensler 2019, Table 5.1.
    assert metrics.sharpness(Beta(1, 1, bounds=(0.33, 0.67))) == pytest.approx(0.170)
    curve = metrics.sharpness_curve(Normal(0, [1, 3]), [0.9, 0.5], sample_weight=[3, 1])
    assert_allclose(curve, 3 * norm.ppf([0.95, 0.75]))
    paths = np.arange(10.0)[np.newaxis, :, np.newaxis] * [1, 3]
    assert metrics.sharpness(Scenarios(paths), 0.5) == 10


@pytest.mark.parametrize("n_bins", [None, 3])
def test_ranks_are_flat_with_ties_and_absent_members(n_bins):
    members = ZEROS.sample(4, random_state=1)
    members[::3, 0] = np.nan
    table = metrics.rank_histogram(Y, Samples(members), n_bins, random_state=0)
    assert_allclose(table["observed"], np.full(n_bins or 5, 1 / (n_bins or 5)), atol=0.01)
    assert table.equals(metrics.rank_histogram(Y, Samples(members), n_bins, random_state=0))


def test_band_depth_matches_the_formula_without_ties():
    paths = np.random.default_rng(0).normal(size=(200, 6, 30))
    ranks = rankdata(paths, axis=1)
    depth = ((6 - ranks) * (ranks - 1)).sum(axis=2)
    untied = (depth[:, 1:] != depth[:, :1]).all(axis=1)
    expected = np.bincount((depth[:, 1:] < depth[:, :1]).sum(axis=1)[untied]) / untied.sum()
    table = metrics.band_depth_histogram(paths[untied, 0], Scenarios(paths[untied, 1:]))
    assert_allclose(table["observed"], expected)


def test_band_depth_is_flat_with_zeros_and_gaps_and_sees_wrong_dependence():
    rng = np.random.default_rng(0)
    paths = (rng.normal(size=(3000, 10, 1)) + 0.5 * rng.normal(size=(3000, 10, 6))).clip(-0.5)
    y = np.where(rng.random((3000, 6)) < 0.1, np.nan, paths[:, 0])
    y[0] = np.nan

    def shares(scenarios):
        return metrics.band_depth_histogram(y, Scenarios(scenarios), 5, random_state=0)["observed"]

    assert_allclose(shares(paths[:, 1:]), 0.2, atol=0.025)
    independent = shares(rng.permuted(paths[:, 1:], axis=1)).to_numpy()
    assert independent[[0, -1]].min() > 1.5 * independent[2]


def test_bad_input():
    forecast = Normal([0, 1], 1)
    for function in (metrics.reliability_curve, metrics.pit_histogram, metrics.pit_test):
        with pytest.raises(ValueError, match=r"\(3,\).*\(2,\)"):
            function([0, 1, 2], forecast)
    with pytest.raises(ValueError, match="at least 10 rows"):
        metrics.pit_test([0, 1], forecast)
    with pytest.raises(ValueError, match="n_bins"):
        metrics.pit_histogram([0, 1], forecast, 1)
    with pytest.raises(ValueError, match="confidence"):
        metrics.reliability_curve([0, 1], forecast, confidence=90)
    with pytest.raises(TypeError, match="PIT histogram"):
        metrics.rank_histogram([0, 1], forecast)
    with pytest.raises(TypeError, match="Scenarios"):
        metrics.band_depth_histogram([0, 1], forecast)
    for function in (metrics.rank_histogram, metrics.band_depth_histogram):
        with pytest.raises(ValueError, match="no measured row"):
            function([[np.nan]], Scenarios([[[1.0]]]))
