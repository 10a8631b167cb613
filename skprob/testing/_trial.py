"""A forecaster on trial: the simulated farm that all checks share, and their ways to fail."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone

from skprob._data.validation import FloatArray

LEVELS = [0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98]


class NotApplicable(Exception):
    """The forecaster does not claim the ability that a check is about."""


def simulated_farm() -> tuple[pd.DataFrame, pd.Series, pd.DataFrame, pd.Series]:
    """Power with masses at 0 and 1, and three rough forecasts of it: 300 hours, then 100."""
    rng = np.random.default_rng(0)
    signal = rng.uniform(-0.3, 1.2, 400)
    index = pd.date_range("2024-03-25", periods=400, freq="h", tz="Europe/Berlin")
    X = pd.DataFrame(
        np.clip(signal[:, None] + rng.normal(0, 0.1, (400, 3)), 0, 1),
        index=index,
        columns=["p [MW]", 'run "b", {old}', "modèle:3"],
    )
    y = pd.Series(np.clip(signal + rng.normal(0, 0.1, 400), 0, 1), index=index)
    return X[:300], y[:300], X[300:], y[300:]


@dataclass
class Trial:
    """One forecaster, and what is expected of it."""

    estimator: Any
    strict: bool = False
    # Whether X holds forecasts of the target, and changes unit with it. None allows either.
    features_in_target_unit: bool | None = None
    # Its CRPS as a share of climatology's.
    worst_score: float = 1.01
    # The messages of the errors with which it has refused bad input.
    refusals: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.X, self.y, self.X_next, self.y_next = simulated_farm()
        settings = self.estimator.get_params()
        self._bounds = [name for name in settings if name.rpartition("__")[2] == "bounds"]
        self._has_capacity = settings.get("capacity") is not None
        self.is_bounded = bool(self._bounds) or self._has_capacity

    def fresh(self, upper: float = 1) -> Any:
        """A clone with every `bounds` set, nested ones too."""
        model = clone(self.estimator)
        if self._has_capacity:  # what lies inside learns shares
            return model.set_params(capacity=upper, **dict.fromkeys(self._bounds, (0, 1)))
        return model.set_params(**dict.fromkeys(self._bounds, (0, upper)))

    def fit(self, X: pd.DataFrame, y: Any, **params: Any) -> Any:
        """A clone, fitted on copies so that it cannot spoil another check."""
        return self.fresh().fit(X.copy(), y.copy(), **params)

    @cached_property
    def first_fit(self) -> tuple[Any, pd.DataFrame, pd.Series]:
        """A clone fitted on the farm as it is, and the very tables that it was given."""
        X, y = self.X.copy(), self.y.copy()
        model = self.fresh().fit(X, y)
        require(model is not None, "fit must return self.")
        return model, X, y

    @property
    def fitted(self) -> Any:
        return self.first_fit[0]

    @cached_property
    def forecast(self) -> FloatArray:
        """The quantiles of `fitted` for the coming hours."""
        return quantiles(self.fitted, self.X_next)

    @property
    def rounding(self) -> float:
        """How far the same sums may differ, as they do when threads add them up."""
        return 0 if self.strict else 1e-12

    def refuses(self, action: Callable[[], Any]) -> bool:
        """Whether `action` raises a ValueError."""
        try:
            action()
        except ValueError as error:
            self.refusals.append(str(error))
            return True
        return False

    def with_either_features(self, attempt: Callable[[bool], None]) -> None:
        """Run ``attempt(features_in_target_unit)``; if that is not known, one way must pass."""
        if self.features_in_target_unit is not None:
            return attempt(self.features_in_target_unit)
        try:
            return attempt(False)
        except (AssertionError, ValueError):
            return attempt(True)


def quantiles(model: Any, X: Any) -> FloatArray:
    return model.predict_dist(X.copy()).quantile(LEVELS)


def require(condition: Any, fault: str) -> None:
    """Unlike ``assert``, this also holds under ``python -O``."""
    if not condition:
        raise AssertionError(fault)


def require_close(actual: ArrayLike, expected: ArrayLike, tolerance: float, fault: str) -> None:
    shapes = np.shape(actual), np.shape(expected)
    require(shapes[1] in (shapes[0], ()), f"{fault} The shape is {shapes[0]}, not {shapes[1]}.")
    gap = np.abs(np.subtract(actual, expected)).max()
    require(gap <= tolerance, f"{fault} The difference reaches {gap:.2g} of capacity.")


def require_finite(model: Any, X: Any, situation: str) -> None:
    forecast = model.predict_dist(X.copy())
    values = np.append(forecast.quantile(LEVELS), forecast.mean())
    require(np.isfinite(values).all(), f"The forecast is not finite {situation}.")
