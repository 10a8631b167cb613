"""The order and the weights of rows that arrive piece by piece."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skprob._data.tables import Column, Table
from skprob._data.time import row_hours, row_times, time_order
from skprob._data.validation import FloatArray, IntArray, later_weights, weight_unit
from skprob._online.learned_rows import LearnedRows


def first_position(
    X: Table, time: Column | None, sample_weight: ArrayLike | None
) -> dict[str, Any]:
    """Where a stream stands before its first piece."""
    return {
        "timed": row_times(X, time) is not None,
        "hour": None,
        "last_rows": LearnedRows(),
        "weight_unit": weight_unit(sample_weight, len(X)),
    }


def migrate_position(state: dict[str, Any]) -> None:
    """Format 1 knew the last rows by their hour, and found times in fewer places."""
    if (position := state.get("_position")) is not None:
        state["_position"] = position | {
            "last_rows": LearnedRows(np.array([position["hour"]])),
            "ignores_times": not position["timed"],
        }


def read_piece(
    position: dict[str, Any], X: Table, time: Column | None, sample_weight: ArrayLike | None
) -> tuple[IntArray, FloatArray, FloatArray, dict[str, Any]]:
    """The rows of positive weight in order of time, all rows' hours and weights, and the
    position after them.

    Weights keep the unit of the first piece, so that a day can count less than another.
    """
    weights = later_weights(sample_weight, X, position["weight_unit"])
    if position.get("ignores_times"):
        X, time = np.empty((len(X), 0)), None
    if (row_times(X, time) is not None) != position["timed"]:
        was, now = ("had", "has none") if position["timed"] else ("had no", "has them")
        raise ValueError(
            f"The rows learned so far {was} timestamps, and X {now}. Give both the same kind "
            "of index."
        )
    last, counted = position["hour"], weights > 0
    hours = row_hours(X, time, first=0 if last is None else last + 1)
    if last is not None:
        is_again = (hours == last) & ~position["last_rows"].are_new(X, time)
        if n_old := np.count_nonzero(counted & ((hours < last) | is_again)):
            raise ValueError(
                f"{n_old} rows of X are earlier than the last row learned, or repeat it, at "
                f"{pd.Timestamp(round(3600 * last), unit='s')} (UTC, if X has a zone). Give "
                "partial_fit each row once and in order of time, or call fit to start again."
            )
    order = time_order(X, time)
    if counted.any():
        hour = float(hours[counted].max() if position["timed"] else hours.max())
        known = position["last_rows"] if hour == last else LearnedRows()
        last_rows = known.joined(X, counted & (hours == hour), time)
        position = position | {"hour": hour, "last_rows": last_rows}
    return order[counted[order]], hours, weights, position
