"""What faults in the meter cost a year of forecasts, and which warnings real data gives."""

from collections import Counter
from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
from _common import check, data_folder, finish, show, target
from _gefcom import FARMS
from operation import DAY, DECILES, GEFCOM_START, own_wind, read, scores

from skprob import QuantileGBT, WindFarmForecaster
from skprob._runtime.warnings import doubts, held_warnings

Delivery = tuple[pd.DataFrame, pd.Series]
Said = list[dict[str, str]]

HORNSEA_START = "2022-10-27"
FAULTS = ["future", "padded", "frozen", "wrong", "spikes", "flicker", "late", "line", "repeated"]
# The gaps that Hornsea 1's weather has filled with a straight line.
FILLED = [("2020-09-26", "2020-09-29"), ("2022-11-22", "2022-12-08"), ("2023-02-11", "2023-02-14")]


def with_fault(kind: str, X: pd.DataFrame, y: pd.Series) -> tuple[Delivery, int | None]:
    """A day as it is delivered, and after how many days it comes again as it should be."""
    n_rows, last = len(y), y.iloc[-1]
    if kind == "future":
        parts = [y.index, y.index + pd.DateOffset(years=1), y.index[:1] + pd.DateOffset(years=70)]
        rows, times = np.r_[:n_rows, :n_rows, 0], parts[0].append(parts[1:])
        return (X.iloc[rows].set_axis(times), y.iloc[rows].set_axis(times)), None
    values, delay = {
        "padded": (y.where(np.arange(n_rows) < n_rows // 3, 0), 1),
        "frozen": (y * 0 + y.iloc[0], None),
        "wrong": (y / 2, 7),
        "spikes": (y.mask(np.arange(n_rows) % 20 == 3, 9999), None),
        "flicker": (y * 0 + y.iloc[0] + 0.01 * (np.arange(n_rows) % 2), None),
        "late": (y * np.nan, 5),
        "line": (y * 0 + np.linspace(y.iloc[0], last, n_rows).round(3), None),
        "repeated": (y, 1),
    }[kind]
    return (X, values), delay


def live(
    model: Any, X: pd.DataFrame, y: pd.Series, start: str, *, faulty: bool = False
) -> tuple[dict[str, float], Said]:
    """The daily protocol of a fitted model: its scores, and what each step said."""
    days, coming = X.index.floor("D"), X.index >= start
    again: dict[pd.Timestamp, Delivery] = {}
    quantiles, said = [], []
    for number, day in enumerate(days[coming].unique()):
        known = (days == day - 2 * DAY) & coming
        due = [again.pop(moment) for moment in sorted(again) if moment <= day]
        if known.any():
            delivery, delay = (X[known], y[known]), None
            if faulty and number % 10 == 5:
                delivery, delay = with_fault(FAULTS[number // 10 % len(FAULTS)], *delivery)
            if delay:
                again[day + delay * DAY] = X[known], y[known]
            due.append(delivery)
        with held_warnings() as held:
            for delivery in due:
                model.partial_fit(*delivery)
            quantiles.append(model.predict(X[days == day], quantiles=DECILES))
        said.append(held)
    return scores(y[coming], np.vstack(quantiles)), said


def fitted(model: Any, X: pd.DataFrame, y: pd.Series) -> Said:
    with held_warnings() as held:
        model.fit(X, y)
    return [held]


def faulty_year() -> Said:
    X, y = read("hornsea1", "nwp_same_day.csv.gz", "wind_mwh")
    model, past = WindFarmForecaster(capacity=600), X.index < HORNSEA_START
    said = fitted(model, X[past], y[past])
    clean, of_clean = live(deepcopy(model), X, y, HORNSEA_START)
    faulty, of_faulty = live(model, X, y, HORNSEA_START, faulty=True)
    table = pd.DataFrame({"clean": clean, "faults on one day in ten": faulty}).T
    show("A year of Hornsea 1", table.rename_axis("meter"))
    check("the loss to faults", faulty["pinball"] / clean["pinball"] - 1, "<=", 0.01, "change")
    n_days = Counter(cause for held in of_faulty for cause in held if "weather" not in cause)
    show("The mornings that named a fault", pd.Series(n_days).sort_index().to_frame("mornings"))

    days = X.index[~past].floor("D").unique()
    warned = [day for day, held in zip(days, of_clean, strict=True) if doubts(held)]
    # A morning forecasts its own day, and learns that of two days before.
    near = [any(a <= f"{d - k * DAY:%F}" <= b for a, b in FILLED for k in (0, 2)) for d in warned]
    target("Hornsea 1 is warned of only where its weather was filled in", all(near))
    return said + of_clean


def quick(**options: Any) -> WindFarmForecaster:
    """Small trees, since the checks of the input do not depend on them."""
    bounds = (0, options.get("capacity"))
    trees = QuantileGBT(bounds=bounds, n_estimators=20, learning_rate=0.2, n_refinements=0, cv=2)
    return WindFarmForecaster(trees.set_params(random_state=0), **options)


def in_steps(model: Any, X: pd.DataFrame, y: pd.Series, n_past: int, days: int | None) -> Said:
    """Fit, then forecast the rest: so many `days` at a time with updates, or else all at once."""
    said = fitted(model, X[:n_past], y[:n_past])
    later = np.arange(n_past, len(X))
    step = (X.index[later] - X.index[n_past]) // (days * DAY) if days else 0 * later
    for rows in pd.Series(later).groupby(step).agg(list):
        with held_warnings() as held:
            model.predict_dist(X.iloc[rows])
            if days:
                model.partial_fit(X.iloc[rows], y.iloc[rows])
        said.append(held)
    return said


def other_protocols() -> Iterator[tuple[str, pd.Series, Said]]:
    X, y = read("sweden_se3", "data.csv.gz", "wind_power")
    X = X[["u100", "v100", "t2m", "sp", "horizon"]]
    yield "SE3", y, in_steps(quick(), X, y, np.sum(X.index < "2018-09-01"), 7)
    for farm in FARMS:
        X, y = own_wind(farm)
        yield "GEFCom2014", y, in_steps(quick(capacity=1), X, y, np.sum(X.index < GEFCOM_START), 14)
    for file in sorted(data_folder("europe_wind_farms").glob("wf*")):
        X, y = read("europe_wind_farms", file.name, "power")
        X, y = X[y <= 1.02], y[y <= 1.02]
        yield "EuropeWindFarm", y, in_steps(quick(capacity=1), X, y, len(y) // 3, None)
    table = pd.read_csv(data_folder("cnr2020") / "data.csv.gz", parse_dates=["time"])
    for _, farm in table.set_index("time").groupby("site"):
        winds = farm.filter(regex=r"^nwp\d_[uv]$").interpolate("time", limit=2)
        X = winds.assign(power=farm["power_mw"]).dropna()
        y = X.pop("power") / farm["power_mw"].max()
        yield "CNR", y, in_steps(quick(capacity=1), X, y, len(y) * 3 // 4, None)
    yield "Fingrid", *fingrid()


def fingrid() -> tuple[pd.Series, Said]:
    folder = data_folder("fingrid_forecasts")
    copies = pd.read_csv(folder / "forecasts.csv.gz", parse_dates=["recorded_time", "time"])
    closure = copies["time"].dt.floor("D") - DAY + pd.Timedelta("9h20min")
    known = copies[copies["recorded_time"] <= closure].sort_values("recorded_time")
    power = pd.read_csv(folder / "power.csv.gz", parse_dates=["time"], index_col="time")
    X = known.groupby("time")[["forecast_mw"]].last().join(power).dropna()["2025-03-07":]
    y = X.pop("wind_mw")
    model = quick(power_forecasts=["forecast_mw"])
    return y, in_steps(model, X, y, np.sum(X.index < "2025-12-31"), None)


def repeats_itself(y: pd.Series) -> bool:
    """Whether some output short of the highest stays the same, to the last digit, for four rows."""
    return bool(((y.diff() == 0) & (y > 0) & (y < y.max())).rolling(3).sum().max() == 3)


def no_wolf(hornsea: Said) -> None:
    counts: dict[str, Counter] = {"Hornsea 1": Counter()}
    frozen = []
    for name, y, said in [("Hornsea 1", None, hornsea), *other_protocols()]:
        causes = [cause.partition(":")[0] for held in said for cause in doubts(held)]
        counts.setdefault(name, Counter()).update(["steps"] * len(said) + causes)
        if "frozen meter" in causes:
            frozen.append(y is not None and repeats_itself(y))
    table = pd.DataFrame(counts).T.fillna(0).astype(int).rename_axis("data")
    show("The steps of each protocol, and those that gave each warning", table)
    target("a meter that is called frozen repeats its value exactly", all(frozen))
    known = {
        "Hornsea 1": ["interpolated weather"],
        "GEFCom2014": ["frozen meter"],
        "EuropeWindFarm": ["time offset"],
    }
    unknown = sum(
        n
        for name, own in counts.items()
        for cause, n in own.items()
        if cause not in ["steps", *known.get(name, [])]
    )
    check("warnings that are not known to be true", unknown, "<=", 0, "number")


if __name__ == "__main__":
    no_wolf(faulty_year())
    finish()
