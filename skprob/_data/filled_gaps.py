"""Wind that runs along a straight line for so long that somebody has filled a gap with it."""

import numpy as np
from numpy.typing import NDArray

from skprob._data.time import HOUR

INTERPOLATED = "interpolated weather"

# Weather models give a value at least this often, and lines between those are ordinary.
_COARSEST = 6 * HOUR
_LIGHT_WIND = 2.0  # Below this the tolerance shrinks, for calms and for winds scaled to 0 to 1.


def filled_gaps(
    speed: NDArray, bearing: NDArray | None, seconds: NDArray, group: NDArray
) -> NDArray[np.bool_]:
    """The rows in which a wind's speed, or both of its components, lie on a long straight line.

    The rows are sorted by group and time. `speed` and `bearing` are those of `Wind.read`.
    """
    vector = [] if bearing is None else [speed * bearing.real, speed * bearing.imag]
    # The series, hours and rounding. One series is straight by chance for longer than two are,
    # and values in tenths for longer than finer ones.
    tests = [([speed], 20, 0.01), (vector, 13, 0.01)]
    if _in_tenths(speed):
        tests.append(([speed], 36, 0.1))
        if bearing is not None:
            angle, known = np.angle(bearing, deg=True), ~np.isnan(bearing)
            angle[known] = np.unwrap(angle[known], period=360)
            tests.append(([speed, angle / 10], 20, 0.1))
    if vector and _in_tenths(vector[0]):
        tests.append((vector, 20, 0.1))
    filled = np.zeros(len(speed), dtype=bool)
    for series, hours, rounding in tests:
        if series:
            tolerance = 1.01 * rounding * np.minimum(speed / _LIGHT_WIND, 1)
            filled |= _on_lines(np.array(series), seconds, group, hours * HOUR, tolerance)
    return filled


def _on_lines(
    series: NDArray, seconds: NDArray, group: NDArray, span: float, tolerance: NDArray
) -> NDArray[np.bool_]:
    """The rows of any `span` in which all `series` stay within `tolerance` of their chord."""
    found = np.zeros(len(seconds), dtype=bool)
    known = np.flatnonzero(~np.isnan(series).any(axis=0))
    if len(known) < 4:
        return found
    series, spacing = series[:, known], np.diff(seconds[known], prepend=-np.inf)
    is_start = (spacing > _COARSEST) | (np.diff(group[known], prepend=-1) != 0)
    # One rising axis for all groups lets a single search serve every stretch.
    position, stretch = np.cumsum(np.where(is_start, 1.0, spacing)), np.cumsum(is_start)
    last = np.searchsorted(position, position + span)
    first = np.flatnonzero(np.append(stretch, 0)[last] == stretch)
    last = last[first]
    tolerance = tolerance[known]

    def fits(row: NDArray) -> NDArray[np.bool_]:
        length = position[last] - position[first]
        share = (position[row] - position[first]) / length
        chord = series[:, first] + share * (series[:, last] - series[:, first])
        allowed = np.maximum(tolerance[first], tolerance[last])
        return np.asarray((np.abs(series[:, row] - chord) <= allowed).all(axis=0))

    # The middle goes first, since it rules out nearly all real weather at once.
    kept = fits((first + last) // 2)
    offset = 1
    while kept.any():
        first, last = first[kept], last[kept]
        if offset >= (last - first).max():
            n_edges = len(known) + 1
            edges = np.bincount(first, minlength=n_edges) - np.bincount(last + 1, minlength=n_edges)
            found[known] = np.cumsum(edges)[:-1] > 0
            break
        kept, offset = fits(np.minimum(first + offset, last)), offset + 1
    return found


def _in_tenths(values: NDArray) -> bool:
    """Whether the values were rounded to 0.1, perhaps before their step was made finer."""
    tenths = values[~np.isnan(values)] * 10
    return bool(5 * np.count_nonzero(np.abs(tenths - np.rint(tenths)) < 1e-4) > len(tenths))
