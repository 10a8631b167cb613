"""One model of many farms, which also serves a farm with little history or none."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skprob._data.tables import Column, Table, check_table, row_index, take_rows
from skprob._data.time import Duration, duration_hours
from skprob._data.validation import (
    TAILED_PERCENTILES,
    FloatArray,
    IntArray,
    check_weights,
    clip_to_bounds,
)
from skprob._online.journal import DAY, Rows
from skprob._online.meter import Range
from skprob._online.policy import first_open_hour
from skprob._runtime.parallel import run_tasks
from skprob._runtime.warnings import held_warnings, warn
from skprob.base import check_forecaster, inherit_tags, predict_dist
from skprob.distributions import Distribution, Quantiles
from skprob.model_selection import OutOfFold
from skprob.operation._learner import (
    LearnsByTimestamp,
    Update,
    check_measurements,
    fit_with_forecasts,
    without_unweighted,
)
from skprob.operation._long_table import (
    find_site,
    grouped_by_site,
    read_sites,
    rows_by_site,
    site_in_index,
)
from skprob.operation._pooled_fitting import (
    farm_folds,
    fit_own,
    from_shared_features,
    hours_per_row,
    numbers_of,
    run_quietly,
    seen_table,
    site_capacities,
    stranger_squares,
    warn_of_sizes,
)
from skprob.operation._site_effects import SitePrior, WeatherBasis, history_sums, normal_scores

# Errors are alike for hours, so this many hours of a farm count as one independent case.
_CASE_HOURS = 9
# With so much history, a farm's own model counts as much as the shared one.
_EVEN_HOURS = 120 * DAY


class _Shared(NamedTuple):
    """The forecast of the model of all farms, each row's place in the weather, and its features."""

    forecast: Distribution
    places: FloatArray
    features: Any


class PooledForecaster(LearnsByTimestamp, BaseEstimator):
    """One model of many farms, which also forecasts a new or unmetered farm from its weather.

    `X` is a long table: the rows of all farms, each with its own weather. `estimator` learns from
    all of them, and does not see which farm a row is from. Each farm's measurements then correct
    that forecast, by expected power and by weather, as far as their number allows. What is still
    unknown of a farm widens its intervals, by as much as the farms differ from models that have
    not seen them. A farm with a long history also gets a model of its own, which is averaged in.

    `partial_fit` updates the corrections, also of a farm that `fit` has not seen.

    Parameters
    ----------
    estimator : forecaster
        Any forecaster of one output, or a pipeline that ends in one. Any
        :class:`~skprob.WindFeatures` in it keeps the farms apart.
    site : str, int or None
        The column or index level that names each row's farm. With None it is ``site``, and a
        table without that is one farm.
    sites : DataFrame, optional
        A row for every farm, metered or not, indexed by name. With a column ``capacity``, `y` is
        in its unit and `estimator` works on shares of it. Otherwise give `y` as shares.
    min_history : duration or None, default="60D"
        The measured time from which `fit` gives a farm its own model; None for never.
    n_jobs : int, optional
        Models fitted at once, through joblib.

    Attributes
    ----------
    estimator_ : forecaster
        The model of all farms.
    estimators_ : dict
        The farms' own models, by name as text.
    history_ : Series
        The days of measurements learned of each farm.
    learned_until_ : Timestamp or None

    See Also
    --------
    WindFarmForecaster : With ``site``, this estimator with measured defaults.
    PortfolioForecaster : Totals and scenarios of the farms of a long table.
    CopulaUpscaler : For farms that have no weather forecast of their own.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skprob import PooledForecaster, QuantileGBT
    >>> X = pd.DataFrame({"farm": ["a", "b", "c"] * 100, "wind": np.arange(300) % 17})
    >>> y = np.clip(X["wind"] / 12, 0, 1)
    >>> model = PooledForecaster(QuantileGBT(bounds=(0, 1)), site="farm").fit(X, y)
    >>> model.predict(pd.DataFrame({"farm": ["new"], "wind": [6]})).round(1)
    array([0.5])
    """

    farm_parameters = ("site",)
    _checks_meter = _relearns_fitted = True
    _forecasts_from_rows = False

    def __init__(
        self,
        estimator: Any,
        *,
        site: Column | None,
        sites: pd.DataFrame | None = None,
        min_history: Duration | None = "60D",
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.site = site
        self.sites = sites
        self.min_history = min_history
        self.n_jobs = n_jobs

    @property
    def history_(self) -> pd.Series:
        """The days of measurements learned of each farm."""
        check_is_fitted(self)
        days = {site: sums[-1, -1] * _CASE_HOURS / DAY for site, sums in self._sums.items()}
        return pd.Series(days, name="days").sort_index()

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Learn from the rows of all farms. NaN in `y` means not measured."""
        self._fit(X, y, sample_weight, hand_over=False)
        return self

    def predict_dist(self, X: Any) -> Quantiles:
        """The forecast distribution of each row of `X`, whether or not its farm is known."""
        check_is_fitted(self, "estimator_")
        table = self._check_table(X)
        sites = read_sites(table, self._site)
        self._doubt_names(table, sites)
        parts = [(site, rows, self._sums.get(site)) for site, rows in rows_by_site(sites).items()]
        forecast = self._forecast(table, sites, self._shared(table), parts)
        if not self._knows_strangers and (new := ~np.isin(sites, list(self._sums))).any():
            warn(
                "new farm",
                f"{new.sum()} rows are of farms with no measurements, such as "
                f"{str(sites[new][0])!r}, and the model knows too few farms to tell how much one "
                "differs from another. Their intervals may be too narrow. Fit on more farms.",
            )
        return forecast

    def fit_out_of_fold(self, X: Any, y: Any, sample_weight: Any = None) -> Any:
        return self._fit(X, y, sample_weight, hand_over=True)

    def _fit(self, X: Any, y: Any, sample_weight: Any, hand_over: bool) -> OutOfFold | None:
        check_forecaster(self.estimator)
        table = check_table(self, X, reset=True)
        self._site = find_site(table, self.site)
        self._capacities = site_capacities(self.sites)
        capacity = self._capacity_of(read_sites(table, self._site))
        y = without_unweighted(y, table, check_weights(sample_weight, table))
        given = self._begin(table, check_measurements(y, table), sample_weight, site=self._site)
        self._journal.farms = tuple(sorted({*self._journal.farms, *(self._capacities or ())}))
        order = given.order()
        rows, weather = given.take(order), site_in_index(take_rows(table, order), self._site)
        shares = self._shares(rows.y, capacity[order])
        weights = None if sample_weight is None else rows.weights
        self._row_cases = hours_per_row(rows) / _CASE_HOURS
        cases = np.where(np.isnan(shares), 0, rows.weights * self._row_cases)

        model = grouped_by_site(self.estimator, table, self._site)
        fitted, unseen = fit_with_forecasts(model, weather, shares, weights, n_jobs=self.n_jobs)
        tested, shared = unseen.rows, unseen.forecast.with_index(None)
        self._bounds = shared.bounds
        if self._capacities is not None and 1.5 < self._bounds[1] < np.inf:
            raise ValueError(
                f"The estimator's upper bound is {self._bounds[1]:g}, but where sites has a "
                "capacity it works on shares of that. Use bounds=(0, 1)."
            )
        features, power = numbers_of(seen_table(fitted, weather))[tested], shared.mean()
        counts = cases[tested] > 0
        self._basis = WeatherBasis(features[counts], power[counts])
        places = self._basis.places(features, power)
        scores = np.column_stack(normal_scores(shared, np.nan_to_num(shares[tested])))

        def sums_of(part: IntArray) -> FloatArray:
            return history_sums(self._basis(places[part]), scores[part], cases[tested[part]])

        farms = rows_by_site(rows.sites[tested])
        self._sums = {site: sums_of(part) for site, part in farms.items() if counts[part].any()}
        noted = replace(rows.take(tested), notes=np.column_stack([scores, places]))
        self._note_fitted(noted)
        is_closed = noted.hours < first_open_hour(self._journal.last_hour)
        self._closed_sums = self._added({}, noted.take(counts & is_closed))
        own = self._fit_farms(model, weather, rows, shares, weights, hand_over)
        self.estimator_ = fitted
        if not hand_over:
            return None

        values = np.empty((len(tested), len(TAILED_PERCENTILES)))
        for site, part in farms.items():
            days = np.unique(rows.hours[tested[part]] // DAY, return_inverse=True)[1]
            fold = days * 5 // (days.max() + 1)
            for block in (part[fold == number] for number in np.unique(fold)):
                rest = self._sums[site] - sums_of(block) if site in self._sums else None
                values[block] = self._corrected(site, rest, shared[block], places[block])
            if site in own:
                _, mine, its = np.intersect1d(tested, own[site].rows, return_indices=True)
                values[mine] = self._blended(site, values[mine], own[site].forecast[its])
        back = np.argsort(order[tested])
        positions, index = order[tested][back], row_index(table)
        labels = positions if index is None else index[positions]
        return OutOfFold(positions, self._in_unit(values[back], capacity[positions], labels), [])

    def _fit_farms(
        self, model: Any, X: Table, rows: Rows, y: FloatArray, weights: Any, hand_over: bool
    ) -> dict[str, OutOfFold]:
        """Learn how farms differ, and fit their own models. Gives those models' forecasts."""
        farms = rows_by_site(rows.sites)
        hours = {site: sums[-1, -1] * _CASE_HOURS for site, sums in self._sums.items()}
        if self._capacities is None:
            warn_of_sizes([np.nanmax(y[farms[s]]) for s in hours if hours[s] >= 60 * DAY])
        never = self.min_history is None or len(hours) < 2 or isinstance(model, FrozenEstimator)
        least = np.inf if never else duration_hours(self.min_history, "min_history")
        old = [site for site in hours if hours[site] >= least - 1e-6]
        tasks = [
            partial(fit_own, model, take_rows(X, own), y[own], take_rows(weights, own), hand_over)
            for own in (farms[site] for site in old)
        ]
        tasks += [
            partial(stranger_squares, model, X, y, weights, *fold)
            for fold in farm_folds(rows, ~np.isnan(y))
        ]
        results = run_tasks(run_quietly, tasks, n_jobs=self.n_jobs, label="farms")
        own, squares = dict(zip(old, results, strict=False)), results[len(old) :]
        self._knows_strangers = bool(squares)
        self._prior = SitePrior(self._sums, np.concatenate(squares).mean() if squares else None)
        self.estimators_ = {site: fitted for site, (fitted, _) in own.items()}
        self._own_weights = {site: float(hours[site] / (hours[site] + _EVEN_HOURS)) for site in old}
        return {
            site: unseen._replace(rows=farms[site][unseen.rows])
            for site, (_, unseen) in own.items()
            if hand_over
        }

    def _shared(self, X: Table) -> _Shared:
        weather = site_in_index(X, self._site)
        shared = predict_dist(self.estimator_, weather).with_index(None)
        features = seen_table(self.estimator_, weather)
        return _Shared(shared, self._basis.places(numbers_of(features), shared.mean()), features)

    def _forecast(self, X: Table, sites: NDArray, common: _Shared, parts: list[Any]) -> Quantiles:
        """Each of the `parts` is a farm, some of its rows, and the sums that correct them."""
        (shared, places, features), capacity = common, self._capacity_of(sites)
        values = np.empty((len(X), len(TAILED_PERCENTILES)))
        for site, rows, sums in parts:
            values[rows] = self._corrected(site, sums, shared[rows], places[rows])
            if site in self.estimators_:
                model = self.estimators_[site]
                # The shared model has judged these rows, and has seen more kinds of weather.
                with held_warnings():
                    own = from_shared_features(model, self.estimator_, features, rows)
                    if own is None:
                        own = predict_dist(model, site_in_index(take_rows(X, rows), self._site))
                values[rows] = self._blended(site, values[rows], own)
        return self._in_unit(values, capacity, row_index(X))

    def _day_ahead(self, update: Update) -> Quantiles:
        """The rows of an update that is not yet learned, forecast as two days before each."""
        rows, common = update.rows, self._shared(update.X)
        fresh = replace(rows, notes=self._notes(rows, common)).take(update.is_due)
        known = self._learnable(self._journal.rows)
        known = known.take(fresh.find(known, by_run=True) < 0)
        known = known.joined(fresh.take(~np.isnan(fresh.y)))
        parts = []
        for site, own in rows_by_site(rows.sites).items():
            past, days = known.take(known.sites == site), rows.hours[own] // DAY
            sums, since = self._closed_sums, -np.inf
            for day in np.unique(days):
                until = (day - 1) * DAY
                sums = self._added(sums, past.take((past.hours >= since) & (past.hours < until)))
                parts.append((site, own[days == day], sums.get(site)))
                since = until
        return self._forecast(update.X, rows.sites, common, parts)

    def _corrected(
        self, site: str, sums: FloatArray | None, shared: Distribution, places: FloatArray
    ) -> FloatArray:
        scores = self._prior.effect(site, sums).scores(self._basis(places), TAILED_PERCENTILES)
        return shared.ppf(ndtr(np.clip(scores, -6, 6)))

    def _blended(self, site: str, values: FloatArray, own: Distribution) -> FloatArray:
        return values + self._own_weights[site] * (own.quantile(TAILED_PERCENTILES) - values)

    def _in_unit(self, values: FloatArray, capacity: FloatArray, index: Any) -> Any:
        forecast = Quantiles(
            np.clip(values, *self._bounds), TAILED_PERCENTILES, self._bounds, index=index
        )
        return forecast if self._capacities is None else forecast.scale(capacity)

    def _add_capacities(self, sites: pd.DataFrame | None) -> None:
        if self._capacities is not None:
            self._capacities = (site_capacities(sites) or {}) | self._capacities

    def _capacity_of(self, sites: NDArray[np.str_]) -> FloatArray:
        if self._capacities is None:
            return np.ones(len(sites))
        if unknown := sorted(set(sites.tolist()) - set(self._capacities)):
            raise ValueError(
                f"sites has no row for {unknown[:10]}; its index begins "
                f"{list(self._capacities)[:5]}. List every farm there before fit, metered or not."
            )
        return pd.Series(self._capacities)[sites].to_numpy()

    def _shares(self, y: FloatArray, capacity: FloatArray) -> FloatArray:
        if self._capacities is not None and (over := y > 1.5 * capacity).any():
            raise ValueError(
                f"y reaches {y[over][0]:g} at a farm whose capacity is {capacity[over][0]:g}. Give "
                "y and the capacity of sites in the same unit."
            )
        return y / capacity

    def _range(self, y: FloatArray) -> Range:
        if self._capacities is None:
            return super()._range(y)
        return Range(0.0, np.nan, None, self._capacities)

    def _check_measurements(self, y: Any, X: Table) -> FloatArray:
        capacity = self._capacity_of(read_sites(X, self._site))
        clip_to_bounds(self._shares(y, capacity), self._bounds)
        return y

    def _note(self, update: Update) -> FloatArray:
        return self._notes(update.rows, self._shared(update.X))

    def _notes(self, rows: Rows, common: _Shared) -> FloatArray:
        shares = rows.y / self._capacity_of(rows.sites)
        return np.column_stack(
            [*normal_scores(common.forecast, np.nan_to_num(shares)), common.places]
        )

    def _learn(self, closed: Rows, still_open: Rows) -> None:
        self._closed_sums = self._added(self._closed_sums, closed)
        self._sums = self._added(self._closed_sums, still_open)

    def _added(self, sums: dict[str, FloatArray], rows: Rows) -> dict[str, FloatArray]:
        sums = dict(sums)
        for site, own in rows_by_site(rows.sites).items():
            notes, cases = rows.notes[own], rows.weights[own] * self._row_cases
            sums[site] = sums.get(site, 0) + history_sums(self._basis(notes[:, 2:]), notes, cases)
        return sums

    def __sklearn_tags__(self) -> Tags:
        return inherit_tags(super().__sklearn_tags__(), self.estimator)
