"""How each farm departs from the forecast that all farms share.

The departure is measured in normal scores: a farm that the shared forecast describes has scores
of mean 0 and variance 1. Their mean is a Gaussian process over the weather, in a fixed basis, so
all that a farm's history says is one matrix of sums.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri
from scipy.stats import norm

from skprob._data.validation import FloatArray
from skprob._runtime.pickling import VersionedPickle
from skprob.distributions import Distribution

# Chosen on GEFCom2014 to the end of 2012, GEFCom2012 to June 2010 and the CNR farms.
_N_COMPONENTS, _N_CENTRES, _N_KNOTS = 12, 72, 6
_LEVEL_VARIANCE, _CURVE_VARIANCE, _LINEAR_VARIANCE, _LOCAL_VARIANCE = 0.04, 0.04, 0.02, 0.2
_LENGTH_SCALE = 0.7
_POWER_SCALE = 0.25
# The weight, in independent cases, of the other farms' noise in a farm's own.
_NOISE_CASES = 30
_USUAL_NOISE = 0.8
_TAIL = 1e-3


def normal_scores(forecast: Distribution, y: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The mean and variance of each measurement's normal score; a point mass leaves it open."""
    y = np.clip(y, *forecast.bounds)
    low, high = (
        np.clip(forecast.cdf(y, strict=strict), _TAIL, 1 - _TAIL) for strict in (True, False)
    )
    a, b, on_mass = ndtri(low), ndtri(high), high - low > 1e-6
    mass = np.where(on_mass, high - low, 1)
    mean = np.where(on_mass, (norm.pdf(a) - norm.pdf(b)) / mass, a)
    square = 1 + (a * norm.pdf(a) - b * norm.pdf(b)) / mass
    return mean, np.where(on_mass, np.maximum(square - mean**2, 0), 0)


class WeatherBasis(VersionedPickle):
    """Smooth functions of the expected power and of the features, with standard normal weights."""

    def __init__(self, features: FloatArray, power: FloatArray) -> None:
        known = np.ma.masked_invalid(features)
        self.centre, self.scale = known.mean(axis=0).filled(0), known.std(axis=0).filled(0)
        self.scale[self.scale <= 1e-9 * np.abs(self.centre)] = np.inf
        self.power_range = float(power.min()), float(power.max())
        self.power_centre = float(power.mean())
        varies = power.std() > 1e-9 * abs(self.power_centre)
        self.power_scale = float(power.std()) if varies else np.inf
        standard, level = self._standard(features, power)
        # What is left of the features beside the expected power is mostly the wind's direction.
        self.slopes = level @ standard / len(level)
        rest = standard - np.outer(level, self.slopes)
        variances, axes = np.linalg.eigh(rest.T @ rest / len(rest))
        self.axes = axes[:, variances > 1e-9][:, -_N_COMPONENTS:]
        self.knots = np.linspace(level.min() - 1e-3, level.max() + 1e-3, _N_KNOTS)
        # Steps of the golden ratio keep in step with no cycle of hours or farms.
        chosen = np.unique((np.arange(_N_CENTRES) * 0.6180339887 % 1 * len(level)).astype(int))
        self.centres = self.places(features[chosen], power[chosen])
        values, vectors = np.linalg.eigh(self._nearness(self.centres))
        self.whitening = vectors / np.sqrt(np.maximum(values, 0) + 1e-4)

    def places(self, features: FloatArray, power: FloatArray) -> FloatArray:
        """Each row's weather in a few numbers: a point on a sphere, and its expected power."""
        standard, level = self._standard(features, power)
        rest = (standard - np.outer(level, self.slopes)) @ self.axes
        rest /= np.sqrt((rest**2).sum(axis=1, keepdims=True) + 0.1)
        return np.column_stack([rest, _POWER_SCALE * level])

    def __call__(self, places: FloatArray) -> FloatArray:
        """The functions' values, ``(n, n_functions)``."""
        steps = (places[:, -1:] / _POWER_SCALE - self.knots) / (self.knots[1] - self.knots[0])
        bumps = np.exp(-(steps**2) / 2)
        return np.column_stack(
            [
                np.full(len(places), np.sqrt(_LEVEL_VARIANCE)),
                np.sqrt(_CURVE_VARIANCE) * bumps / np.linalg.norm(bumps, axis=1, keepdims=True),
                np.sqrt(_LINEAR_VARIANCE) * places,
                np.sqrt(_LOCAL_VARIANCE) * self._nearness(places) @ self.whitening,
            ]
        )

    def _standard(self, features: FloatArray, power: FloatArray) -> tuple[FloatArray, FloatArray]:
        standard = np.clip(np.nan_to_num((features - self.centre) / self.scale), -5, 5)
        return standard, (np.clip(power, *self.power_range) - self.power_centre) / self.power_scale

    def _nearness(self, places: FloatArray) -> FloatArray:
        return np.exp(-cdist(places, self.centres, "sqeuclidean") / (2 * _LENGTH_SCALE**2))


def history_sums(basis: FloatArray, scores: FloatArray, cases: FloatArray) -> FloatArray:
    """The sums of products of the functions, the score and 1; each row is worth `cases`.

    `scores` has the two results of `normal_scores` as columns.
    """
    terms = np.column_stack([basis, scores[:, 0], np.ones(len(basis))])
    sums = (terms.T * cases) @ terms
    sums[-2, -2] += cases @ scores[:, 1]
    return sums


class Effect(NamedTuple):
    """What is known of one farm: the weights of the functions, and the noise about them."""

    mean: FloatArray
    covariance: FloatArray
    noise: float

    def scores(self, basis: FloatArray, levels: FloatArray) -> FloatArray:
        """The quantiles of each row's normal score, ``(n, n_levels)``."""
        variance = self.noise + ((basis @ self.covariance) * basis).sum(axis=1)
        return (basis @ self.mean)[:, np.newaxis] + np.outer(np.sqrt(variance), ndtri(levels))


class SitePrior(VersionedPickle):
    """What to expect of a farm before its measurements, learned from the `sums` of all farms.

    `stranger` is the mean square score of farms under models that have not seen them.
    """

    def __init__(self, sums: dict[str, FloatArray], stranger: float | None) -> None:
        total = np.sum(list(sums.values()), axis=0)
        self.size = len(total) - 2
        self.noise, self.spread = _USUAL_NOISE, 1.0
        self.examples: dict[str, FloatArray] = {}
        effects = {site: self.effect(site, own) for site, own in sums.items()}
        cases = np.array([own[-1, -1] for own in sums.values()])
        self.noise = float(np.average([each.noise for each in effects.values()], weights=cases))
        self.examples = {s: each.mean for s, each in effects.items() if sums[s][-1, -1] >= 100}
        if stranger is not None:
            expected = (self._covariance(None) * total[:-2, :-2]).sum() / total[-1, -1]
            self.spread = float(max((stranger - self.noise) / expected, 0.1))

    def effect(self, site: str, sums: FloatArray | None) -> Effect:
        """The posterior of a farm with the history `sums`."""
        sums = np.zeros((self.size + 2,) * 2) if sums is None else sums
        gram, moment = sums[:-2, :-2], sums[:-2, -2]
        # A few farms that happen to be alike must not stop an unlike one from learning.
        prior = self._covariance(site) * max(self.spread, 1)
        covariance = np.linalg.inv(np.linalg.inv(prior) + gram / self.noise)
        mean = covariance @ moment / self.noise
        misfit = sums[-2, -2] - 2 * mean @ moment + mean @ gram @ mean
        freedom = sums[-1, -1] - (covariance * gram).sum() / self.noise
        noise = (misfit + _NOISE_CASES * self.noise) / (freedom + _NOISE_CASES)
        return Effect(mean, covariance * min(self.spread, 1), float(noise))

    def _covariance(self, site: str | None) -> FloatArray:
        """A farm is likely to depart in the ways that the others do."""
        others = [mean for name, mean in self.examples.items() if name != site]
        examples = np.reshape(others, (len(others), self.size))
        return np.eye(self.size) + examples.T @ examples / (len(examples) + 1)
