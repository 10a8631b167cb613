"""How the feeds of one farm usually agree: a normal distribution of all their values."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from skprob._data.validation import FloatArray, IntArray
from skprob._runtime.pickling import VersionedPickle
from skprob.operation._feeds._layout import Feed

Mask = NDArray[np.bool_]

# Also the least share of a value's variance that the others leave open, should two feeds be copies.
_RIDGE = 2e-3
_EM_STEPS = 12
_MOST_ROWS = 20_000
_KNOTS = np.linspace(0.005, 0.995, 40)


def places_of(feeds: list[Feed]) -> list[IntArray]:
    """Where each feed's values lie among those of all."""
    ends = np.cumsum([0, *(feed.width for feed in feeds)])
    return [np.arange(start, stop) for start, stop in pairwise(ends)]


class Agreement(VersionedPickle):
    """Fitted on the feeds' `values` side by side, which may have gaps of any shape."""

    def __init__(self, feeds: list[Feed], values: FloatArray) -> None:
        values = values[:: 1 + len(values) // _MOST_ROWS]
        places = places_of(feeds)
        self.main = [own[: feed.n_main] for feed, own in zip(feeds, places, strict=True)]
        self.low = np.fmin.reduce(values, initial=np.inf)
        self.high = np.fmax.reduce(values, initial=-np.inf)
        # Power is compared as the wind speed of the same rank, with which it is linear.
        self.curves = {
            int(own[0]): _speed_curve(values[:, own[0]])
            for feed, own in zip(feeds, places, strict=True)
            if not feed.winds and self.high[own[0]] > self.low[own[0]]
        }
        masked = np.ma.masked_invalid(self._linear(values))
        self.mean, self.spread = masked.mean(axis=0).filled(0), masked.std(axis=0).filled(0)
        self.spread[self.spread == 0] = 1
        self.centre, self.covariance = _normal_fit(self._scores(values))

    def expected(self, values: FloatArray) -> FloatArray:
        """`values` with each NaN replaced by what the rest of its row suggests."""
        scores = _completed(self._scores(values), self.centre, self.covariance)[0]
        guess = scores * self.spread + self.mean
        for place, (power, speed) in self.curves.items():
            guess[:, place] = np.interp(guess[:, place], speed, power)
        guess = np.where(self.low <= self.high, np.minimum(guess.clip(self.low), self.high), np.nan)
        return np.where(np.isnan(values), guess, values)

    def dissent(self, values: FloatArray, present: Mask) -> FloatArray:
        """``(n, n_feeds)``: each feed's squared distance from what the others `present` suggest.

        It averages 1 while all is well, and is NaN for a feed that is absent or alone.
        """
        scores, found = self._scores(values) - self.centre, np.full(present.shape, np.nan)
        for pattern, rows in _patterns(present):
            if pattern.sum() < 2:
                continue
            feeds = np.flatnonzero(pattern)
            places = np.concatenate([self.main[feed] for feed in feeds])
            owner = np.repeat(feeds, [len(self.main[feed]) for feed in feeds])
            precision = np.linalg.inv(_ridged(self.covariance[np.ix_(places, places)]))
            pulls = np.nan_to_num(scores[np.ix_(rows, places)]) @ precision
            for feed in feeds:
                own = owner == feed
                gaps = pulls[:, own] @ np.linalg.inv(precision[np.ix_(own, own)])
                found[rows, feed] = (gaps * pulls[:, own]).mean(axis=1)
        return found

    def expected_speeds(self, values: FloatArray, present: Mask) -> FloatArray:
        """``(n, n_feeds)``: each feed's first value as the other feeds `present` suggest it."""
        scores, found = self._scores(values) - self.centre, np.full(present.shape, np.nan)
        for feed, own in enumerate(self.main):
            others = present & (np.arange(len(self.main)) != feed)
            for pattern, rows in _patterns(others):
                if pattern.any():
                    places = np.concatenate([self.main[other] for other in np.flatnonzero(pattern)])
                    among = _ridged(self.covariance[np.ix_(places, places)])
                    slopes = np.linalg.solve(among, self.covariance[places, own[0]])
                    found[rows, feed] = np.nan_to_num(scores[np.ix_(rows, places)]) @ slopes
        first = [own[0] for own in self.main]
        return (found + self.centre[first]) * self.spread[first] + self.mean[first]

    def _linear(self, values: FloatArray) -> FloatArray:
        values = values.copy()
        for place, (power, speed) in self.curves.items():
            values[:, place] = np.interp(values[:, place], power, speed)
        return values

    def _scores(self, values: FloatArray) -> FloatArray:
        return (self._linear(values) - self.mean) / self.spread


def _speed_curve(power: FloatArray) -> FloatArray:
    """Some powers, and below them the speeds of the same rank in a Rayleigh distribution."""
    knots, which = np.unique(np.nanquantile(power, _KNOTS), return_inverse=True)
    speeds = np.bincount(which, np.sqrt(-np.log1p(-_KNOTS))) / np.bincount(which)
    return np.array([knots, speeds])


def _normal_fit(scores: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The mean and covariance by expectation maximisation, so a short archive costs no rows."""
    known = ~np.isnan(scores)
    scores = scores[known.any(axis=1)]
    centre, covariance = np.zeros(scores.shape[1]), np.eye(scores.shape[1])
    # Steps from the identity are slow to reach the high correlations of a short archive.
    whole = scores[~np.isnan(scores[:, known.any(axis=0)]).any(axis=1)]
    if len(whole) > 10 * scores.shape[1]:
        centre, covariance = _moments(np.nan_to_num(whole))
    for _ in range(_EM_STEPS if len(scores) > len(whole) or not centre.any() else 0):
        filled, unknown = _completed(scores, centre, covariance)
        centre, covariance = _moments(filled)
        covariance += unknown / max(len(scores), 1)
    return centre, covariance


def _moments(scores: FloatArray) -> tuple[FloatArray, FloatArray]:
    n_rows = max(len(scores), 1)
    centre = scores.sum(axis=0) / n_rows
    return centre, (scores - centre).T @ (scores - centre) / n_rows


def _completed(
    scores: FloatArray, centre: FloatArray, covariance: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The rows with their gaps' expected values, and the sum of the covariances left open."""
    filled, unknown = scores.copy(), np.zeros_like(covariance)
    for lacking, rows in _patterns(np.isnan(scores)):
        if lacking.any():
            across = covariance[np.ix_(~lacking, lacking)]
            slopes = np.linalg.solve(_ridged(covariance[np.ix_(~lacking, ~lacking)]), across)
            known = scores[np.ix_(rows, ~lacking)] - centre[~lacking]
            filled[np.ix_(rows, lacking)] = centre[lacking] + known @ slopes
            among = np.ix_(lacking, lacking)
            unknown[among] += len(rows) * (covariance[among] - across.T @ slopes)
    return filled, unknown


def _ridged(covariance: FloatArray) -> FloatArray:
    return covariance + _RIDGE * np.eye(len(covariance))


def _patterns(flags: Mask) -> Iterator[tuple[Mask, IntArray]]:
    """Each distinct row of `flags`, with the positions at which it stands."""
    packed = np.ascontiguousarray(np.packbits(flags, axis=1))
    kinds = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]
    order = np.argsort(kinds, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1) if len(flags) else ():
        yield flags[rows[0]], rows
