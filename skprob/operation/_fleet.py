"""A portfolio that is too large for one process: its farms' models are in groups, on disk."""

from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from skprob._data.tables import Table, as_table, row_index, take_rows, with_times
from skprob._data.time import row_hours
from skprob._runtime.pickling import VersionedPickle
from skprob._runtime.problems import listing
from skprob._runtime.warnings import one_warning
from skprob.base import seeded
from skprob.distributions import Distribution, concat
from skprob.io import Packed
from skprob.operation._dependence import Dependence, Errors
from skprob.operation._long_table import read_sites
from skprob.operation._pooled import PooledForecaster
from skprob.operation._portfolio import PortfolioForecaster, fit_with_scores
from skprob.operation._totals import TotalsMixin


class Group(NamedTuple):
    """Some farms, their `PortfolioForecaster`, and how far that has learned."""

    farms: list[str]
    packed: Packed
    learned_until: pd.Timestamp | None


class Fleet(TotalsMixin, VersionedPickle, BaseEstimator):
    """The ``model_`` of a job with many farms. It forecasts like a :class:`PortfolioForecaster`.

    Only the dependence between the farms is in memory. The job fits and updates the groups, and
    the first of them holds the pooled model from which new farms borrow.
    """

    groups: list[Group]
    _site = "site"

    def __init__(self, *, n_scenarios: int = 1000) -> None:
        self.n_scenarios = n_scenarios

    @classmethod
    def of(cls, groups: list[Group], errors: list[Errors], places: pd.DataFrame | None) -> Self:
        """A fleet whose dependence is learned from the `errors` of all groups."""
        fleet = cls()
        fleet.groups, fleet._dependence = groups, Dependence.joined(errors, places)
        fleet._seed, fleet._farms, fleet._sizes = 0, [], {}
        return fleet

    @classmethod
    def around(cls, portfolio: PortfolioForecaster, group: Group) -> Self:
        """The fleet into which a portfolio grows."""
        fleet = cls()
        fleet.groups = [group]
        for name in ("_dependence", "_seed", "_farms", "_retired", "_sizes"):
            setattr(fleet, name, getattr(portfolio, name))
        return fleet

    @property
    def learned_until_(self) -> pd.Timestamp:
        """The time of the latest measurement that any farm has learned."""
        return max(group.learned_until for group in self.groups if group.learned_until)

    def predict_dist(self, X: Any) -> Distribution:
        """The forecast distribution of each row of `X`: one farm at one time."""
        table = self._fitted_table(X)
        sites = read_sites(table, self._site)
        if unknown := set(sites.tolist()).difference(*(group.farms for group in self.groups)):
            raise ValueError(f"The fleet has no farm {listing(sorted(unknown))}.")
        parts, positions = [], []
        with one_warning():
            for group in self.groups:
                if len(rows := np.flatnonzero(np.isin(sites, group.farms))):
                    forecast = group.packed.location.open().predict_dist(take_rows(table, rows))
                    parts.append(forecast.with_index(None))
                    positions.append(rows)
        return concat(parts)[np.argsort(np.concatenate(positions))].with_index(row_index(table))

    def with_groups(self, groups: list[Group]) -> Self:
        """A copy. With no groups it still makes totals and scenarios of a given forecast."""
        fleet = copy(self)
        fleet.groups = groups
        return fleet

    def _fitted_table(self, X: Any) -> Table:
        return with_times(as_table(X), self)

    def _forecast(self, X: Table) -> Distribution:
        return self.predict_dist(X)


def as_lender(pool: PortfolioForecaster) -> PortfolioForecaster:
    """Strip a copy of the first group down to what other farms borrow."""
    shared = pool.estimators_[None]
    shared._part(PooledForecaster).estimators_ = {}
    pool.estimators_, pool.sites = {None: shared}, None
    pool._farms, pool._retired, pool._sizes = [], (), {}
    return pool


def fit_alone(portfolio: PortfolioForecaster, X: pd.DataFrame, y: pd.Series) -> tuple[Any, Errors]:
    """The model that the one farm of `X` would have with no others, and its errors."""
    estimator = seeded(clone(portfolio.estimator).set_params(site=None), portfolio._seed)
    rows, power = X.drop(columns="site", errors="ignore"), y.to_numpy(float)
    model, scores, unseen = fit_with_scores(estimator, rows, power)
    widths = np.full(len(rows), np.nan)
    widths[unseen.rows] = np.diff(unseen.forecast.quantile([0.1, 0.9])).ravel()
    farm = read_sites(X, "site" if "site" in X else None)
    return model, Errors.of_rows(row_hours(rows), farm, scores, widths)
