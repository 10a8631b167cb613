"""One farm's drift, followed day by day by Kalman filters of several speeds.

A *state* has four numbers, all 0 for no change: the logarithm of the level, that of the ceiling
over the level, and the shift and the logarithm of the spread of the forecast's normal scores.
Power is in shares of the farm's usual top.
"""

from copy import copy
from typing import Self

import numpy as np
from scipy.special import ndtri, softmax
from scipy.stats import norm

from skprob._data.validation import DECILES, FloatArray
from skprob._online.journal import DAY
from skprob._runtime.pickling import VersionedPickle

# The normal scores at which a row's forecast is noted.
SCORES = np.linspace(-3, 3, 25)
_STEP = SCORES[1] - SCORES[0]
_DECILES = np.array(DECILES)
_DECILE_SCORES = ndtri(_DECILES)
_DECILE_DENSITIES = norm.pdf(_DECILE_SCORES)

# A row for each filter. The first five columns are how far things move in a day: the whole farm,
# the ceiling alone, the level alone, the shift, the spread. Then the share of a change that
# fades in a day, the doubt at the start, and the trust at the start.
_FILTERS = np.array(
    [
        [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0, 1.0],  # nothing ever changes
        [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1, 1.0],  # a constant correction
        [0.002, 0.002, 0.002, 0.01, 0.025, 0.0, 1, 1.0],
        [0.005, 0.005, 0.005, 0.01, 0.025, 0.0, 1, 1.0],
        [0.01, 0.01, 0.02, 0.01, 0.025, 0.0, 1, 0.5],
        [0.02, 0.02, 0.02, 0.01, 0.025, 0.05, 1, 0.5],  # changes that pass
        [0.05, 0.03, 0.03, 0.01, 0.025, 0.0, 1, 0.1],
        [0.03, 0.15, 0.0, 0.01, 0.025, 0.0, 1, 0.05],  # a fault that caps the output
        [0.25, 0.05, 0.0, 0.01, 0.025, 0.0, 1, 0.02],  # a fault that stops turbines
    ]
)
_MOVES = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [1, -1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1.0]])
_NOISE = np.einsum("km,mi,mj->kij", _FILTERS[:, :5] ** 2, _MOVES, _MOVES)
_KEPT = 1 - np.outer(_FILTERS[:, 5], [1, 1, 1, 0])
_FIRST_DOUBT = np.multiply.outer(_FILTERS[:, 6], np.diag([0.03, 0.02, 0.1, 0.3]) ** 2)
_LEAST, _MOST = np.array([-4, -1.5, -1, -0.7]), np.array([3, 1, 1, 1.2])
_LONGEST_STEP = 0.7

# The ceiling acts on power to this exponent, so it leaves light and middling wind alone.
_CEILING_POWER = 6
# Errors last, so this many hours tell as much as one independent measurement.
CASE_HOURS = 12.0
# The variance of the slope of the pinball loss, added up over the deciles.
_SLOPE_VARIANCE = 1.35
_LEAST_SPREAD = 0.03
_TIE = 1e-3
# The filters are judged on about this many days, and a loss of one usual day costs this in trust.
_JUDGED_DAYS = 90
_STRICTNESS = 0.7
_SHOWN_DAYS = 5 * 366


def moved(shares: FloatArray, state: FloatArray) -> FloatArray:
    """Power at the level and under the ceiling of `state`, whose last axis has its numbers."""
    return np.minimum(shares * gain(shares, state), _ceiling(shares, state))


def gain(shares: FloatArray, state: FloatArray) -> FloatArray:
    """The factor on power: the level in light wind, and the ceiling at the top."""
    return np.exp(state[..., 0] + state[..., 1] * _nearness(shares))


def source_scores(scores: FloatArray, state: FloatArray) -> FloatArray:
    """The normal scores at which to read a forecast, for its quantiles at `scores`."""
    return state[..., 2] + np.exp(state[..., 3]) * scores


def _nearness(shares: FloatArray) -> FloatArray:
    return np.clip(shares, 0, 1) ** _CEILING_POWER


def _ceiling(shares: FloatArray, state: FloatArray) -> FloatArray:
    return np.exp(state[..., 0] + state[..., 1]) * np.maximum(shares, 1)


class Drift(VersionedPickle):
    """The filters of one farm, the trust that each has earned, and their joint state by day.

    `top` is the farm's usual highest power, and `bounds` are the limits of its power.
    """

    def __init__(self, top: float, bounds: tuple[float, float]) -> None:
        self.top, self.bounds = top, (bounds[0] / top, bounds[1] / top)
        self.states, self.doubts = np.zeros((len(_FILTERS), 4)), _FIRST_DOUBT.copy()
        self.earlier_states = self.states
        self.regrets = np.zeros(len(_FILTERS))
        self.recent_loss = self.recent_hours = 0.0
        # The pinball loss of all days so far, with no correction and with the joint state.
        self.losses = np.zeros(2)
        self.days, self.track = np.empty(0), np.empty((0, 4))

    @property
    def state(self) -> FloatArray:
        """The filters' states, averaged by trust."""
        return self._trust() @ self.states

    def known_on(self, days: FloatArray, lag: int = 2) -> FloatArray:
        """The joint state as it was `lag` days before each of the `days`."""
        places = np.searchsorted(self.days, days - lag, side="right")
        return np.vstack([np.zeros(4), self.track])[places]

    def after(
        self, hours: FloatArray, quantiles: FloatArray, y: FloatArray, weights: FloatArray
    ) -> Self:
        """A copy that has learned rows in time order: forecasts at `SCORES`, weights in hours.

        Rows from before the last day that was learned are too old to matter.
        """
        drift = copy(self)
        days, starts = np.unique(hours // DAY, return_index=True)
        last = self.days[-1] if len(self.days) else -np.inf
        track = dict(zip(self.days[-2:], self.track[-2:], strict=True))
        for day, start, stop in zip(days, starts, [*starts[1:], len(y)], strict=False):
            if day < last:
                continue
            rows = slice(start, stop)
            news = quantiles[rows] / self.top, y[rows] / self.top, weights[rows]
            if day > last:
                drift._begin_day(day - last if np.isfinite(last) else 1, *news)
            drift._correct(*news)
            track[day], last = drift.state, day
        drift.days = np.append(self.days[:-2], list(track))
        drift.track = np.vstack([self.track[:-2], *track.values()])
        return drift

    def widened(self, factor: float) -> Self:
        """A copy with a wider spread, and less sure of its calibration.

        The final model is not one of the folds' models, whose forecasts it has learned from.
        """
        drift, change = copy(self), np.log(factor)
        drift.states = np.minimum(self.states + np.array([0, 0, 0, change]), _MOST)
        drift.earlier_states = drift.states
        drift.doubts = self.doubts + np.diag([0.3 * change, 0, 0.1 + change, 0.1 + change / 2]) ** 2
        return drift

    def trimmed(self) -> Self:
        """A copy without the days that are too long ago to be shown."""
        drift = copy(self)
        drift.days, drift.track = self.days[-_SHOWN_DAYS:], self.track[-_SHOWN_DAYS:]
        return drift

    def _trust(self) -> FloatArray:
        return softmax(np.log(_FILTERS[:, 7]) - _STRICTNESS * self.regrets)

    def _begin_day(
        self, elapsed: float, quantiles: FloatArray, y: FloatArray, weights: FloatArray
    ) -> None:
        """Judge the filters on what they knew for a day-ahead bid, and let time pass."""
        known = self.earlier_states if elapsed == 1 else self.states
        tried = np.vstack([known, np.zeros(4), self._trust() @ known])[:, np.newaxis]
        forecast = np.clip(moved(_read(quantiles, tried)[0], tried), *self.bounds)
        errors = y[:, np.newaxis, np.newaxis] - forecast
        losses = weights @ (errors * (_DECILES - (errors < 0))).mean(axis=2)
        memory = 1 - 1 / _JUDGED_DAYS
        self.recent_loss = memory * self.recent_loss + losses[-1]
        self.recent_hours = memory * self.recent_hours + weights.sum()
        usual = DAY * max(self.recent_loss / self.recent_hours, _TIE / 10)
        self.regrets = memory * self.regrets + (losses[:-2] - losses[-1]) / usual
        self.losses = self.losses + losses[-2:] * self.top

        kept = _KEPT**elapsed
        self.earlier_states, self.states = self.states, self.states * kept
        self.doubts = self.doubts * kept[:, :, np.newaxis] * kept[:, np.newaxis]
        self.doubts = self.doubts + _NOISE * min(elapsed, _JUDGED_DAYS)

    def _correct(self, quantiles: FloatArray, y: FloatArray, weights: FloatArray) -> None:
        """One Newton step on the pinball loss of the deciles, held back by each filter's doubt."""
        state, y = self.states[:, np.newaxis], y[:, np.newaxis, np.newaxis]
        shares, slope = _read(quantiles, state)
        free, ceiling = shares * gain(shares, state), _ceiling(shares, state)
        forecast, is_capped = np.minimum(free, ceiling), free > ceiling
        nearness, level, spread = _nearness(shares), np.exp(state[..., 0]), np.exp(state[..., 3])
        bend = np.maximum(1 + state[..., 1] * _CEILING_POWER * nearness * (shares < 1), 0)
        slope = slope * gain(shares, state) * bend * ~is_capped
        by_ceiling = forecast * np.where(is_capped, 1, nearness)
        effects = np.stack([forecast, by_ceiling, slope, slope * spread * _DECILE_SCORES], axis=-1)

        errors = y - forecast
        density = _DECILE_DENSITIES / np.hypot(slope * spread, _LEAST_SPREAD * level)
        weight = density * (weights / CASE_HOURS / _SLOPE_VARIANCE)[:, np.newaxis, np.newaxis]
        pull = _DECILES - 0.5 + 0.5 * np.clip(errors / (_TIE * level), -1, 1)
        # Where forecast and measurement both lie on a bound, nothing is to be learned.
        lower, upper = self.bounds
        pull *= (np.maximum(forecast, y) > lower) & (np.minimum(forecast, y) < upper - _TIE)
        # Far from the measurement the loss is straight, which lets a filter take a jump at once.
        curvature = weight * density / np.maximum(density * np.abs(errors) / 2, 1)

        flat = effects.transpose(1, 3, 0, 2).reshape(len(_FILTERS), 4, -1)
        pulls, curves = (
            part.transpose(1, 0, 2).reshape(len(_FILTERS), -1, 1)
            for part in (weight * pull, curvature)
        )
        information = flat @ (flat.transpose(0, 2, 1) * curves)
        doubts = np.linalg.solve(np.eye(4) + self.doubts @ information, self.doubts)
        self.doubts = (doubts + doubts.transpose(0, 2, 1)) / 2
        step = np.clip((self.doubts @ flat @ pulls)[..., 0], -_LONGEST_STEP, _LONGEST_STEP)
        self.states = np.clip(self.states + step, _LEAST, _MOST)


def _read(quantiles: FloatArray, state: FloatArray) -> tuple[FloatArray, FloatArray]:
    """``(rows, filters, deciles)``: the forecasts' values, and their rise for one normal score."""
    place = (source_scores(_DECILE_SCORES, state) - SCORES[0]) / _STEP
    place = np.clip(place, 1, len(SCORES) - 2 - 1e-9)
    below = place.astype(int)
    values = quantiles[:, below] + (place - below) * np.diff(quantiles)[:, below]
    return values, (quantiles[:, below + 2] - quantiles[:, below - 1]) / (3 * _STEP)
