import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

from skprob import metrics
from skprob.distributions import Normal
from skprob.metrics import bootstrap_difference, diebold_mariano, friedman_nemenyi
from skprob.metrics._long_run import zero_mean_test

N_TRIALS, N_ROWS = 300, 600
TIMES = pd.date_range("2024", periods=N_ROWS, freq="h")
STANDARD = Normal(np.zeros(N_ROWS), 1, bounds=(-0.5, None))


def errors(*shape, seed=0):
    """Standard normal series whose correlation is 0.85 from one step to the next."""
    shocks = np.random.default_rng(seed).normal(size=(*shape, N_ROWS + 50))
    return lfilter([np.sqrt(1 - 0.85**2)], [1, -0.85], shocks)[..., 50:]


def assert_size(rejections, level=0.05):
    margin = 3 * np.sqrt(level * (1 - level) / len(rejections))
    assert np.mean(rejections) == pytest.approx(level, abs=margin)


@pytest.mark.parametrize(
    "test",
    [diebold_mariano, lambda a, b: bootstrap_difference(a, b, n_resamples=99, random_state=0)],
)
def test_comparisons_hold_their_size_and_have_power(test):
    pairs = np.abs(errors(N_TRIALS, 2))
    assert np.mean(stats.ttest_rel(pairs[:, 0], pairs[:, 1], axis=1).pvalue <= 0.05) > 0.3
    assert_size([test(a, b).pvalue <= 0.05 for a, b in pairs])
    assert np.mean([test(a, 1.6 * b).pvalue <= 0.05 for a, b in pairs[:40]]) > 0.8


def test_the_pit_test_holds_its_size_and_has_power():
    def rejections(series):
        return [metrics.pit_test(y.clip(-0.5), STANDARD).pvalue <= 0.05 for y in series]

    assert_size(rejections(errors(N_TRIALS)))
    assert np.mean(rejections(errors(40) + 0.7)) > 0.8


def test_consistency_bands_hold_a_calibrated_forecast():
    curves = [metrics.reliability_curve(y.clip(-0.5), STANDARD, 0.5) for y in errors(N_TRIALS)]
    curves = pd.concat(curves)
    assert_size(~curves["observed"].between(curves["lower"], curves["upper"]), 0.1)


def test_friedman_holds_its_size_over_farms():
    results = [friedman_nemenyi(table) for table in np.abs(errors(100, 12, 3)).mean(axis=3)]
    assert np.mean([result.pvalue <= 0.05 for result in results]) < 0.1


def test_ranks_over_hours_hold_their_size():
    # On the core of friedman_nemenyi, whose pairwise p-values are too slow to repeat so often.
    ranks = stats.rankdata(np.abs(errors(N_TRIALS, 4)), axis=1) - 2.5
    assert_size([zero_mean_test(table.T)[1] <= 0.05 for table in ranks])


def test_friedman_over_hours_has_power_and_a_wider_critical_difference():
    table = pd.DataFrame(np.abs(errors(3)).T * [1, 1, 2], TIMES)
    careful, naive = friedman_nemenyi(table), friedman_nemenyi(table, autocorrelated=False)
    assert naive.pvalue < careful.pvalue < 0.01
    assert careful.critical_difference > 1.5 * naive.critical_difference


def test_the_standard_error_is_that_of_the_process():
    variances = [diebold_mariano(x, 0 * x).standard_error ** 2 for x in errors(N_TRIALS)]
    assert np.mean(variances) == pytest.approx((1 + 0.85) / (1 - 0.85) / N_ROWS, rel=0.15)


def test_friedman_agrees_with_scipy_and_nemenyi_with_its_table():
    table = np.random.default_rng(0).integers(5, size=(14, 4)) + np.arange(4)[::-1]
    result = friedman_nemenyi(pd.DataFrame(table, columns=list("abcd")))
    assert_allclose([result.statistic, result.pvalue], stats.friedmanchisquare(*table.T))
    # The tabulated q for four models at 5 % is 2.569.
    assert result.critical_difference == pytest.approx(2.569 * np.sqrt(20 / 84), rel=1e-3)
    ranks = result.mean_ranks.to_numpy()
    assert result.mean_ranks.index[0] == "d"
    apart = np.abs(ranks - ranks[:, np.newaxis]) > result.critical_difference
    assert apart.any()
    assert ((result.pairwise_pvalues < 0.05) == apart).all(axis=None)


def test_one_sided_tests():
    a, b = np.abs(errors(2)) * [[1], [1.2]]
    less, greater = (diebold_mariano(a, b, alternative=side).pvalue for side in ("less", "greater"))
    assert less == pytest.approx(diebold_mariano(a, b).pvalue / 2)
    assert less + greater == pytest.approx(1)


def test_the_relative_interval_covers_the_true_ratio():
    results = [
        bootstrap_difference(0.5 * a, b, relative=True, n_resamples=99, random_state=0)
        for a, b in np.abs(errors(150, 2))
    ]
    assert_size([not result.lower <= -0.5 <= result.upper for result in results])


def test_the_interval_of_a_mean_of_independent_rows_is_students():
    x = np.random.default_rng(0).normal(3, size=200)
    result = bootstrap_difference(x, block_size=1, random_state=0)
    assert_allclose(
        [result.lower, result.upper], stats.t.interval(0.95, 199, x.mean(), stats.sem(x)), atol=0.01
    )
    assert result == bootstrap_difference(x, block_size=1, random_state=0)


def test_order_unit_gaps_and_copied_outputs_change_nothing():
    a, b = np.abs(errors(2))
    expected = pytest.approx(diebold_mariano(a, b).pvalue)
    rows = np.random.default_rng(0).permutation(N_ROWS)
    assert diebold_mariano(pd.Series(a, TIMES).iloc[rows], b[rows]).pvalue == expected
    assert diebold_mariano(1e-15 * a, 1e-15 * b).pvalue == expected
    assert (
        diebold_mariano(*(np.column_stack([x, x, x * np.nan]) for x in (a, b))).pvalue == expected
    )


@pytest.mark.parametrize("test", [diebold_mariano, bootstrap_difference])
def test_differences_that_never_vary(test):
    assert test(np.ones(50), np.ones(50)).pvalue == 1
    assert test(np.ones(50), np.zeros(50)).pvalue < 0.001


@pytest.mark.parametrize("autocorrelated", [False, True])
def test_ranks_that_never_vary(autocorrelated):
    assert friedman_nemenyi(np.ones((20, 3)), autocorrelated=autocorrelated).pvalue == 1
    assert friedman_nemenyi([[1, 2, 3]] * 20, autocorrelated=autocorrelated).pvalue < 1e-6


@pytest.mark.parametrize("test", [diebold_mariano, bootstrap_difference])
def test_bad_input(test):
    x = np.arange(20.0)
    for a, b, message in [
        (x, x[1:], r"\(20,\).*\(19,\)"),
        (0.1, 0.2, "per_row=True"),
        (x, np.where(x < 2, np.nan, x), "NaN or infinity in 2"),
        (x[:5], x[:5], "at least 10"),
        (pd.Series(x), pd.Series(x)[::-1], "different labels"),
    ]:
        with pytest.raises(ValueError, match=message):
            test(a, b)
    with pytest.raises(TypeError, match="not forecasts"):
        test(x, STANDARD)


def test_bad_parameters():
    x = np.arange(20.0)
    with pytest.raises(ValueError, match="block_size"):
        bootstrap_difference(x, block_size=10)
    with pytest.raises(ValueError, match="needs a reference"):
        bootstrap_difference(x, relative=True)
    with pytest.raises(ValueError, match="2 cases and 2 models"):
        friedman_nemenyi([[1, 2]])
    with pytest.raises(ValueError, match="every model has a score"):
        friedman_nemenyi([[1, 2], [1, np.nan]])
