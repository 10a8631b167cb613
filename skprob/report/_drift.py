"""Whether the latest measurements still fall where the forecasts said."""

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
    by_farm = verified.facts.groupby("farm").indices
    for farm in verified.farms if low < 0.5 < high else ():
        for name, rows in verified.rows.items():
            own = rows[["below", "above"]].iloc[by_farm[farm]]
            finding = _drift(own, low, high, _CHANCE / len(by_farm))
            if finding and name != verified.reference:
                *facts, text = finding
                place = f" at {quote(farm)}" if farm else ""
                found.append(
                    (name, farm, *facts, f"The calibration of {quote(name)}{place} {text}")
                )
    columns = ["forecast", "farm", "verdict", "days", "share", "expected", "message"]
    return pd.DataFrame(found, columns=columns)


def _drift(rows: pd.DataFrame, low: float, high: float, chance: float) -> tuple | None:
    rows = rows.assign(outside=rows["below"] + rows["above"])
    dates = rows.index.tz_localize(None).normalize()
    faults = {
        "below": (low, f"below the {low:g} quantile", "too high"),
        "above": (1 - high, f"above the {high:g} quantile", "too low"),
        "outside": (low + 1 - high, f"outside the {low:g} and {high:g} quantiles", "too narrow"),
    }
    findings = []
    for window in _WINDOWS:
        recent = dates > dates.max() - pd.Timedelta(days=window)
        n_days = dates[recent].nunique()
        trials = min(_TRIALS_A_DAY * n_days, recent.sum())
        for column, (expected, place, verdict) in faults.items() if n_days >= _FEWEST_DAYS else ():
            share = rows.loc[recent, column].mean()
            odds = binom.sf(round(share * trials) - 1, trials, expected)
            if column == "outside" and share < expected:
                odds, verdict = binom.cdf(round(share * trials), trials, expected), "too wide"
            if odds < chance:
                earlier = rows.loc[~recent, column].mean()
                before = "" if pd.isna(earlier) else f" ({earlier:.0%} before)"
                text = (
                    f"{'has drifted' if before else 'is off'}: on the last {n_days} days, "
                    f"{share:.0%} of the measurements lay "
                    f"{place}{before}, where {expected:.0%} should. The forecasts are {verdict}. "
                    "Look for a change at the farm or in the weather feed."
                )
                findings.append((odds, verdict, n_days, share, expected, text))
    return min(findings)[1:] if findings else None
