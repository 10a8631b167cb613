"""How far the quantiles of a forecast move, given a measurement of some age.

At each of a few ages, a quantile regression learns the move. Its coefficients are smooth in the
level, and are interpolated between the ages. All values are shares of the farm's size.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from itertools import pairwise, product

import numpy as np
from scipy.special import expit, logit

from skprob._data.validation import FloatArray
from skprob._runtime.pickling import VersionedPickle

FIT_LEVELS = expit(np.array([-4.6, -3, -2, -1.2, -0.6, 0, 0.6, 1.2, 2, 3, 4.6]))
# The edges of the classes of age, in hours. Beyond the last, a measurement says nothing.
AGES = (1 / 60, 0.25, 0.5, 1, 2, 3, 4, 6, 9, 12, 18, 24, 36, 48)
_FEWEST_ROWS, _MOST_ROWS = 24, 8000
_ITERATIONS = 12
# Smaller errors count as this one, which rounds the corner of the pinball loss.
_CORNER = 0.003
_RIDGE = 2.0
# An older measurement's trend is not worth a regression of its own.
_TREND_HOURS = 4


@dataclass
class Evidence:
    """For each row, what is known beside its forecast; NaN in `age` means nothing."""

    age: FloatArray
    last: FloatArray
    change: FloatArray
    """The last measurement less the one before it; NaN if that is not known."""
    expected: FloatArray
    """The median of the forecast for the time of the last measurement, or soon after it."""
    nearness: FloatArray
    """1 if `expected` is for that very time, falling to 0 if it is for the row's own."""

    def take(self, rows: np.ndarray) -> "Evidence":
        """Some rows, by position or mask."""
        return Evidence(*(getattr(self, field.name)[rows] for field in fields(self)))


class Correction(VersionedPickle):
    """Learned from out-of-fold `quantiles` at `FIT_LEVELS`, and the evidence at any least age."""

    def __init__(
        self,
        quantiles: FloatArray,
        y: FloatArray,
        weights: FloatArray,
        evidence_at: Callable[[float], Evidence],
    ) -> None:
        median = quantiles[:, len(FIT_LEVELS) // 2]
        ages, coefficients = [], []
        for least, most in pairwise(AGES):
            evidence = evidence_at(least)
            rows = np.flatnonzero((evidence.age < most) & (weights > 0) & ~np.isnan(y))
            if len(rows) < _FEWEST_ROWS:
                continue
            if len(rows) > _MOST_ROWS:
                rows = np.random.default_rng(0).choice(rows, _MOST_ROWS, replace=False)
            ages.append(float(np.median(evidence.age[rows])))
            given = evidence.take(rows), median[rows], quantiles[rows], y[rows], weights[rows]
            coefficients.append(_fit_one_age(*given, ages[-1]))
        self.ages, self.coefficients = np.array(ages), np.array(coefficients)

    def apply(
        self, quantiles: FloatArray, levels: FloatArray, median: FloatArray, evidence: Evidence
    ) -> FloatArray:
        """The moved `quantiles`, which may cross. Every row must have evidence."""
        nodes = np.log([*self.ages, min(2 * self.ages[-1], AGES[-1])])
        shares = [np.interp(np.log(evidence.age), nodes, unit) for unit in np.eye(len(nodes))[:-1]]
        by_age, basis = np.column_stack(shares), _basis(levels)
        moved = quantiles.copy()
        for knows_error, knows_change in product((0, 1), repeat=2):
            share = evidence.nearness if knows_error else 1 - evidence.nearness
            share = share * (np.isnan(evidence.change) != knows_change)
            own = (share[:, np.newaxis] * by_age) @ self.coefficients[:, knows_error, knows_change]
            terms = _terms(evidence, median, knows_error, knows_change)
            by_term = own[:, 1:].reshape(len(own), terms.shape[1], -1)
            moved += np.einsum("nt,ntb->nb", terms, by_term) @ basis.T
            moved += own[:, :1] * (quantiles - median[:, np.newaxis])
        return moved


def _fit_one_age(
    evidence: Evidence,
    median: FloatArray,
    quantiles: FloatArray,
    y: FloatArray,
    weights: FloatArray,
    age: float,
) -> FloatArray:
    """``(2, 2, k)``: without and with the last forecast's error, and the last change."""
    spread, errors = quantiles - median[:, np.newaxis], y[:, np.newaxis] - quantiles
    # An older measurement says less, and its errors overlap more, so it needs a longer history.
    ridge = _RIDGE * max(age, 1) ** 2
    found = []
    for knows_error, knows_change in product((0, 1), repeat=2):
        if not knows_change or age <= _TREND_HOURS:
            terms = _terms(evidence, median, knows_error, knows_change)
            best = _regress(terms, spread, errors, weights / weights.mean(), ridge)
        found.append(best)
    return np.reshape(found, (2, 2, -1))


def _terms(
    evidence: Evidence, median: FloatArray, knows_error: int, knows_change: int
) -> FloatArray:
    last, change = evidence.last, np.nan_to_num(evidence.change) * knows_change
    ramp = (median - evidence.expected) * knows_error
    return np.column_stack(
        [
            last - median,
            np.abs(last - median),
            ramp,
            np.abs(ramp),
            ramp * _steepness(last),
            change,
            np.abs(change),
            _steepness(last),
            _steepness(median),
            _steepness((last + median) / 2),
            np.full(len(last), 0.2),
        ]
    )


def _steepness(share: FloatArray) -> FloatArray:
    """Power varies most in the middle of the power curve."""
    return np.sqrt(np.maximum(share * (1 - share), 0))


def _basis(levels: FloatArray) -> FloatArray:
    score = logit(levels)
    return np.column_stack([np.ones(len(levels)), score / 2, np.abs(score) / 4, np.tanh(score) / 2])


def _regress(
    terms: FloatArray, spread: FloatArray, errors: FloatArray, weights: FloatArray, ridge: float
) -> FloatArray:
    """The factor of `spread`, and those of each term and basis, that minimise the pinball loss.

    It is Hunter and Lange's iteration of weighted least squares, at all levels at once.
    """
    basis, (n_rows, n_terms) = _basis(FIT_LEVELS), terms.shape
    products = (terms[:, :, np.newaxis] * terms[:, np.newaxis]).reshape(n_rows, -1)
    basis_products = (basis[:, :, np.newaxis] * basis[:, np.newaxis]).reshape(len(basis), -1)
    size = n_terms * basis.shape[1]
    best, left = np.zeros(1 + size), errors
    for _ in range(_ITERATIONS):
        trust = weights[:, np.newaxis] / np.maximum(np.abs(left), _CORNER)
        pull = trust * left + weights[:, np.newaxis] * (2 * FIT_LEVELS - 1)
        gram = np.empty((1 + size, 1 + size))
        blocks = (products.T @ trust @ basis_products).reshape(n_terms, n_terms, basis.shape[1], -1)
        gram[1:, 1:] = blocks.transpose(0, 2, 1, 3).reshape(size, size)
        trust *= spread
        gram[0, 0] = np.vdot(trust, spread)
        gram[0, 1:] = gram[1:, 0] = (terms.T @ trust @ basis).ravel()
        slope = np.append(np.vdot(pull, spread), terms.T @ pull @ basis) - ridge * best
        # Any step below 2 descends, and the plain one is slow in the tails.
        best += 1.8 * np.linalg.solve(gram + ridge * np.eye(1 + size), slope)
        left = errors - best[0] * spread - terms @ (best[1:].reshape(n_terms, -1) @ basis.T)
    return best
