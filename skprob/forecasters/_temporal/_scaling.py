"""Features and target on the scales at which the network works."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skprob._data.keys import FeatureFacts
from skprob._data.validation import Bounds, FloatArray, find_support
from skprob._runtime.pickling import VersionedPickle

_MOST_DEVIATIONS = 4
_HARMONICS = np.arange(1, 5)
# Other places' winds are many and much alike. At full size the network learns their noise.
_OTHER_WINDS = 0.3
# How far the output may pass the targets' range: a little at a limit, so as to put mass on it.
_PAST_A_LIMIT, _PAST_AN_OPEN_END = 0.03, 0.15


class Inputs(VersionedPickle):
    """Standardises features, marks their gaps, and adds the main winds' directions."""

    def __init__(self, features: FloatArray, names: Sequence[Any], facts: FeatureFacts) -> None:
        known = np.ma.masked_invalid(features)
        self.centre = known.mean(axis=0).filled(0)
        varies = (known.max(axis=0) > known.min(axis=0)).filled(False)
        self.scale = np.where(varies, known.std(axis=0).filled(1), np.inf)
        self.has_gaps = np.isnan(features).any(axis=0)
        places = {name: place for place, name in enumerate(names)}
        vectors = [pair for pair in facts.vectors if set(pair) <= places.keys()]
        self.u, self.v = ([places[pair[axis]] for pair in vectors] for axis in (0, 1))
        self.size = np.array([_OTHER_WINDS if name in facts.remote else 1.0 for name in names])

    def __call__(self, features: FloatArray) -> NDArray[np.float32]:
        scores = ((features - self.centre) / self.scale).clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)
        bearings = np.arctan2(features[:, self.u], features[:, self.v])
        angles = (bearings[:, :, np.newaxis] * _HARMONICS).reshape(len(features), -1)
        gaps = np.isnan(features[:, self.has_gaps])
        parts = [scores * self.size, np.sin(angles), np.cos(angles), gaps]
        return np.nan_to_num(np.hstack(parts)).astype(np.float32, order="C")


class Outputs(VersionedPickle):
    """Maps the target to within 0 and 1, the range of the network's sigmoid, and back."""

    def __init__(self, y: FloatArray, bounds: Bounds) -> None:
        self.support = find_support(y, bounds)
        below, above = np.where(np.isfinite(self.support), _PAST_A_LIMIT, _PAST_AN_OPEN_END)
        self.start = float(y.min() - below * np.ptp(y))
        self.width = float((1 + below + above) * np.ptp(y))

    def shares(self, y: Any) -> NDArray[np.float32]:
        """Values in the unit of the target, as shares of the range."""
        return ((np.asarray(y) - self.start) / (self.width or 1)).astype(np.float32)

    def values(self, shares: NDArray) -> FloatArray:
        """Shares of the range in the unit of the target."""
        return (self.start + self.width * shares.astype(np.float64)).clip(*self.support)
