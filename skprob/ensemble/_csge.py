"""The soft gating ensemble of point forecasts."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from sklearn.base import RegressorMixin

from skprob._data.tables import Column, Table
from skprob._data.time import Duration
from skprob._data.validation import Bounds, FloatArray, Seed, as_floats, check_bounds, check_choice
from skprob._kernels.gating import Form
from skprob._runtime.pickling import VersionedPickle
from skprob.base import inputs_for
from skprob.ensemble._base import SoftGatingEnsemble
from skprob.ensemble._weighting import Loss


class CSGERegressor(VersionedPickle, RegressorMixin, SoftGatingEnsemble):
    r"""Combine point forecasts across weather models, by where each has done well.

    This is Gensler's coopetitive soft gating ensemble.

    Every power model is fitted on every weather model. A member's weight is the normalised
    product of six factors: :func:`~skprob.ensemble.soft_gate` of the errors overall, in similar
    weather and at the row's lead time, once between the weather models and once between the
    power models on each. The six etas minimise

    .. math:: \mathrm{loss}(\eta) / \mathrm{loss}(1) + \mathrm{regularization} \sum_z \eta_z

    Parameters
    ----------
    estimators : list of (str, estimator)
        The power models. Any regressors; where one predicts NaN it gets no weight.
    loss : {"squared_error", "absolute_error"}, default="squared_error"
        The error by which members are judged and the etas tuned.
    weather_models, power_models, lead_time, eta, regularization, cv, fallback, bounds, time
        As in :class:`PCSGE`.
    n_neighbors, radius, feature_weights, local_columns, gap, lead_smoothing
        How skill in similar weather and by lead time is found, as in :class:`PCSGE`.
    forgetting_factor, half_life, random_state, n_jobs, verbose
        As in :class:`PCSGE`.

    Attributes
    ----------
    eta_, member_names_, estimators_, fallback_
        As in :class:`PCSGE`.

    See Also
    --------
    PCSGE : The same weighting of forecast distributions.

    References
    ----------
    Gensler (2019), *Wind Power Ensemble Forecasting*, section 4.4.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.linear_model import LinearRegression
    >>> from skprob import CSGERegressor
    >>> rng = np.random.default_rng(0)
    >>> y = rng.uniform(size=500)
    >>> X = y[:, None] + rng.normal(0, [0.05, 0.2], (500, 2))
    >>> model = CSGERegressor(
    ...     [("line", LinearRegression())], weather_models={"good": [0], "poor": [1]}
    ... ).fit(X, y)
    >>> model.predict_weights([[0.5, 0.6], [np.nan, 0.6]]).round(1)
       good/line  poor/line
    0        0.9        0.1
    1        0.0        1.0
    """

    __metadata_request__fit: ClassVar = {"sample_weight": True}
    _method = "predict"

    farm_parameters = ("time",)

    def __init__(
        self,
        estimators: Sequence[tuple[str, Any]],
        *,
        weather_models: Mapping[Any, Any] | None = None,
        power_models: Mapping[Any, Sequence[str]] | None = None,
        lead_time: Column | Mapping[Any, Column] | None = None,
        loss: str = "squared_error",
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
        self.loss = loss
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

    def predict(self, X: Any) -> FloatArray:
        """The weighted mean of the members' forecasts, ``(n,)``."""
        forecasts, weights = self._weigh(X)
        return self._tidy((np.column_stack(forecasts) * weights).sum(axis=1))

    def _check_own_parameters(self, models: list[Any]) -> None:
        check_choice(self.loss, "loss", ["squared_error", "absolute_error"])
        for model in models:
            if not hasattr(model, "predict"):
                raise TypeError(f"{model!r} has no predict method. Give regressors.")

    def _forecast(self, model: Any, X: Table) -> Any:
        return model.predict(inputs_for(model, X))

    def _tidy(self, forecast: Any) -> FloatArray:
        values = as_floats(forecast, "A member's prediction")
        if values.shape[1:] not in ((), (1,)):
            raise ValueError(f"A member must predict one value a row; got shape {values.shape}.")
        values = values.ravel()
        return np.where(np.isinf(values), np.nan, values).clip(*check_bounds(self.bounds))

    def _errors(self, forecasts: list[Any], y: FloatArray) -> FloatArray:
        misses = np.abs(np.column_stack(forecasts) - y[:, np.newaxis])
        return misses**2 if self.loss == "squared_error" else misses

    def _loss(self, forecasts: list[Any], y: FloatArray, errors: FloatArray) -> Loss:
        misses = np.array([forecasts]) - y
        if self.loss == "squared_error":
            return Loss(Form.SQUARED, misses)
        return Loss(Form.PINBALL, misses, np.array([0.5]))
