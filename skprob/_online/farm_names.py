"""Each row's farm as text, and names that look like a slip of the pen."""

import re
from collections.abc import Collection
from difflib import get_close_matches

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob._data.containers import column_or_level
from skprob._data.keys import keys_of
from skprob._data.names import fold
from skprob._data.tables import Column, Table
from skprob._online.policy import rows_by_site
from skprob._runtime.problems import count, quote
from skprob._runtime.warnings import warn

_ALIKE = 0.75


def site_labels(X: Table, site: Column | None) -> NDArray[np.str_]:
    """Each row's site as text, from a column or index level; empty if `X` has none so called."""
    frame, keys = X if isinstance(X, pd.DataFrame) else pd.DataFrame(X), keys_of(X)
    if site is not None and (site in frame.index.names or site in frame.columns.tolist()):
        return as_labels(column_or_level(frame, site))
    values = keys.labels.get(site) if keys else None
    return np.full(len(frame), "") if values is None else as_labels(values)


def as_labels(values: pd.Index) -> NDArray[np.str_]:
    """Farms' names as text."""
    codes, labels = pd.factorize(values, use_na_sentinel=False)
    # A join easily turns farm 7 into 7.0, which must not pass for a new farm.
    names = [
        int(each) if isinstance(each, float) and each.is_integer() else each for each in labels
    ]
    return np.array([str(name) for name in names], dtype=str)[codes]


def warn_of_misspelling(sites: NDArray[np.str_], hours: NDArray, known: Collection[str]) -> None:
    """Name each new farm that is spelt nearly like a known one, and has its rows in place of it."""
    farms = rows_by_site(sites)
    for name in sorted(farms.keys() - known):
        # Farm 12 is no slip for farm 11.
        alike = {fold(other): other for other in known if _numbers(other) == _numbers(name)}
        for folded in get_close_matches(fold(name), alike, 1, _ALIKE):
            nearest, own = alike[folded], farms[name]
            if nearest not in farms or not np.isin(hours[own], hours[farms[nearest]]).all():
                warn(
                    f"unknown farm: {name}",
                    f"{quote(name)}, in {count(len(own), 'row')}, is taken for a new farm. If "
                    f"{quote(nearest)} is meant, correct the name and give the rows again.",
                )


def _numbers(name: str) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", name)]
