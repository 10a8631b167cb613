"""One farm's drift, followed day by day by Kalman filters of several speeds.

A *state* has four numbers, all 0 for no change: the logarithm of the level, that of the ceiling
over the level, and the shift and the logarithm of the spread of the forecast's normal scores.
Power is in shares of the farm's usual top.
"""

from copy import copy
from typing import Self

import numpy as np
from scipy.special import ndtri, softmax

from skprob._data.validation import DECILES, FloatArray
from skprob._kernels.drift import CEILING_POWER, Filters
from skprob._online.journal import DAY
from skprob._runtime.pickling import VersionedPickle

# The normal scores at which a row's forecast is noted.
SCORES = np.linspace(-3, 3, 25)
_DECILES = np.array(DECILES)
_DECILE_SCORES = ndtri(_DECILES)
_DECILE_DENSITIES = np.exp(-(_DECILE_SCORES**2) / 2) / np.sqrt(2 * np.pi)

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

_KERNEL = Filters(
    scores=SCORES,
    levels=_DECILES,
    level_scores=_DECILE_SCORES,
    densities=_DECILE_DENSITIES,
    log_trust=np.log(_FILTERS[:, 7]),
    least=_LEAST,
    most=_MOST,
    kept=_KEPT,
    noise=_NOISE,
    longest_step=_LONGEST_STEP,
    case_variance=CASE_HOURS * _SLOPE_VARIANCE,
    least_spread=_LEAST_SPREAD,
    tie=_TIE,
    judged_days=_JUDGED_DAYS,
    strictness=_STRICTNESS,
    day_hours=DAY,
)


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
    # A high power, so that the ceiling leaves light and middling wind alone.
    return np.clip(shares, 0, 1) ** CEILING_POWER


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
        days, starts = np.unique(hours // DAY, return_index=True)
        last = self.days[-1] if len(self.days) else days[:1].sum() - 1
        days, starts = days[days >= last], starts[days >= last]
        drift = copy(self)
        for name in "states", "earlier_states", "doubts", "regrets", "losses":
            setattr(drift, name, getattr(self, name).copy())
        recent = np.array([self.recent_loss, self.recent_hours])
        track = _KERNEL.follow(
            np.append(starts, len(y)),
            np.diff(days, prepend=last).astype(float),
            np.ascontiguousarray(quantiles / self.top, dtype=float),
            np.ascontiguousarray(y / self.top, dtype=float),
            np.ascontiguousarray(weights, dtype=float),
            self.bounds,
            self.top,
            drift.states,
            drift.earlier_states,
            drift.doubts,
            drift.regrets,
            recent,
            drift.losses,
        )
        drift.recent_loss, drift.recent_hours = recent.tolist()
        before = self.days < (days[0] if len(days) else np.inf)
        drift.days = np.append(self.days[before], days)
        drift.track = np.vstack([self.track[before], track])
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
