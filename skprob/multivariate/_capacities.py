"""The capacity of each site in each row: fixed in a table of sites, or a column of ``X``."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.sites import check_unit
from skprob._data.tables import Table, column_names, column_positions, numeric_column
from skprob._data.validation import FloatArray


def site_columns(X: Table, given: Any, sites: Sequence[Hashable], name: str) -> dict[Hashable, int]:
    """The position in `X` of each column in the parameter `name`, a dict by site."""
    if given is None:
        return {}
    if isinstance(given, str) and len(sites) == 1:
        given = {sites[0]: given}
    if not isinstance(given, Mapping) or not given.keys() <= set(sites):
        mend = " Fixed capacities go in sites." if name == "capacity" else ""
        raise ValueError(
            f"{name} must be a dict from sites to columns of X, such as "
            f"{{{sites[0]!r}: {name!r}}}; got {given!r}.{mend}"
        )
    return {site: column_positions(X, [given[site]], f"{name}[{site!r}]")[0] for site in given}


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
