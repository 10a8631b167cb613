"""The properties that every forecaster of one output has. A function's name is its check's."""

import pickle
from copy import deepcopy

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

from skprob.base import predict_dist
from skprob.distributions import Distribution
from skprob.metrics import crps, crps_scorer
from skprob.testing._trial import (
    LEVELS,
    NotApplicable,
    Trial,
    quantiles,
    require,
    require_close,
    require_finite,
)


def distribution(trial: Trial) -> None:
    X = trial.X_next
    forecast = trial.fitted.predict_dist(X.copy())
    require(
        isinstance(forecast, Distribution),
        f"predict_dist gives {type(forecast).__name__}, not a class of skprob.distributions.",
    )
    require(len(forecast) == len(X), f"X has {len(X)} rows, and the forecast {len(forecast)}.")
    steps = np.diff(forecast.quantile([0, *LEVELS, 1]), axis=1)
    require((steps >= 0).all(), "Quantiles cross, or are NaN.")
    fault = "predict is not the forecast's mean. Leave it to ForecasterMixin."
    require_close(trial.fitted.predict(X.copy()), forecast.mean(), trial.rounding, fault)


def bounds(trial: Trial) -> None:
    if not trial.is_bounded:
        raise NotApplicable("it has neither bounds nor a capacity")
    usual = trial.fitted.predict_dist(trial.X_next.copy()).quantile([0, *LEVELS, 1])
    far = quantiles(trial.fitted, trial.X_next * 40 - 20)
    for values, features in (usual, "like those in training"), (far, "far beyond training"):
        require(
            values.min() >= 0 and values.max() <= 1,
            f"With bounds=(0, 1) and features {features}, the forecast runs from "
            f"{values.min():.3g} to {values.max():.3g}. Give the distribution the bounds.",
        )


def skill(trial: Trial) -> None:
    past, coming = trial.y.to_numpy(), trial.y_next.to_numpy()
    climatology = np.abs(past - coming[:, None]).mean() - np.abs(past - past[:, None]).mean() / 2
    score = crps(trial.y_next, trial.fitted.predict_dist(trial.X_next.copy()))
    require(
        score < trial.worst_score * climatology,
        f"The CRPS is {score:.3f}. Climatology, which ignores X, has {climatology:.3f}.",
    )


def input_unchanged(trial: Trial) -> None:
    model, X, y = trial.first_fit
    require(X.equals(trial.X) and y.equals(trial.y), "fit changes X or y. Work on a copy.")
    model.predict_dist(X := trial.X_next.copy())
    require(X.equals(trial.X_next), "predict_dist changes X. Work on a copy.")


def repeated_forecast(trial: Trial) -> None:
    fault = "A second forecast differs from the first. Store any seed in fit, and change no state."
    require_close(trial.forecast, quantiles(trial.fitted, trial.X_next), trial.rounding, fault)


def pickling(trial: Trial) -> None:
    try:
        pickle.dumps(type(trial.estimator))
    except (pickle.PicklingError, AttributeError):
        # A class defined inside a function has no pickle. A copy also goes through its state.
        loaded = deepcopy(trial.fitted)
    else:
        loaded = pickle.loads(pickle.dumps(trial.fitted))
    fault = "The model forecasts differently after pickling."
    require_close(quantiles(loaded, trial.X_next), trial.forecast, trial.rounding, fault)


def row_order(trial: Trial) -> None:
    order = np.random.default_rng(1).permutation(len(trial.X_next))
    shuffled = quantiles(trial.fitted, trial.X_next.iloc[order])
    require_close(shuffled, trial.forecast[order], 1e-6, "Forecasts do not follow X's row order.")


def unit(trial: Trial) -> None:
    def attempt(features_too: bool) -> None:
        for factor in 2.0**-10, 2.0**16:
            x_factor = factor if features_too else 1
            model = trial.fresh(factor).fit(trial.X * x_factor, trial.y * factor)
            scaled = quantiles(model, trial.X_next * x_factor) / factor
            fault = "The forecast depends on the unit of y. Look for a constant that has a unit."
            require_close(scaled, trial.forecast, 1e-4, fault)

    trial.with_either_features(attempt)


def weights(trial: Trial) -> None:
    if not has_fit_parameter(trial.estimator, "sample_weight"):
        raise NotApplicable("fit takes no sample_weight")
    X, y = trial.X, trial.y
    heavy = np.where(y > X.mean(axis=1), 9.0, 1.0)
    small, large = (
        quantiles(trial.fit(X, y, sample_weight=heavy * scale), trial.X_next)
        for scale in (1e-3, 1e3)
    )
    require_close(small, large, 1e-4, "The scale of sample_weight matters. Divide by its mean.")
    require(
        small.mean() > trial.forecast.mean() + 0.005,
        "More sample_weight on rows of high power does not raise the forecast.",
    )


def pipeline(trial: Trial) -> None:
    for routing in False, True:
        with config_context(enable_metadata_routing=routing):
            steps = make_pipeline(FunctionTransformer(), trial.fitted)
            passed = steps.predict(trial.X_next.copy(), quantiles=LEVELS)
        fault = "predict(X, quantiles=) in a pipeline does not give the forecast's quantiles."
        require_close(passed, trial.forecast, trial.rounding, fault)


def search(trial: Trial) -> None:
    found = GridSearchCV(
        make_pipeline(FunctionTransformer(), trial.fresh()),
        {"functiontransformer__func": [None]},
        scoring=crps_scorer,
        cv=TimeSeriesSplit(2),
        error_score="raise",
    ).fit(trial.X.copy(), trial.y.copy())
    require(-0.35 < found.best_score_ < 0, f"A search finds a CRPS of {-found.best_score_:.3f}.")
    require_close(
        predict_dist(found, trial.X_next.copy()).quantile(LEVELS),
        trial.forecast,
        1e-7,
        "A second fit on the same rows differs. Draw random numbers from a random_state.",
    )


def unfitted(trial: Trial) -> None:
    fault = "Before fit, predict_dist must raise NotFittedError. Call check_is_fitted(self)."
    try:
        predict_dist(trial.fresh(), trial.X_next.copy())
    except NotFittedError:
        return
    except Exception as error:
        raise AssertionError(fault) from error
    raise AssertionError(fault)


def missing_targets(trial: Trial) -> None:
    X, rows = trial.X, np.arange(len(trial.y))
    infinite, gaps = (trial.y.mask(np.isin(rows, [3, 50, 70]), bad) for bad in (np.inf, np.nan))
    require(trial.refuses(lambda: trial.fit(X, infinite)), "fit accepts infinity in y.")
    if not getattr(trial.estimator, "takes_unmeasured", False):
        if trial.refuses(lambda: trial.fit(X, gaps)):
            return
        require(not trial.strict, "fit accepts NaN in y.")
    level = quantiles(trial.fit(X, trial.y.mask(rows % 3 == 0)), trial.X_next).mean()
    fault = "NaN in y moves the forecast. Refuse those rows, or leave them out."
    require_close(level, trial.forecast.mean(), 0.05, fault)


def target_length(trial: Trial) -> None:
    refused = trial.refuses(lambda: trial.fit(trial.X, trial.y[1:]))
    require(refused, "fit accepts a y with fewer rows than X.")


def missing_features(trial: Trial) -> None:
    X = trial.X.copy()
    X.iloc[::7, 0] = np.nan

    def use() -> None:
        require_finite(trial.fit(X, trial.y), X, "with NaN in X")

    if get_tags(trial.estimator).input_tags.allow_nan:
        return use()
    refused = trial.refuses(lambda: trial.fit(X, trial.y) if trial.strict else use())
    return require(refused or not trial.strict, "fit accepts NaN in X without the tag allow_nan.")


def categories(trial: Trial) -> None:
    state = pd.Categorical(np.where(np.arange(len(trial.y)) % 3, "running", "curtailed"))
    X, y = trial.X.assign(state=state), trial.y.where(state == "running", trial.y / 4)
    try:
        model = trial.fit(X, y)
    except (TypeError, ValueError) as error:
        raise NotApplicable("it takes no categorical columns") from error
    reordered = X.assign(state=state.reorder_categories(["running", "curtailed"]))
    fault = "Categories are read by their codes, which differ between tables. Go by label."
    require_close(quantiles(model, reordered), quantiles(model, X), trial.rounding, fault)


def constant_target(trial: Trial) -> None:
    def attempt(features_too: bool) -> None:
        for value in 0.0, 0.4:
            X = trial.X * 0 + value if features_too else trial.X
            forecast = trial.fit(X, np.full(len(X), value)).predict_dist(X[:20].copy())
            fault = f"Trained on a y that is always {value}, it forecasts something else."
            require_close(forecast.quantile([0.1, 0.5, 0.9]), value, 0.01, fault)

    trial.with_either_features(attempt)


def constant_feature(trial: Trial) -> None:
    X = trial.X.assign(stuck=0.5)
    require_finite(trial.fit(X, trial.y), X, "with a constant column in X")


def ten_rows(trial: Trial) -> None:
    X = trial.X[:10]
    require_finite(trial.fit(X, trial.y[:10]), X, "after training on ten rows")


PROPERTIES = [
    distribution,
    bounds,
    skill,
    input_unchanged,
    repeated_forecast,
    pickling,
    row_order,
    unit,
    weights,
    pipeline,
    search,
    unfitted,
    missing_targets,
    target_length,
    missing_features,
    categories,
    constant_target,
    constant_feature,
    ten_rows,
]
