"""The scores of all rows, and of groups of them."""

from typing import Any

import numpy as np
import pandas as pd

from skprob.report._verified import Verified

_MAIN = ["crps", "pinball", "mae", "rmse", "bias", "coverage", "width", "below", "above"]
_MOST_GROUPS = 12
GROUPS = ("lead_time", "hour", "wind_speed", "forecast_power", "month")


def _means(scored: dict[str, pd.DataFrame]) -> pd.DataFrame:
    table = pd.DataFrame({name: rows.mean() for name, rows in scored.items()}).T
    table["rmse"] = [np.sqrt((rows["bias"] ** 2).mean()) for rows in scored.values()]
    return table[_MAIN].rename_axis("forecast")


def main_scores(verified: Verified) -> pd.DataFrame:
    """A row for each forecast, in the target's unit."""
    table = _means(verified.rows)
    if verified.reference:
        table["skill"] = 1 - table["crps"] / (table.loc[verified.reference, "crps"] or np.nan)
    return table


def in_shares(verified: Verified, name: str) -> pd.DataFrame:
    """The scores of each row of one forecast, with amounts as shares of capacity."""
    rows = verified.rows[name]
    amounts = rows.columns.difference(["coverage", "below", "above"])
    return rows.assign(**{key: rows[key] / verified.size for key in amounts})


def share_scores(verified: Verified) -> pd.DataFrame:
    """A row for each forecast, as shares of capacity."""
    return _means({name: in_shares(verified, name) for name in verified.rows})


def scores_by(verified: Verified, groups: Any) -> pd.DataFrame:
    """A row for each group: its size, the errors of the best forecast, and each one's CRPS."""
    groups = pd.Series(groups).array
    grouped = {n: in_shares(verified, n).groupby(groups, observed=True) for n in verified.rows}
    best = grouped[verified.best]
    table = best.mean()[[name for name in _MAIN if name != "rmse"]]
    table.insert(0, "rows", best.size())
    for name, rows in grouped.items() if len(grouped) > 1 else ():
        table[f"crps {name}"] = rows["crps"].mean()
    return table


def by_farm(verified: Verified) -> pd.DataFrame:
    """`scores_by` farm."""
    farms = pd.Categorical(verified.facts["farm"], verified.farms)
    return scores_by(verified, farms).rename_axis("farm")


def labels(verified: Verified, group: str) -> pd.Categorical | None:
    """Each row's label under one of `GROUPS`; None if the forecasts do not state it."""
    match group:
        case "lead_time":
            return _bins(verified.facts["lead_hours"], (1, 2, 3, 6, 12, 24), "h")
        case "wind_speed":
            return _bins(verified.facts["wind"], (2, 5), "m/s")
        case "forecast_power":
            median = in_shares(verified, verified.best)["median"]
            return _bins(100 * median.clip(upper=0.999), (20,), "%")
    return pd.Categorical(verified.y.index.strftime("%H:00" if group == "hour" else "%Y-%m"))


def _bins(values: pd.Series, widths: tuple[int, ...], unit: str) -> pd.Categorical | None:
    """Ranges of the first of `widths` that does not make too many; None if there is no value."""
    if values.isna().all():
        return None
    numbers = values.to_numpy(float)
    span = np.nanmax(numbers) - np.nanmin(numbers)
    width = next((width for width in widths if span / width <= _MOST_GROUPS), widths[-1])
    starts = pd.Categorical(numbers // width * width)
    return starts.rename_categories(lambda start: f"{start:zg} to {start + width:g} {unit}")


def days(verified: Verified) -> pd.DataFrame:
    """Each day of each farm. Those that added most to the best forecast's CRPS come first."""
    rows = in_shares(verified, verified.best).assign(measured=verified.y / verified.size)
    grouped = rows.groupby([rows.index.strftime("%Y-%m-%d"), verified.facts["farm"].to_numpy()])
    table = grouped.mean().assign(rows=grouped.size(), outside=lambda t: t["below"] + t["above"])
    order = grouped["crps"].sum().sort_values(ascending=False, kind="stable").index
    columns = ["rows", "crps", "median", "measured", "outside"]
    return table.loc[order, columns].rename_axis(["day", "farm"])
