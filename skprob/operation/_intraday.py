"""Any forecast, corrected by the latest measurements."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skprob._data.tables import (
    Column,
    Table,
    as_table,
    check_table,
    column_names,
    numeric_column,
    stated,
)
from skprob._data.time import HOUR, issue_times, row_times, to_seconds, usual_step
from skprob._data.validation import TAILED_PERCENTILES, FloatArray, check_weights
from skprob._online.journal import DAY, Rows
from skprob._runtime.warnings import held_warnings, warn
from skprob.base import inherit_tags, predict_dist
from skprob.distributions import Distribution, Quantiles
from skprob.operation._correction import AGES, FIT_LEVELS, Correction, Evidence
from skprob.operation._last_measured import (
    as_record,
    check_one_farm,
    check_same_unit,
    choose_name,
    gather_evidence,
    last_until,
    stated_last,
    without_last_measured,
)
from skprob.operation._learner import (
    LearnsByTimestamp,
    Update,
    check_measurements,
    fit_with_forecasts,
)


class IntradayForecaster(LearnsByTimestamp, BaseEstimator):
    """Corrects a forecast by the latest measurements, for any issue time and any age of them.

    `estimator` forecasts from the weather alone. Its quantiles are then moved and narrowed by
    the last measurement, by the forecast's error at that time, and by the change since the
    measurement before. `fit` learns how far for every age up to 36 hours, from out-of-fold
    forecasts and the history of `y`, whatever the cut-off of the training table.

    A row's last measurement is in the columns ``last_<name>`` and ``last_<name>_age_hours``, as
    from ``align_runs(..., measurement_age=True)``; nothing measured later is used for that row.
    Where it is NaN, the forecast is that of `estimator`. If `X` has no such columns, rows after
    `learned_until_` take the latest measurement given to `fit` or `partial_fit`.

    Parameters
    ----------
    estimator : forecaster
        Any forecaster of one output, or a pipeline that ends in one. It never sees the columns
        of last measurements. Its ``capacity`` and ``limit``, if it has those, are respected.
    measurement : str, optional
        The ``<name>`` in those columns; by default that of `y`, or the only one.
    site : str, optional
        The column or index level that tells farms apart; by default that of `estimator`, or
        the one called ``site``.
    cv : int, splitter or iterable of splits, optional
        The folds of :func:`~skprob.model_selection.out_of_fold`.
    n_jobs : int, optional
        Folds fitted at once.

    Attributes
    ----------
    estimator_ : forecaster
        Fitted on all rows. `partial_fit` passes new rows on to it, if it can learn.
    ages_ : ndarray
        The ages, in hours, at which a correction was learned. Rows without timestamps have none.

    See Also
    --------
    skprob.preprocessing.align_runs : Gives each row its last measurement and the age of that.
    Persistence : A baseline from the last measurement alone.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skprob import Climatology, IntradayForecaster
    >>> X = pd.DataFrame({"wind": 8.0}, index=pd.date_range("2024-01-01", periods=999, freq="h"))
    >>> y = 5 + 4 * np.sin(np.arange(999) / 20)
    >>> model = IntradayForecaster(Climatology()).fit(X[:-2], y[:-2])
    >>> coming = X[-2:].assign(last_power=[y[-3], np.nan], last_power_age_hours=[1, np.nan])
    >>> y[-2:].round(), model.predict(coming).round()  # the second has no measurement
    (array([3., 4.]), array([3., 5.]))
    """

    farm_parameters = ("site",)
    _checks_meter = True

    def __init__(
        self,
        estimator: Any,
        *,
        measurement: str | None = None,
        site: Column | None = None,
        cv: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.measurement = measurement
        self.site = site
        self.cv = cv
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the forecaster, and learn its correction. NaN in `y` means not measured."""
        whole = as_table(X)
        target_name = getattr(y, "name", None)
        name = choose_name(whole, self.measurement, target_name)
        self._name = name or (None if target_name is None else str(target_name))
        table = check_table(self, without_last_measured(whole), reset=True)
        target, weights = check_measurements(y, table), check_weights(sample_weight, table)
        given = self._begin(table, target, sample_weight, site=self.site)
        target = given.y
        self.estimator_, unseen = fit_with_forecasts(
            self.estimator, table, target, weights, cv=self.cv, n_jobs=self.n_jobs
        )
        self._bounds = unseen.forecast.bounds
        self.ages_ = np.empty(0)
        if not self._has_times(table, name):
            return self

        measured = self._measured(given.take(given.weights > 0))
        check_one_farm(measured)
        largest = measured["value"].abs().groupby(measured["site"]).max()
        self._sizes = {str(site): float(size) or 1.0 for site, size in largest.items()}
        rows = self._describe(table)
        lasts = [] if name is None else [stated_last(whole, name, rows)]
        record = as_record(measured, *lasts)
        if lasts:
            check_same_unit(lasts[0], record, f"last_{name}")
        self._step = usual_step(record["stamp"], record["site"]) or HOUR

        rows = rows.iloc[unseen.rows].reset_index(drop=True)
        rows["median"] = unseen.forecast.median()

        def evidence_at(age: float) -> Evidence:
            last = last_until(record, rows["site"], rows["time"] - age * HOUR)
            return gather_evidence(rows, last, record, rows, self._step)

        size = rows["size"].where(rows["size"] > 0).to_numpy()
        self._correction = Correction(
            unseen.forecast.quantile(FIT_LEVELS) / size[:, np.newaxis],
            np.clip(target[unseen.rows], *self._bounds) / size,
            given.weights[unseen.rows],
            evidence_at,
        )
        self.ages_ = self._correction.ages
        return self

    def predict_dist(self, X: Any) -> Distribution:
        """The corrected forecast distribution of each row of `X`."""
        check_is_fitted(self)
        whole = as_table(X)
        name, table = choose_name(whole, self.measurement, self._name), self._check_table(whole)
        forecast: Distribution = predict_dist(self.estimator_, table)
        if not self._has_times(table, name):
            return forecast
        if not len(self.ages_):
            if name is not None:
                warn(
                    "no intraday correction",
                    f"The last measurements of {len(table)} rows are not used, since the history "
                    "was too short to learn their effect. Fit on a few days or more.",
                )
            return forecast
        rows = self._describe(table).assign(median=forecast.median())
        quantiles = forecast.quantile(TAILED_PERCENTILES)
        floor, ceiling = self._row_limits(table, forecast)
        record = as_record(self._measured(self._journal.rows.as_learned()))
        if name is None:
            is_coming = rows["time"] > np.rint(self._journal.learned_hour * HOUR)
            last = last_until(record, rows["site"], rows["time"].where(is_coming))
        else:
            last = self._plausible(stated_last(whole, name, rows), quantiles, f"last_{name}")
            record = as_record(last, record)
        last = last.assign(
            stamp=last["stamp"].where(rows["time"] - last["stamp"] < AGES[-1] * HOUR)
        )
        if last["stamp"].isna().all():
            return forecast

        known = pd.concat([*self._recent_forecasts(last["stamp"]), rows], ignore_index=True)
        evidence = gather_evidence(rows, last, record, known, self._step)
        used = ~np.isnan(evidence.age) & (floor < ceiling)
        if not used.any():
            return forecast
        size = rows["size"].to_numpy()[used, np.newaxis]
        median = rows["median"].to_numpy()[used] / size[:, 0]
        moved = self._correction.apply(
            quantiles[used] / size, TAILED_PERCENTILES, median, evidence.take(used)
        )
        quantiles[used] = np.sort(moved, axis=1) * size
        return _within(quantiles, floor, ceiling, forecast)

    def _check_table(self, X: Any) -> Table:
        return check_table(self, without_last_measured(as_table(X)), reset=False)

    def _check_measurements(self, y: Any, X: Table) -> FloatArray:
        if isinstance(self.estimator_, LearnsByTimestamp):
            return self.estimator_._check_measurements(y, X)
        # The bounds of a forecast under a changing capacity hold only for its own rows.
        return check_measurements(y, X, None if stated(self, "capacity", "limit") else self._bounds)

    def _note(self, update: Update) -> None:
        update.pass_to(self.estimator_)

    def _has_times(self, table: Table, name: str | None) -> bool:
        timed = self._journal.timed and row_times(table) is not None
        if name is not None and not timed:
            raise ValueError(
                f"To use 'last_{name}', the rows need timestamps, in fit and after it. Give X a "
                "DatetimeIndex or a column 'time', as align_runs does."
            )
        return timed

    def _measured(self, rows: Rows) -> pd.DataFrame:
        value = np.maximum(rows.y, self._bounds[0])
        stamps = np.rint(rows.hours * HOUR)
        return pd.DataFrame({"site": rows.sites, "stamp": stamps, "value": value}).dropna()

    def _describe(self, table: Table) -> pd.DataFrame:
        """The table of rows that `gather_evidence` takes, but for the median."""
        read, issued = self._journal.read(table), issue_times(table)
        rows = pd.DataFrame({"site": read.sites, "time": np.rint(read.hours * HOUR), "run": 0.0})
        if issued is not None:
            rows["run"] = np.where(issued.isna(), 0, to_seconds(issued))
        usual = rows["site"].map(self._sizes).fillna(max(self._sizes.values()))
        capacity = self._farm_column(table, "capacity")
        size = np.where(np.isnan(capacity), usual, capacity)
        # Well above the stated capacity, a measurement is no share of it.
        limit = np.fmin(self._farm_column(table, "limit"), 1.1 * capacity)
        return rows.assign(size=size, limit=limit)

    def _farm_column(self, table: Table, parameter: str) -> FloatArray:
        setting = stated(self, "capacity", "limit").get(parameter)
        if isinstance(setting, str) and setting in column_names(table):
            return numeric_column(table, setting, parameter)
        return np.full(len(table), setting if isinstance(setting, int | float) else np.nan, float)

    def _row_limits(self, table: Table, forecast: Distribution) -> tuple[FloatArray, FloatArray]:
        floor, ceiling = forecast._support()
        if isinstance(forecast, Quantiles) and np.isfinite(forecast.bounds[1]):
            ceiling = forecast.quantile(1)
        for parameter in ("capacity", "limit"):
            ceiling = np.fmin(ceiling, np.maximum(self._farm_column(table, parameter), floor))
        return floor, ceiling

    def _plausible(self, last: pd.DataFrame, quantiles: FloatArray, column: str) -> pd.DataFrame:
        """`last` without the values that cannot be measurements of the target."""
        usual = last["site"].map(self._sizes).fillna(max(self._sizes.values()))
        size = np.maximum(usual, np.abs(quantiles).max(axis=1))
        wild = (last["value"].abs() > 2 * size) | (last["value"] < self._bounds[0] - size / 10)
        if wild.any():
            warn(
                "wild last measurement",
                f"{column!r} is far outside the range of the target in {wild.sum()} of "
                f"{len(wild)} rows, such as {last['value'][wild].iloc[0]:g}. They are forecast "
                "from the weather alone. Give it in the unit of y, and NaN where it is missing.",
            )
        value = last["value"].mask(wild).clip(lower=self._bounds[0])
        return last.assign(stamp=last["stamp"].mask(wild), value=value)

    def _recent_forecasts(self, stamps: pd.Series) -> list[pd.DataFrame]:
        """The learned rows around these stamps, with the median of their forecast."""
        hours = self._journal.rows.hours
        if not np.isin(np.rint(hours * HOUR), stamps).any():
            return []
        near = (hours > stamps.min() / HOUR - DAY) & (hours < stamps.max() / HOUR + DAY)
        table = self._journal.restored(near)
        with held_warnings():
            median = predict_dist(self.estimator_, table).median()
        return [self._describe(table).assign(median=median)]

    def __sklearn_tags__(self) -> Tags:
        return inherit_tags(super().__sklearn_tags__(), self.estimator)


def _within(
    quantiles: FloatArray, floor: FloatArray, ceiling: FloatArray, forecast: Distribution
) -> Quantiles:
    """The distribution through `quantiles` that ends at each row's limits, where it has those."""
    foot = np.where(np.isfinite(floor), floor, quantiles[:, 0] * 1.25 - quantiles[:, 1] / 4)
    top = np.where(np.isfinite(ceiling), ceiling, quantiles[:, -1] * 1.25 - quantiles[:, -2] / 4)
    values = np.clip(np.vstack([foot, quantiles.T, top]), floor, ceiling).T
    return Quantiles(values, [0, *TAILED_PERCENTILES, 1], forecast.bounds, index=forecast.index)
