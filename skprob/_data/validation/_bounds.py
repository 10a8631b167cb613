"""The limits of a target."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from skprob._data.validation._numbers import FloatArray

Bounds: TypeAlias = tuple[float | None, float | None] | None


def check_bounds(bounds: Any) -> tuple[float, float]:
    """The bounds as two floats, infinite at an open end."""
    try:
        lower, upper = (None, None) if bounds is None else bounds
        lower = -np.inf if lower is None else float(lower)
        upper = np.inf if upper is None else float(upper)
    except (TypeError, ValueError):
        lower = upper = np.nan
    if not lower < upper:
        raise ValueError(
            "bounds must be None or (lower, upper) with lower < upper, such as (0, capacity) "
            f"or (0, None); got {bounds!r}."
        )
    return lower, upper


def clip_to_bounds(
    values: FloatArray, bounds: Bounds, name: str = "y", tolerance: float = 0.1
) -> FloatArray:
    """Clip values within `tolerance` of the bounds' span outside them, and refuse the rest."""
    lower, upper = check_bounds(bounds)
    clipped = np.clip(values, lower, upper)
    excess = np.abs(values - clipped)
    if not (excess > 0).any():
        return clipped
    span = upper - lower
    if np.isinf(span):
        span = np.nanmax(np.abs(values - (lower if np.isfinite(lower) else upper)))
    far = np.count_nonzero(excess > tolerance * span)
    if far:
        raise ValueError(
            f"{name} has {far} values far outside bounds=({lower:g}, {upper:g}): it runs from "
            f"{np.nanmin(values):g} to {np.nanmax(values):g}. Give the bounds in the unit of "
            f"{name}, or drop the faulty rows."
        )
    return clipped


def find_support(y: FloatArray, bounds: Bounds) -> tuple[float, float]:
    """The bounds, moved in to an extreme of `y` that is repeated and so a point mass."""
    lower, upper = check_bounds(bounds)
    low, high = float(y.min()), float(y.max())
    return (
        low if np.count_nonzero(y == low) > 1 else lower,
        high if np.count_nonzero(y == high) > 1 else upper,
    )


def widest_bounds(forecasts: Sequence[Any]) -> tuple[float, float]:
    """Bounds that hold for all the forecasts."""
    return min(f.bounds[0] for f in forecasts), max(f.bounds[1] for f in forecasts)
