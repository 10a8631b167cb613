"""Whether the latest measurements still fall where the forecasts said."""

import numpy as np
import pandas as pd
from scipy.stats import binom

from skprob._runtime.problems import quote
from skprob.report._verified import Verified

_WINDOWS = (7, 14, 30)
_FEWEST_DAYS = 5
# Errors last for hours, so a day's rows tell about as much as this many independent ones.
_TRIALS_A_DAY = 3
_CHANCE = 0.001


def alarms(verified: Verified) -> pd.DataFrame:
    """A row for each farm and forecast whose tails are lately too full or too empty."""
    (low, high), found = verified.tails, []
    for name in verified.judged if low < 0.5 < high else ():
        findings = _findings(verified.rows[name], verified.facts["farm"].to_numpy(), low, high)
        findings = findings[findings["odds"] < _CHANCE / len(verified.farms)]
        for farm, each in findings.sort_values(["odds", "verdict", "days"]).groupby(level=0):
            first, place = each.iloc[0], f" at {quote(farm)}" if farm else ""
            message = f"The calibration of {quote(name)}{place} {_in_words(first)}"
            found.append((name, farm, *first[["verdict", "days", "share", "expected"]], message))
    order = {farm: number for number, farm in enumerate(verified.farms)}
    columns = ["forecast", "farm", "verdict", "days", "share", "expected", "message"]
    return pd.DataFrame(sorted(found, key=lambda row: order[row[1]]), columns=columns)


def _findings(rows: pd.DataFrame, farms: np.ndarray, low: float, high: float) -> pd.DataFrame:
    """For each farm, window and tail, the ``odds`` of so many measurements there, or so few."""
    faults = {
        "below": (low, f"below the {low:g} quantile", "too high"),
        "above": (1 - high, f"above the {high:g} quantile", "too low"),
        "outside": (low + 1 - high, f"outside the {low:g} and {high:g} quantiles", "too narrow"),
    }
    rows = rows[["below", "above"]].assign(outside=rows["below"] + rows["above"], rows=1)
    daily = rows.groupby([farms, rows.index.tz_localize(None).normalize()]).sum().assign(days=1)
    dates = daily.index.get_level_values(1).to_series(index=daily.index)
    age, found = dates.groupby(level=0).transform("max") - dates, []
    for window in _WINDOWS:
        recent = daily[age < pd.Timedelta(days=window)].groupby(level=0).sum()
        earlier = daily.groupby(level=0).sum() - recent
        trials = np.minimum(_TRIALS_A_DAY * recent["days"], recent["rows"])
        for column, (expected, place, verdict) in faults.items():
            share = recent[column] / recent["rows"]
            n_seen, is_wide = (share * trials).round(), (share < expected) & (column == "outside")
            tails = binom.cdf(n_seen, trials, expected), binom.sf(n_seen - 1, trials, expected)
            finding = {
                "odds": np.where(is_wide, *tails),
                "verdict": np.where(is_wide, "too wide", verdict),
                "days": recent["days"],
                "share": share,
                "earlier": earlier[column] / earlier["rows"].where(earlier["rows"] > 0),
            }
            table = pd.DataFrame(finding).assign(expected=expected, place=place)
            found.append(table[recent["days"] >= _FEWEST_DAYS])
    return pd.concat(found)


def _in_words(finding: pd.Series) -> str:
    before = "" if pd.isna(finding["earlier"]) else f" ({finding['earlier']:.0%} before)"
    return (
        f"{'has drifted' if before else 'is off'}: on the last {finding['days']} days, "
        f"{finding['share']:.0%} of the measurements lay {finding['place']}{before}, where "
        f"{finding['expected']:.0%} should. The forecasts are {finding['verdict']}. "
        "Look for a change at the farm or in the weather feed."
    )
