"""The formulas of `WindFeatures`: each yields features as pairs of a name and values."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skprob._data.time import GAP, HOUR
from skprob._data.winds import Wind
from skprob._runtime.warnings import warn
from skprob.preprocessing._timeline import RowTimes

_CALM = 0.1  # Floor on speeds in the shear, which is a ratio.
_LIGHT_AIR = 0.5  # Below this speed, a direction is mostly noise.
FAR = 3  # The slower tendency reaches this many times as far.
_DECIMALS = 9
# The axes of a main wind's components, as the unit vectors (east, north) that they point along.
_AXES = {"u": (1, 0), "v": (0, 1), "ne": (0.5**0.5, 0.5**0.5), "se": (0.5**0.5, -(0.5**0.5))}

Features = Iterator[tuple[str, NDArray]]


def of_one_wind(name: str, speed: Any, bearing: Any, direction: str, is_main: bool) -> Features:
    """A wind's speed and direction, of which one may be None."""
    if speed is not None:
        yield feature_name("wind_speed", name), speed
    if bearing is None:
        return
    if direction == "degrees":
        yield feature_name("wind_direction", name), (np.angle(bearing, deg=True) + 360) % 360
    elif direction == "components" and speed is not None:
        yield from components(name, speed, bearing, is_main)
    else:
        yield feature_name("wind_direction", name, "sin"), bearing.imag
        yield feature_name("wind_direction", name, "cos"), bearing.real


def components(name: str, speed: NDArray, bearing: NDArray | None, is_main: bool) -> Features:
    """The wind along u and v, and a main wind along the diagonals too."""
    if bearing is not None:
        for axis in _AXES if is_main else ("u", "v"):
            east, north = _AXES[axis]
            along = east * bearing.imag + north * bearing.real
            yield feature_name("wind", axis, name), -speed * along


def of_heights(
    winds: Mapping[str, Wind], speeds: Mapping[str, Any], bearings: Mapping[str, Any]
) -> Features:
    """Shear and veer between the adjacent heights of each source."""
    for kind, values in (("shear", speeds), ("veer", bearings)):
        levels = sorted(
            (wind.source, wind.height, values[name])
            for name, wind in winds.items()
            if wind.height and values[name] is not None
        )
        for (source, low, below), (other, high, above) in pairwise(levels):
            if source != other:
                continue
            name = feature_name("wind", kind, f"{low:g}m_{high:g}m", source)
            if kind == "shear":
                ratio = np.maximum(above, _CALM) / np.maximum(below, _CALM)
                yield name, np.log(ratio) / np.log(high / low)
            else:
                yield name, np.angle(above * below.conj(), deg=True)


def of_other_times(
    name: str,
    series: NDArray,
    lags: list[float],
    windows: list[float],
    times: RowTimes,
    step: float | None,
    any_cadence: bool,
    widest: float,
) -> Features:
    """Earlier and later values, and centred means and spreads.

    `step` and the `widest` even spacing of training are in seconds.
    """
    rows, timeline = times.timeline(series, step, any_cadence)
    known, spacing = series[rows], times.spacing(series)
    step = step or spacing or HOUR
    if spacing and len(rows) > 3 and timeline.closest > GAP * max(step, widest):
        warn(
            "wide spacing",
            f"These {len(rows)} rows are {spacing / HOUR:g} h apart, where the step is "
            f"{step / HOUR:g} h, so their features from other times are not those of training. "
            "Space them as in training, or set step=.",
        )

    def in_place(values: NDArray) -> NDArray:
        column = np.full(len(series), np.nan)
        column[rows] = values
        return column

    for lag in lags:
        yield f"{name}_{lag:g}h_before", in_place(timeline.shifted(known, -lag))
        yield f"{name}_{lag:g}h_after", in_place(timeline.shifted(known, lag))
    for width in windows:
        mean, std = timeline.centred(known, width)
        yield f"{name}_{width:g}h_mean", in_place(mean)
        yield f"{name}_{width:g}h_std", in_place(std)


def of_tendency(
    name: str,
    speed: NDArray,
    bearing: NDArray,
    lag: float,
    times: RowTimes,
    step: float | None,
    any_cadence: bool,
) -> Features:
    """How fast the wind vector changes, in m/s an hour, from `lag` hours before to as many after.

    At the end of a stretch the rate is that of the hours which are there.
    """
    # As east + i north, and towards where it blows.
    vector = -speed * (bearing.imag + 1j * bearing.real)
    rows, timeline = times.timeline(vector, step, any_cadence)
    known = vector[rows]
    near, far = np.full((2, len(vector)), complex(np.nan, np.nan))
    near[rows], far[rows] = timeline.rate(known, lag), timeline.rate(known, FAR * lag)
    with np.errstate(invalid="ignore"):
        relative = near * vector.conj() / np.maximum(speed, _LIGHT_AIR)
    rates = {
        "u": near.real,
        "v": near.imag,
        "along": relative.real,
        "across": relative.imag,
        "vector": np.abs(near),
    }
    for part, rate in rates.items():
        yield feature_name("wind", part, name, f"{2 * lag:g}h_change"), rate
    yield feature_name("wind_vector", name, f"{2 * FAR * lag:g}h_change"), np.abs(far)
    # Where a front passes, the vectors of a region partly cancel, and their mean is too slow.
    yield feature_name("wind_speed", name, "with_change"), np.hypot(speed, lag * np.abs(near))


def of_hour(times: RowTimes, n_harmonics: int) -> Features:
    """Sines and cosines of the hour of the day."""
    angle = 2 * np.pi * (times.seconds / (24 * HOUR) % 1)
    for harmonic in range(1, n_harmonics + 1):
        suffix = harmonic if harmonic > 1 else ""
        yield f"hour_sin{suffix}", np.sin(harmonic * angle)
        yield f"hour_cos{suffix}", np.cos(harmonic * angle)


def later(series: NDArray, times: RowTimes, hours: float) -> NDArray:
    """The values stamped so many hours later, held at the ends. NaN stays in its row."""
    rows, timeline = times.timeline(series, None, True)
    moved = series.copy()
    moved[rows] = timeline.shifted(series[rows], hours)
    return moved


def later_wind(wind: tuple[Any, Any], times: RowTimes, hours: float) -> tuple[Any, Any]:
    """`later` for a speed and a bearing, of which one may be None."""
    speed, bearing = wind
    if bearing is not None:
        bearing = later(bearing, times, hours)
        bearing *= 1 / np.maximum(np.abs(bearing), 1e-12)
    return None if speed is None else later(speed, times, hours), bearing


def without_rounding_errors(features: Features) -> Features:
    """Constant shear, veer or direction would leave noise, which a model scales up and learns."""
    return ((name, values.round(_DECIMALS)) for name, values in features)


def average_and_spread(speeds: NDArray) -> tuple[NDArray, NDArray]:
    """Mean and standard deviation over the sources that each row has."""
    count = np.sum(~np.isnan(speeds), axis=0)
    count = np.where(count > 0, count, np.nan)
    average = np.nansum(speeds, axis=0) / count
    return average, np.sqrt(np.nansum((speeds - average) ** 2, axis=0) / count)


def feature_name(*parts: str) -> str:
    """The parts that are not empty, joined by underscores."""
    return "_".join(filter(None, parts))
