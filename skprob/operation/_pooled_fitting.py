"""The side jobs of a pooled fit: farms left out, farms on their own, and the size of a row."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from skprob._data.sites import check_sites
from skprob._data.tables import Table, take_rows
from skprob._data.time import usual_step
from skprob._data.validation import FloatArray, IntArray, as_floats
from skprob._online.journal import DAY, Rows
from skprob._runtime.warnings import held_warnings, warn
from skprob.base import predict_dist
from skprob.operation._learner import fit_measured, fit_with_forecasts
from skprob.operation._long_table import rows_by_site, site_names
from skprob.operation._site_effects import normal_scores
from skprob.operation._weather_model import WeatherModel

# Enough rows to tell how far a farm lies from a model of the others.
_FOLD_ROWS = 8000
_N_FOLDS = 4
_LEARNED_BY_FEATURES = ("_names_out", "_steps", "_widest", "_ramps", "main_")


def site_capacities(sites: Any) -> dict[str, float] | None:
    """Each farm's capacity, if `sites` has them."""
    if sites is None or "capacity" not in (table := check_sites(sites, required=())):
        return None
    return dict(zip(site_names(table.index).tolist(), table["capacity"].tolist(), strict=True))


def seen_table(model: Any, X: Any) -> Any:
    """The features that the last step of a fitted pipeline gets."""
    with held_warnings():  # The forecast itself has given them.
        return _transformed(model, X)


def numbers_of(features: Any) -> FloatArray:
    """The columns of numbers."""
    table = pd.DataFrame(features.toarray() if sparse.issparse(features) else features)
    return as_floats(table.loc[:, [dtype.kind in "biuf" for dtype in table.dtypes]], "X")


def from_shared_features(own: Any, shared: Any, features: Any, rows: IntArray) -> Any:
    """The forecast of a farm's own model, if it would make the features that `shared` has made.

    Making them again for each farm takes most of a morning's time.
    """
    if not all(type(model) is WeatherModel and model.cleaning is None for model in (own, shared)):
        return None
    mine, its = vars(own.features_), vars(shared.features_)
    if any(mine.get(name) != its.get(name) for name in _LEARNED_BY_FEATURES):
        return None
    features = take_rows(features, rows)
    return None if np.any(own._missing.find(features)) else own._forecast(features)


def _transformed(model: Any, X: Any) -> Any:
    while isinstance(model, Pipeline | FrozenEstimator):
        if isinstance(model, FrozenEstimator):
            model = model.estimator
            continue
        for _, step in model.steps[:-1]:
            X = X if step is None or step == "passthrough" else step.transform(X)
        model = model.steps[-1][1]
    return model.transform(X) if isinstance(model, WeatherModel) else X


def hours_per_row(rows: Rows) -> float:
    """The time that a row stands for: its step, shared among the runs that cover it."""
    n_times = sum(len(np.unique(rows.hours[own])) for own in rows_by_site(rows.sites).values())
    return (usual_step(rows.hours, rows.sites) or 1.0) * n_times / len(rows)


def farm_folds(rows: Rows, measured: NDArray[np.bool_]) -> Iterator[tuple[IntArray, IntArray]]:
    """Training and test rows of different farms, thinned to whole days."""
    farm = np.unique(rows.sites[measured], return_inverse=True)[1]
    positions, day = np.flatnonzero(measured), rows.hours[measured] // DAY
    # The longest histories go to different folds.
    rank = np.argsort(np.argsort(-np.bincount(farm), kind="stable"))[farm]

    def thinned(part: NDArray[np.bool_]) -> IntArray:
        every = max(1, round(part.sum() / _FOLD_ROWS))
        kept = part & ((day + rank) % every == 0)
        return positions[kept if kept.any() else part]

    for fold in range(_N_FOLDS):
        test = rank % _N_FOLDS == fold
        # A model of a few young farms says nothing of the model of all.
        if test.any() and (~test).sum() >= max(50, len(test) / 4):
            yield thinned(~test), thinned(test)


def stranger_squares(
    model: Any, X: Table, y: FloatArray, weights: Any, train: IntArray, test: IntArray
) -> FloatArray:
    """The squared normal scores of the `test` rows, under a model of the `train` rows."""
    fitted = fit_measured(model, take_rows(X, train), y[train], take_rows(weights, train))
    mean, variance = normal_scores(predict_dist(fitted, take_rows(X, test)), y[test])
    return mean**2 + variance


def fit_own(model: Any, X: Table, y: FloatArray, weights: Any, with_forecasts: bool) -> Any:
    """One farm's model and, if asked for, its out-of-fold forecasts."""
    if with_forecasts:
        return fit_with_forecasts(model, X, y, weights)
    return fit_measured(model, X, y, weights), None


def run_quietly(task: Callable[[], Any]) -> Any:
    """Run a fit on rows that the shared model has warned of already."""
    with held_warnings():
        return task()


def warn_of_sizes(peaks: list[float]) -> None:
    """Warn where the highest power of long histories shows that it is no share of capacity."""
    peaks = [peak for peak in peaks if peak > 0]
    if peaks and max(peaks) > 2 * min(peaks) and max(peaks) > 1.5:
        warn(
            "farm sizes",
            f"The highest power of the {len(peaks)} farms runs from {min(peaks):.3g} to "
            f"{max(peaks):.3g}, so one model cannot serve them well. Give each farm's capacity, "
            "or give y as a share of it.",
        )
