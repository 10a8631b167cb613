"""Four weather feeds in `WindFarmForecaster`, with each of them lost or stale in turn.

Data: Compagnie Nationale du Rhône, ENS Challenge Data.
"""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from _common import check, data_folder, finish, show, target, watch

from skprob import ForecastWarning, WindFarmForecaster
from skprob.metrics import coverage, pinball_loss

FEEDS = {f"nwp{number}": [f"nwp{number}_u", f"nwp{number}_v"] for number in range(1, 5)}
LEVELS = np.arange(1, 10) / 10


def farms() -> Iterator[tuple[pd.DataFrame, pd.Series]]:
    data = pd.read_csv(data_folder("cnr2020") / "data.csv.gz", parse_dates=["time"])
    for _, farm in data.set_index("time").groupby("site"):
        X = farm[[name for own in FEEDS.values() for name in own]]
        X, y = X.interpolate(limit=2, limit_area="inside"), farm["power_mw"]
        whole = X.notna().all(axis=1) & y.notna()
        yield X[whole], (y / y.max())[whole]


def fitted(X: pd.DataFrame, y: pd.Series, **params: Any) -> tuple[WindFarmForecaster, float]:
    """The model, and the CPU seconds of its fit."""
    start = time.process_time()
    return WindFarmForecaster(capacity=1, **params).fit(X, y), time.process_time() - start


def forecast(model: WindFarmForecaster, X: pd.DataFrame) -> tuple[Any, str]:
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", ForecastWarning)
        return model.predict_dist(X), "\n".join(str(each.message) for each in said)


def scores(model: WindFarmForecaster, X: pd.DataFrame, y: pd.Series, feed: str = "") -> dict:
    made, said = forecast(model, X)
    return {
        "pinball": pinball_loss(y, made, levels=LEVELS),
        "80 % holds": coverage(y, made, nominal=0.8),
        "named": float(bool(feed) and feed in said),
        "other notes": float(sum(not feed or feed not in line for line in said.splitlines())),
    }


def one_farm(X: pd.DataFrame, y: pd.Series) -> tuple[dict, dict, dict]:
    n = len(X) * 3 // 4
    model, seconds = fitted(X[:n], y[:n])
    cases, costs, days = {"all four": scores(model, X[n:], y[n:])}, {"four": seconds}, {}
    singles = []
    for feed, own in FEEDS.items():
        single, costs[feed] = fitted(X[own][:n], y[:n])
        singles.append(scores(single, X[own][n:], y[n:]))
        rest, stale = X.drop(columns=own), X.assign(**X[own].shift(24))[n:]
        cases[f"fitted without {feed}"] = scores(fitted(rest[:n], y[:n])[0], rest[n:], y[n:])
        cases[f"{feed} lost"] = scores(
            model, X[n:].assign(**dict.fromkeys(own, np.nan)), y[n:], feed
        )
        cases[f"{feed} stale"] = scores(model, stale, y[n:], feed)
        # Days on their own, with no day before them to compare with.
        starts = range(5 * 24, len(stale) - 24, 8 * 24)
        days[feed] = np.mean([feed in forecast(model, stale[at : at + 24])[1] for at in starts])
    cases["best single feed"] = min(singles, key=lambda each: each["pinball"])
    return cases, costs, days


def main() -> None:
    cases, costs, days = zip(*(one_farm(X, y) for X, y in farms()), strict=True)
    table = pd.concat(pd.DataFrame(each).T for each in cases).groupby(level=0, sort=False).mean()
    show("Four feeds: means over six farms", table.rename_axis("case"))
    loss, seconds = table["pinball"], pd.DataFrame(costs).sum()
    ratio, caught = seconds["four"] / seconds[list(FEEDS)].mean(), pd.DataFrame(days).mean()
    others = {"CPU time of a fit, over that with one feed": ratio}
    others |= {f"share of lone stale days of {feed} that are named": caught[feed] for feed in FEEDS}
    show("Cost and detection", pd.Series(others).rename_axis("figure").to_frame("value"), 2)

    check("pinball with four feeds", loss["all four"], "<=", 0.0276, "loss")
    check(
        "pinball with four feeds, the aim", loss["all four"], "<=", 0.0270, "loss", required=False
    )
    target("no warning while all four are sound", table.loc["all four", "other notes"] == 0)
    check("CPU time of four feeds over one", ratio, "<=", 6, "ratio")
    check(
        "coverage, all four", table.loc["all four", "80 % holds"], "between", (0.75, 0.85), "share"
    )
    for feed in FEEDS:
        for fault, most in ("lost", 0.03), ("stale", 0.08):
            case, without = f"{feed} {fault}", loss[f"fitted without {feed}"]
            check(f"{case}, over a fit without it", loss[case] / without, "<=", 1 + most, "loss")
            check(
                f"coverage, {case}", table.loc[case, "80 % holds"], "between", (0.75, 0.85), "share"
            )
            target(f"{case} is named at every farm", table.loc[case, "named"] == 1)
    watch("pinball", loss[["best single feed"]])
    finish()


if __name__ == "__main__":
    main()
