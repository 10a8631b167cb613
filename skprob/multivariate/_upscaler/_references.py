"""Which reference farms can be used in each row, and their forecasts there."""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob._data.tables import Table, column_names, numeric_column, take_columns, take_rows
from skprob._data.validation import IntArray
from skprob.base import predict_dist
from skprob.distributions import Distribution, Samples

# The references' forecasts that are held at once: 320 MB.
_HELD_VALUES = 40_000_000


def usable_references(
    X: Table, columns: Mapping[Hashable, list[int]], status: Mapping[Hashable, int]
) -> NDArray[np.bool_]:
    """``(n, n_references)``: not flagged, and with a value in some feature of its own."""
    users = Counter(position for positions in columns.values() for position in set(positions))
    usable = np.ones((len(X), len(columns)), dtype=bool)
    known = np.asarray(pd.notna(X))
    for reference, (name, positions) in enumerate(columns.items()):
        own = [position for position in positions if users[position] == 1]
        if own and len(columns) > 1:
            usable[:, reference] = known[:, own].any(axis=1)
        if name in status:
            column = column_names(X)[status[name]]
            flags = numeric_column(X, column, "status")
            if not np.isin(flags[~np.isnan(flags)], (0, 1)).all():
                raise ValueError(
                    f"The status column {column!r} must hold 1 or True where {name!r} is sound, "
                    "and 0, False or NaN where it is faulty."
                )
            usable[:, reference] &= flags == 1
    return usable


def on_rows(forecast: Distribution, known: IntArray, rows: IntArray) -> Distribution:
    """A forecast of the rising positions `known`, on `rows`; other rows get any of its own."""
    if not len(known):
        return Samples(np.zeros((len(rows), 1)))
    return forecast.with_index(None)[np.minimum(np.searchsorted(known, rows), len(known) - 1)]


def forecast_blocks(
    X: Table,
    models: Mapping[Hashable, Any],
    columns: Mapping[Hashable, list[int]],
    usable: NDArray[np.bool_],
) -> Iterator[tuple[IntArray, list[Distribution]]]:
    """Blocks of rows that fit in memory, each with the forecast of every reference.

    A model may look at a row's neighbours in time, so it is given all of `X` for each block.
    """
    start = 0
    while start < len(X):
        rows, marginals = np.arange(start, len(X)), []
        for name, sound in zip(models, usable.T, strict=True):
            known = np.flatnonzero(sound)
            features = take_rows(take_columns(X, columns[name]), known)
            forecast = predict_dist(models[name], features) if known.size else Samples([0.0])
            rows = rows[: max(1, _HELD_VALUES // (len(models) * forecast._row_size))]
            marginals.append(on_rows(forecast, known, rows))
        yield rows, marginals
        # The caller still holds the list, and two blocks at once would double the memory.
        marginals.clear()
        start += len(rows)
