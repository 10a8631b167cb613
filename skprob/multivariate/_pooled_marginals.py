"""The marginals of all sites from one model, which learns from their rows in one long table."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.keys import keyed
from skprob._data.tables import Table, column_names, stated, take_rows, with_times
from skprob._data.time import find_keys
from skprob._runtime.pickling import VersionedPickle
from skprob.base import predict_dist
from skprob.distributions import Distribution
from skprob.model_selection import OutOfFold
from skprob.multivariate._marginals import Marginal, fit_marginal


def pooled_site(estimator: Any) -> Hashable | None:
    """The column by which a model of many sites tells them apart; None for any other model."""
    return stated(estimator, "site").get("site")


class SiteForecaster(VersionedPickle):
    """One site's view of a fitted model of all. `names` are what that calls the site's columns."""

    def __init__(self, model: Any, column: Hashable, site: Hashable, names: list[str]) -> None:
        self.model, self.column, self.site, self.names = model, column, site, names

    def predict_dist(self, X: Table) -> Distribution:
        """The forecast from the site's own columns."""
        table = _own_rows(X, self.names, self.column, self.site)
        return predict_dist(self.model, _as_learned(self.model, table))


def fit_pooled(tasks: Sequence[Marginal], column: Hashable) -> list[tuple[Any, OutOfFold]]:
    """For each site, its view of one model of all, and its out-of-fold forecasts."""
    names = _common_names(tasks)
    first, n_rows = tasks[0], len(tasks[0].y)
    tables = [_own_rows(t.X, own, column, t.name) for t, own in zip(tasks, names, strict=True)]
    source = np.tile(np.arange(n_rows), len(tasks))
    stacked = _as_learned(first.estimator, pd.concat(tables))
    keys = find_keys(first.X)
    stacked = keyed(stacked, keys and keys.take(source))
    model, unseen = fit_marginal(
        Marginal(
            "all sites",
            first.estimator,
            stacked,
            np.concatenate([task.y for task in tasks]),
            take_rows(first.weights, source),
            first.cv,
            source if first.groups is None else first.groups[source],
        )
    )
    results = []
    for place, (task, own) in enumerate(zip(tasks, names, strict=True)):
        mine = unseen.rows // n_rows == place
        forecasts = OutOfFold(unseen.rows[mine] % n_rows, unseen.forecast[mine], [])
        results.append((SiteForecaster(model, column, task.name, own), forecasts))
    return results


def _own_rows(X: Table, names: list[str], column: Hashable, site: Hashable) -> pd.DataFrame:
    table = (X if isinstance(X, pd.DataFrame) else pd.DataFrame(X)).set_axis(names, axis=1)
    table[column] = str(site)
    return with_times(table, None)


def _as_learned(model: Any, table: pd.DataFrame) -> pd.DataFrame:
    """The columns in the order that a fitted model knows."""
    learned = list(getattr(model, "feature_names_in_", table.columns))
    return table[learned] if set(learned) <= set(table.columns) else table


def _common_names(tasks: Sequence[Marginal]) -> list[list[str]]:
    """Each site's columns by the names that they have without the site's, or else by position."""
    names = [[_without(name, task.name) for name in column_names(task.X)] for task in tasks]
    if all(sorted(own) == sorted(set(names[0])) for own in names):
        return names
    if len({len(own) for own in names}) > 1:
        raise ValueError(
            "One model of all sites needs the same weather columns of each, but columns gives "
            f"them from {min(map(len, names))} to {max(map(len, names))}."
        )
    unique = len(set(names[0])) == len(names[0])
    return [names[0] if unique else list(map(str, column_names(tasks[0].X)))] * len(tasks)


def _without(name: Hashable, site: Hashable) -> str:
    label = re.escape(str(site))
    return re.sub(rf"^{label}[\W_]|[\W_]{label}(?![^\W_])", "", str(name), count=1)
