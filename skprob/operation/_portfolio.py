"""Totals and scenarios of the farms of a long table."""

from collections.abc import Hashable, Iterable
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_scalar
from sklearn.utils.validation import check_is_fitted

from skprob._data.sites import PLACE, check_sites
from skprob._data.tables import (
    Column,
    Table,
    as_table,
    check_table,
    row_index,
    take_rows,
    with_times,
)
from skprob._data.time import HOUR, row_times, to_seconds
from skprob._data.validation import (
    FloatArray,
    IntArray,
    Seed,
    check_memory,
    check_weights,
    draw_seed,
    later_weights,
)
from skprob._runtime.parallel import row_chunks, run_tasks
from skprob._runtime.warnings import held_warnings, one_warning, pass_on
from skprob.base import check_forecaster, inherit_tags, predict_dist, seeded
from skprob.distributions import Distribution, Samples, Scenarios, concat
from skprob.operation._dependence import Dependence
from skprob.operation._learner import (
    LearnsByTimestamp,
    Update,
    check_measurements,
    fit_with_forecasts,
    inner_site,
    without_unweighted,
)
from skprob.operation._long_table import (
    find_site,
    moments,
    overlapping_runs,
    read_sites,
    rows_by_site,
    site_in_index,
    site_names,
    site_values,
    warn_of_gaps,
)
from skprob.operation._site_effects import normal_scores


class _Layout(NamedTuple):
    """The rows of a long table that are asked for, with their farm, time and forecast."""

    forecast: Distribution
    sites: list[str]
    labels: list[Hashable]
    site: IntArray
    times: pd.DatetimeIndex
    runs: pd.DatetimeIndex | None
    """Only where runs overlap."""


class PortfolioForecaster(LearnsByTimestamp, BaseEstimator):
    """Each farm's forecast, the total, and scenarios over farms and hours, from a long table.

    The quantiles of farms do not add up, since their errors partly cancel. This estimator learns
    from out-of-fold forecasts how errors go together between farms and over time, as a Gaussian
    copula. It serves any farms and any times, also a single farm or a day of 25 hours.

    `partial_fit` updates the farms' forecasts. The dependence is learned by `fit` alone.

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
        return pd.DataFrame(self._dependence.correlation, names, names, copy=True)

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
        inner = inner_site(self.estimator)
        self._site = find_site(table, inner if self.site is None else self.site)
        self._is_shared = inner is not None or self._site is None
        self._farms = list(rows_by_site(read_sites(table, self._site)))
        places = _places(self.sites, self._farms)
        y = without_unweighted(y, table, check_weights(sample_weight, table))
        rows = self._begin(table, check_measurements(y, table), sample_weight, site=self._site)
        self._seed = draw_seed(self.random_state)
        weights = None if sample_weight is None else rows.weights
        parts = self._parts(table)
        tasks = [(key, X, rows.y[own], take_rows(weights, own)) for key, (own, X) in parts.items()]
        n_jobs = self.n_jobs if len(tasks) == 1 else None
        fit = partial(_fit_with_scores, seeded(self.estimator, self._seed), n_jobs)
        results = run_tasks(fit, tasks, n_jobs=self.n_jobs, label="farms")
        scores = np.empty(len(table))
        with one_warning():
            for (own, _), (_, found, said) in zip(parts.values(), results, strict=True):
                scores[own] = found
                pass_on(said)
        known = ~np.isnan(scores)
        self._dependence = Dependence(rows.take(known), scores[known], places)
        self.estimators_ = {key: model for key, (model, *_) in zip(parts, results, strict=True)}
        return self

    def partial_fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Teach the farms' models the measurements that are new. It is safe to repeat."""
        if not (hasattr(self, "estimators_") and self._keep_journals):
            return super().partial_fit(X, y, sample_weight)
        table = self._check_table(X)
        relative = later_weights(sample_weight, table, 1)
        power = check_measurements(without_unweighted(y, table, relative), table)
        weights = None if sample_weight is None else relative
        for model, own, part in self._models(table):
            model.partial_fit(part, power[own], take_rows(weights, own))
        return self

    def predict_dist(self, X: Any) -> Distribution:
        """The forecast distribution of each row of `X`: one farm at one time."""
        check_is_fitted(self, "estimators_")
        table = self._check_table(X)
        models = self._models(table)
        parts = [predict_dist(model, part).with_index(None) for model, _, part in models]
        order = np.argsort(np.concatenate([own for _, own, _ in models]))
        return (concat(parts)[order] if len(parts) > 1 else parts[0]).with_index(row_index(table))

    def predict_total(
        self,
        X: Any,
        names: Iterable[Hashable] | None = None,
        *,
        forecast: Distribution | None = None,
    ) -> Samples:
        """The distribution of the sum of all farms, or of those in `names`, at each time.

        Its index is the times in rising order, or ``(issue_time, time)`` where runs overlap.
        If you have the `forecast` of the rows of `X` already, pass it to save making it again.
        """
        layout = self._layout(X, names, forecast)
        moment, index = moments(layout.times, layout.runs)
        check_memory((len(index), self.n_scenarios), "Forecast a shorter period at a time.")
        rng = np.random.default_rng(self._seed)
        levels = self._dependence.levels_at_once(layout.sites, self.n_scenarios, rng)
        total = np.zeros((len(index), self.n_scenarios))
        for site, at in enumerate(levels):
            own = np.flatnonzero(layout.site == site)
            for chunk in row_chunks(len(own), self.n_scenarios):
                total[moment[own[chunk]]] += layout.forecast[own[chunk]].quantile(at)
        # In order, the members of two hours cannot be mistaken for paths.
        return Samples(np.sort(total), index=index)

    def predict_scenarios(
        self,
        X: Any,
        names: Iterable[Hashable] | None = None,
        *,
        forecast: Distribution | None = None,
    ) -> Scenarios:
        """Paths of all farms, or of those in `names`, through all the times of `X`.

        A given `forecast` of the rows of `X` takes the place of `predict_dist`.

        Returns
        -------
        Scenarios
            One row, labelled with the first time, whose outputs are ``(site, hours later)``, or
            the hours alone for a table with no farms. Where runs overlap, a row for each run.
        """
        layout = self._layout(X, names, forecast)
        first = layout.times[[layout.times.argmin()]].rename("start")
        starts = first.repeat(len(layout.times)) if layout.runs is None else layout.runs
        run, index = starts.factorize(sort=True)
        seconds = np.rint(to_seconds(layout.times) - to_seconds(starts))
        hours, lead = np.unique(seconds / HOUR, return_inverse=True)
        shape = (len(index), self.n_scenarios, len(layout.sites) * len(hours))
        check_memory((2, *shape), "Use predict_total for sums, or ask for a day at a time.")
        values, present = np.zeros(shape), np.zeros(shape[::2], dtype=bool)
        output = layout.site * len(hours) + lead
        present[run, output] = True
        for row, start in enumerate(to_seconds(index)):
            own = np.flatnonzero(run == row)
            rng = np.random.default_rng([self._seed, int(start) % 2**32])
            levels = self._dependence.levels(layout.sites, hours, self.n_scenarios, rng)
            at = levels[layout.site[own], lead[own]]
            values[row, :, output[own]] = layout.forecast[own].ppf(at)
        leads = (hours.astype(int) if (hours % 1 == 0).all() else hours).tolist()
        pairs = [(label, hour) for label in layout.labels for hour in leads]
        outputs, kind = (leads, "lead") if self._site is None else (pairs, None)
        return Scenarios(
            values, outputs, present=present, index=index.rename(starts.name), kind=kind
        )

    @property
    def _keep_journals(self) -> bool:
        """Whether the models tell for themselves which rows are new and which columns count."""
        return all(isinstance(model, LearnsByTimestamp) for model in self.estimators_.values())

    def _check_table(self, X: Any) -> Table:
        if self._keep_journals:
            return with_times(as_table(X), self)
        return super()._check_table(X)

    def _parts(self, X: Table) -> dict[str | None, tuple[IntArray, Table]]:
        """The positions and the table of each model's rows."""
        if self._is_shared:
            return {None: (np.arange(len(X)), X)}
        farms, weather = rows_by_site(read_sites(X, self._site)), site_in_index(X, self._site)
        return {site: (own, take_rows(weather, own)) for site, own in farms.items()}

    def _models(self, X: Table) -> list[tuple[Any, IntArray, Table]]:
        parts = self._parts(X)
        if unknown := [site for site in parts if site not in self.estimators_]:
            raise ValueError(
                f"There is no model of the farms {unknown[:10]}. Fit again with their history, "
                "or use an estimator with site=, which also forecasts new farms."
            )
        return [(self.estimators_[site], *part) for site, part in parts.items()]

    def _note(self, update: Update) -> None:
        for model, own, part in self._models(update.X):
            rows = update.rows.take(own)
            Update(part, rows, update.is_due[own], update.is_new[own]).pass_to(model)

    def _layout(self, X: Any, names: Any, forecast: Distribution | None) -> _Layout:
        check_is_fitted(self, "estimators_")
        check_scalar(self.n_scenarios, "n_scenarios", Integral, min_val=1)
        table = self._check_table(X)
        if forecast is not None and len(forecast) != len(table):
            raise ValueError(f"forecast has {len(forecast)} rows, and X has {len(table)}.")
        sites, expected = read_sites(table, self._site), self._farms
        if names is not None:
            listed = list(names) if pd.api.types.is_list_like(names) else [names]
            expected = site_names(pd.Index(listed)).tolist()
            if not expected or not set(expected) <= set(sites.tolist()):
                raise ValueError(f"names must be among {np.unique(sites).tolist()}; got {listed}.")
            asked = np.isin(sites, expected)
            table, sites = take_rows(table, asked), sites[asked]
            forecast = None if forecast is None else forecast[asked]
        times = row_times(table)
        if times is None:
            raise ValueError("Totals and scenarios need each row's time. Give X a column 'time'.")
        runs = overlapping_runs(table, times, sites)
        farms, first, site = np.unique(sites, return_index=True, return_inverse=True)
        labels = farms if self._site is None else site_values(table, self._site)[first]
        with one_warning():
            warn_of_gaps(sites, moments(times, runs)[0], expected)
            forecast = self.predict_dist(table) if forecast is None else forecast
        return _Layout(
            forecast.with_index(None), farms.tolist(), labels.tolist(), site, times, runs
        )

    def __sklearn_tags__(self) -> Tags:
        return inherit_tags(super().__sklearn_tags__(), self.estimator)


def _places(sites: Any, farms: list[str]) -> pd.DataFrame | None:
    if sites is None:
        return None
    table = check_sites(sites, required=())
    if not any(column in table for column in PLACE):
        return None
    table = table.set_axis(site_names(table.index))
    check_sites(table, farms, required=PLACE)
    return table[list(PLACE)].sort_index()


def _fit_with_scores(estimator: Any, n_jobs: int | None, task: Any) -> tuple[Any, FloatArray, Any]:
    """A fitted model, the normal scores of its rows out of fold, and its warnings."""
    site, X, y, weights = task
    if np.isnan(y).all():
        raise ValueError(
            f"y has no measurement of {site!r}. Drop its rows, or use an estimator with site=, "
            "which also forecasts unmetered farms."
        )
    with held_warnings() as said:
        model, unseen = fit_with_forecasts(estimator, X, y, weights, n_jobs=n_jobs)
    mean, variance = normal_scores(unseen.forecast, np.nan_to_num(y[unseen.rows]))
    scores = np.full(len(y), np.nan)
    # An outcome that was all but certain, as in an outage, says nothing of the error.
    scores[unseen.rows] = np.where(variance > 0.9, np.nan, mean)
    scores[np.isnan(y)] = np.nan
    return model, scores, said
