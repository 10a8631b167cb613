"""One farm's measurements in order of time, and the stretches in which they hardly move."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skprob._data.time import usual_step
from skprob._data.validation import FloatArray
from skprob._online.patterns import IDLE

_FIRST_HOURS = 30 * 24  # Long enough for a farm to show its full output.
_LONGEST_GAP = 3  # Steps that a stretch may skip.
_LEVELS = [0.03, 0.1, 0.25, 0.5, 0.75, 0.9]


@dataclass
class Stretch:
    """Consecutive rows at one level, and how unlikely so long a stay is: 6 for one in 10**6."""

    rows: slice
    surprise: float


class Meter:
    """Measurements at increasing `hours`. `share` is of the most that the farm had given by then.

    So a farm that is still being built is not taken for a curtailed one.
    """

    def __init__(self, hours: FloatArray, power: FloatArray, capacity: FloatArray) -> None:
        self.hours, self.power = hours, power
        used = power / capacity
        at_first = used[hours <= hours[0] + _FIRST_HOURS].max()
        self.full = capacity * np.clip(np.maximum.accumulate(used), max(at_first, 0.1), 1)
        self.share = power / self.full
        self.is_idle = self.share <= IDLE
        steps = np.diff(hours)
        # The shorter neighbour, since a meter's step may change within a file.
        around = np.minimum(np.r_[steps[0], steps], np.r_[steps, steps[-1]])
        self.step = np.minimum(around, max(usual_step(hours) or 1, 1))
        longest = _LONGEST_GAP * np.maximum(self.step[1:], self.step[:-1])
        self.follows_gap = np.r_[True, steps > longest]

    def duration(self, rows: slice) -> float:
        """The hours that `rows` were measured for."""
        return float(self.step[rows].sum())

    def spans(self, chosen: NDArray) -> list[slice]:
        """The unbroken spans of the chosen rows."""
        starts = np.flatnonzero(self.follows_gap | np.r_[True, chosen[1:] != chosen[:-1]])
        ends = np.r_[starts[1:], len(chosen)]
        return [slice(a, b) for a, b in zip(starts, ends, strict=True) if chosen[a]]

    def stretches(self, width: float) -> list[Stretch]:
        """The stretches of three rows or more that stay within `width` of full output."""
        starts = self._starts(width * self.full)
        lengths = np.diff(starts, append=len(self.power))
        levels = np.digitize(self.share[starts], _LEVELS)
        surprise = np.zeros(len(starts))
        for level in np.unique(levels):
            here = levels == level
            # A coarse meter or a smooth fleet repeats itself often. Long stays are cut short
            # here, or faults would pass for the farm's habit.
            usual = np.minimum(lengths[here], 3 * np.median(lengths[here]))
            chance_to_stay = (np.sum(usual - 1) + 1) / (np.sum(usual) + 2)
            surprise[here] = -(lengths[here] - 1) * np.log10(chance_to_stay)
        long = (lengths >= 3) & ~self.is_idle[starts]
        return [
            Stretch(slice(start, start + length), odds)
            for start, length, odds in zip(starts[long], lengths[long], surprise[long], strict=True)
        ]

    def _starts(self, widths: FloatArray) -> NDArray:
        starts, low, high = [], 0.0, 0.0
        rows = zip(self.power.tolist(), widths.tolist(), self.follows_gap.tolist(), strict=True)
        for row, (value, width, follows_gap) in enumerate(rows):
            low, high = min(low, value), max(high, value)
            if follows_gap or high - low > width:
                starts.append(row)
                low = high = value
        return np.array(starts)
