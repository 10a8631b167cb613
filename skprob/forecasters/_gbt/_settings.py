"""From the estimator's tree parameters to LightGBM's."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import check_scalar

from skprob._validation import draw_seed
from skprob.forecasters._gbt._boosting import Params, Training

_POSITIVE = {"min_val": 0, "include_boundaries": "neither"}
_SHARE = {"min_val": 0, "max_val": 1, "include_boundaries": "right"}

# Each parameter's name in LightGBM, its type and its range.
TREE_PARAMETERS: dict[str, tuple[str, Any, dict[str, Any]]] = {
    "n_estimators": ("num_iterations", Integral, {"min_val": 1}),
    "learning_rate": ("learning_rate", Real, _POSITIVE),
    "num_leaves": ("num_leaves", Integral, {"min_val": 2}),
    "max_depth": ("max_depth", Integral, {"min_val": -1}),
    "min_child_samples": ("min_data_in_leaf", Integral, {"min_val": 1}),
    "subsample": ("bagging_fraction", Real, _SHARE),
    "colsample_bytree": ("feature_fraction", Real, _SHARE),
    "reg_lambda": ("lambda_l2", Real, {"min_val": 0}),
    "extra_trees": ("extra_trees", (bool, np.bool_), {}),
}


def booster_params(
    settings: Mapping[str, Any], training: Training, rng: np.random.Generator
) -> Params:
    """Check the tree parameters, scale those left at None to the data, and rename them."""
    n_rows, n_features = training.X.shape
    automatic = {
        "max_depth": -1,
        "min_child_samples": int(np.clip(n_rows**0.5 / 3, 2, 30)),
        "colsample_bytree": float(np.clip(10 / n_features, 0.3, 1)),
    }
    params = {}
    for name, (native, kind, limits) in TREE_PARAMETERS.items():
        value: Any = automatic.get(name) if settings[name] is None else settings[name]
        params[native] = check_scalar(value, name, kind, **limits)
        if not np.isfinite(value):
            raise ValueError(f"{name} must be a finite number; got {value}.")
    return params | {
        "bagging_freq": 1,
        # Coarse bins are quicker, and their steps blur when there are many features.
        "max_bin": 255 if n_features <= 10 else 63,
        "min_data_per_group": params["min_data_in_leaf"],
        "feature_pre_filter": False,
        "seed": draw_seed(rng),
        "deterministic": True,
        "force_col_wise": True,
        "verbosity": -1,
    }


def settings_by_level(
    settings: Mapping[str, Any], level_params: Mapping[float, Any] | None, levels: NDArray
) -> list[dict[str, Any]]:
    """The tree parameters of each level."""
    by_level = [dict(settings) for _ in levels]
    for level, changes in (level_params or {}).items():
        if not isinstance(level, Real) or np.abs(levels - level).min() > 1e-9:
            raise ValueError(
                f"level_params has the key {level!r}, which is not among the levels {levels}."
            )
        if not isinstance(changes, Mapping) or not changes.keys() <= settings.keys():
            raise ValueError(
                f"level_params[{level}] must be a dict with keys among {list(settings)}; "
                f"got {changes!r}."
            )
        by_level[np.abs(levels - level).argmin()].update(changes)
    return by_level
