"""The capacity of each site in each row: fixed in a table of sites, or a column of ``X``."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.sites import check_unit
from skprob._data.tables import Table, column_names, column_positions, numeric_column
from skprob._data.validation import FloatArray


def capacity_columns(X: Table, capacity: Any, names: Sequence[Hashable]) -> dict[Hashable, int]:
    """The position in `X` of the capacity of each site that has such a column."""
    if capacity is None:
        return {}
    if isinstance(capacity, str) and len(names) == 1:
        capacity = {names[0]: capacity}
    if not isinstance(capacity, Mapping) or not capacity.keys() <= set(names):
        raise ValueError(
            f"capacity must be a dict from sites to columns of X, such as {{{names[0]!r}: "
            f"'available_mw'}}; got {capacity!r}. Fixed capacities go in sites."
        )
    return {s: column_positions(X, [capacity[s]], f"capacity[{s!r}]")[0] for s in capacity}


def row_capacities(
    X: Table, columns: Mapping[Hashable, int], fixed: pd.Series, *, allow_nan: bool = False
) -> FloatArray:
    """``(n, n_sites)`` for the sites of `fixed`, of which those in `columns` are read from `X`."""
    capacities = np.broadcast_to(fixed.to_numpy(), (len(X), len(fixed)))
    changing = [(place, columns[site]) for place, site in enumerate(fixed.index) if site in columns]
    capacities = capacities.copy() if changing else capacities
    for place, position in changing:
        name = column_names(X)[position]
        values = capacities[:, place] = numeric_column(X, name, "capacity")
        wrong = (values < 0) | np.isinf(values) | (np.isnan(values) & (not allow_nan))
        if wrong.any():
            raise ValueError(
                f"The capacity in column {name!r} is {values[wrong][0]:g} in {wrong.sum()} of "
                f"{len(X)} rows. Give what is available, with 0 for a site that is shut down."
            )
    return capacities


def as_shares(
    power: FloatArray, capacities: FloatArray, names: Sequence[Hashable], changing: Any
) -> FloatArray:
    """Power ``(n, n_sites)`` over capacity; NaN where there is none, as that teaches nothing."""
    usable = np.where(capacities > 0, capacities, np.nan)
    largest = pd.Series(np.fmax.reduce(usable, axis=0), pd.Index(names, tupleize_cols=False))
    check_unit(power, largest)
    shares = power / usable
    # With little capacity left, a small error in it would be a large one in the share.
    return np.where([name in changing for name in names], shares.clip(0, 1), shares)
