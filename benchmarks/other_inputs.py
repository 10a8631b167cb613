"""An operator's forecast of the power as the only input, and two ways to use ensemble members.

Data: Fingrid (data sets 245 and 181), as recorded by vividfog/nordpool-predict-fi; GEFCom2012
(Hong, Pinson and Fan, 2014).
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from _common import check, data_folder, finish, show, watch
from sklearn.isotonic import IsotonicRegression

from skprob import WindFarmForecaster
from skprob.datasets import make_wind_farms
from skprob.metrics import coverage, pinball_loss

LEVELS = np.arange(1, 10) / 10
DAY = pd.Timedelta("1D")


def fingrid() -> None:
    folder = data_folder("fingrid_forecasts")
    copies = pd.read_csv(folder / "forecasts.csv.gz", parse_dates=["recorded_time", "time"])
    power = pd.read_csv(folder / "power.csv.gz", parse_dates=["time"], index_col="time")
    copies = copies[
        copies["recorded_time"] <= copies["time"].dt.floor("D") - pd.Timedelta("14h40m")
    ]
    latest = copies.groupby(copies["time"].dt.floor("D"))["recorded_time"].transform("max")
    table = copies[copies["recorded_time"] == latest].set_index("time").join(power).dropna()
    X, y = table[["forecast_mw"]], table["wind_mw"]
    past, coming = slice("2025-03-07", "2025-12-30"), slice("2026-01-01", None)
    model = WindFarmForecaster(power_forecasts=["forecast_mw"]).fit(X[past], y[past])

    def scores(times: slice) -> pd.DataFrame:
        made, measured = model.predict_dist(X[times]), y[times]
        return pd.DataFrame(
            {
                "pinball": pinball_loss(measured, made, levels=LEVELS, per_row=True),
                "MAE": np.abs(made.median() - measured.to_numpy()),
                "80 % holds": coverage(measured, made, per_row=True),
            }
        )

    rows, days = {"no update": scores(coming).mean()}, []
    for day in X[coming].index.floor("D").unique():
        # Wednesday's forecast knows Monday's power.
        if (known := (X.index >= day - 9 * DAY) & (X.index < day - DAY)).any():
            model.partial_fit(X[known], y[known])
        days.append(scores(slice(day, day + 0.99 * DAY)))
    rows["daily updates"] = pd.concat(days).mean()
    rows["the operator's forecast"] = pd.Series(
        {"MAE": (X["forecast_mw"] - y)[coming].abs().mean()}
    )
    table = pd.DataFrame(rows).T[["pinball", "MAE", "80 % holds"]]
    show("Finland, from the operator's forecast, in MW", table.rename_axis("method"))
    loss = table["pinball"]
    check("Fingrid: pinball", loss["no update"], "<=", 179.0, "loss")
    check("Fingrid: pinball with updates", loss["daily updates"], "<", loss["no update"], "loss")


def lagged_runs() -> Iterator[tuple[pd.DataFrame, pd.Series]]:
    """The three runs that are 13 to 48 hours old, over the first year."""
    folder = data_folder("gefcom2012")
    runs = pd.read_csv(folder / "forecasts.csv.gz", parse_dates=["time"]).query("lead_hours > 12")
    power = pd.read_csv(folder / "power.csv.gz", parse_dates=["time"], index_col=["site", "time"])
    for site, own in runs.groupby("site"):
        own = own.assign(member=(own["lead_hours"] - 1) // 12)
        X = own.pivot_table(["u", "v"], "time", "member").dropna()[:"2010-06-30"]
        X.columns = [f"{name}_member{number}" for name, number in X.columns]
        yield X, power.loc[site, "power"].reindex(X.index)


def simulated_members() -> Iterator[tuple[pd.DataFrame, pd.Series]]:
    """Twenty members around a mean whose error changes from day to day, as their spread does."""
    for seed in range(3):
        X, y = make_wind_farms(n_days=360, return_X_y=True, random_state=seed)
        rng, days = np.random.default_rng(seed), np.arange(len(X)) // 24
        errors = rng.normal(size=(21, 360, 2)) * rng.lognormal(0, 0.6, (360, 1))
        winds = X[["u100", "v100"]].to_numpy() + errors[0, days] + errors[1:, days]
        names = [f"{name}_member{number}" for number in range(20) for name in "uv"]
        yield pd.DataFrame(np.hstack(list(winds)), X.index, names), y


def both_ways(X: pd.DataFrame, y: pd.Series) -> dict[str, float]:
    n = len(X) * 2 // 3
    u, v = (X.filter(regex=f"^{name}_").to_numpy() for name in "uv")
    speeds = np.hypot(u, v)
    curve = IsotonicRegression(out_of_bounds="clip").fit(speeds.mean(axis=1)[:n], y[:n])
    powers = curve.predict(speeds.ravel()).reshape(speeds.shape)
    through = pd.DataFrame({"power": powers.mean(axis=1), "spread": powers.std(axis=1)}, X.index)
    # The curve knows no direction, so the model that calibrates it is given that.
    angle = np.arctan2(u.mean(axis=1), v.mean(axis=1))
    ways = {
        "mean and spread of the wind": (X, None),
        "each member through the curve": (
            through.assign(east=np.sin(angle), north=np.cos(angle)),
            ["power"],
        ),
        "both": (X.join(through), None),
    }
    losses = {}
    for name, (table, power) in ways.items():
        model = WindFarmForecaster(capacity=1, power_forecasts=power).fit(table[:n], y[:n])
        losses[name] = pinball_loss(y[n:], model.predict_dist(table[n:]), levels=LEVELS)
    return losses


def members() -> None:
    sets = {"lagged runs": lagged_runs(), "simulated members": simulated_members()}
    table = pd.DataFrame(
        {name: pd.DataFrame(both_ways(*farm) for farm in own).mean() for name, own in sets.items()}
    )
    show("Pinball loss from ensemble members", table.rename_axis("method"))
    watch("members", table.iloc[0])


if __name__ == "__main__":
    fingrid()
    members()
    finish()
