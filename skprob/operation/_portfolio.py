"""Totals and scenarios of the farms of a long table."""

from collections.abc import Callable, Iterable
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_scalar
from sklearn.utils.validation import check_is_fitted

from skprob._data.tables import (
    Column,
    Table,
    as_table,
    check_table,
    row_index,
    stated,
    take_rows,
    with_times,
)
from skprob._data.validation import (
    FloatArray,
    IntArray,
    Seed,
    check_weights,
    draw_seed,
    later_weights,
)
from skprob._online.turns import in_turn
from skprob._runtime.parallel import run_tasks
from skprob._runtime.problems import listing
from skprob._runtime.warnings import held_warnings, of_farm, one_warning, pass_on_each
from skprob.base import check_forecaster, inherit_tags, predict_dist, seeded
from skprob.distributions import Distribution, concat
from skprob.model_selection import OutOfFold
from skprob.operation._dependence import Dependence
from skprob.operation._learner import (
    LearnsByTimestamp,
    Update,
    check_measurements,
    fit_measured,
    fit_with_forecasts,
    without_unweighted,
)
from skprob.operation._long_table import (
    find_site,
    read_sites,
    rows_by_site,
    site_in_index,
)
from skprob.operation._pooled import PooledForecaster
from skprob.operation._site_effects import normal_scores
from skprob.operation._totals import TotalsMixin, highest_power, places_of


class PortfolioForecaster(TotalsMixin, LearnsByTimestamp, BaseEstimator):
    """Each farm's forecast, the total, and scenarios over farms and hours, from a long table.

    The quantiles of farms do not add up, since their errors partly cancel. This estimator learns
    from out-of-fold forecasts how errors go together between farms and over time, as a Gaussian
    copula. It serves any farms and any times, also a single farm or a day of 25 hours.

    `partial_fit` updates the farms' forecasts. The dependence is learned by `fit` alone. With
    more than 64 farms it is a set of common factors, whose size grows with the farms, not their
    pairs. `add_farms` and `retire_farms` change the portfolio, and refit no other farm.

    Parameters
    ----------
    estimator : forecaster
        One with a ``site``, such as :class:`PooledForecaster`, gets the whole table. Any other is
        cloned for each farm.
    site : str or int, optional
        The column or index level that names each row's farm. By default that of `estimator`, or
        else ``site``. A table with neither is one farm.
    sites : DataFrame, optional
        ``latitude`` and ``longitude`` by name. A farm with little history then depends on the
        others by its distance; otherwise it gets the mean correlation. Capacities are not read:
        give them to `estimator`.
    n_scenarios : int, default=1000
    random_state : int, RandomState or Generator, optional
    n_jobs : int, optional
        Models fitted at once, through joblib.

    Attributes
    ----------
    estimators_ : dict
        Each farm's model by its name as text, or the model of all under None.
    correlation_ : DataFrame
        The correlation of the farms' errors at one time, in normal scores.
    farms_ : list of str
        The farms that make up the total.
    learned_until_ : Timestamp or None

    See Also
    --------
    PooledForecaster : One model of many farms.
    CopulaForecaster : Other copulas, for tables with a column for each farm.
    skprob.decisions.optimal_bid : A bid for each hour of the total.

    Examples
    --------
    >>> from skprob import Climatology, PortfolioForecaster
    >>> from skprob.datasets import make_wind_farms
    >>> power = make_wind_farms(3, n_days=20, random_state=0).y.rename_axis(columns="site").stack()
    >>> X = power.to_frame("wind") * 0
    >>> model = PortfolioForecaster(Climatology(bounds=(0, 1))).fit(X, power)
    >>> model.predict_total(X[:72])
    Samples(rows=24, members=1000)
    >>> model.predict_scenarios(X[:72]).to_long().columns.tolist()
    ['time', 'site', 'scenario', 'value']
    """

    farm_parameters = ("site",)

    def __init__(
        self,
        estimator: Any,
        *,
        site: Column | None = None,
        sites: pd.DataFrame | None = None,
        n_scenarios: int = 1000,
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.site = site
        self.sites = sites
        self.n_scenarios = n_scenarios
        self.random_state = random_state
        self.n_jobs = n_jobs

    @property
    def correlation_(self) -> pd.DataFrame:
        """The correlation of the farms' errors at one time."""
        check_is_fitted(self)
        names = self._dependence.sites
        return pd.DataFrame(self._dependence.between(names), names, names)

    @property
    def learned_until_(self) -> pd.Timestamp | None:
        """The time of the latest measurement that was learned; None without timestamps."""
        own = super().learned_until_
        if own is None or not self._keep_journals:
            return own
        return max(model.learned_until_ for model in self.estimators_.values())

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Learn from the rows of all farms. NaN in `y` means not measured."""
        check_forecaster(self.estimator)
        check_scalar(self.n_scenarios, "n_scenarios", Integral, min_val=1)
        table = check_table(self, X, reset=True)
        inner = stated(self.estimator, "site").get("site")
        self._site = find_site(table, inner if self.site is None else self.site)
        self._is_shared = inner is not None or self._site is None
        self._farms = list(rows_by_site(read_sites(table, self._site)))
        places = places_of(self.sites, self._farms)
        y = without_unweighted(y, table, check_weights(sample_weight, table))
        rows = self._begin(table, check_measurements(y, table), sample_weight, site=self._site)
        self._retired, self._sizes = (), highest_power(rows.sites, rows.y)
        self._seed = draw_seed(self.random_state)
        weights = None if sample_weight is None else rows.weights
        parts = self._parts(table)
        tasks = [(key, X, rows.y[own], take_rows(weights, own)) for key, (own, X) in parts.items()]
        n_jobs = self.n_jobs if len(tasks) == 1 else None
        fit = partial(_fit_task, seeded(self.estimator, self._seed), n_jobs)
        results = run_tasks(fit, tasks, n_jobs=self.n_jobs, label="farms")
        scores = np.empty(len(table))
        for (own, _), (_, found, _) in zip(parts.values(), results, strict=True):
            scores[own] = found
        _pass_on({site: said for site, (*_, said) in zip(parts, results, strict=True)})
        known = ~np.isnan(scores)
        self._dependence = Dependence(rows.take(known), scores[known], places)
        self.estimators_ = {key: model for key, (model, *_) in zip(parts, results, strict=True)}
        return self

    @in_turn
    def partial_fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Teach the farms' models the measurements that are new. It is safe to repeat."""
        if not (hasattr(self, "estimators_") and self._keep_journals):
            return super().partial_fit(X, y, sample_weight)
        table = self._check_table(X)
        relative = later_weights(sample_weight, table, 1)
        power = check_measurements(without_unweighted(y, table, relative), table)
        weights = None if sample_weight is None else relative
        self._with_each(
            table, lambda model, own, X: model.partial_fit(X, power[own], take_rows(weights, own))
        )
        return self

    @in_turn
    def add_farms(
        self,
        X: Any,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        *,
        sites: pd.DataFrame | None = None,
    ) -> Self:
        """Take the farms of `X` into the total, and learn their history `y` if they have any.

        Under an estimator with a ``site`` they borrow from the others, and need no history. Any
        other estimator is fitted to each of them. Their errors go with those of their neighbours,
        if `sites` or the portfolio's own has their coordinates, and otherwise with those of all.
        A :class:`PooledForecaster` with capacities takes theirs from `sites` too.
        """
        table = self._fitted_table(X)
        if self._site is None:
            raise ValueError("This portfolio is one farm. Fit it on a table with a column 'site'.")
        labels = read_sites(table, self._site)
        farms = list(rows_by_site(labels))
        if known := sorted(set(farms) & set(self._farms)):
            raise ValueError(
                f"The portfolio has {listing(known)} already. Give their rows to partial_fit."
            )
        places, added = places_of(self.sites, []), places_of(sites, farms)
        if places is not None and added is not None:
            places = added.combine_first(places)
        relative = later_weights(sample_weight, table, 1)
        y = np.full(len(table), np.nan) if y is None else without_unweighted(y, table, relative)
        power, weights = check_measurements(y, table), None if sample_weight is None else relative
        if isinstance(pooled := self.estimators_.get(None), PooledForecaster):
            pooled._add_capacities(sites)
        self._expect_farms(farms)
        fitted: dict[Any, Any] = {}
        estimator = seeded(self.estimator, self._seed)
        with one_warning():
            for key, (own, part) in self._parts(table).items():
                if key not in self.estimators_:
                    _check_measured(key, power[own])
                    fitted[key] = fit_measured(estimator, part, power[own], take_rows(weights, own))
            if len(learning := np.flatnonzero(~np.isin(labels, list(fitted)) & ~np.isnan(power))):
                # Rows with no measurement are there for their weather.
                old = np.isin(labels, labels[learning])
                self.partial_fit(take_rows(table, old), power[old], take_rows(weights, old))
        self.estimators_ = self.estimators_ | fitted
        self._enlist(farms, highest_power(labels, power), places)
        return self

    def predict_dist(self, X: Any) -> Distribution:
        """The forecast distribution of each row of `X`: one farm at one time."""
        check_is_fitted(self, "estimators_")
        table = self._check_table(X)
        made = self._with_each(table, lambda model, own, X: (predict_dist(model, X), own))
        parts = [forecast.with_index(None) for forecast, _ in made]
        order = np.argsort(np.concatenate([own for _, own in made]))
        return (concat(parts)[order] if len(parts) > 1 else parts[0]).with_index(row_index(table))

    @property
    def _keep_journals(self) -> bool:
        """Whether the models tell for themselves which rows are new and which columns count."""
        return all(isinstance(model, LearnsByTimestamp) for model in self.estimators_.values())

    def _check_table(self, X: Any) -> Table:
        if self._keep_journals:
            return with_times(as_table(X), self)
        return super()._check_table(X)

    def _expect_farms(self, names: Iterable[str]) -> None:
        if isinstance(shared := self.estimators_.get(None), LearnsByTimestamp):
            shared._expect_farms(names)

    def _fitted_table(self, X: Any) -> Table:
        check_is_fitted(self, "estimators_")
        return self._check_table(X)

    def _forecast(self, X: Table) -> Distribution:
        return self.predict_dist(X)

    def _migrate_from_2(self, state: dict[str, Any]) -> None:
        if "estimators_" in state:
            rows = state["_journal"].rows
            state["_sizes"] = highest_power(rows.sites, rows.y)

    def _parts(self, X: Table) -> dict[str | None, tuple[IntArray, Table]]:
        """The positions and the table of each model's rows."""
        if not self._is_shared:
            farms, weather = rows_by_site(read_sites(X, self._site)), site_in_index(X, self._site)
            return {site: (own, take_rows(weather, own)) for site, own in farms.items()}
        # A job gives a farm a model of its own beside the shared one, once that is the better.
        alone: list[Any] = [farm for farm in getattr(self, "estimators_", ()) if farm is not None]
        if not alone:
            return {None: (np.arange(len(X)), X)}
        sites, weather = read_sites(X, self._site), pd.DataFrame(X).drop(columns=self._site)
        parts: dict[str | None, tuple[IntArray, Table]] = {
            site: (own, take_rows(weather, own))
            for site, own in rows_by_site(sites).items()
            if site in alone
        }
        rest = np.flatnonzero(~np.isin(sites, alone))
        return parts | ({None: (rest, take_rows(X, rest))} if len(rest) else {})

    def _with_each(self, X: Table, step: Callable[[Any, IntArray, Table], Any]) -> list[Any]:
        """`step` of each model, with its rows. The warnings of a farm's own model name it."""
        parts, results = self._parts(X), []
        if unknown := [site for site in parts if site not in self.estimators_]:
            raise ValueError(
                f"There is no model of the farms {unknown[:10]}. Give their history to add_farms, "
                "or use an estimator with site=, which also forecasts new farms."
            )
        said: dict[str | None, dict[str, str]] = {}
        try:
            for site, part in parts.items():
                with held_warnings() as said[site]:
                    results.append(step(self.estimators_[site], *part))
        finally:
            _pass_on(said)
        return results

    def _note(self, update: Update) -> None:
        def teach(model: Any, own: IntArray, part: Table) -> None:
            rows = update.rows.take(own)
            Update(part, rows, update.is_due[own], update.is_new[own]).pass_to(model)

        self._with_each(update.X, teach)

    def __sklearn_tags__(self) -> Tags:
        return inherit_tags(super().__sklearn_tags__(), self.estimator)


def _pass_on(said: dict[str | None, dict[str, str]]) -> None:
    pass_on_each([of_farm(site, held) for site, held in said.items()], "models of farms")


def _check_measured(site: str | None, y: FloatArray) -> None:
    if np.isnan(y).all():
        raise ValueError(
            f"y has no measurement of {site!r}. Drop its rows, or use an estimator with site=, "
            "which also forecasts unmetered farms."
        )


def _fit_task(estimator: Any, n_jobs: int | None, task: Any) -> tuple[Any, FloatArray, Any]:
    site, *rows = task
    _check_measured(site, rows[1])
    with held_warnings() as said:
        model, scores, _ = fit_with_scores(estimator, *rows, n_jobs=n_jobs)
    return model, scores, said


def fit_with_scores(
    estimator: Any, X: Table, y: FloatArray, weights: Any = None, *, n_jobs: int | None = None
) -> tuple[Any, FloatArray, OutOfFold]:
    """A fitted model, the normal scores of its rows out of fold, and those forecasts."""
    model, unseen = fit_with_forecasts(estimator, X, y, weights, n_jobs=n_jobs)
    mean, variance = normal_scores(unseen.forecast, np.nan_to_num(y[unseen.rows]))
    scores = np.full(len(y), np.nan)
    # An outcome that was all but certain, as in an outage, says nothing of the error.
    scores[unseen.rows] = np.where(variance > 0.9, np.nan, mean)
    scores[np.isnan(y)] = np.nan
    return model, scores, unseen
