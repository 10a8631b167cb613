"""Soft gating across four weather models, and across lead times.

Data: Compagnie Nationale du Rhône, ENS Challenge Data; GEFCom2012 (Hong, Pinson and Fan, 2014).
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from _common import check, data_folder, finish, show, target, watch
from _gefcom import Split, default_pipeline
from _remembered import Remembered, forget
from joblib import Parallel, delayed
from sklearn.base import clone
from sklearn.linear_model import RidgeCV
from sklearn.metrics import root_mean_squared_error
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

from skprob import (
    PCSGE,
    Climatology,
    CSGERegressor,
    EnsembleDressing,
    ForecastWarning,
    Persistence,
    QuantileNetwork,
    WindFeatures,
    predict_dist,
)
from skprob.metrics import crps, rmse
from skprob.model_selection import out_of_fold

WEATHER = ["nwp1", "nwp2", "nwp3", "nwp4"]
FOLDS = 3
# Both were chosen on validation data from the training period.
POWER_MODELS = {PCSGE: ["gbt", "network"], CSGERegressor: ["network", "ridge"]}
GATING = {
    PCSGE: {"n_neighbors": 300, "regularization": 1e-5},
    CSGERegressor: {"n_neighbors": 300, "regularization": 1e-3, "bounds": (0, 1)},
}
BEST, BEST_OVERALL = "best member of each farm", "best member over all farms"
EQUAL, V2, V3 = "equal weights", "V2: one power model", "V3: all members"
ALL_COLUMNS, JOINED = "QuantileGBT on all columns", "V3 and members on all columns"


def power_model(name: str) -> Any:
    features = WindFeatures(lags=[1, 2], windows=[5])
    if name == "ridge":
        return make_pipeline(features, SplineTransformer(n_knots=4), RidgeCV(np.logspace(0, 2, 5)))
    network = make_pipeline(features, QuantileNetwork(bounds=(0, 1), random_state=0))
    return Remembered(name, {"gbt": default_pipeline(), "network": network}[name])


def cnr_farms() -> Iterator[Split]:
    """Power as a share of the farm's maximum; the 3-hourly models are interpolated."""
    folder = data_folder("cnr2020")
    maxima = pd.read_csv(folder / "sites.csv", index_col="site").max_observed_mw
    table = pd.read_csv(folder / "data.csv.gz", parse_dates=["time"], index_col="time")
    for site, rows in table.groupby("site"):
        X = rows.filter(like="nwp").interpolate("time", limit_direction="both")
        y = rows.power_mw / maxima[site]
        cut = len(X) * 3 // 4
        yield Split(X[:cut], y[:cut], X[cut:], y[cut:])


def columns_of(X: pd.DataFrame, *models: str) -> list[str]:
    return [column for column in X if column.startswith(models)]


def gated(data: Split, models: list[str], kind: Any = PCSGE, **params: Any) -> Any:
    """An ensemble fitted on some weather models, and which expects only their columns."""
    X = data.X_train[columns_of(data.X_train, *models)]
    weather = {model: columns_of(X, model) for model in models}
    estimators = [(name, power_model(name)) for name in POWER_MODELS[kind]]
    model = kind(estimators, weather_models=weather, cv=FOLDS, **GATING[kind])
    return model.set_params(**params).fit(X, data.y_train)


def forecast(model: Any, X: pd.DataFrame) -> Any:
    X = X[model.feature_names_in_]
    return model.predict_dist(X) if isinstance(model, PCSGE) else model.predict(X)


def bma(data: Split, estimator: Any) -> Any:
    """Bayesian model averaging of one power model's mean on each weather model."""
    past, future = [], []
    for model in WEATHER:
        X, X_test = (table[columns_of(table, model)] for table in (data.X_train, data.X_test))
        past.append(out_of_fold(estimator, X, data.y_train, cv=FOLDS, method="predict").forecast)
        future.append(clone(estimator).fit(X, data.y_train).predict(X_test))
    dressing = EnsembleDressing("bma", bounds=(0, 1)).fit(np.transpose(past), data.y_train)
    return dressing.predict_dist(np.transpose(future))


def variants(data: Split, kind: Any) -> dict[str, Any]:
    """The fitted ensembles of one kind, by their rows in the table."""
    full = gated(data, WEATHER, kind)
    weather, power = full.member_errors_.idxmin().split("/")
    everything = full.weather_models | {"all": list(data.X_train)}
    return {
        "V1: one weather model": gated(data, [weather], kind),
        V2: gated(data, WEATHER, kind, power_models={model: [power] for model in WEATHER}),
        EQUAL: gated(data, WEATHER, kind, eta=0),
        V3: full,
        JOINED: gated(data, WEATHER, kind, weather_models=everything),
    }


def score_members(data: Split, *ensembles: Any) -> pd.DataFrame:
    """The scores of every member of the ensembles on its own; a regressor has no CRPS."""
    scores, y = {}, data.y_test
    for ensemble in ensembles:
        for name, member in zip(ensemble.member_names_, ensemble.estimators_, strict=True):
            X = data.X_test[columns_of(data.X_test, name.partition("/")[0])]
            point = member.predict(X).clip(0, 1)
            scores[name] = {"CRPS": np.nan, "RMSE": root_mean_squared_error(y, point)}
            if hasattr(member, "predict_dist"):
                scores[name]["CRPS"] = crps(y, member.predict_dist(X))
    return pd.DataFrame(scores).T


def score_farm(data: Split) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Each member's scores, each method's, and the CRPS with each weather model out."""
    X, y = data.X_test, data.y_test
    fitted, points = variants(data, PCSGE), variants(data, CSGERegressor)
    full = fitted[V3]
    alone = score_members(data, full, points[V3])
    power = full.member_errors_.idxmin().partition("/")[2]
    single = power_model("gbt").fit(data.X_train, data.y_train)
    rows = {BEST: alone.min().tolist()}
    for name, found in (
        ("BMA", bma(data, power_model(power))),
        (ALL_COLUMNS, single.predict_dist(X)),
    ):
        rows[name] = [crps(y, found), rmse(y, found)]
    for name in fitted:
        point = forecast(points[name], X)
        rows[name] = [crps(y, forecast(fitted[name], X)), root_mean_squared_error(y, point)]
    mixture = gated(data, WEATHER, pooling="mixture")
    rows["V3 as a mixture"] = [crps(y, forecast(mixture, X)), np.nan]

    outages = {}
    for lost in WEATHER:
        broken = X.assign(**dict.fromkeys(columns_of(X, lost), np.nan))
        without = gated(data, [model for model in WEATHER if model != lost])
        # The one model rightly warns that its input is missing.
        with warnings.catch_warnings(action="ignore", category=ForecastWarning):
            blind = single.predict_dist(broken)
        outages[lost] = {
            "V3": crps(y, forecast(full, broken)),
            "V3 trained without it": crps(y, forecast(without, X)),
            JOINED: crps(y, forecast(fitted[JOINED], broken)),
            ALL_COLUMNS: crps(y, blind),
        }
    forget()
    return alone, pd.DataFrame(rows, index=["CRPS", "RMSE"]).T, pd.DataFrame(outages)


def weather_models() -> None:
    results = Parallel(n_jobs=-1)(delayed(score_farm)(data) for data in cnr_farms())
    alone, scores, outages = (sum(tables) / len(results) for tables in zip(*results, strict=True))
    scores = pd.concat([alone.min().to_frame(BEST_OVERALL).T, scores])
    show("Four weather models: means over six farms", scores.rename_axis("method"))
    show("CRPS with one weather model missing", outages.rename_axis("method"))
    for score in scores:
        gain = 1 - scores[score][V3] / scores[score]
        for best in (BEST_OVERALL, BEST):
            # Each farm's best member is chosen with hindsight, so that its RMSE is only an aim.
            name, is_aim = f"V3's gain in {score} over the {best}", (score, best) == ("RMSE", BEST)
            check(name, gain[best], ">=", 0.02, "change", required=not is_aim)
        check(f"V3's gain in {score} over equal weights", gain[EQUAL], ">", 0, "change")
        watch(score, scores[score][[V3, JOINED]])
    loss = (outages.loc["V3"] / outages.loc["V3 trained without it"] - 1).max()
    check("V3's worst loss in an outage against training without it", loss, "<", 0.01, "change")
    gain = 1 - scores.CRPS[JOINED] / scores.CRPS[ALL_COLUMNS]
    check(f"{JOINED}: gain over {ALL_COLUMNS}", gain, ">", 0, "change", required=False)


def gefcom2012_farms() -> Iterator[Split]:
    """Every run's 48 leads with the power at its issue time: to June 2010, and the rest of 2010."""
    folder = data_folder("gefcom2012")
    runs = pd.read_csv(folder / "forecasts.csv.gz", parse_dates=["issue_time", "time"])
    measured = pd.read_csv(folder / "power.csv.gz", parse_dates=["time"], index_col="time")
    for site, rows in runs.groupby("site"):
        power = measured.power[measured.site == site]
        rows = rows.assign(last_power=rows.issue_time.map(power), power=rows.time.map(power))
        rows = rows.set_index("time").dropna().loc[lambda table: table.index.year < 2011]
        X = rows[["issue_time", "lead_hours", "u", "v", "last_power"]]
        past, later = X.index < "2010-07-01", X.issue_time >= "2010-07-01"
        yield Split(X[past], rows.power[past], X[later], rows.power[later])


def lead_time_ensemble() -> PCSGE:
    gbt = default_pipeline().set_params(windfeatures__groups="issue_time")
    persistence = Persistence("last_power", lead_time="lead_hours", bounds=(0, 1))
    return PCSGE(
        [("gbt", gbt), ("persistence", persistence)],
        weather_models={"nwp": ["issue_time", "u", "v"], "measured": ["last_power"]},
        power_models={"nwp": ["gbt"], "measured": ["persistence"]},
        lead_time="lead_hours",
        cv=FOLDS,
    )


def score_leads(data: Split) -> pd.DataFrame:
    """Each test row's weight of persistence and CRPS, by its lead time."""
    X, y = data.X_test, data.y_test
    model = lead_time_ensemble().fit(data.X_train, data.y_train)
    gbt, persistence = model.estimators_
    climatology = Climatology(bounds=(0, 1)).fit(data.X_train[["u", "v"]], data.y_train)
    columns = {
        "weight of persistence": model.predict_weights(X)["measured/persistence"].to_numpy(),
        "climatology": climatology.predict_dist(X[["u", "v"]]).crps(y),
        "persistence": persistence.predict_dist(X[["lead_hours", "last_power"]]).crps(y),
        "QuantileGBT": predict_dist(gbt, X.drop(columns="last_power")).crps(y),
        "PCSGE": model.predict_dist(X).crps(y),
    }
    return pd.DataFrame(columns, index=X.lead_hours)


def lead_times() -> None:
    rows = pd.concat(Parallel(n_jobs=-1)(delayed(score_leads)(data) for data in gefcom2012_farms()))
    table = rows.groupby("lead_hours").mean().loc[[1, 2, 3, 6, 12, 24, 48]]
    weight = table["weight of persistence"]
    table.loc["all"] = overall = rows.mean()
    show("Weight of persistence and CRPS by lead time, four farms", table.rename_axis("lead (h)"))
    check("the weight of persistence at one hour", weight[1], ">", 0.5, "number")
    target("it falls up to 12 hours", weight[[1, 2, 3, 6, 12]].is_monotonic_decreasing)
    check("its weight at 24 and 48 hours", weight[[24, 48]].max(), "<", 0.1, "number")
    gain = 1 - overall["PCSGE"] / overall[["persistence", "QuantileGBT"]].min()
    check("the gain over the best member, all leads", gain, ">", 0, "change")
    watch("CRPS, all leads", overall[["PCSGE"]])


if __name__ == "__main__":
    weather_models()
    lead_times()
    finish()
