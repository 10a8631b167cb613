"""QuantileGBT against 19 LightGBM models and a quantile forest, and its cost inside wrappers."""

from functools import partial

import pandas as pd
from _common import check, finish, show, timed
from _gefcom import FARMS, Split, compact_split, default_pipeline
from _lightgbm_peer import LEVELS, lightgbm_forecast
from _peers import PEERS
from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_limits

from skprob import PCSGE, CalibratedForecaster, CopulaForecaster
from skprob.metrics import coverage, pinball_loss

NOMINAL = {"50%": 0.5, "80%": 0.8, "90%": 0.9}
GBT = default_pipeline()[-1]


def forecasters(data: Split, *, fresh: bool) -> dict:
    """For each model, a function that fits it and forecasts."""
    return {
        "QuantileGBT": lambda: GBT.fit(*data[:2]).predict_dist(data.X_test),
        "LightGBM": lambda: lightgbm_forecast(*data[:3], fresh=fresh).forecast,
        "quantile-forest": lambda: (
            PEERS["quantile-forest"].fit(*data[:2]).predict_dist(data.X_test)
        ),
    }


def scores(data: Split) -> pd.DataFrame:
    rows = {}
    for name, make_forecast in forecasters(data, fresh=False).items():
        forecast = make_forecast()
        rows[name] = {"pinball loss": pinball_loss(data.y_test, forecast, LEVELS)} | {
            label: coverage(data.y_test, forecast, nominal) for label, nominal in NOMINAL.items()
        }
    return pd.DataFrame(rows).T


def against_peers(first: Split) -> None:
    # A farm to each core, so that every model runs on one thread.
    with parallel_config("loky", inner_max_num_threads=1):
        results = Parallel(n_jobs=-1)(delayed(scores)(compact_split(farm)) for farm in FARMS)
    table = pd.concat(results, keys=FARMS, names=["farm", "model"])
    means = table.groupby("model", sort=False).mean()
    with threadpool_limits(1):
        means["seconds"] = [timed(run, 2)[1] for run in forecasters(first, fresh=True).values()]
    show("Pinball loss over 19 levels", table["pinball loss"].unstack(sort=False))
    show(f"Coverage over the farms, and seconds on {FARMS[0]}", means.drop(columns="pinball loss"))

    ours, theirs = means.loc["QuantileGBT"], means.loc["LightGBM"]
    speed_up = theirs["seconds"] / ours["seconds"]
    excess = ours["pinball loss"] / theirs["pinball loss"] - 1
    check("speed over LightGBM's", speed_up, ">=", 7, "ratio")
    check("a wide lead in speed over LightGBM", speed_up, ">=", 10, "ratio", required=False)
    check("pinball loss above LightGBM's", excess, "<", 0, "change")
    for label, nominal in NOMINAL.items():
        ends = nominal - 0.03, nominal + 0.03
        check(f"coverage of the {label} interval", ours[label], "between", ends, "share")


def inside_wrappers(data: Split) -> None:
    wrappers = {
        "CalibratedForecaster": partial(CalibratedForecaster, GBT),
        "CopulaForecaster": partial(CopulaForecaster, GBT),
        "PCSGE": partial(PCSGE, [("trees", GBT)]),
    }
    with threadpool_limits(1):
        plain = timed(partial(GBT.fit, *data[:2]), 3)[1]
        costs = {
            name: {
                "its own folds": timed(partial(wrap().fit, *data[:2]), 3)[1] / plain,
                "cv=5": timed(partial(wrap(cv=5).fit, *data[:2]))[1] / plain,
            }
            for name, wrap in wrappers.items()
        }
    table = pd.DataFrame(costs).T.rename_axis("wrapper")
    show("A fit inside a wrapper, in plain fits", table, digits=2)
    most = table["its own folds"].max()
    check("the dearest wrapper, in plain fits", most, "<=", 2.5, "ratio")


if __name__ == "__main__":
    first_farm = compact_split(FARMS[0])
    against_peers(first_farm)
    inside_wrappers(first_farm)
    finish()
