"""The default, CSGE and PCSGE on the data of Gensler's thesis, beside its figures.

Data: EuropeWindFarm (Gensler, University of Kassel, 2016).
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from _common import check, data_folder, finish, show, watch
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

from skprob import (
    PCSGE,
    AnalogEnsemble,
    CSGERegressor,
    ForecastWarning,
    QuantileGBT,
    WindFarmForecaster,
    WindFeatures,
)
from skprob.metrics import pinball_loss

LEVELS = np.arange(1, 10) / 10
RAW = ["ws100", "ws10", "zonal", "meridional", "pressure", "temperature", "humidity"]


def ensembles(offset: float) -> dict[str, Any]:
    """Both get the features and the offset that the default has."""
    features = WindFeatures(tendency=True, offset=offset)
    trees = make_pipeline(features, QuantileGBT(bounds=(0, 1), random_state=0))
    few = WindFeatures(lags=[2], windows=[7], offset=offset)
    analogs = make_pipeline(few, AnalogEnsemble(bounds=(0, 1), feature_weights="rrelieff"))
    splines = make_pipeline(few, SplineTransformer(), RidgeCV(np.geomspace(1, 1e3, 4)))
    shared = {"lead_time": "lead_hours", "local_columns": RAW[:4], "bounds": (0, 1)}
    return {
        "CSGE": CSGERegressor([("trees", trees), ("splines", splines)], cv=2, **shared),
        "PCSGE": PCSGE([("trees", trees), ("analogs", analogs)], **shared),
    }


def one_farm(table: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, float]]:
    table = table[table["power"] <= 1.02]
    X, y, n = table.drop(columns="power"), table["power"], len(table) // 3
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", ForecastWarning)
        default = WindFarmForecaster(capacity=1).fit(X[:n], y[:n])
        is_told = any("matches best" in str(each.message) for each in said)
        models = {"WindFarmForecaster": default} | {
            name: model.fit(X[:n], y[:n].clip(0, 1))
            for name, model in ensembles(default.offset_).items()
        }
        rows = {}
        for name, model in models.items():
            if made := hasattr(model, "predict_dist") and model.predict_dist(X[n:]):
                mean, median = made.mean(), made.median()
            else:
                mean = median = model.predict(X[n:])
            rows[name] = {
                "RMSE": np.sqrt(np.mean((mean - y[n:]) ** 2)),
                "MAE": np.mean(np.abs(median - y[n:])),
                "pinball": pinball_loss(y[n:], made, levels=LEVELS) if made else np.nan,
            }
    return pd.DataFrame(rows).T, {"offset": default.offset_, "told": is_told}


def main() -> None:
    folder = data_folder("europe_wind_farms")
    files = sorted(folder.glob("wf*.csv.gz"))
    farms = (pd.read_csv(file, parse_dates=["time"], index_col="time") for file in files)
    scores, offsets = zip(*map(one_farm, farms), strict=True)
    table = pd.concat(scores).groupby(level=0, sort=False).mean()
    thesis = pd.read_csv(folder / "thesis_scores.csv", index_col="farm")
    thesis = thesis.loc[[file.name.partition(".")[0] for file in files]].mean()
    table.loc["the thesis"] = thesis["thesis_rmse"], thesis["thesis_mae"], np.nan
    show(f"Means over {len(files)} farms", table.rename_axis("method"))
    found = pd.DataFrame(offsets)
    counts = {"allowed for": (found["offset"] != 0).sum(), "warned of": found["told"].sum()}
    show("Time offsets", pd.Series(counts).rename_axis("offset").to_frame("farms"))

    loss = table.loc["WindFarmForecaster", "pinball"]
    check("pinball of the default", loss, "<=", 0.0346, "loss")
    check("pinball of the default, the aim", loss, "<=", 0.0340, "loss", required=False)
    watch("RMSE", table["RMSE"].drop("the thesis"))
    finish()


if __name__ == "__main__":
    main()
