"""The rules for stops, frozen meters and plateaus. Power is a share of full output."""

import numpy as np
from numpy.typing import NDArray

from skprob._data.validation import FloatArray
from skprob._online import patterns
from skprob.preprocessing._flags._curve import PowerCurve
from skprob.preprocessing._flags._meter import Meter, Stretch

_GOOD_WIND = 0.3  # What the farm gives in three of four such hours.
_SOME_WIND = 0.05
_LONGEST_CALM = 72.0  # Hours.
_STORM, _AFTER_STORM = 1.6, 1.3  # Times the speed at which the farm nears full output.

_PLATEAU_WIDTH = patterns.NARROW
_PLATEAU_LEVELS = (0.05, 0.85)  # Above these, a few turbines may be in service.
_FULL = 0.95
_SHORTEST = 2.0  # Hours.
_SHORTFALL = 0.1
_REACH = 24.0  # Hours for which a set-point is taken to stand before and after its plateau.
# The surprise that a stretch needs: see `Stretch`.
_FROZEN, _PLATEAU_IN_GOOD_WIND, _PLATEAU_ALONE = patterns.SURPRISE, 3.0, 10.0


def find_stops(meter: Meter, curve: PowerCurve) -> NDArray:
    """The rows without output, in spans during which the wind was good at some time."""
    stopped = np.zeros(len(meter.share), bool)
    for rows in meter.spans(meter.is_idle):
        storm = curve.over_rated[rows]
        shut_down = (storm >= _AFTER_STORM) & np.any(storm[:2] >= _STORM)
        no_wind_known = np.isnan(curve.usual[rows])
        if meter.duration(rows) >= _LONGEST_CALM:
            stopped[rows] = no_wind_known | (curve.usual[rows] >= _SOME_WIND)
        elif np.any(curve.low[rows][~shut_down] >= _GOOD_WIND):
            stopped[rows] = curve.usual[rows] >= _SOME_WIND
        stopped[rows] &= ~shut_down
    return stopped


def find_patterns(meter: Meter) -> tuple[NDArray, FloatArray]:
    """The rows on straight lines or jumping between two values, and the power without flicker.

    A value that flickers in its last digits is then judged like one that repeats exactly.
    """
    hours, power, full = meter.hours, meter.power, float(meter.full.max())
    runs = ~meter.is_idle[1:] & (meter.share[1:] < _FULL)
    resolution = patterns.resolution_of(power)
    chance = patterns.chance_of(patterns.line_links(hours, power, full, resolution)[runs])
    found, steady = patterns.on_lines(hours, power, full, resolution, chance), power.copy()
    links = patterns.stuck_links(hours, power, full)
    for rows in patterns.chains(links, patterns.chance_of(links[runs])):
        if np.ptp(power[rows]) > patterns.NARROW * full:
            found[rows] |= patterns.jumps_about(power[rows], full, resolution)
        elif np.count_nonzero(np.diff(power[rows])) > 2 and not meter.is_idle[rows].any():
            steady[rows] = np.quantile(power[rows], 0.5, method="lower")
    return found, steady


def find_held(meter: Meter, curve: PowerCurve) -> tuple[NDArray, NDArray]:
    """The rows of a frozen meter, and those held at a set-point."""
    frozen, curtailed = _find_repeats(meter, curve)
    for stretch in meter.stretches(_PLATEAU_WIDTH):
        rows = stretch.rows
        if not frozen[rows].any() and (curtailed[rows].any() or _is_plateau(stretch, meter, curve)):
            curtailed[_at_set_point(rows, meter)] = True
    return frozen, curtailed & ~frozen & ~meter.is_idle


def _find_repeats(meter: Meter, curve: PowerCurve) -> tuple[NDArray, NDArray]:
    """The rows that repeat one value exactly: those that are frozen, and those at a set-point."""
    frozen, curtailed = np.zeros((2, len(meter.share)), bool)
    repeats = [stretch.rows for stretch in meter.stretches(0) if stretch.surprise >= _FROZEN]
    repeats = [rows for rows in repeats if meter.duration(rows) >= _SHORTEST]
    lowest, highest = _PLATEAU_LEVELS
    # A meter freezes at any value, while a set-point is round, or is met again after a lull.
    returns = [_is_met_again(rows, meter) for rows in repeats]
    levels = meter.share[[rows.start for rows in repeats]]
    has_set_points = np.sum((lowest <= levels) & (levels <= highest) & np.array(returns, bool)) > 1
    for rows, level, met_again in zip(repeats, levels, returns, strict=True):
        value, usual = meter.power[rows.start], curve.usual[rows]
        is_ceiling = met_again or level >= _FULL
        if level > highest and is_ceiling:
            frozen[rows] = np.mean(usual < _GOOD_WIND) > 0.5
            continue
        if has_set_points or patterns.is_round(value):
            held_down = usual.mean() >= level + _SHORTFALL and usual.min() >= level - 2 * _SHORTFALL
        else:
            held_down = usual.min() >= level + 2 * _SHORTFALL
        is_set = held_down or (is_ceiling and not np.mean(usual < level - _SHORTFALL) > 0.5)
        (curtailed if is_set and level >= lowest else frozen)[rows] = True
    return frozen, curtailed


def _is_met_again(rows: slice, meter: Meter) -> bool:
    near, value = _at_set_point(rows, meter), meter.power[rows.start]
    same = near[meter.power[near] == value]
    return bool(np.any(meter.power[same[0] : same[-1]] < value))


def _is_plateau(stretch: Stretch, meter: Meter, curve: PowerCurve) -> bool:
    rows = stretch.rows
    if stretch.surprise < _PLATEAU_IN_GOOD_WIND or meter.duration(rows) < _SHORTEST:
        return False
    level = np.median(meter.share[rows])
    if not _PLATEAU_LEVELS[0] <= level <= _PLATEAU_LEVELS[1]:
        return False
    if np.mean(curve.low[rows] >= level + _SHORTFALL) >= 0.5:
        return True
    return stretch.surprise >= _PLATEAU_ALONE and not np.mean(curve.usual[rows] < level) > 0.5


def _at_set_point(rows: slice, meter: Meter) -> NDArray:
    """A plateau's rows, and those nearby that touch its level before the power has passed it."""
    level, width = np.median(meter.power[rows]), _PLATEAU_WIDTH * meter.full[rows.start]
    reach = meter.hours[rows.start] - _REACH, meter.hours[rows.stop - 1] + _REACH
    near = np.arange(*np.searchsorted(meter.hours, reach))
    above = near[meter.power[near] > level + width]
    first = above[above < rows.start].max(initial=-1)
    last = above[above >= rows.stop].min(initial=len(meter.power))
    near = near[(near > first) & (near < last)]
    return np.union1d(near[meter.power[near] >= level - width / 2], np.r_[rows])
