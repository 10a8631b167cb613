"""The soft gating ensemble of forecast distributions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skprob._data.tables import Column, Table, row_index
from skprob._data.time import Duration
from skprob._data.validation import (
    PERCENTILES,
    Bounds,
    FloatArray,
    Seed,
    check_bounds,
    check_choice,
    check_levels,
    clip_to_bounds,
    widest_bounds,
)
from skprob.base import ForecasterMixin, check_forecaster, predict_dist
from skprob.distributions import Distribution, Mixture, Quantiles, cramer_distances
from skprob.ensemble._base import SoftGatingEnsemble
from skprob.ensemble._scoring import (
    member_score,
    mixture_loss,
    quantile_loss,
    score_levels,
)
from skprob.ensemble._weighting import Loss


class PCSGE(ForecasterMixin, SoftGatingEnsemble):
    r"""Combine forecasters across weather models, by where each has done well.

    This is Gensler's probabilistic coopetitive soft gating ensemble.

    Every power model is fitted on every weather model. A member's weight is the normalised
    product of six factors: :func:`~skprob.ensemble.soft_gate` of the CRPS overall, in similar
    weather and at the row's lead time, once between the weather models and once between the
    power models on each. The six etas minimise

    .. math:: \mathrm{CRPS}(\eta) / \mathrm{CRPS}(1) + \mathrm{regularization} \sum_z \eta_z

    Parameters
    ----------
    estimators : list of (str, estimator)
        The power models. Forecasters, or pipelines that end in one.
    weather_models : dict, optional
        Each weather model's columns of `X`, by name or position; models may share columns. A
        member sees those of its model and all that are in no model. Where any of a model's
        columns is NaN, or is absent from a DataFrame to forecast, its members get no weight.
    power_models : dict, optional
        The names of the estimators that a weather model takes, if not all of them.
    lead_time : str, int or dict, optional
        The column of lead times, or one for each weather model. A lead not seen in training is
        interpolated or held at the nearest one, and NaN counts as an average lead.
    pooling : {"quantile", "mixture"}, default="quantile"
        Average the members' quantiles into `Quantiles`, or their probabilities into a `Mixture`.
        The two score much alike. Averaged quantiles are sharper and quicker; a mixture widens
        where the members disagree, and can have several peaks.
    levels : array-like, optional
        The levels at which quantiles are averaged; by default 0.01 to 0.99.
    scoring : {"crps", "pinball", "interval"}, default="crps"
        The rule that judges the members and tunes the etas, in place of the CRPS: the pinball
        loss, as for a bid at one level, or the interval score. With those two, the etas are
        tuned on averaged quantiles whatever the `pooling`.
    scoring_levels : array-like, optional
        The levels of the pinball loss; by default 0.01 to 0.99.
    nominal : float, default=0.8
        The probability that the interval of the interval score should hold.
    eta : float or dict, optional
        Fixes all six etas, or those named as in `eta_`; the rest are tuned. 0 is equal weights.
        Unless ``"weather_global"`` is fixed at 0, a weather model gains nothing by having more
        power models than another.
    regularization : float, default=1e-4
        The penalty on the sum of the tuned etas, as a share of the loss with all of them at 1.
    cv : int, splitter, "three_way" or "prefit", optional
        Where the errors come from. By default from five folds of consecutive rows, after which
        the members are fitted on all rows. "three_way" fits the members on the first third,
        records their errors on the second and tunes on the last. "prefit" takes the estimators
        as they are, and `X` must then be new to them.
    n_neighbors : int, optional
        How many similar rows local skill is taken from: by default 100, or with a `radius`
        at least 10.
    radius : float or "auto", optional
        Take all rows within this distance, in weighted standard deviations. "auto" picks the
        radius whose rows, as an analog ensemble, have the least CRPS.
    feature_weights : {"rrelieff", "crps"}, dict, array or None, default="rrelieff"
        The columns' weights in that distance, learned or given as for `AnalogEnsemble`.
    local_columns : list, optional
        The columns in which all members look for similar rows. By default each uses its own
        numeric ones, except the lead time and those with gaps.
    gap : duration, default=12
        While the etas are tuned, a row's local skill leaves out this many hours either side of
        it (rows, if there are no timestamps), up to a tenth of the history.
    lead_smoothing : float, default=0.1
        The standard deviation of the window over neighbouring leads, as a share of the lead.
    forgetting_factor : float, default=1.0
        A recorded error's weight is multiplied by this for each hour of its age, so that
        `partial_fit` follows change: 0.999 remembers about six weeks.
    half_life : duration, optional
        Instead of `forgetting_factor`, the age at which an error counts half, such as ``"30D"``.
    fallback : estimator, optional
        Forecasts the rows that no member can, from all columns, NaN included. Without one such
        rows are an error, and in training a warning.
    bounds : tuple of (float or None), optional
        The limits of the target, ``(0, capacity)`` for power. Members' forecasts are clipped.
    time : str or int, optional
        The column or index level of timestamps; by default a ``DatetimeIndex``.
    random_state : int, RandomState or Generator, optional
        Seeds the members that have no seed of their own.
    n_jobs : int, optional
        Members and folds fitted at once, through joblib.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    eta_ : dict
        The etas ``"weather_global"``, ``"power_global"``, ``"weather_lead"``, ``"power_lead"``,
        ``"weather_local"`` and ``"power_local"``; 0 where a factor has nothing to decide.
    member_names_ : list of str
        Such as ``"icon/gbt"``, or the estimators' names if there are no weather models.
    estimators_ : list of estimator
        The fitted members in that order; None for one that had no data.
    fallback_ : estimator or None
    tails_ : ndarray of shape (2,) or None
        With ``pooling="quantile"``, the scales of the exponential tails beyond the levels. They are
        infinite, and the tail straight, at an end with no bound or where that scored better.

    See Also
    --------
    CSGERegressor : The same weighting of point forecasts.

    References
    ----------
    Gensler (2019), *Wind Power Ensemble Forecasting*, sections 4.4 and 7.2. Lichtendahl,
    Grushka-Cockayne and Winkler (2013), *Is it better to average probabilities or quantiles?*

    Examples
    --------
    >>> from skprob import PCSGE, QuantileGBT
    >>> from skprob.datasets import make_wind_farms
    >>> farm = make_wind_farms(n_days=20, n_weather_models=2, random_state=0)
    >>> model = PCSGE(
    ...     [("gbt", QuantileGBT(n_estimators=10, cv=2, bounds=(0, 1)))],
    ...     weather_models=farm.weather_models,
    ...     lead_time="lead_hours",
    ...     cv=2,
    ... ).fit(farm.X, farm.y)
    >>> outage = farm.X[:1].drop(columns=farm.weather_models["nwp1"])
    >>> model.predict_weights(outage).iloc[0].to_dict()
    {'nwp1/gbt': 0.0, 'nwp2/gbt': 1.0}
    """

    _method = "predict_dist"
    tails_: FloatArray | None = None  # Format 1 has none.

    farm_parameters = ("time",)

    def __init__(
        self,
        estimators: Sequence[tuple[str, Any]],
        *,
        weather_models: Mapping[Any, Any] | None = None,
        power_models: Mapping[Any, Sequence[str]] | None = None,
        lead_time: Column | Mapping[Any, Column] | None = None,
        pooling: str = "quantile",
        levels: ArrayLike | None = None,
        scoring: str = "crps",
        scoring_levels: ArrayLike | None = None,
        nominal: float = 0.8,
        eta: float | Mapping[str, float] | None = None,
        regularization: float = 1e-4,
        cv: Any = None,
        n_neighbors: int | None = None,
        radius: float | str | None = None,
        feature_weights: Any = "rrelieff",
        local_columns: Sequence[Column] | None = None,
        gap: Duration = 12,
        lead_smoothing: float = 0.1,
        forgetting_factor: float = 1.0,
        half_life: Duration | None = None,
        fallback: Any = None,
        bounds: Bounds = None,
        time: Column | None = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.estimators = estimators
        self.weather_models = weather_models
        self.power_models = power_models
        self.lead_time = lead_time
        self.pooling = pooling
        self.levels = levels
        self.scoring = scoring
        self.scoring_levels = scoring_levels
        self.nominal = nominal
        self.eta = eta
        self.regularization = regularization
        self.cv = cv
        self.n_neighbors = n_neighbors
        self.radius = radius
        self.feature_weights = feature_weights
        self.local_columns = local_columns
        self.gap = gap
        self.lead_smoothing = lead_smoothing
        self.forgetting_factor = forgetting_factor
        self.half_life = half_life
        self.fallback = fallback
        self.bounds = bounds
        self.time = time
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def predict_dist(self, X: Any) -> Distribution:
        """The pooled forecast of each row: `Quantiles` or a `Mixture`, as `pooling` says."""
        forecasts, weights = self._weigh(X)
        if self.pooling == "mixture":
            return Mixture(forecasts, weights, index=row_index(X))
        values = np.zeros((len(weights), self._levels.size))
        for forecast, weight in zip(forecasts, weights.T, strict=True):
            if weight.any():
                values += weight[:, np.newaxis] * _quantiles(forecast, self._levels)
        lower, upper = widest_bounds(forecasts)
        # Weights sum to 1 only within rounding, which would move a point mass off the bound.
        for bound in lower, upper:
            values[np.isclose(values, bound, rtol=1e-12, atol=0)] = bound
        return Quantiles(
            values, self._levels, (lower, upper), tails=self.tails_, index=row_index(X)
        )

    @property
    def _levels(self) -> FloatArray:
        return PERCENTILES if self.levels is None else np.sort(check_levels(self.levels))

    @property
    def _rule(self) -> tuple[str, ArrayLike | None, float]:
        return self.scoring, self.scoring_levels, self.nominal

    def _check_own_parameters(self, models: list[Any]) -> None:
        score_levels(*self._rule)
        check_choice(self.pooling, "pooling", ["quantile", "mixture"])
        if self.levels is not None:
            check_levels(self.levels)
        for model in models:
            check_forecaster(model)

    def _forecast(self, model: Any, X: Table) -> Any:
        return predict_dist(model, X)

    def _tidy(self, forecast: Any) -> Distribution:
        if not isinstance(forecast, Distribution):
            raise TypeError(
                f"A member must forecast one output, but one gave {type(forecast).__name__}."
            )
        lower, upper = check_bounds(self.bounds)
        if lower <= forecast.bounds[0] and forecast.bounds[1] <= upper:
            return forecast
        values = _quantiles(forecast, self._levels).clip(lower, upper)
        return Quantiles(values, self._levels, self.bounds)

    def _observed(self, forecasts: list[Any], y: FloatArray) -> FloatArray:
        return clip_to_bounds(y, widest_bounds(forecasts))

    def _errors(self, forecasts: list[Any], y: FloatArray) -> FloatArray:
        return np.column_stack([member_score(forecast, y, *self._rule) for forecast in forecasts])

    def _fit_tails(
        self, forecasts: list[Any], present: np.ndarray, y: FloatArray, weights: FloatArray
    ) -> None:
        self.tails_ = None
        if self.pooling == "quantile":
            # The members' plain mean stands in for the pool: its tails are much the same.
            ends, bounds = np.unique(self._levels[[0, -1]]), widest_bounds(forecasts)
            shares = present / np.maximum(present.sum(axis=1, keepdims=True), 1)
            values = np.einsum("nm,mnk->nk", shares, [f.quantile(ends) for f in forecasts])
            pooled = Quantiles(values.clip(*bounds), ends, bounds)
            scales = pooled.fit_tails(y, weights * present.any(axis=1))
            self.tails_ = np.where(np.isfinite(bounds), scales, np.inf)

    def _loss(self, forecasts: list[Any], y: FloatArray, errors: FloatArray) -> Loss:
        if self.pooling == "mixture" and self.scoring == "crps":
            return mixture_loss(errors, cramer_distances(forecasts))
        return quantile_loss(forecasts, y, score_levels(*self._rule))


def _quantiles(forecast: Distribution, levels: FloatArray) -> FloatArray:
    if isinstance(forecast, Quantiles) and np.array_equal(forecast.levels, levels):
        return forecast.values
    return forecast.quantile(levels)
