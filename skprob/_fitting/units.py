"""That a forecast of the target is in the target's unit."""

import pandas as pd

from skprob._data.validation import Bounds, FloatArray, clip_to_bounds
from skprob._runtime.warnings import warn

_FEWEST_TO_COMPARE = 100
# Just under 2, the factor between power and the energy of half an hour.
_UNLIKE = 1.8


def check_same_unit(
    forecasts: FloatArray, y: FloatArray, weights: FloatArray, bounds: Bounds, name: str
) -> None:
    """Refuse forecasts of `y` far beyond its bounds, and warn of those on another scale."""
    forecasts, y = forecasts[weights > 0], y[weights > 0]
    clip_to_bounds(forecasts, bounds, name, tolerance=1)
    pairs = pd.DataFrame(forecasts).mean(axis=1).to_frame("forecast").assign(y=y).dropna()
    if len(pairs) < _FEWEST_TO_COMPARE or not (pairs.max() > pairs.min()).all():
        return
    correlation, ratio = pairs.corr().iloc[0, 1], pairs["forecast"].std() / pairs["y"].std()
    # A cautious forecast varies less than the target, by its correlation with it.
    if correlation > 0.5 and not correlation / _UNLIKE < ratio < _UNLIKE:
        warn(
            "another unit",
            f"{name} varies {ratio:.3g} times as much as y in these {len(pairs)} rows, so it "
            "seems to be in another unit. Convert it to the unit of y.",
        )
