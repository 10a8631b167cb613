"""The one estimator that a wind farm needs: it puts the parts of this package together."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skprob._data.tables import Column, Table, as_table, check_table, row_index, with_times
from skprob._data.validation import FloatArray, Seed, check_choice
from skprob._online.journal import Journal
from skprob._runtime.warnings import held_warnings, one_warning
from skprob.distributions import Distribution
from skprob.model_selection import OutOfFold
from skprob.operation._capacity import CapacityForecaster
from skprob.operation._feeds import Feed, FeedPool, FeedWatch, feed_table
from skprob.operation._inputs import Inputs
from skprob.operation._intraday import IntradayForecaster
from skprob.operation._last_measured import measured_names, without_last_measured
from skprob.operation._learner import LearnsByTimestamp, fit_with_forecasts
from skprob.operation._long_table import site_in_index
from skprob.operation._passing_bias import PassingBias
from skprob.operation._pooled import PooledForecaster
from skprob.operation._presets import (
    PRESETS,
    default_estimator,
    for_history,
    lighter,
    weather_model,
)
from skprob.operation._time_offset import allowed_offset
from skprob.operation._tracking import TrackingForecaster
from skprob.operation._weather_model import WeatherModel
from skprob.preprocessing import WindFeatures


class WindFarmForecaster(LearnsByTimestamp, BaseEstimator):
    """A wind farm's power from raw weather columns, kept up to date day by day.

    It makes wind features, forecasts from them, follows the farm's unannounced changes, and
    scales the result to the available capacity. If `X` has the last measurement and its age, as
    :func:`~skprob.preprocessing.align_runs` gives them, the forecast is corrected by it.

    Several weather feeds are weighted by their skill. One that is lost, stale or in another unit
    is left out, and named in a warning; see the :doc:`guide </weather-models>`. Columns of ensemble
    members, such as ``u100_member07``, become their mean and spread.

    Where the wind is missing the forecast falls back to a wider one, with a
    :class:`~skprob.ForecastWarning`. On a short history the intervals are widened. With the
    default estimator, a saved model holds only arrays and skprob's own classes.

    Parameters
    ----------
    estimator : forecaster, optional
        It learns from the wind features, in place of the one that `preset` chooses. With a
        `capacity` its target is a share from 0 to 1. To set up the features yourself, give a
        pipeline that has a :class:`WindFeatures`.
    capacity : float or str, optional
        The capacity in the unit of `y`, or the column of `X` with what is available in each row.
    limit : float or str, optional
        An export limit or set-point, or the column that holds it, with NaN for no limit.
    site : str, optional
        The column or index level that tells apart the farms of a long table. They then share
        one model.
    feeds : "auto", dict or None, default="auto"
        Each weather feed's columns, by its name. "auto" finds up to eight by the prefixes of the
        wind columns, as in ``icon_u100``. With None, one model takes all columns as they are.
    power_forecasts : list of str, optional
        Columns with someone else's forecast of the power, in the unit of `y`. Each is a feed too,
        and they may be the only input.
    preset : {"fast", "accurate"}, default="fast"
        Chooses the default estimator. "fast" is :class:`QuantileGBT`, with smaller trees on a
        history of under a year. "accurate" is a
        :class:`PCSGE` of that, a :class:`TemporalNetwork` and analogs; it gains about a percent,
        and takes several times as long to fit.
    time : str, optional
        The column or index level with the time for which a row is valid, if `X` has several.
    random_state : int, RandomState or Generator, optional
        Seeds the default estimator. It is 0 by default, so that a fit can be repeated.

    Attributes
    ----------
    model_ : forecaster
        The fitted parts, each inside the next.
    estimator_ : forecaster
        The innermost of them, which learned from the features.
    features_ : WindFeatures
    feeds_ : DataFrame
        Each feed's ``weight`` and ``state`` on the last day learned, and its ``columns``. Of
        several, ``skill`` is the share of climatology's CRPS that each has lately saved alone.
    offset_ : float
        The hours by which the weather that matches the power is stamped later. It is allowed for.
    changes_ : DataFrame
        The farm's level and ceiling day by day; see :class:`TrackingForecaster`.
    learned_until_ : pandas.Timestamp or None

    See Also
    --------
    CapacityForecaster, TrackingForecaster, IntradayForecaster, PooledForecaster : The parts.

    Examples
    --------
    >>> from skprob import WindFarmForecaster
    >>> from skprob.datasets import make_wind_farms
    >>> X, y = make_wind_farms(n_days=100, return_X_y=True, random_state=0)
    >>> model = WindFarmForecaster(capacity=1).fit(X[:-48], y[:-48])
    >>> model = model.partial_fit(X[-48:-24], y[-48:-24])
    >>> model.learned_until_ == X.index[-25]
    True
    >>> model.predict_dist(X[-24:]).quantile([0.1, 0.5, 0.9]).shape
    (24, 3)
    """

    farm_parameters = ("site", "time", "capacity", "limit")
    _inputs = Inputs()  # Format 2 has none.

    def __init__(
        self,
        estimator: Any = None,
        *,
        capacity: float | str | None = None,
        limit: float | str | None = None,
        site: Column | None = None,
        feeds: str | Mapping[str, Sequence[Column]] | None = "auto",
        power_forecasts: Sequence[str] | None = None,
        preset: str = "fast",
        time: Column | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.estimator = estimator
        self.capacity = capacity
        self.limit = limit
        self.site = site
        self.feeds = feeds
        self.power_forecasts = power_forecasts
        self.preset = preset
        self.time = time
        self.random_state = random_state

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Learn from a history of weather forecasts and power. NaN in `y` means not measured."""
        with one_warning():
            table, model = self._plan(X, y)
            model = IntradayForecaster(model) if measured_names(X) else model
            self.model_ = model.fit(table, y, sample_weight)
        return self

    def predict_dist(self, X: Any) -> Distribution:
        """The forecast distribution of each row of `X`. Give a whole run or day at once."""
        check_is_fitted(self, "model_")
        table = self._check_table(X)
        if self._is_intraday:
            table = self._with_times(self._inputs.completed(as_table(X)))
        with one_warning():
            return self.model_.predict_dist(self._inputs.in_shares(table))

    def explain(self, X: Any) -> pd.DataFrame:
        """How much each feature adds to each row's mean forecast, in the unit of `y`.

        The columns are those of :meth:`QuantileGBT.explain`, scaled to the capacity. One more,
        ``"adjustments"``, holds what tracking, a limit, the last measurement, pooling and missing
        input have changed, and what the accurate preset's other members add to its trees. Each
        row adds up to that of `predict`.
        """
        if not hasattr(self.estimator_, "explain"):
            raise TypeError(
                f"{type(self.estimator_).__name__} cannot explain its forecasts. Use the default "
                "estimator, or a QuantileGBT."
            )
        mean, table = self.predict(X), self._check_table(X)
        scaling = self._part(CapacityForecaster)
        with held_warnings():
            weather = scaling._features(self._inputs.in_shares(table))
            if self._has_feeds:
                weather = self._part(FeedWatch).handed_on(weather)
            weather = site_in_index(weather, self.site)
            parts = self.estimator_.explain(self._part(WeatherModel).transform(weather))
        parts = parts.mul(scaling._capacities(table), axis=0)
        parts.insert(parts.shape[1] - 1, "adjustments", mean - parts.to_numpy().sum(axis=1))
        return parts if row_index(table) is None else parts.set_axis(row_index(table))

    @property
    def changes_(self) -> pd.DataFrame:
        """What tracking has learned, day by day. With a capacity, the ceiling is a share of it."""
        return self._part(TrackingForecaster).changes_

    @property
    def feeds_(self) -> pd.DataFrame:
        """Each feed's weight, recent skill, state and columns."""
        check_is_fitted(self, "model_")
        if self._has_feeds:
            return self._part(FeedWatch).summary()
        winds = [name for wind in self.features_.winds_.values() for name in wind.values()]
        return feed_table(
            self._inputs.feeds or [Feed("weather", winds, [], [])], 1.0, np.nan, "sound"
        )

    @property
    def offset_(self) -> float:
        """The hours by which the weather that matches the power is stamped later."""
        return float(sum(self.features_._hours("offset")))

    @property
    def estimator_(self) -> Any:
        """The fitted forecaster that learned from the features."""
        return self._part(WeatherModel).estimator_

    @property
    def features_(self) -> WindFeatures:
        """The fitted wind features."""
        return self._part(WeatherModel).features_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.target_tags.positive_only = True
        return tags

    def fit_out_of_fold(self, X: Any, y: Any, sample_weight: Any = None) -> OutOfFold | None:
        if measured_names(X):
            return None
        table, model = self._plan(X, y)
        self.model_, unseen = fit_with_forecasts(model, table, y, sample_weight)
        return unseen

    def _weighed(self, X: Any, forecast: Distribution, levels: FloatArray) -> pd.DataFrame | None:
        """By feed, its ``weight`` in each row of the `forecast`, and the quantiles without it."""
        if not self._has_feeds:
            return None
        scaling, table = self._part(CapacityForecaster), self._check_table(X)
        weather = scaling._features(self._inputs.in_shares(table))
        weights, moves = self._part(FeedWatch).weigh(weather, levels)
        capacity = scaling._capacities(table)[:, np.newaxis]
        most = np.minimum(capacity * scaling._top, scaling._limits(table)[:, np.newaxis])
        without = np.clip(forecast.quantile(levels) + moves * capacity, 0, most)
        names = [feed.name for feed in self._inputs.feeds]
        values = np.hstack(list(np.dstack([weights.T, without])))
        columns = pd.MultiIndex.from_product([names, ["weight", *map(str, levels)]])
        return pd.DataFrame(values, row_index(table), columns)

    @property
    def _has_feeds(self) -> bool:
        return len(self._inputs.feeds) > 1

    @property
    def _is_intraday(self) -> bool:
        return isinstance(self.model_, IntradayForecaster)

    def _with_times(self, X: Any) -> Table:
        return with_times(as_table(X), self, self.time)

    def _check_table(self, X: Any) -> Table:
        table = self._inputs.completed(as_table(X))
        weather = without_last_measured(table) if self._is_intraday else table
        return check_table(self, weather, reset=False)

    def _plan(self, X: Any, y: Any) -> tuple[Table, CapacityForecaster]:
        """Find what the columns are. Gives the table to fit on, and the model for it."""
        inputs = Inputs(as_table(X), self.power_forecasts, self.capacity)
        whole = self._with_times(inputs.completed(as_table(X)))
        table = check_table(self, without_last_measured(whole), reset=True)
        model: Any = weather_model(
            self._forecaster(self.preset, table, y), table, WindFarmForecaster
        )
        model.mutes_seasons = self.estimator is None
        if inputs.power:
            model.features.set_params(power_forecasts=inputs.power)
        labels = [name for name in (self.site, self.time, self.capacity, self.limit) if name]
        feeds = None if model.takes_raw and self.feeds == "auto" else self.feeds
        inputs.find_feeds(feeds, table, model.features.winds, labels)
        offset = allowed_offset(inputs, table, y, self.site, is_used=not model.takes_raw)
        if offset and not model.features.offset:
            model.features.set_params(offset=offset)
        self._inputs = inputs
        if self._has_feeds:
            single = clone(model)
            if self.estimator is None:  # Of a preset's models, only the joint one needs its best.
                trees = self._forecaster("fast", table, y)
                single.set_params(estimator=lighter(trees) if len(inputs.feeds) > 2 else trees)
            model = FeedPool(model, single, {feed.name: feed.columns for feed in inputs.feeds})
        if self.site is not None:
            model = PooledForecaster(model, site=self.site)
        model = TrackingForecaster(model)
        if self._has_feeds:
            model = FeedWatch(model, inputs.feeds)
        elif inputs.power and self.site is None:
            model = PassingBias(model)
        scaling = CapacityForecaster(model, capacity=self.capacity, limit=self.limit)
        return inputs.in_shares(whole), scaling

    def _forecaster(self, preset: str, table: Table, y: Any) -> Any:
        check_choice(preset, "preset", PRESETS)
        if self.estimator is not None:
            return self.estimator
        bounds = (0, None if self.capacity is None else 1)
        return for_history(default_estimator(preset, bounds, self.random_state), table, y)

    def _part(self, kind: type) -> Any:
        check_is_fitted(self, "model_")
        part = self.model_
        while not isinstance(part, kind):
            part = part.estimator_
        return part

    # The outermost part keeps the journal, and `partial_fit` goes straight to it.

    @property
    def _journal(self) -> Journal:  # type: ignore[override]
        return self.model_._journal

    @property
    def _weight_unit(self) -> float:  # type: ignore[override]
        return self.model_._weight_unit

    def _check_measurements(self, y: Any, X: Table) -> FloatArray:
        return self.model_._check_measurements(y, X)

    def _receive(self, X: Table, y: FloatArray, weights: FloatArray, revise: bool = False) -> None:
        # A row without wind waits, to be learned if it comes again with its weather.
        weather, X = self._part(WeatherModel), self._inputs.in_shares(self._inputs.completed(X))
        y = np.where(weather.lacks_wind(X) | weather.leaves_out(X, y), np.nan, y)
        self.model_._receive(X, y, weights, revise)
