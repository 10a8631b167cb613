import numpy as np
import pandas as pd
import pytest
import scoringrules as peer
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose

from skprob.distributions import Normal, Samples, Scenarios
from skprob.metrics import crps, energy_score, total_crps, variogram_score

JOINT = [energy_score, variogram_score, total_crps]
RNG = np.random.default_rng(0)
Y, PATHS = RNG.normal(size=(6, 5)), RNG.normal(size=(6, 21, 5))

# The first path of each row is the observation.
stacks = arrays(
    float, array_shapes(min_dims=3, max_dims=3, min_side=3, max_side=10), elements=st.floats(-9, 9)
)


@given(stacks, st.booleans())
def test_energy_kernel_matches_its_formula(stack, fair):
    y, x, m = stack[:, 0], stack[:, 1:], stack.shape[1] - 1
    error = np.linalg.norm(x - y[:, None], axis=2).mean(axis=1)
    spread = np.linalg.norm(x[:, None] - x[:, :, None], axis=3).sum(axis=(1, 2))
    scores = energy_score(y, Scenarios(x), fair=fair, per_row=True)
    assert_allclose(scores, error - spread / (2 * m * (m - fair)), atol=1e-10)


@given(stacks, st.sampled_from([0.5, 1, 1.7]))
def test_variogram_kernel_matches_its_formula(stack, power):
    gaps = np.abs(stack[..., None] - stack[..., None, :]) ** power
    weights = np.arange(stack.shape[2] ** 2).reshape(stack.shape[2], -1)
    expected = (weights * (gaps[:, 0] - gaps[:, 1:].mean(axis=1)) ** 2).sum(axis=(1, 2))
    scores = variogram_score(
        stack[:, 0], Scenarios(stack[:, 1:]), power=power, pair_weights=weights, per_row=True
    )
    assert_allclose(scores, expected, atol=1e-8)


def test_agreement_with_scoringrules():
    forecast = Scenarios(PATHS)
    energy = peer.es_ensemble(Y, PATHS, backend="numpy")
    variogram = peer.vs_ensemble(Y, PATHS, p=0.5, backend="numpy")
    total = peer.crps_ensemble(Y.sum(axis=1), PATHS.sum(axis=2), estimator="nrg", backend="numpy")
    for score, expected in zip(JOINT, [energy, variogram, total], strict=True):
        assert_allclose(score(Y, forecast, per_row=True), expected, rtol=1e-12)
        weighted = score(Y, forecast, sample_weight=np.arange(6))
        assert weighted == pytest.approx(np.average(expected, weights=np.arange(6)))


@pytest.mark.parametrize("score", JOINT)
def test_the_right_dependence_wins(score):
    rng = np.random.default_rng(0)
    paths = rng.normal(size=(400, 51, 1)) + 0.3 * rng.normal(size=(400, 51, 4))
    y, right = paths[:, 0], paths[:, 1:]
    assert score(y, Scenarios(right)) < score(y, Scenarios(rng.permuted(right, axis=1)))


@pytest.mark.parametrize("score", JOINT)
def test_a_row_is_judged_on_its_measured_outputs(score):
    y, paths = pd.DataFrame(Y.copy(), columns=list("abcde")), PATHS.copy()
    y.iloc[0, 3:] = y.iloc[1] = np.nan
    scores = score(y[list("edcba")], Scenarios(paths, "abcde"), per_row=True)
    assert scores[0] == pytest.approx(score(Y[:1, :3], Scenarios(PATHS[:1, :, :3])))
    assert np.isnan(scores[1])
    assert score(y, Scenarios(paths, "abcde")) == pytest.approx(np.nanmean(scores))
    assert_allclose(paths, PATHS)


@pytest.mark.parametrize("score", [energy_score, total_crps])
def test_one_output_gives_the_crps(score):
    ensemble = Samples(PATHS[:, :, 0])
    assert score(Y[:, 0], Scenarios(PATHS[:, :, :1])) == pytest.approx(crps(Y[:, 0], ensemble))
    assert score(Y[:, 0], ensemble) == crps(Y[:, 0], ensemble)


def test_pair_weights_are_matched_by_name():
    forecast = Scenarios(PATHS, "abcde")
    weights = pd.DataFrame(np.arange(25.0).reshape(5, 5), list("abcde"), list("abcde"))
    expected = variogram_score(Y, forecast, pair_weights=weights.to_numpy())
    assert variogram_score(Y, forecast, pair_weights=weights.iloc[::-1, ::-1]) == expected


def test_bad_input():
    for score in JOINT:
        with pytest.raises(ValueError, match=r"\(6, 4\).*\(6, 5\)"):
            score(Y[:, :4], Scenarios(PATHS))
        with pytest.raises(ValueError, match="no measured row"):
            score(Y * np.nan, Scenarios(PATHS))
        with pytest.raises(TypeError, match="must be a distribution"):
            score(Y, PATHS)
    with pytest.raises(ValueError, match="two scenarios"):
        energy_score(Y, Scenarios(PATHS[:, :1]), fair=True)
    with pytest.raises(TypeError, match="several outputs"):
        variogram_score([0], Normal(0, 1))
    for power in (0, np.nan):
        with pytest.raises(ValueError, match="power"):
            variogram_score(Y, Scenarios(PATHS), power=power)
    for weights in (np.ones((4, 4)), -np.ones((5, 5))):
        with pytest.raises(ValueError, match="pair_weights"):
            variogram_score(Y, Scenarios(PATHS), pair_weights=weights)
