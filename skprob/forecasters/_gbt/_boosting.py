"""What both strategies need from LightGBM."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import lightgbm as lgb
import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from skprob._parallel import available_threads, map_threads
from skprob._pickling import VersionedPickle

Params = dict[str, Any]
Fitted = TypeVar("Fitted")


@dataclass
class Training:
    """The rows to learn from. Weights are positive with a mean of one."""

    X: NDArray
    y: NDArray
    weights: NDArray
    categorical: list[int]

    def standardized(self) -> tuple[NDArray, float, float]:
        """`y` free of its unit, then the centre and the spread that were taken out."""
        center = np.average(self.y, weights=self.weights)
        spread = np.average(np.abs(self.y - center), weights=self.weights) or 1.0
        return (self.y - center) / spread, float(center), float(spread)

    def binned(self, label: NDArray, params: Params) -> lgb.Dataset:
        """The features in LightGBM's bins, to be shared by several boosters."""
        return lgb.Dataset(
            self.X,
            label,
            weight=None if np.ptp(self.weights) == 0 else self.weights,
            categorical_feature=self.categorical,
            params={**params, "num_threads": available_threads()},
        ).construct()


class Trees(VersionedPickle):
    """A fitted booster that pickles as LightGBM's text, which its later versions can read."""

    def __init__(self, booster: lgb.Booster) -> None:
        self.text = booster.model_to_string()
        self.gains = booster.feature_importance("gain")

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in super().__getstate__().items() if key != "_booster"}

    @cached_property
    def _booster(self) -> lgb.Booster:
        return lgb.Booster(model_str=self.text)

    def predict(self, X: NDArray, *, leaves: bool = False) -> NDArray:
        """The prediction for each row, or its leaf in each tree."""
        return np.asarray(
            self._booster.predict(X, pred_leaf=leaves, num_threads=available_threads())
        )


def boost(params: Params, data: lgb.Dataset) -> lgb.Booster:
    """Grow a booster; `lgb.train` would alter the shared data and reload the model from text."""
    booster = lgb.Booster({**params, "num_threads": available_threads()}, data)
    for _ in range(params["num_iterations"]):
        booster.update()
    return booster


def side_by_side(fit: Callable[[int], Fitted], n_boosters: int, verbose: bool) -> list[Fitted]:
    """`fit` of each booster's number. A thread for each scales better than LightGBM's own."""
    if not verbose:
        return map_threads(fit, range(n_boosters))
    with tqdm(desc="Boosting", total=n_boosters, unit="booster") as progress:

        def fit_and_count(number: int) -> Fitted:
            fitted = fit(number)
            progress.update()
            return fitted

        return map_threads(fit_and_count, range(n_boosters))
