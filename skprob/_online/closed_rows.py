"""What is kept of a farm's rows once they can no longer be revised: two bytes each."""

from typing import Self

import numpy as np
from numpy.typing import NDArray

from skprob._data.time import HOUR
from skprob._data.validation import FloatArray
from skprob._online.policy import DAY, Mask
from skprob._runtime.pickling import VersionedPickle

_KEPT_SECONDS = 3 * 366 * DAY * HOUR


class ClosedRows(VersionedPickle):
    """The stamps of the last three years, with enough of each value to see that it has changed."""

    def __init__(self, seconds: NDArray[np.int64], marks: NDArray[np.uint16]) -> None:
        steps = np.diff(seconds, prepend=0)
        starts = np.flatnonzero(np.append(True, steps[1:] != steps[:-1])[: len(steps)])
        # Each step between stamps, and how often it comes in a row.
        self.steps = np.array([steps[starts], np.diff(starts, append=len(steps))])
        self.marks = marks

    @classmethod
    def empty(cls) -> Self:
        """Of a farm that has none."""
        return cls(np.empty(0, np.int64), np.empty(0, np.uint16))

    @property
    def last_hour(self) -> float:
        """The latest stamp."""
        return float(self.steps[0] @ self.steps[1]) / HOUR

    def added(self, hours: FloatArray, marks: NDArray[np.uint32]) -> Self:
        """With these rows too, which replace any of the same time."""
        seconds = np.append(_seconds(hours), self._seconds())
        first = np.argsort(seconds, kind="stable")
        first = first[np.append(True, np.diff(seconds[first]) > 0)]
        first = first[seconds[first] >= seconds.max() - _KEPT_SECONDS]
        return type(self)(seconds[first], np.append(_short(marks), self.marks)[first])

    def look_up(self, hours: FloatArray, marks: NDArray[np.uint32]) -> tuple[Mask, Mask]:
        """Which of these rows were learned or are too old to tell, and which had another value."""
        known, asked = self._seconds(), _seconds(hours)
        places = np.searchsorted(known, asked).clip(max=len(known) - 1)
        found = known[places] == asked
        is_forgotten = asked < known[-1] - _KEPT_SECONDS
        return found | is_forgotten, found & (self.marks[places] != _short(marks))

    def _seconds(self) -> NDArray[np.int64]:
        return np.repeat(*self.steps).cumsum()


def _seconds(hours: FloatArray) -> NDArray[np.int64]:
    return np.rint(hours * HOUR).astype(np.int64)


def _short(marks: NDArray[np.uint32]) -> NDArray[np.uint16]:
    return (marks >> 16).astype(np.uint16)
