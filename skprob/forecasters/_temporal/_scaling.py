"""Features and target on the scales at which the network works."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skprob._data.validation import Bounds, FloatArray, find_support
from skprob._runtime.pickling import VersionedPickle

_MOST_DEVIATIONS = 4
_HARMONICS = np.arange(1, 5)
# Other places' winds are many and much alike. At full size the network learns their noise.
_OTHER_WINDS = 0.3
_OWN_ENDINGS = ("before", "after", "mean", "std", "change")
# How far the output may pass the targets' range: a little at a limit, so as to put mass on it.
_PAST_A_LIMIT, _PAST_AN_OPEN_END = 0.03, 0.15


class Inputs(VersionedPickle):
    """Standardises features, marks their gaps, and adds the main winds' directions."""

    def __init__(self, features: FloatArray, names: Sequence[Any]) -> None:
        known = np.ma.masked_invalid(features)
        self.centre = known.mean(axis=0).filled(0)
        varies = (known.max(axis=0) > known.min(axis=0)).filled(False)
        self.scale = np.where(varies, known.std(axis=0).filled(1), np.inf)
        self.has_gaps = np.isnan(features).any(axis=0)

        # WindFeatures gives a north-east component to the main winds alone.
        names = [str(name) for name in names]
        winds = [
            wind
            for wind in (name[7:] for name in names if name.startswith("wind_ne"))
            if f"wind_u{wind}" in names
            and f"wind_v{wind}" in names
            and not wind.endswith(("_before", "_after"))
        ]
        self.u, self.v = ([names.index(f"wind_{c}{wind}") for wind in winds] for c in "uv")
        sources = [set(wind.split("_")[1:]) - _heights(wind) for wind in winds]
        is_other = [_is_other_wind(name, sources) for name in names]
        self.size = np.where(is_other, _OTHER_WINDS, 1.0)

    def __call__(self, features: FloatArray) -> NDArray[np.float32]:
        scores = ((features - self.centre) / self.scale).clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)
        bearings = np.arctan2(features[:, self.u], features[:, self.v])
        angles = (bearings[:, :, np.newaxis] * _HARMONICS).reshape(len(features), -1)
        gaps = np.isnan(features[:, self.has_gaps])
        parts = [scores * self.size, np.sin(angles), np.cos(angles), gaps]
        return np.nan_to_num(np.hstack(parts)).astype(np.float32, order="C")


def _heights(name: str) -> set[str]:
    return {word for word in name.split("_") if word.endswith("m") and word[:-1].isdigit()}


def _is_other_wind(name: str, main_sources: list[set[str]]) -> bool:
    """Whether a feature is of a wind from none of the main winds' sources."""
    if not main_sources or not name.startswith("wind_"):
        return False
    words = set(name.split("_"))
    if all(main_sources):
        return not any(source <= words for source in main_sources)
    # The farm's own wind has no name, so another's is one with a word after its height.
    last = name.rpartition("_")[2]
    return bool(_heights(name)) and last not in {*_heights(name), *_OWN_ENDINGS}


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
