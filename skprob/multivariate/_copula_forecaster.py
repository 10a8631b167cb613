"""Joint forecasts from a forecaster and a copula."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from copy import copy
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_scalar
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skprob._data.containers import as_pandas
from skprob._data.sites import check_sites
from skprob._data.tables import (
    Column,
    Table,
    as_table,
    check_table,
    row_index,
    take_rows,
    with_times,
)
from skprob._data.time import row_hours, row_times, time_order
from skprob._data.validation import (
    FloatArray,
    Seed,
    check_target,
    check_weights,
    draw_seed,
    later_weights,
    output_positions,
    weight_unit,
)
from skprob._online.learned_rows import LearnedRows
from skprob._online.turns import in_turn
from skprob.base import ForecasterMixin
from skprob.copulas import Copula
from skprob.distributions import Samples, Scenarios
from skprob.model_selection import OutOfFold
from skprob.multivariate._capacities import site_columns
from skprob.multivariate._drawing import ScenarioDraw, check_copula, row_keys
from skprob.multivariate._marginals import (
    Marginal,
    joint_tags,
    named_target,
    output_estimators,
    shared_folds,
)
from skprob.multivariate._model_inputs import ModelInputs
from skprob.multivariate._outputs import LongRows, Rows
from skprob.multivariate._pooled_marginals import pooled_site
from skprob.multivariate._smoothing import check_smoothing, smoothed
from skprob.multivariate._uniforms import Request, fit_marginals


class CopulaForecaster(ForecasterMixin, BaseEstimator):
    r"""Scenarios over sites, lead times or both, from any forecaster of one output.

    Each output gets a marginal forecast :math:`F_j`. The copula learns from the out-of-fold
    values :math:`F_j(y_j)`, randomised across point masses, and a scenario is
    :math:`F_j^{-1}(u_j)` for a draw :math:`u` from it. The draws are stratified, so an output's
    scenarios are evenly spaced quantiles of its marginal. A row's scenarios do not depend on
    which other rows are asked for, unless its marginals do. They say nothing about the
    dependence between rows.

    Parameters
    ----------
    estimator : forecaster or dict
        Cloned for each output, or ``{output: forecaster}``. Pipelines and searches work. One with
        a ``site``, such as :class:`PooledForecaster`, is fitted once on the rows of all outputs,
        so that a site may have little history or none. Their `columns` are then matched by name,
        less the site's, or else by position.
    copula : Copula, optional
        By default ``GaussianCopula()``.
    columns : dict, optional
        ``{output: [columns of X]}``. By default each output sees all.
    sites : DataFrame, optional
        Indexed by the columns of ``y``. With ``capacity``, the estimator and its bounds work on
        power as a share of it. With ``latitude`` and ``longitude``, the copula knows distances.
    capacity : dict, optional
        ``{site: column of X}`` with the capacity that is available in each row, in place of that
        in `sites`. It is no feature. A row with 0 teaches nothing, and its forecast is 0.
    n_scenarios : int, default=1000
    lead_time : str, optional
        For tables from :func:`~skprob.preprocessing.to_wide`, the name of the leads in their
        columns. One model (for each site) then serves all leads. It sees the long table, indexed
        by run and ``time``, with the lead as a further feature of this name. The keys of
        `estimator` and `columns` are then the sites.
    smoothing : "auto" or float, default="auto"
        With `lead_time`, the copula learns from errors that are averaged along the leads, with
        the weight ``smoothing ** k`` at ``k`` leads away. Otherwise the forecast's own jitter from
        lead to lead makes paths too rough, and ramps too frequent. "auto" takes the value from 0
        to 0.6 at which paths change as much as the measurements did. The marginals stay the same.
    cv : int, splitter, iterable of splits or "prefit", optional
        The folds of the rows of ``X``; by default five blocks of each output's measured rows, or
        the estimator's own. "prefit" takes fitted estimators, which must not have seen ``X``.
    random_state : int, RandomState or Generator, optional
    n_jobs : int, optional
        Models fitted at once, through joblib.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    names_ : list
        The outputs: the columns of ``y``.
    estimators_ : dict
        The fitted model of each output; with `lead_time`, of each site or else of None.
    copula_ : Copula
    pit_ : DataFrame of shape (n, n_outputs)
        The out-of-fold PIT values, which are uniform if the marginals are calibrated.
    smoothing_ : float
    columns_, sites_, leads_, sample_weight_, seed_
        Each model's features by position, and what else `fit` was given, after its checks.

    See Also
    --------
    PortfolioForecaster : Totals and scenarios from a long table, with a row for each site and time.
    CopulaUpscaler : For sites that have neither a meter nor a weather forecast.

    References
    ----------
    Gilbert, Browell and McMillan, "Leveraging turbine-level data for improved probabilistic
    wind power forecasting", equations 6 to 13. Henze et al., "Probabilistic upscaling and
    aggregation of wind power forecasts", equations 3 to 7.

    Examples
    --------
    >>> from skprob import Climatology, CopulaForecaster
    >>> from skprob.datasets import make_wind_farms
    >>> farms = make_wind_farms(3, n_days=20, capacity="random", random_state=0)
    >>> model = CopulaForecaster(Climatology(bounds=(0, 1)), sites=farms.sites)
    >>> model.fit(farms.X, farms.y).predict_dist(farms.X[:24])
    Scenarios(rows=24, scenarios=1000, outputs=3)
    >>> model.predict_total(farms.X[:24], ["farm1", "farm3"])
    Samples(rows=24, members=1000)
    """

    _learned: LearnedRows

    def __init__(
        self,
        estimator: Any,
        copula: Copula | None = None,
        *,
        columns: Mapping[Hashable, Sequence[Column]] | None = None,
        sites: pd.DataFrame | None = None,
        capacity: Mapping[Hashable, Column] | str | None = None,
        n_scenarios: int = 1000,
        lead_time: Column | None = None,
        smoothing: float | str = "auto",
        cv: Any = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.copula = copula
        self.columns = columns
        self.sites = sites
        self.capacity = capacity
        self.n_scenarios = n_scenarios
        self.lead_time = lead_time
        self.smoothing = smoothing
        self.cv = cv
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the marginals and the copula. `y` has a column for each output, NaN allowed."""
        self.fit_predict_marginals(X, y, sample_weight, rows=[])
        return self

    def fit_predict_marginals(
        self, X: Any, y: Any, sample_weight: ArrayLike | None = None, *, rows: Any = None
    ) -> dict[Hashable, OutOfFold]:
        """Fit, and return each model's out-of-fold forecasts of its measured rows.

        With capacities they are shares. `rows` limits them to some positions in `X`, to save
        memory. With `lead_time`, positions are those of the long table, in order of run and lead.
        """
        check_scalar(self.n_scenarios, "n_scenarios", Integral, min_val=1)
        check_copula(self.copula)
        given = check_smoothing(self.smoothing) if self.lead_time is not None else 0.0
        table, y = check_table(self, X, reset=True), as_pandas(y)
        self.sample_weight_ = check_weights(sample_weight, table)
        target = check_target(y, table, multi_output=True, sample_weight=self.sample_weight_)
        teaching = _teaching(target, self.sample_weight_)
        learned, counts = LearnedRows.of_history(table, target, teaching)
        target = np.where((teaching & ~counts)[:, np.newaxis], np.nan, target)
        seen = self._rows(table)
        self.leads_ = seen.leads
        named = self.sites, self.columns, self.estimator, self.capacity
        self.names_, keys = seen.outputs(y, target.shape[1], *named)
        self.sites_ = None if self.sites is None else check_sites(self.sites, keys, required=())
        self._kind = seen.kind(y, self.sites)
        self._changing = site_columns(seen.table, self.capacity, keys, "capacity")
        self.columns_ = {
            key: [position for position in own if position not in self._changing.values()]
            for key, own in seen.columns(self.columns, keys).items()
        }
        self.seed_ = draw_seed(self.random_state)

        cv = seen.folds(shared_folds(self.cv, table, y, prefit=True))
        models = output_estimators(self.estimator, keys, self.seed_, prefit=cv == "prefit")
        weights = None if self.sample_weight_ is None else seen.gather(self.sample_weight_)
        inputs = self._inputs(seen)
        tasks = [
            Marginal(key, models[key], inputs.features(key), shares, weights, cv, seen.runs)
            for key, shares in inputs.targets(target).items()
        ]
        keep = np.arange(len(seen.table))
        keep = keep if rows is None else np.flatnonzero(np.isin(seen.positions, rows))
        slots = seen.slots if given is None else None
        request = Request(self.seed_, inputs.in_shares, keep, slots)
        site = pooled_site(self.estimator)
        results = fit_marginals(tasks, request, site, n_jobs=self.n_jobs, verbose=self.verbose)
        fitted, pits, smoothings, unseen = zip(*results, strict=True)
        self.smoothing_ = float(np.nanmean(smoothings)) if given is None else given
        self.estimators_ = dict(zip(keys, fitted, strict=True))
        self.pit_ = self._pit_table(pits, seen, table)
        self._order = time_order(table)
        self._fitted_on = learned
        self._weight_unit = weight_unit(sample_weight, len(table))
        self._fit_copula()
        return {key: seen.as_given(own) for key, own in zip(keys, unseen, strict=True)}

    @available_if(lambda self: self.copula is None or hasattr(self.copula, "partial_fit"))
    @in_turn
    def partial_fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Update the copula with later rows, and keep the marginals. The first call is `fit`.

        Rows go :doc:`by their timestamp </bad-measurements>`, if they have one.
        """
        if not hasattr(self, "copula_"):
            return self.fit(X, y, sample_weight)
        table, rows = self._fitted_rows(X)
        weights = later_weights(sample_weight, table, self._weight_unit)
        target = named_target(y, table, self.names_, weights)
        news = self._learned.news(table, target, _teaching(target, weights))
        if not (is_new := news.counts).any():
            self._learned = news.learned
            return self
        order = time_order(table)
        new = order[is_new[order]]
        rng = np.random.default_rng([self.seed_, *row_keys(take_rows(table, new))])
        fresh = np.where(is_new[:, np.newaxis], target, np.nan)
        pits = self._inputs(rows).pits(self.estimators_, fresh, rng)
        uniforms = self._smoothed(self._pit_table(pits, rows, table)).iloc[new]
        self.copula_.partial_fit(uniforms, sample_weight=weights[new])
        self._learned = news.learned
        return self

    def with_copula(self, copula: Copula) -> Self:
        """A copy with another copula, fitted to `pit_`. The marginals are shared, not refitted.

        Rows given to `partial_fit` are not in `pit_`, so the new copula does not learn from them.
        """
        check_is_fitted(self, "copula_")
        twin = copy(self)
        twin.copula = copula
        return twin._fit_copula()

    def predict_dist(self, X: Any) -> Scenarios:
        """The joint forecast of each row of `X`, in the unit of ``y``."""
        table, rows = self._fitted_rows(X)
        draw = ScenarioDraw(self.copula_, self.n_scenarios, self.seed_, table)
        terms = self._inputs(rows).terms(self.estimators_, range(len(self.names_)))
        _, marginals, weights = zip(*terms, strict=True)
        scale = np.column_stack(weights)
        values = draw.scenarios(marginals, lambda paths, chunk: paths * scale[chunk, np.newaxis])
        present = np.tile(rows.slots >= 0, len(self.estimators_))
        return Scenarios(
            values, self.names_, present=present, index=row_index(table), kind=self._kind
        )

    def predict_total(self, X: Any, names: Iterable[Hashable] | None = None) -> Samples:
        """The distribution of the sum of some or all outputs.

        It is ``predict_dist(X).total(names)``, scenario by scenario, but holds only the sums and
        one model's forecast in memory, and skips the models that it does not need.
        """
        table, rows = self._fitted_rows(X)
        outputs = output_positions(self.names_, self.names_ if names is None else names)
        draw = ScenarioDraw(self.copula_, self.n_scenarios, self.seed_, table)
        terms = self._inputs(rows).terms(self.estimators_, sorted(outputs))
        return Samples(draw.total(terms), index=row_index(table))

    def _rows(self, table: Table) -> Rows:
        return Rows(table) if self.lead_time is None else LongRows(table, self.lead_time)

    def _fitted_rows(self, X: Any) -> tuple[Table, Rows]:
        check_is_fitted(self, "copula_")
        rows = self._rows(with_times(as_table(X), self))
        if rows.leads != self.leads_:
            raise ValueError(
                f"X has the leads {rows.leads}, but the model was fitted on {self.leads_}. Give "
                "it the same columns, as with X.reindex(columns=X_train.columns)."
            )
        return check_table(self, X, reset=False), rows

    def _inputs(self, rows: Rows) -> ModelInputs:
        return ModelInputs(rows, self.columns_, self.sites_, self._changing)

    def _pit_table(self, pits: Iterable[FloatArray], rows: Rows, table: Table) -> pd.DataFrame:
        values = np.hstack([rows.spread(pit) for pit in pits])
        return pd.DataFrame(values, row_index(table), pd.Index(self.names_))

    def _smoothed(self, pits: pd.DataFrame) -> pd.DataFrame:
        by_site = smoothed(
            pits.to_numpy().reshape(len(pits), len(self.columns_), -1), self.smoothing_
        )
        return pd.DataFrame(by_site.reshape(pits.shape), pits.index, pits.columns)

    def _migrate_from_1(self, state: dict[str, Any]) -> None:
        if "copula_" in state:
            pits = state["pit_"]
            state["smoothing_"], state["_order"] = 0.0, np.arange(len(pits))
            hours = None if row_times(pits) is None else row_hours(pits)[pits.notna().any(axis=1)]
            state["_fitted_on"] = state["_learned"] = LearnedRows(hours)
        state.update(_changing={}, _kind="lead" if state.get("leads_") else None, _weight_unit=1.0)

    def _fit_copula(self) -> Self:
        sites = self.sites_
        if sites is None and self.leads_ is not None and None not in self.columns_:
            sites = list(self.columns_)
        self.copula_ = check_copula(self.copula).fit(
            self._smoothed(self.pit_).iloc[self._order],
            sample_weight=take_rows(self.sample_weight_, self._order),
            sites=sites,
            leads=self.leads_,
        )
        self._learned = self._fitted_on
        return self

    def __sklearn_tags__(self) -> Tags:
        return joint_tags(super().__sklearn_tags__(), self.estimator)


def _teaching(y: FloatArray, weights: FloatArray | None) -> np.ndarray:
    return np.asarray(~np.isnan(y).all(axis=1) & (True if weights is None else weights > 0))
