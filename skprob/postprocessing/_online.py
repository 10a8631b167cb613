"""What the two estimators that follow a drift share: their rows, and those of earlier formats."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skprob._data.tables import Column, Table
from skprob._data.time import row_times
from skprob._data.validation import FloatArray, later_weights, weight_unit
from skprob._online.learned_rows import LearnedRows, News
from skprob._online.policy import Mask, check_same_index


class FollowsDrift:
    """Reads the rows of ``fit`` and ``partial_fit``. Weights keep the unit of the first call."""

    time: Column | None
    _ignores_times = False  # Format 1 found times in fewer places.

    def _first_rows(
        self, X: Table, y: FloatArray, sample_weight: ArrayLike | None
    ) -> tuple[LearnedRows, FloatArray, Mask]:
        """The record, the weights, and the rows that are not from the future."""
        self._weight_unit, self._ignores_times = weight_unit(sample_weight, len(X)), False
        weights = later_weights(sample_weight, X, self._weight_unit)
        learned, counts = LearnedRows.of_history(X, y, weights, self.time)
        return learned, weights * counts, counts | (weights == 0)

    def _later_rows(
        self, learned: LearnedRows, X: Table, y: FloatArray, sample_weight: ArrayLike | None
    ) -> tuple[News, FloatArray]:
        weights = later_weights(sample_weight, X, self._weight_unit)
        rows, time = (np.empty((len(X), 0)), None) if self._ignores_times else (X, self.time)
        check_same_index(bool(learned.timed), row_times(rows, time) is not None)
        return learned.news(rows, y, weights, time), weights


def read_position(state: dict[str, Any]) -> bool:
    """Convert a fitted state that knew only its last rows, and tell whether it was one."""
    if (position := state.pop("_position", None)) is None:
        return False
    hour, learned = position["hour"], position.get("last_rows")
    state["_ignores_times"] = position.get("ignores_times", not (learned or position["timed"]))
    state["_learned"] = learned = learned or LearnedRows(np.array([hour]))
    learned.timed, learned.clock, learned.learned_before = position["timed"], hour, hour
    state["_weight_unit"] = position["weight_unit"]
    return True
