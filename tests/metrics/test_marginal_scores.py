import pickle
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import scoringrules as peer
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from skprob import Climatology, metrics
from skprob.distributions import (
    Beta,
    Density,
    Mixture,
    Normal,
    Quantiles,
    Samples,
    Scenarios,
    concat,
)

RNG = np.random.default_rng(0)
Y, LOC, SCALE = RNG.normal(size=30), RNG.normal(size=30) / 2, RNG.uniform(0.8, 2, 30)
MEMBERS = RNG.normal(size=(30, 9)).round(1)

PROPER = {
    "crps": metrics.crps,
    "pinball": partial(metrics.pinball_loss, levels=[0.1, 0.6]),
    "interval": metrics.interval_score,
    "brier": partial(metrics.brier_score, threshold=0.3),
    "threshold": partial(metrics.threshold_weighted_crps, lower=0.3),
    "quantile": metrics.quantile_weighted_crps,
    "crign": metrics.crign,
    "dawid": metrics.dawid_sebastiani_score,
    "log": metrics.log_score,
    "quadratic": metrics.quadratic_score,
    "spherical": metrics.spherical_score,
}
NEED_DENSITY = ["log", "quadratic", "spherical"]

# On a coarse grid, so that ties and point masses are common.
tenths = st.integers(0, 10).map(lambda i: i / 10)
three = st.lists(tenths, min_size=3, max_size=3)
quantiles = three.map(lambda values: Quantiles(values, [0.2, 0.5, 0.9], bounds=(0, 1)))
samples = three.map(lambda values: Samples(values, [1, 2, 3]))
normals = st.builds(
    Normal, tenths, st.floats(0.15, 0.6), bounds=st.just((0, 1)), truncated=st.booleans()
)
censored = st.builds(Normal, tenths, st.floats(0.15, 0.6), bounds=st.just((0, 1)))
betas = st.builds(Beta, st.floats(1, 6), st.floats(1, 6))
mixtures = st.tuples(quantiles, normals).map(Mixture)
densities = three.filter(any).map(lambda heights: Density([0, 0.3, 1], heights, (0.2, 0), (0, 1)))
forecasts = quantiles | samples | normals | betas | mixtures | densities


def quadrature(start, end, order=20):
    """Gauss nodes and weights that respect the kinks at every tenth."""
    edges = np.arange(round(10 * start), round(10 * end) + 1) / 10
    # Bunched at the ends of each piece, where a logarithm may have a pole.
    points, weights = np.polynomial.legendre.leggauss(order)
    angle = np.pi * (points + 1) / 2
    nodes = [a + (b - a) * (1 - np.cos(angle)) / 2 for a, b in pairwise(edges)]
    return np.concatenate(nodes), np.tile(weights * np.sin(angle) * np.pi / 40, len(nodes))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (metrics.crps, lambda: peer.crps_normal(Y, LOC, SCALE)),
        (metrics.log_score, lambda: peer.logs_normal(Y, LOC, SCALE)),
        (
            metrics.dawid_sebastiani_score,
            lambda: 2 * peer.logs_normal(Y, LOC, SCALE) - np.log(2 * np.pi),
        ),
        (
            partial(metrics.pinball_loss, levels=0.3),
            lambda: peer.quantile_score(Y, stats.norm.ppf(0.3, LOC, SCALE), 0.3),
        ),
        (
            partial(metrics.interval_score, nominal=0.6),
            lambda: peer.interval_score(Y, *stats.norm.interval(0.6, LOC, SCALE), 0.4),
        ),
        (
            partial(metrics.brier_score, threshold=0.2),
            lambda: peer.brier_score(1.0 * (Y > 0.2), stats.norm.sf(0.2, LOC, SCALE)),
        ),
    ],
)
def test_scores_of_a_normal_agree_with_scoringrules(ours, theirs):
    assert_allclose(ours(Y, Normal(LOC, SCALE), per_row=True), theirs(), atol=1e-10)


def test_scores_of_an_ensemble_agree_with_scoringrules():
    ensemble, y = Samples(MEMBERS), Y.round(1)
    for fair, estimator in ((False, "nrg"), (True, "fair")):
        expected = peer.crps_ensemble(y, MEMBERS, estimator=estimator, backend="numpy")
        assert_allclose(metrics.crps(y, ensemble, fair=fair, per_row=True), expected, atol=1e-12)
    assert_allclose(
        metrics.threshold_weighted_crps(y, ensemble, lower=-0.2, upper=0.9, per_row=True),
        peer.twcrps_ensemble(y, MEMBERS, a=-0.2, b=0.9, estimator="nrg", backend="numpy"),
        atol=1e-12,
    )


@given(forecasts, st.integers(-3, 13))
def test_integrals_over_thresholds_match_quadrature(forecast, tenth):
    y = [tenth / 10]
    t, dt = quadrature(-0.3, 1.3)
    miss = np.abs(forecast.cdf(t[np.newaxis])[0] - (t >= y[0]))
    tolerance = 1e-7 if isinstance(forecast, Quantiles | Samples) else 2e-4 * forecast.std()[0]
    assert metrics.crps(y, forecast) == pytest.approx(dt @ miss**2, abs=tolerance)
    assert metrics.threshold_weighted_crps(y, forecast, lower=0.2, upper=0.7) == pytest.approx(
        dt @ (miss**2 * ((t > 0.2) & (t < 0.7))), abs=tolerance
    )
    ignorance = -np.log(np.maximum(1 - miss, 1e-6))
    assert metrics.crign(y, forecast) == pytest.approx(dt @ ignorance, rel=1e-3)


@given(forecasts, st.integers(-3, 13))
@settings(max_examples=15)
def test_quantile_weighted_crps_matches_a_sum_of_pinball_losses(forecast, tenth):
    levels = (np.arange(3000) + 0.5) / 3000
    errors = tenth / 10 - forecast.quantile(levels)[0]
    losses = 2 * errors * (levels - (errors < 0))
    for emphasis, weight in [
        ("lower", (1 - levels) ** 2),
        ("upper", levels**2),
        ("center", levels * (1 - levels)),
        ("tails", (2 * levels - 1) ** 2),
        (np.exp, np.exp(levels)),
    ]:
        score = metrics.quantile_weighted_crps([tenth / 10], forecast, emphasis)
        assert score == pytest.approx(np.mean(weight * losses), abs=1e-4)


@given(quantiles | normals | betas | mixtures | densities, st.sampled_from([0, 0.33, 0.5, 1]))
def test_quadratic_and_spherical_scores_match_quadrature(forecast, y):
    t, dt = quadrature(0, 1)
    masses = forecast.point_mass([np.arange(11) / 10])
    norm = dt @ forecast.pdf(t[np.newaxis])[0] ** 2 + np.sum(masses**2)
    mass = forecast.point_mass(y)[0]
    p = mass if mass > 0 or y in (0, 1) else forecast.pdf(y)[0]
    assert metrics.quadratic_score([y], forecast) == pytest.approx(norm - 2 * p, abs=1e-5)
    assert metrics.spherical_score([y], forecast) == pytest.approx(-p / norm**0.5, abs=1e-5)


@pytest.mark.filterwarnings("ignore:The forecast rules out")
@given(quantiles | censored | betas, quantiles | censored | betas)
@settings(max_examples=20)
def test_no_proper_score_prefers_a_wrong_distribution(truth, wrong):
    t, dt = quadrature(0, 1, order=6)
    atoms = np.arange(11) / 10
    y = np.concatenate([t, atoms])
    chance = np.concatenate([dt * truth.pdf(t[np.newaxis])[0], truth.point_mass([atoms])[0]])
    # A density cannot be set against a point mass that only the truth has between the bounds.
    comparable = not chance[len(t) + 1 : -1].any()
    every = np.zeros(len(y), dtype=int)
    for name, score in PROPER.items():
        if comparable or name not in NEED_DENSITY:
            best, other = (score(y, f[every], sample_weight=chance) for f in (truth, wrong))
            assert best <= other + 1e-6, name


def test_point_masses_in_the_log_score():
    forecast = Quantiles([[0, 0, 0.5]] * 2, [0.1, 0.3, 0.8], bounds=(0, 1))
    assert_allclose(metrics.log_score([0, 0.25], forecast, per_row=True), -np.log([0.3, 1]))
    with pytest.warns(UserWarning, match="rules out 1 of 1"):
        assert metrics.log_score([0], Beta(0.5, 2)) == np.inf


def test_crign_charges_the_floor_beyond_the_members():
    score = metrics.crign([3.0], Samples([[1.0]]), min_probability=0.01)
    assert score == pytest.approx(2 * np.log(100))


def test_default_pinball_loss_is_the_mean_over_the_percentiles():
    levels = np.arange(1, 100) / 100
    losses = [peer.quantile_score(Y, stats.norm.ppf(q, LOC, SCALE), q) for q in levels]
    assert metrics.pinball_loss(Y, Normal(LOC, SCALE)) == pytest.approx(np.mean(losses))


def test_coverage_counts_the_part_of_a_point_mass_in_the_interval():
    forecast = Normal(np.zeros(3), 1, bounds=(0, None))
    assert_allclose(metrics.coverage([0, 1, 2], forecast, 0.8, per_row=True), [0.4 / 0.5, 1, 0])


def test_coverage_of_a_calibrated_forecast_with_many_zeros_is_nominal():
    forecast = Normal(np.full(20_000, 0.1), 0.3, bounds=(0, 1))
    y = forecast.sample(random_state=0)
    assert metrics.coverage(y, forecast, 0.5) == pytest.approx(0.5, abs=0.01)


def test_skill_score():
    near, far = Samples([[1.0], [3.0]]), Samples([[4.0], [4.0]])
    assert metrics.skill_score([0, 0], near, far) == 0.5
    assert metrics.skill_score([0, 0], near, far, sample_weight=[1, 0]) == 0.75
    assert_allclose(metrics.skill_score([0, 0], near, far, per_row=True), [0.75, 0.25])
    assert metrics.skill_score([0, 0], near, far, score=metrics.brier_score, threshold=2) == 0.5
    with pytest.raises(ValueError, match="reference scores 0"):
        metrics.skill_score([4, 4], near, far)


@pytest.mark.parametrize("name", [*PROPER, "coverage"])
class TestEveryScore:
    @pytest.fixture
    def score(self, name):
        return PROPER.get(name, metrics.coverage)

    def test_weights_act_as_repeats_in_any_scale(self, score):
        forecast, repeats = Normal(LOC, SCALE), np.arange(30) % 3
        rows = np.repeat(np.arange(30), repeats)
        expected = score(Y, forecast, per_row=True)[rows].mean()
        assert score(Y, forecast, sample_weight=1e6 * repeats) == pytest.approx(expected)

    def test_rows_are_the_same_in_any_chunking(self, score):
        rows = score(np.tile(Y, 8), concat([Normal(LOC, SCALE)] * 8), per_row=True)
        assert_allclose(rows[-30:], score(Y, Normal(LOC, SCALE), per_row=True))

    def test_outputs_use_their_own_rows(self, score, name):
        scenarios = Scenarios(np.stack([MEMBERS, 2 * MEMBERS], axis=2), ["a", "b"])
        y = pd.DataFrame({"b": np.where(np.arange(30) < 10, np.nan, Y), "a": Y})
        if name in NEED_DENSITY:
            with pytest.raises(ValueError, match="no density"):
                score(y, scenarios)
        else:
            both = score(Y, Samples(MEMBERS)) + score(Y[10:], Samples(2 * MEMBERS[10:]))
            assert score(y, scenarios) == pytest.approx(both / 2)

    def test_bad_input(self, score):
        forecast = Normal([0, 1, 2], 1, index=pd.Index([5, 6, 7]))
        for y, message in [
            ([1, 2], r"\(2,\).*\(3,\)"),
            (np.ones((3, 3)), r"\(3, 3\).*\(3,\)"),
            ([1, np.nan, np.inf], "2 of 3"),
            (pd.Series([1, 2, 3], [7, 6, 5]), "another order"),
        ]:
            with pytest.raises(ValueError, match=message):
                score(y, forecast)
        with pytest.raises(ValueError, match="negative"):
            score([1, 2, 3], forecast, sample_weight=[1, -1, 1])
        with pytest.raises(TypeError, match="observations come first"):
            score(forecast, [1, 2, 3])


@pytest.mark.parametrize("name", PROPER)
def test_every_score_makes_a_scorer_that_pickles(name):
    X = Y[:, np.newaxis]
    model = Climatology(levels=[0.1, 0.5, 0.9]).fit(X, 2 * np.append(Y[1:], -3))
    scorer = pickle.loads(pickle.dumps(metrics.make_dist_scorer(PROPER[name])))
    assert scorer(model, X, Y) == -PROPER[name](Y, model.predict_dist(X))


@pytest.mark.parametrize(
    ("score", "forecast", "message"),
    [
        (partial(metrics.crps, fair=True), Normal(0, 1), "for Samples"),
        (partial(metrics.interval_score, nominal=80), Normal(0, 1), "0.9 for 90"),
        (partial(metrics.interval_score, nominal=1), Normal(0, 1), "strictly between"),
        (partial(metrics.brier_score, threshold=[1, 2]), Normal(0, 1), r"shape \(2,\)"),
        (partial(metrics.threshold_weighted_crps, lower=1, upper=0), Normal(0, 1), "above upper"),
        (partial(metrics.quantile_weighted_crps, emphasis="left"), Normal(0, 1), "'lower'"),
        (partial(metrics.quantile_weighted_crps, emphasis=np.negative), Normal(0, 1), "0 or more"),
        (metrics.dawid_sebastiani_score, Normal(0, 0), "1 rows have none"),
        (metrics.quadratic_score, Beta(0.4, 2), "no finite integral"),
    ],
)
def test_bad_parameters(score, forecast, message):
    with pytest.raises(ValueError, match=message):
        score([0.5], forecast)


@pytest.mark.parametrize("nominal", [0.5, 0.7, 0.8, 0.9, 1])
def test_coverage_of_members_counts_the_interval(nominal):
    draws = np.random.default_rng(0).normal(size=(400, 21))
    y, members = draws[:, 0], draws[:, 1:]
    levels = np.round([(1 - nominal) / 2, (1 + nominal) / 2], 9)
    ranks = np.maximum(np.round(20 * levels).astype(int), 1)
    lower, upper = np.sort(members)[:, ranks - 1].T
    expected = np.mean((lower <= y) & (y <= upper))
    assert metrics.coverage(y, Samples(members), nominal) == pytest.approx(expected)
