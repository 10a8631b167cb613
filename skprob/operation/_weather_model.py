"""Raw weather to a forecast: wind features, a forecaster, and a way out where input is missing."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags, get_tags

from skprob._data.filled_gaps import INTERPOLATED
from skprob._data.keys import keyed
from skprob._data.tables import Table, check_table, column_names, row_index, take_rows
from skprob._data.time import find_keys
from skprob._data.validation import TAILED_PERCENTILES, FloatArray, check_weights
from skprob._runtime.warnings import held_warnings, pass_on, warn
from skprob.base import ForecasterMixin, final_estimator, inputs_for, predict_dist
from skprob.distributions import Distribution, Quantiles, Samples, concat
from skprob.model_selection import OutOfFold
from skprob.operation._learner import (
    check_measurements,
    check_one_output,
    fit_measured,
    fit_with_forecasts,
)
from skprob.operation._missing_input import MissingInput
from skprob.operation._seasonal import Muted


class WeatherModel(ForecasterMixin, BaseEstimator):
    """`features` and then `estimator`, like a pipeline that stores nothing of scikit-learn's.

    `cleaning` is a pipeline of the user's steps that come before the features. An estimator that
    `takes_raw` columns makes its own features, and these only tell what is missing. With
    `mutes_seasons`, it does not get the slow columns that the history is too short to vouch for.

    A row with no wind gets the climatology. One that lacks only some of its input gets the
    mixture of the forecasts for several values that the input might have had.
    """

    # The weather of a row without a measurement is still a feature of its neighbours.
    takes_unmeasured = True
    _muted: Muted | None = None

    def __init__(
        self,
        features: Any,
        estimator: Any,
        cleaning: Any = None,
        takes_raw: bool = False,
        mutes_seasons: bool = False,
    ) -> None:
        self.features = features
        self.estimator = estimator
        self.cleaning = cleaning
        self.takes_raw = takes_raw
        self.mutes_seasons = mutes_seasons

    def without(self, columns: list[str]) -> Self:
        """An unfitted copy for a table that lacks these columns."""
        model = clone(self)
        given = model.features
        winds = {
            source: [own for own in _as_list(heights) if not set(own.values()) & set(columns)]
            for source, heights in (given.winds or {}).items()
        }
        kept = {
            name: [column for column in _as_list(getattr(given, name)) if column not in columns]
            for name in ("passthrough", "power_forecasts")
        }
        main = given.main if given.main in ("auto", "all") else "auto"
        given.set_params(winds=winds or None, main=main, **kept)
        return model

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit all three. NaN in `y` means not measured."""
        features, target, weights, _ = self._prepare(X, y, sample_weight)
        self.estimator_ = fit_measured(self.estimator, features, target, weights)
        return self

    def fit_out_of_fold(self, X: Any, y: ArrayLike, sample_weight: Any = None) -> OutOfFold:
        features, target, weights, is_usable = self._prepare(X, y, sample_weight)
        usable = np.flatnonzero(is_usable)
        self.estimator_, unseen = fit_with_forecasts(
            self.estimator, take_rows(features, usable), target[usable], take_rows(weights, usable)
        )
        return OutOfFold(usable[unseen.rows], unseen.forecast, [])

    def predict_dist(self, X: Any) -> Distribution:
        """The forecast distribution of each row of `X`."""
        table = check_table(self, X, reset=False)
        with held_warnings() as said:
            features = self.transform(table)
        blind, patchy = self._missing.find(features)
        patchy &= not self.takes_raw  # A guess might be no possible wind.
        if (blind | patchy).any():
            warn("missing input", self._missing.describe(table, blind, patchy))
        else:
            said.pop("missing input", None)
        pass_on(said)
        if not (blind | patchy).any():
            return self._forecast(features).with_index(row_index(table))
        kinds = [
            (~blind & ~patchy, self._forecast),
            (patchy, self._from_guesses),
            (blind, self._from_climatology),
        ]
        parts = [forecast(take_rows(features, rows)) for rows, forecast in kinds if rows.any()]
        if len(parts) == 1:
            return parts[0].with_index(row_index(table))
        order = np.argsort(np.concatenate([np.flatnonzero(rows) for rows, _ in kinds]))
        joined = concat(self._as_quantiles(part).with_index(None) for part in parts)
        return joined[order].with_index(row_index(table))

    def transform(self, X: Any) -> Table:
        """The features that the estimator sees."""
        features = self.features_.transform(self._cleaned(X))
        if self._muted is not None:
            features = self._muted(features, check=True)
        return X if self.takes_raw else features

    def _cleaned(self, X: Table, reset: bool = False) -> Table:
        if self.cleaning is None:
            return X
        if reset:
            self.cleaning_ = clone(self.cleaning)
        step = self.cleaning_.fit_transform if reset else self.cleaning_.transform
        return keyed(step(inputs_for(self.cleaning_, X)), find_keys(X))

    def lacks_wind(self, X: Table) -> NDArray[np.bool_]:
        """The rows in which every wind column, and every forecast of the power, is NaN."""
        names = self._wind_columns()
        if not names or not isinstance(X, pd.DataFrame) or not set(names) <= set(X.columns):
            return np.zeros(len(X), dtype=bool)
        return np.all([pd.isna(X[name].array) for name in names], axis=0)

    def _wind_columns(self) -> list[str]:
        winds = self.features_.winds_.values()
        return [*(name for wind in winds for name in wind.values()), *self.features_._power]

    def _speeds(self, features: Table) -> list[bool]:
        """Which of the estimator's columns tell how much wind there is."""
        if self.takes_raw:
            return [name in self._wind_columns() for name in column_names(features)]
        speeds = [f"wind_speed_{wind}".rstrip("_") for wind in self.features_.winds_]
        speeds += self.features_._power
        return [name in speeds for name in self.features_.get_feature_names_out()]

    def leaves_out(self, X: Table, y: FloatArray) -> NDArray[np.bool_]:
        """The rows in which every wind was interpolated across a gap. Warns if any is measured."""
        names = {name for wind in self.features_.winds_.values() for name in wind.values()}
        is_named = isinstance(X, pd.DataFrame) and names <= set(X.columns)
        sources = list(self.features_._interpolated(X).values()) if is_named else []
        filled = np.all(sources, axis=0) if sources else np.zeros(len(X), dtype=bool)
        if n_lost := np.count_nonzero(filled & ~np.isnan(y)):
            warn(
                INTERPOLATED,
                f"{n_lost} of {len(X)} rows are not learned, since their wind runs along a "
                "straight line for half a day or more, as where a gap was filled. Give them again "
                "with the real weather if you have it.",
            )
        return filled

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _prepare(
        self, X: Any, y: Any, sample_weight: Any
    ) -> tuple[Table, FloatArray, FloatArray | None, NDArray[np.bool_]]:
        table = check_table(self, X, reset=True)
        target, weights = check_measurements(y, table), check_weights(sample_weight, table)
        self.features_ = clone(self.features)
        with held_warnings() as said:
            features = self.features_.fit_transform(self._cleaned(table, reset=True))
        if self.takes_raw:
            features = table
            said = {cause: text for cause, text in said.items() if INTERPOLATED in cause}
        filled = np.zeros(len(table), dtype=bool)
        if any(cause.startswith(INTERPOLATED) for cause in said):
            filled = self.leaves_out(table, target)
        if filled.any():
            said = {cause: text for cause, text in said.items() if INTERPOLATED not in cause}
        pass_on(said)
        measured, self._muted = ~np.isnan(target), None
        if self.mutes_seasons and any(speeds := self._speeds(features)):
            strength = pd.DataFrame(features).loc[:, speeds].rank(pct=True).mean(axis=1)
            self._muted = Muted(features, strength.to_numpy(), target)
            features = self._muted(features)
        history = Samples(target[measured], take_rows(weights, measured))
        self._climate = history.quantile(TAILED_PERCENTILES)[0]
        self._bounds = getattr(final_estimator(self.estimator), "bounds", None)
        takes_gaps = get_tags(final_estimator(self.estimator)).input_tags.allow_nan
        self._missing = MissingInput(features, self._speeds(features), measured, takes_gaps)
        usable = self._is_usable(features) & ~filled
        target = np.where(usable, target, np.nan)
        if np.isnan(target).all():
            raise ValueError(
                f"None of the {measured.sum()} measured rows has its weather. Check that the "
                "times of the weather and the measurements overlap."
            )
        return features, target, weights, usable

    def _is_usable(self, features: Table) -> NDArray[np.bool_]:
        blind, patchy = self._missing.find(features)
        return ~blind & (~patchy | self.takes_raw)

    def _forecast(self, features: Table) -> Distribution:
        return check_one_output(predict_dist(self.estimator_, features))

    def _from_climatology(self, features: Table) -> Quantiles:
        return Quantiles(
            np.tile(self._climate, (len(features), 1)), TAILED_PERCENTILES, self._bounds
        )

    def _from_guesses(self, features: Table) -> Quantiles:
        even = (np.arange(200) + 0.5) / 200
        with held_warnings():
            each = [self._forecast(g).quantile(even) for g in self._missing.guesses(features)]
        return Quantiles(
            np.quantile(np.hstack(each), TAILED_PERCENTILES, axis=1).T,
            TAILED_PERCENTILES,
            self._bounds,
        )

    def _as_quantiles(self, forecast: Distribution) -> Quantiles:
        if isinstance(forecast, Quantiles):
            return forecast
        return Quantiles(forecast.quantile(TAILED_PERCENTILES), TAILED_PERCENTILES, self._bounds)


def _as_list(given: Any) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
