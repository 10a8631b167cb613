"""Forecasts that follow the changes of a farm that nobody announces."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skprob._data.tables import Table, check_table, row_index, stated, take_rows
from skprob._data.validation import (
    TAILED_PERCENTILES,
    Bounds,
    FloatArray,
    check_bounds,
    check_weights,
)
from skprob._fitting.point_model import is_prefit
from skprob._online.journal import DAY, Rows, site_labels
from skprob._online.policy import first_open_hour
from skprob._runtime.warnings import held_warnings, warn
from skprob.base import check_forecaster, final_estimator, inherit_tags, predict_dist
from skprob.distributions import Distribution, Quantiles, Samples
from skprob.model_selection import OutOfFold
from skprob.operation._drift import CASE_HOURS, SCORES, Drift, gain, moved, source_scores
from skprob.operation._learner import (
    LearnsByTimestamp,
    Update,
    check_measurements,
    fit_with_forecasts,
    without_unweighted,
)
from skprob.operation._long_table import rows_by_site
from skprob.operation._pooled import PooledForecaster

# The estimator is fitted again if tracking saves this share of the loss over so many days.
_WORTH_REFIT, _REFIT_DAYS = 0.01, 120
# A farm under this level is stopped, and says little of its power curve.
_STOPPED = 0.3
# On a history of so many days the spread of the normal scores is doubled, and the widening
# fades with this power of the days. Both make the 80 % interval hold on GEFCom2014's first year.
_DOUBLING_DAYS, _FADING = 4.0, 1.3
# A pooled estimator looks after the farms that had less history than this.
_YOUNG_DAYS = 60
# Beyond these levels, a meter in another unit is as likely as a change in the farm.
_USUAL_LEVELS = (0.2, 3.0)
_CEILING_NOISE = 0.02
_UNSETTLED_HOURS = 2 * DAY


class _Replay(NamedTuple):
    """A fitted estimator, its out-of-fold forecasts, and each farm's drift through them."""

    model: Any
    unseen: OutOfFold
    drifts: dict[str, Drift]
    closed: dict[str, Drift]
    """The drifts before the rows that can still be revised."""
    tested: Rows


class TrackingForecaster(LearnsByTimestamp, BaseEstimator):
    """Any forecaster, following the changes in a farm's level and ceiling that nobody announces.

    The *level* scales all output, as when turbines are added or stopped. The *ceiling* is the
    output in strong wind, which a fault or a grid limit moves alone. The forecast's *shift* and
    *spread* keep its quantiles calibrated. All four are learned from each day's measurements.

    Kalman filters of several speeds run side by side, from one that never moves to one that
    takes a jump in a few days. Each counts by how well it has forecast two days ahead of late.
    So a steady farm is left alone, and its first fault is still followed.

    If the farm changed during the history, the estimator is fitted again on power with those
    changes taken out, which sharpens it. On a short history the spread is widened.

    Parameters
    ----------
    estimator : forecaster
        Any forecaster of power, or a pipeline that ends in one. `partial_fit` leaves it as it
        is, and forecasts stay within its bounds. Known capacities and limits belong in a
        :class:`CapacityForecaster` around this one. Each farm of a long table is followed by
        itself, if the estimator takes a ``site`` or `X` has a column so called.
    cv : int, splitter, iterable of splits or "prefit", optional
        The folds of :func:`~skprob.model_selection.out_of_fold`. With ``"prefit"``, or a
        ``FrozenEstimator``, the estimator stays as it is, and the rows must be new to it.
    n_jobs : int, optional
        Folds fitted at once.

    Attributes
    ----------
    estimator_ : forecaster
    changes_ : DataFrame
        What was known at the end of each day (UTC) of the last five years; for several farms,
        by site and day. ``level`` and ``spread`` are factors, ``ceiling`` is in the unit of `y`,
        and ``shift`` is in normal scores. Forecasts use the latest state, for rows of any time.
    learned_until_ : pandas.Timestamp or None

    See Also
    --------
    CapacityForecaster : For the changes that are known.
    WindFarmForecaster : Both of them, with wind features and a forecaster.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from skprob import QuantileGBT, TrackingForecaster
    >>> rng = np.random.default_rng(0)
    >>> hours = pd.date_range("2024-01-01", periods=2400, freq="h")
    >>> X = pd.DataFrame({"wind": rng.uniform(0, 16, 2400)}, index=hours)
    >>> y = np.clip((X["wind"] + rng.normal(size=2400) - 3) / 10, 0, 1)
    >>> model = TrackingForecaster(QuantileGBT(bounds=(0, 1), random_state=0))
    >>> model = model.fit(X[:1440], y[:1440]).partial_fit(X[1440:], 0.7 * y[1440:])
    >>> model.changes_[["level", "ceiling"]].iloc[[59, -1]].round(1)
                level  ceiling
    time
    2024-02-29    1.0      1.0
    2024-04-09    0.7      0.7
    """

    _checks_meter = _relearns_fitted = True
    _forecasts_from_rows = False
    # The hour at which the history ended, and the factor by which the spread is widened there.
    _widening: tuple[float, float] | None = None
    _closed_until = -np.inf
    _mature: tuple[str, ...] | None = None  # The farms that were followed in `fit`.

    def __init__(self, estimator: Any, *, cv: Any = None, n_jobs: int | None = None) -> None:
        self.estimator = estimator
        self.cv = cv
        self.n_jobs = n_jobs

    @property
    def changes_(self) -> pd.DataFrame:
        """The level, ceiling, shift and spread, day by day."""
        check_is_fitted(self)
        tables = {}
        for site, drift in sorted(self._drifts.items()):
            level, over_level, shift, spread = drift.track.T
            columns = {
                "level": np.exp(level),
                "ceiling": np.minimum(np.exp(level + over_level), drift.bounds[1]) * drift.top,
                "shift": shift,
                "spread": np.exp(spread),
            }
            days = self._journal.timestamps(drift.days * DAY).rename("time")
            tables[site] = pd.DataFrame(columns, index=days)
        if not tables:
            return pd.DataFrame(columns=["level", "ceiling", "shift", "spread"], dtype=float)
        return tables[""] if list(tables) == [""] else pd.concat(tables, names=["site"])

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the estimator, and follow the farm through the history. NaN is not measured."""
        self._fit(X, y, sample_weight)
        return self

    def predict_dist(self, X: Any) -> Quantiles:
        """The forecast distribution of each row of `X`, for the farm as it now is."""
        check_is_fitted(self, "estimator_")
        table = self._check_table(X)
        states, tops = np.zeros((len(table), 4)), np.ones(len(table))
        sites = site_labels(table, self._journal.site)
        self._doubt_names(table, sites)
        for site, rows in rows_by_site(sites).items():
            if site in self._drifts:
                states[rows], tops[rows] = self._drifts[site].state, self._drifts[site].top
        _warn_of_strange_levels(np.exp(states[:, 0]))
        forecast = predict_dist(self.estimator_, table)
        return self._corrected(forecast, states, tops).with_index(row_index(table))

    def __sklearn_tags__(self) -> Tags:
        return inherit_tags(super().__sklearn_tags__(), self.estimator)

    def fit_out_of_fold(self, X: Any, y: Any, sample_weight: Any = None) -> OutOfFold:
        """Fit, and forecast each training row with what was known two days before it."""
        rows, (_, unseen, drifts, *_) = self._fit(X, y, sample_weight)
        tested = rows.take(unseen.rows)
        states, tops = np.zeros((len(tested), 4)), np.ones(len(tested))
        for site, own in rows_by_site(tested.sites).items():
            if site in drifts:
                states[own] = drifts[site].known_on(tested.hours[own] // DAY)
                tops[own] = drifts[site].top
        return unseen._replace(forecast=self._corrected(unseen.forecast, states, tops))

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> tuple[Rows, _Replay]:
        check_forecaster(self.estimator)
        table = check_table(self, X, reset=True)
        weights = check_weights(sample_weight, table)
        target = check_measurements(without_unweighted(y, table, weights), table)
        rows = self._begin(table, target, sample_weight)
        can_pool = not isinstance(self.estimator, FrozenEstimator)
        self._is_pooled = can_pool and bool(stated(self, "site"))
        self._has_row_limits = bool(stated(self, "capacity", "limit"))
        best = self._replay(table, rows, rows.y, weights)
        if (steady := self._without_drift(rows, best.drifts)) is not None:
            with held_warnings():
                second = self._replay(table, rows, steady, weights)
            best = min(best, second, key=lambda run: sum(d.losses[1] for d in run.drifts.values()))
        self.estimator_ = best.model
        days = _measured_days(rows, self._journal.step)
        factor = (
            1.0 if is_prefit(self.estimator, self.cv) else 1 + (_DOUBLING_DAYS / days) ** _FADING
        )
        self._widening, self._mature = (self._journal.last_hour, factor), tuple(best.drifts)
        self._closed, self._closed_until = best.closed, -np.inf
        self._settled: tuple[float, dict[str, Drift]] | None = None
        self._note_fitted(best.tested)
        self._learn(best.tested.take(slice(0)), self._learnable(self._journal.rows))
        return rows, best

    def _replay(self, X: Table, rows: Rows, y: FloatArray, weights: FloatArray | None) -> _Replay:
        """Fit the estimator to `y`, and follow the measurements in `rows` with its forecasts."""
        model, unseen = fit_with_forecasts(
            self.estimator, X, y, weights, cv=self.cv, n_jobs=self.n_jobs
        )
        self._bounds = self._bounds_of(unseen.forecast, rows.y)
        tested = rows.take(unseen.rows)
        tested.notes = unseen.forecast.quantile(ndtr(SCORES))
        tested = tested.take(tested.order())
        tested = tested.take(~np.isnan(tested.y) & (tested.repeats >= 0))
        self._top = _usual_top(tested.notes)
        drifts = {
            site: Drift(_usual_top(tested.notes[own]), self._bounds)
            for site, own in rows_by_site(tested.sites).items()
            if not self._is_pooled
            or _measured_days(tested.take(own), self._journal.step) >= _YOUNG_DAYS
        }
        tested = tested.take(np.isin(tested.sites, list(drifts)))
        is_open = tested.hours >= first_open_hour(self._journal.last_hour)
        closed, tested = self._followed(drifts, tested.take(~is_open)), tested.take(is_open)
        return _Replay(model, unseen, self._followed(closed, tested), closed, tested)

    def _without_drift(self, rows: Rows, drifts: dict[str, Drift]) -> FloatArray | None:
        """The measurements as a farm that never changed would have made them, if that pays."""
        if self._is_pooled or is_prefit(self.estimator, self.cv) or not drifts:
            return None
        plain, tracked = np.sum([drift.losses for drift in drifts.values()], axis=0)
        is_short = _measured_days(rows, self._journal.step) < _REFIT_DAYS
        if is_short or self._has_row_limits or tracked >= (1 - _WORTH_REFIT) * plain:
            return None
        steady = rows.y.copy()
        for site, own in rows_by_site(rows.sites).items():
            if site in drifts:
                state = drifts[site].known_on(rows.hours[own] // DAY, lag=0)
                ceiling = drifts[site].top * np.exp(state[:, 0] + state[:, 1])
                factor = gain(rows.y[own] / ceiling, state)
                steady[own] /= np.where(factor > _STOPPED, factor, np.nan)
        return np.clip(steady, *self._bounds)

    def _bounds_of(self, forecast: Distribution, y: FloatArray) -> tuple[float, float]:
        """The limits of power. A forecast of `Samples` does not carry those of its estimator."""
        if self._has_row_limits:
            return forecast.bounds[0], np.inf
        own: Bounds = getattr(final_estimator(self.estimator), "bounds", None)
        lower, upper = check_bounds(own)
        is_same_unit = lower <= np.nanmedian(y) <= upper
        return (lower, upper) if isinstance(forecast, Samples) and is_same_unit else forecast.bounds

    def _check_measurements(self, y: Any, X: Table) -> FloatArray:
        if isinstance(self.estimator_, LearnsByTimestamp):
            return self.estimator_._check_measurements(y, X)
        # Without an upper bound, one calm day gives no scale by which to judge its negative values.
        return check_measurements(y, X, self._bounds if np.isfinite(self._bounds).all() else None)

    def _note(self, update: Update) -> FloatArray:
        if self._settled and (update.rows.hours[update.is_due] < self._settled[0]).any():
            self._settled = None
        notes = np.full((len(update.rows), len(SCORES)), np.nan)
        mature = list(self._closed if self._mature is None else self._mature)
        is_young = self._is_pooled & ~np.isin(update.rows.sites, mature)
        if is_young.any():
            young = update.take(is_young)
            # The pooled model learns these farms too, so only what it has yet missed is followed.
            if self._mature is not None and isinstance(self.estimator_, PooledForecaster):
                notes[is_young] = self.estimator_._day_ahead(young).quantile(ndtr(SCORES))
            young.pass_to(self.estimator_)
        if not is_young.all():
            X = take_rows(update.X, ~is_young) if is_young.any() else update.X
            notes[~is_young] = predict_dist(self.estimator_, X).quantile(ndtr(SCORES))
        # A training row keeps its forecast from out of fold.
        fitted = update.rows.from_fit
        notes[fitted] = update.rows.with_notes(len(SCORES)).notes[fitted]
        return notes

    def _learn(self, closed: Rows, still_open: Rows) -> None:
        edge_before, edge = self._closed_until, first_open_hour(self._journal.last_hour)
        self._closed = self._carried(self._closed, closed, edge_before, edge)
        self._closed_until = edge
        # Days that are seldom revised are not gone through again, unless `_note` has seen one.
        since, drifts = self._settled or (edge, self._closed)
        if since < edge:
            since, drifts = edge, self._closed
        hours = still_open.hours
        until = max(since, (self._journal.last_hour - _UNSETTLED_HOURS) // DAY * DAY)
        settling = still_open.take((hours >= since) & (hours < until))
        drifts = self._carried(drifts, settling, since, until)
        self._settled = until, drifts
        self._drifts = self._carried(drifts, still_open.take(hours >= until), until, np.inf)

    def _carried(
        self, drifts: dict[str, Drift], rows: Rows, since: float, until: float
    ) -> dict[str, Drift]:
        """The drifts after the `rows` between two hours, widened if the history ended there."""
        if self._widening and since <= self._widening[0] < until:
            end, factor = self._widening
            drifts = self._followed(drifts, rows.take(rows.hours <= end))
            drifts |= {site: drifts[site].widened(factor) for site in self._mature or ()}
            rows = rows.take(rows.hours > end)
        return {site: drift.trimmed() for site, drift in self._followed(drifts, rows).items()}

    def _followed(self, drifts: dict[str, Drift], rows: Rows) -> dict[str, Drift]:
        drifts = dict(drifts)
        for site, own in rows_by_site(rows.sites).items():
            hours, y = rows.hours[own], np.clip(rows.y[own], *self._bounds)
            # The runs that forecast one time share its weight.
            _, time, n_runs = np.unique(hours, return_inverse=True, return_counts=True)
            weights = rows.weights[own] * min(self._journal.step, CASE_HOURS) / n_runs[time]
            drift = drifts.get(site) or Drift(self._top, self._bounds)
            drifts[site] = drift.after(hours, rows.notes[own], y, weights)
        return drifts

    def _corrected(self, forecast: Distribution, states: FloatArray, tops: FloatArray) -> Any:
        state, top = states[:, np.newaxis], tops[:, np.newaxis]
        scores = np.clip(source_scores(ndtri(TAILED_PERCENTILES), state), -6, 6)
        plain = forecast.ppf(ndtr(scores))
        values = moved(plain / top, state) * top
        # A point mass at full power stays exactly there, unless the ceiling has clearly moved.
        stays = np.isclose(plain, top, rtol=1e-9, atol=0) & (
            np.abs(values / top - 1) < _CEILING_NOISE
        )
        values = np.where(stays, plain, values)
        lower, upper = self._bounds
        values = np.clip(np.maximum.accumulate(values, axis=1), lower, upper)
        if not self._has_row_limits:
            return Quantiles(values, TAILED_PERCENTILES, self._bounds, index=forecast.index)
        most = forecast.quantile(1) if np.isfinite(forecast.bounds[1]) else forecast._support()[1]
        return Quantiles(values, TAILED_PERCENTILES, self._bounds, index=forecast.index).clip(
            upper=most
        )


def _warn_of_strange_levels(levels: FloatArray) -> None:
    if (strange := levels != np.clip(levels, *_USUAL_LEVELS)).any():
        warn(
            "strange level",
            f"Recent measurements are {levels[strange][0]:.2g} times what the weather would give, "
            f"and the forecasts of {strange.sum()} of {len(levels)} rows follow them. If the "
            "meter's unit has changed, convert it and fit again. If the farm has, give its "
            "capacity as a column.",
        )


def _measured_days(rows: Rows, step: float) -> float:
    return max(len(np.unique(rows.hours[~np.isnan(rows.y)])) * min(step, DAY) / DAY, 1.0)


def _usual_top(quantiles: FloatArray) -> float:
    """The output in the strongest winds: near the highest of the forecasts' 90 % quantiles."""
    upper = np.abs(quantiles[:, np.searchsorted(SCORES, 1.25)])
    return float(np.quantile(upper, 0.98)) or 1.0 if len(upper) else 1.0
