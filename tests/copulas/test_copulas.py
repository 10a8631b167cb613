import pickle
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import stats
from scipy.special import ndtr, ndtri
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.estimator_checks import parametrize_with_checks

from skprob.copulas import GaussianCopula, IndependenceCopula, StudentCopula, VineCopula
from skprob.multivariate import site_distances

TRUTH = np.array([[1, 0.8, 0.1, -0.3], [0.8, 1, 0.4, 0], [0.1, 0.4, 1, 0.5], [-0.3, 0, 0.5, 1]])
STRUCTURES = ["c-vine", "r-vine"] if find_spec("pyvinecopulib") else []
VINES = [VineCopula(structure, families=("gaussian",)) for structure in STRUCTURES]
DEPENDENT = [GaussianCopula(), StudentCopula(), *VINES]


def gaussian(correlation, n_rows, seed=0):
    rng = np.random.default_rng(seed)
    return ndtr(rng.standard_normal((n_rows, len(correlation))) @ np.linalg.cholesky(correlation).T)


def with_gaps(U, share=0.3):
    return np.where(np.random.default_rng(1).random(U.shape) < share, np.nan, U)


def by_lag(leads, scale):
    return np.exp(-np.abs(np.subtract.outer(leads, leads)) / scale)


@pytest.fixture(scope="module")
def sites():
    places = np.random.default_rng(0).uniform([51, 8], [53, 12], (8, 2))
    return pd.DataFrame(places, list("abcdefgh"), ["latitude", "longitude"])


@pytest.mark.filterwarnings("ignore:U runs from")
@parametrize_with_checks([IndependenceCopula(), GaussianCopula(), StudentCopula(df=5), *VINES[:1]])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("copula", DEPENDENT, ids=repr)
def test_samples_have_the_dependence_of_data_with_gaps(copula):
    fitted = clone(copula).fit(with_gaps(gaussian(TRUTH, 4000), 0.15))
    loaded = pickle.loads(pickle.dumps(fitted))
    for options in ({"random_state": 1}, {"random_state": 1, "stratified": True}):
        draws = loaded.sample(4000, **options)
        np.testing.assert_allclose(np.corrcoef(ndtri(draws).T), TRUTH, atol=0.06)
        assert all(stats.kstest(column, "uniform").pvalue > 1e-3 for column in draws.T)
        np.testing.assert_array_equal(draws, fitted.sample(4000, **options))


def test_independence():
    draws = IndependenceCopula().fit(gaussian(TRUTH, 50)).sample(4000, random_state=0)
    np.testing.assert_allclose(np.corrcoef(draws.T), np.eye(4), atol=0.05)


def test_stratified_draws_hold_each_level_once_and_are_more_precise():
    copula = GaussianCopula().fit(gaussian(TRUTH, 500))
    draws = copula.sample(10, stratified=True)
    np.testing.assert_allclose(np.sort(draws, axis=0).T, [np.arange(0.05, 1, 0.1)] * 4)
    plain, even = (
        np.std([copula.sample(500, random_state=s, stratified=on).sum(1).std() for s in range(30)])
        for on in (False, True)
    )
    assert even < plain / 3


@pytest.mark.parametrize("kind", [GaussianCopula, StudentCopula])
def test_length_scale_in_space_is_recovered_by_name(kind, sites):
    truth = np.exp(-site_distances(sites) / 120)
    U = pd.DataFrame(with_gaps(gaussian(truth, 4000)), columns=sites.index)
    copula = kind("exponential").fit(U, sites=sites[::-1])
    assert copula.length_scale_ == pytest.approx(120, rel=0.05)
    np.testing.assert_allclose(copula.correlation_, truth, atol=0.02)


@pytest.mark.parametrize("as_labels", [list, lambda hours: pd.to_timedelta(hours, unit="h")])
def test_length_scale_in_lag_is_recovered_for_uneven_leads(as_labels):
    leads = [1, 2, 3, 6, 12, 24]
    U = pd.DataFrame(gaussian(by_lag(leads, 5), 5000), columns=as_labels(leads))
    assert GaussianCopula("exponential").fit(U).length_scale_ == pytest.approx(5, rel=0.05)


def test_separable_correlation_is_recovered_from_fewer_rows_than_outputs():
    leads = np.arange(48)
    truth = np.kron(TRUTH, by_lag(leads, 3))
    copula = GaussianCopula(("empirical", "exponential"))
    copula.fit(gaussian(truth, 180), sites=list("abcd"), leads=leads)
    assert copula.length_scales_["leads"] == pytest.approx(3, rel=0.1)
    np.testing.assert_allclose(copula.correlation_, truth, atol=0.05)
    draws = ndtri(copula.sample(8000, random_state=0, stratified=True))
    np.testing.assert_allclose(np.corrcoef(draws.T), copula.correlation_, atol=0.05)


@pytest.mark.parametrize("df", [3, 8])
def test_student_parameters_are_recovered(df):
    U = stats.t.cdf(stats.multivariate_t(shape=TRUTH, df=df, seed=0).rvs(10_000), df)
    copula = StudentCopula().fit(with_gaps(U, 0.1))
    assert copula.df_ == pytest.approx(df, rel=0.15)
    np.testing.assert_allclose(copula.correlation_, TRUTH, atol=0.025)
    seen, drawn = (
        (np.abs(u[:, [1, 3]] - 0.5) > 0.45).all(axis=1).mean()
        for u in (U, copula.sample(10_000, random_state=0))
    )
    assert drawn == pytest.approx(seen, rel=0.25)


def test_student_finds_no_tail_dependence_in_gaussian_data():
    assert StudentCopula().fit(gaussian(TRUTH, 5000)).df_ > 30


def test_vine_finds_the_clayton_family_and_its_parameter():
    vines = pytest.importorskip("pyvinecopulib")
    rng = np.random.default_rng(0)
    U = (1 + rng.exponential(size=(1500, 2)) / rng.gamma(1 / 3, size=(1500, 1))) ** (-1 / 3)
    copula = VineCopula().fit(U)
    assert copula.families_ == [["clayton"]]
    theta = vines.Vinecop.from_json(copula.vine_json_).parameters[0][0].item()
    assert theta == pytest.approx(3, rel=0.1)


def test_c_vine_has_the_hub_at_its_root():
    vines = pytest.importorskip("pyvinecopulib")
    loadings = np.array([0.7, 1, 0.7, 0.7])
    truth = np.where(np.eye(4), 1, np.outer(loadings, loadings))
    copula = VineCopula(families=["gaussian"], max_trees=1).fit(gaussian(truth, 1000))
    assert vines.Vinecop.from_json(copula.vine_json_).order[-1] == 2
    assert len(copula.families_) == 1
    draws = ndtri(copula.sample(2000, random_state=0, stratified=True))
    np.testing.assert_allclose(np.corrcoef(draws.T), truth, atol=0.06)


def test_updates_follow_the_recursion_of_henze():
    U = gaussian(TRUTH, 600)
    covariance = np.eye(4)
    for v in ndtri(np.clip(U, 1e-4, 1 - 1e-4)):
        covariance = 0.95 * covariance + 0.05 * np.outer(v, v)
    scale = np.sqrt(np.diag(covariance))
    copula = GaussianCopula(regularization=0, forgetting_factor=0.95)
    for part in np.split(U, [1, 2, 300, 599]):
        copula.partial_fit(part)
    np.testing.assert_allclose(copula.correlation_, covariance / np.outer(scale, scale), atol=1e-9)


def test_updates_equal_one_fit_with_gaps_weights_and_unsorted_times():
    U = pd.DataFrame(with_gaps(gaussian(TRUTH, 300)), pd.date_range("2024", periods=300, freq="h"))
    weights = np.linspace(1, 9, 300)
    stepwise = GaussianCopula(forgetting_factor=0.99)
    for rows in (slice(100), slice(100, 300)):
        stepwise.partial_fit(U[rows], sample_weight=weights[rows])
    at_once = clone(stepwise).fit(U[::-1], sample_weight=1000 * weights[::-1])
    np.testing.assert_allclose(stepwise.correlation_, at_once.correlation_, atol=1e-6)


@pytest.mark.parametrize("copula", DEPENDENT, ids=repr)
def test_weights_choose_the_rows(copula):
    U = np.vstack([gaussian([[1, r], [r, 1]], 500) for r in (0.8, -0.8)])
    fitted = clone(copula).fit(U, sample_weight=np.repeat([1, 0.001], 500))
    assert np.corrcoef(fitted.sample(1000, random_state=0).T)[0, 1] > 0.7


def test_shrinkage_helps_with_more_sites_than_rows_and_keeps_the_spread_of_the_total():
    truth = np.where(np.eye(60), 1, 0.4)
    U = pd.DataFrame(gaussian(truth, 30)).add_prefix("site")
    raw, shrunk = (GaussianCopula(regularization=r).fit(U).correlation_ for r in (0, "auto"))
    assert np.linalg.norm(shrunk - truth) < 0.8 * np.linalg.norm(raw - truth)
    assert shrunk.sum() == pytest.approx(raw.sum(), rel=0.05)


def test_a_lead_seen_once_follows_the_curve():
    truth = by_lag(np.arange(6), 4)
    U = gaussian(truth, 2000)
    U[1:, -1] = np.nan
    np.testing.assert_allclose(GaussianCopula().fit(U).correlation_, truth, atol=0.04)


@pytest.mark.parametrize(
    "copula",
    [
        GaussianCopula(),
        GaussianCopula(regularization=0),
        GaussianCopula("exponential"),
        StudentCopula(df=4),
    ],
)
@given(
    arrays(
        float,
        array_shapes(min_dims=2, max_dims=2, max_side=9),
        elements=st.floats(0, 1) | st.just(np.nan),
    )
)
def test_the_matrix_is_always_positive_definite(copula, U):
    matrix = clone(copula).fit(U).correlation_
    assert np.linalg.eigvalsh(matrix).min() > 1e-9
    np.testing.assert_array_equal(matrix, matrix.T)
    np.testing.assert_array_equal(np.diag(matrix), 1)


@pytest.mark.parametrize("copula", DEPENDENT, ids=repr)
def test_duplicate_constant_and_empty_sites(copula):
    u = gaussian(TRUTH, 400)
    U = pd.DataFrame({"a": u[:, 0], "twin": u[:, 0], "b": u[:, 3], "stuck": 0.5, "new": np.nan})
    found = np.corrcoef(clone(copula).fit(U).sample(1000, random_state=0, stratified=True).T)
    assert found[0, 1] > 0.97
    assert abs(found[0, 3]) < 0.15


def test_sites_at_one_place(sites):
    twins = sites.iloc[[0, 0, 1]].set_axis(list("xyz"))
    copula = GaussianCopula("exponential").fit(gaussian(TRUTH[:3, :3], 200), sites=twins)
    assert np.linalg.eigvalsh(copula.correlation_).min() > 0
    assert copula.correlation_[0, 1] > 0.999


def test_values_that_are_not_uniforms_are_ranked_with_a_warning():
    with pytest.warns(UserWarning, match="ranks are used"):
        copula = GaussianCopula().fit(np.exp(5 * gaussian(TRUTH, 3000)))
    np.testing.assert_allclose(copula.correlation_, TRUTH, atol=0.05)


@pytest.mark.parametrize(
    ("copula", "options", "message"),
    [
        (GaussianCopula("exponential"), {}, "needs distances"),
        (GaussianCopula("spherical"), {}, "correlation must be one of"),
        (GaussianCopula(regularization=2), {}, "regularization must be"),
        (GaussianCopula(forgetting_factor=0), {}, "forgetting_factor must be"),
        (GaussianCopula(), {"leads": [1, 2, 3]}, "4 columns for 3 leads"),
        (GaussianCopula(), {"sites": pd.DataFrame(index=list("abcx"))}, "no row for .* 'd'"),
        (StudentCopula(df=0), {}, "df must be"),
    ],
)
def test_bad_settings(copula, options, message):
    with pytest.raises(ValueError, match=message):
        copula.fit(pd.DataFrame(gaussian(TRUTH, 20), columns=list("abcd")), **options)


def test_bad_use():
    with pytest.raises(NotFittedError):
        GaussianCopula().sample()
    with pytest.raises(ValueError, match="infinity in 1 of"):
        GaussianCopula().fit([[0.5, np.inf]])
    with pytest.raises(MemoryError, match="fewer samples"):
        GaussianCopula().fit([[0.5, 0.5]]).sample(10**13)


FIRST_DRAWS_IN_THREADS = """
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from skprob.copulas import IndependenceCopula

copula = IndependenceCopula().fit(np.random.default_rng(0).random((50, 3)))
draw = lambda _: copula.sample(64, random_state=0, stratified=True)
with ThreadPoolExecutor(8) as pool:
    draws = list(pool.map(draw, range(8)))
print(sum(np.array_equal(each, draw(0)) for each in draws))
"""


def test_the_first_draws_of_a_process_are_right_in_threads():
    command = [sys.executable, "-c", FIRST_DRAWS_IN_THREADS]
    assert subprocess.check_output(command, text=True).strip() == "8"
