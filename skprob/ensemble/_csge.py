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
    weather_models : dict, optional
        Each weather model's columns of `X`, by name or position; models may share columns. A
        member sees those of its model and all that are in no model. Where any of a model's
        columns is NaN, or is absent from a DataFrame to forecast, its members get no weight.
    power_models : dict, optional
        The names of the estimators that a weather model takes, if not all of them.
    lead_time : str, int or dict, optional
        The column of lead times, or one for each weather model. A lead not seen in training is
        interpolated or held at the nearest one, and NaN counts as an average lead.
    loss : {"squared_error", "absolute_error"}, default="squared_error"
        The error by which members are judged and the etas tuned.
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
