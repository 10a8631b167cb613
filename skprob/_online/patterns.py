"""What a meter shows when it does not measure: one value, two values, or a straight line.

Each function takes one farm's values in order of time, and gives *links*: for each row but the
first, whether it carries on the pattern of the row before.
"""

import numpy as np
from numpy.typing import NDArray

from skprob._data.validation import FloatArray

Mask = NDArray[np.bool_]

IDLE = 0.005  # Of full output, as are the next two.
NARROW = 0.015
_LAST_DIGIT = 2e-4
# A pattern counts if chance gives it once in 10 to this power.
SURPRISE = 6.0
_FEWEST_SWITCHES = 6
_LINE_HOURS, _LINE_ROWS = 6.0, 7
_STEEP = 0.15  # The rise of a line that is short. Light wind makes gentler ones.
_LONGEST_GAP = 6.0  # Hours.


def stuck_links(hours: FloatArray, power: FloatArray, full: float) -> Mask:
    """The value stays but for its last digit, or goes back and forth between two."""
    moves = np.flatnonzero(np.diff(power))
    values = power[np.append(0, moves + 1)]
    returns = values[2:] == values[:-2]
    twice = np.flatnonzero(returns[1:] & returns[:-1])
    links = np.abs(np.diff(power)) <= _LAST_DIGIT * full
    links[moves[np.add.outer(twice, range(3))]] = True
    return links & (np.diff(hours) <= _LONGEST_GAP)


def line_links(hours: FloatArray, power: FloatArray, full: float, resolution: float) -> Mask:
    """The row before lies on the slope between its neighbours, as far as rounding can show."""
    steps, rises = np.diff(hours), np.diff(power)
    bend = (rises[:-1] * steps[1:] - rises[1:] * steps[:-1]) / (steps[:-1] + steps[1:])
    is_straight = np.abs(bend) <= _rounding(full, resolution)
    is_near = np.maximum(steps[1:], steps[:-1]) <= _LONGEST_GAP
    return np.append(False, is_straight & is_near)[: len(steps)]


def resolution_of(power: FloatArray) -> float:
    """The step to which the values are rounded; next to nothing if they are not."""
    steps = np.diff(np.unique(power))
    return float(np.quantile(steps, 0.1, method="lower")) if len(steps) >= 10 else 0.0


def chance_of(links: Mask) -> float:
    """How often the meter makes such a link. A coarse one, or a smooth fleet's, often does."""
    return (np.count_nonzero(links) + 1) / (len(links) + 2)


def chains(links: Mask, chance: float | FloatArray) -> list[slice]:
    """The rows of each chain of links that is longer than their `chance` explains."""
    starts, ends = np.flatnonzero(np.diff(links, prepend=False, append=False)).reshape(-1, 2).T
    surprise = np.append(0, np.cumsum(-np.log10(chance) * links))
    is_long = surprise[ends] - surprise[starts] >= SURPRISE
    return [slice(a, b + 1) for a, b in zip(starts[is_long], ends[is_long], strict=True)]


def jumps_about(power: FloatArray, full: float, resolution: float) -> bool:
    """Whether a stuck chain goes between two values that are too far apart for a plateau."""
    jumps = np.abs(np.diff(power)) > max(NARROW * full, 2.5 * resolution)
    return bool(np.count_nonzero(jumps) >= _FEWEST_SWITCHES)


def is_mechanical(power: FloatArray, full: float) -> bool:
    """Whether a stuck chain hardly moves, or has two values by turns. A plateau wavers more."""
    is_still = len(power) < 3 or np.ptp(power) <= 2 * _LAST_DIGIT * full
    return bool(is_still or np.mean(power[2:] == power[:-2]) >= 0.9)


def on_lines(
    hours: FloatArray, power: FloatArray, full: float, resolution: float, chance: float
) -> Mask:
    """The rows between the ends of a straight slope. The ends themselves were measured."""
    filled, rounding = np.zeros(len(power), dtype=bool), _rounding(full, resolution)
    for chain in chains(line_links(hours, power, full, resolution), chance):
        rows = slice(chain.start - 1, chain.stop)
        when, values = hours[rows], power[rows]
        length, rise = when[-1] - when[0], abs(values[-1] - values[0])
        least = max((NARROW if length >= 2 * _LINE_HOURS else _STEEP) * full, 8 * rounding)
        if len(when) >= _LINE_ROWS and length >= _LINE_HOURS and rise > least:
            off = np.abs(values - np.interp(when, when[[0, -1]], values[[0, -1]]))
            # By chance, a line may take in a measured row at either end.
            filled[chain.start : chain.stop - 1] = np.quantile(off, 0.9) <= 2 * rounding
    return filled


def is_round(value: float) -> bool:
    """Whether somebody may have chosen the value. A meter freezes at any."""
    return bool(np.isclose(value, float(f"{value:.2g}"), rtol=1e-6, atol=0))


def _rounding(full: float, resolution: float) -> float:
    return max(1.01 * resolution, 1.25 * _LAST_DIGIT * full)
