"""New and unmetered farms, and the total of a long table, on the ten farms of GEFCom2014."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from _common import check, finish, show, watch
from _gefcom import FARMS, gefcom
from sklearn.utils.parallel import Parallel, delayed

from skprob import ForecastWarning, PortfolioForecaster, WindFarmForecaster
from skprob.distributions import concat
from skprob.metrics import coverage, crps

LAST_TRAINING_HOUR = pd.Timestamp("2013-01-01 00:00")
WIND = ["u10", "v10", "u100", "v100"]


def long_table() -> tuple[pd.DataFrame, pd.Series]:
    """Each farm's own wind, farm after farm, and its power: NaN where not measured."""
    data = gefcom()
    parts = [
        data.X[data.columns[farm][:4]].set_axis(WIND, axis=1).assign(site=farm, power=data.y[farm])
        for farm in FARMS
    ]
    table = pd.concat(parts).reset_index()
    return table.drop(columns="power"), table["power"]


def scores(model: Any, X: pd.DataFrame, y: pd.Series) -> tuple[float, float]:
    known = y.notna().to_numpy()
    forecast = model.predict_dist(X)[known]
    return crps(y[known], forecast), 100 * coverage(y[known], forecast, 0.8)


def in_turn(farm: str, X: pd.DataFrame, y: pd.Series) -> dict[str, tuple[float, float]]:
    """The farm's scores when it is the new one among nine that have a year of history."""
    own, past = X["site"] == farm, X["time"] <= LAST_TRAINING_HOUR
    recent = own & past & (X["time"] > LAST_TRAINING_HOUR - pd.Timedelta("14D"))
    test, weather = own & ~past, X.drop(columns="site")
    pooled = WindFarmForecaster(capacity=1, site="site").fit(X[past & ~own], y[past & ~own])
    results = {"none, pooled": scores(pooled, X[test], y[test])}
    pooled.partial_fit(X[recent], y[recent])
    results["two weeks, pooled"] = scores(pooled, X[test], y[test])
    for name, rows in {"two weeks, alone": recent, "a year, alone": own & past}.items():
        # A short history is warned of, and is the point here.
        with warnings.catch_warnings(action="ignore", category=ForecastWarning):
            alone = WindFarmForecaster(capacity=1).fit(weather[rows], y[rows])
            results[name] = scores(alone, weather[test], y[test])
    return results


def portfolio(X: pd.DataFrame, y: pd.Series) -> tuple[dict, pd.DataFrame]:
    """Each farm's scores when all have a year, and those of their total."""
    past = X["time"] <= LAST_TRAINING_HOUR
    model = PortfolioForecaster(WindFarmForecaster(capacity=1, site="site"), random_state=0)
    model.fit(X[past], y[past])
    X, y = X[~past], y[~past]
    each = {farm: scores(model, X[X["site"] == farm], y[X["site"] == farm]) for farm in FARMS}
    hourly = y.groupby(X["time"]).sum(min_count=len(FARMS))
    known = hourly.notna().to_numpy()
    judged = {"each hour": (hourly[known], model.predict_total(X)[known])}
    days = X.groupby((X["time"] - pd.Timedelta("1h")).dt.floor("D")).groups.values()
    whole = [rows for rows in days if y[rows].notna().all()]
    model.set_params(n_scenarios=200)
    energy = concat(model.predict_scenarios(X.loc[rows]).total() for rows in whole)
    judged["each day's energy"] = np.array([y[rows].sum() for rows in whole]), energy
    totals = {
        name: [len(truth), crps(truth, forecast) / len(FARMS), 100 * coverage(truth, forecast, 0.8)]
        for name, (truth, forecast) in judged.items()
    }
    return each, pd.DataFrame.from_dict(
        totals, "index", columns=["count", "CRPS", "80 % coverage (%)"]
    )


def main() -> None:
    X, y = long_table()
    jobs = [delayed(portfolio)(X, y), *(delayed(in_turn)(farm, X, y) for farm in FARMS)]
    (old, totals), *turns = Parallel(n_jobs=-1)(jobs)
    results = [
        {**turn, "a year, pooled": old[farm]} for farm, turn in zip(FARMS, turns, strict=True)
    ]
    loss, covered = (pd.DataFrame(results, FARMS).map(lambda pair, i=i: pair[i]) for i in (0, 1))
    table = pd.DataFrame(
        {
            "CRPS": loss.mean(),
            "80 % coverage (%)": covered.mean(),
            "lowest farm": covered.min(),
            "highest farm": covered.max(),
        }
    )
    show("Each farm in turn, by its own history", table.rename_axis("history"), 3)
    mean = loss.mean()
    gain = 1 - mean["two weeks, pooled"] / mean["two weeks, alone"]
    check("the gain from pooling with two weeks", gain, ">=", 0.05, "change")
    for name in ("two weeks, pooled", "none, pooled"):
        check(f"{name}: 80 % coverage", covered[name].mean(), "between", (75, 85), "percent")
    behind = mean["two weeks, pooled"] / mean["a year, alone"] - 1
    check("two weeks' CRPS above a year's", behind, "<=", 0.05, "change", required=False)
    watch("CRPS", pd.concat([mean, totals["CRPS"]]))
    show("The total of the ten farms, over its capacity", totals.rename_axis("total of"), 3)
    finish()


if __name__ == "__main__":
    main()
