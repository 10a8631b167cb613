"""Long tables, in which one column or index level says to which farm a row belongs."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from skprob._data.containers import column_or_level
from skprob._data.keys import keyed
from skprob._data.tables import Column, Table, column_names, column_positions
from skprob._data.time import find_keys, run_starts
from skprob._data.validation import IntArray
from skprob._online.farm_names import as_labels, site_labels
from skprob._online.policy import rows_by_site as rows_by_site
from skprob.preprocessing import WindFeatures


def find_site(X: Table, site: Column | None) -> Column | None:
    """The name of the column or level of the farms. For None it is ``site``, if `X` has that."""
    levels = X.index.names if isinstance(X, pd.DataFrame) else []
    if site is None:
        return "site" if "site" in [*levels, *column_names(X)] else None
    return site if site in levels else column_names(X)[column_positions(X, [site], "site")[0]]


def read_sites(X: Table, site: Column | None) -> NDArray[np.str_]:
    """Each row's farm as text, refusing rows that have none."""
    if site is not None and (lacking := site_values(X, site).isna().sum()):
        raise ValueError(f"{lacking} rows of X have no {site!r}. Name their farm, or drop them.")
    return site_labels(X, site)


def site_values(X: Table, site: Column) -> pd.Index:
    """Each row's farm as the user wrote it."""
    return column_or_level(pd.DataFrame(X), site, "site")


def site_names(labels: pd.Index) -> NDArray[np.str_]:
    """Labels of farms in the text of `read_sites`."""
    return as_labels(labels)


def site_in_index(X: Table, site: Column | None) -> Table:
    """`X` with its farms in the index, where a step can group by them but no model learns them."""
    if site is None or site not in column_names(X):
        return X
    if X.shape[1] == 1:
        raise ValueError(f"X has n_features=1: only the farms, {site!r}. Add their weather.")
    if not isinstance(X, pd.DataFrame):
        return np.delete(X, site, axis=1)  # type: ignore[call-overload]
    moved = X.drop(columns=site) if site in X.index.names else X.set_index(site, append=True)
    return keyed(moved, find_keys(X))


def grouped_by_site(estimator: Any, X: Table, site: Column | None) -> Any:
    """A clone in which every `WindFeatures` keeps the farms of `X` apart."""
    model = clone(estimator)
    if site is None or isinstance(model, FrozenEstimator) or not isinstance(X, pd.DataFrame):
        return model
    for step in model.get_params().values():
        if isinstance(step, WindFeatures):
            given: Any = [] if step.groups is None else step.groups
            groups = list(given) if pd.api.types.is_list_like(given) else [given]
            step.set_params(groups=list(dict.fromkeys([site, *groups])))
    return model


def overlapping_runs(X: Table, times: pd.DatetimeIndex, sites: NDArray) -> pd.DatetimeIndex | None:
    """Each row's run where a farm has a time more than once, or else None."""
    if not pd.MultiIndex.from_arrays([sites, times]).has_duplicates:
        return None
    runs = run_starts(X, times)
    if (
        runs is None
        or runs.hasnans
        or not pd.MultiIndex.from_arrays([sites, times, runs]).is_unique
    ):
        raise ValueError(
            "X has a time more than once for the same farm. Name the column of the farms with "
            "site=, give overlapping runs their 'issue_time', or drop the repeated rows."
        )
    return runs.rename("issue_time")


def moments(times: pd.DatetimeIndex, runs: pd.DatetimeIndex | None) -> tuple[IntArray, pd.Index]:
    """Each row's position among the distinct times, or pairs of run and time, and those."""
    keys = times.rename("time")
    keys = keys if runs is None else pd.MultiIndex.from_arrays([runs, keys])
    distinct = keys.unique().sort_values()
    return distinct.get_indexer(keys), distinct
