"""Stretches of time that stand out: ramps, and bad measurements."""

from collections import Counter

import numpy as np
import pandas as pd

from skprob._desk.files import stamp_step
from skprob._desk.settings import TOTAL
from skprob.preprocessing import flag_measurements
from skprob.report._verified import Verified

RAMP_HOURS, RAMP_TOLERANCE_HOURS = 4, 2
_RAMP_SIZES = (0.2, 0.4)


def newest(verified: Verified) -> Verified:
    """One row for each farm and time: that with the shortest lead time."""
    keys = verified.facts[["farm", "lead_hours"]].rename_axis("time").reset_index()
    repeated = keys.sort_values("lead_hours", kind="stable").duplicated(["time", "farm"])
    return verified.take(~repeated.sort_index().to_numpy()) if repeated.any() else verified


def _stretches(flags: pd.Series, step: pd.Timedelta) -> pd.DataFrame:
    """The first and last time, and the number of rows, of each unbroken run of True."""
    times = flags.index[flags.to_numpy()].sort_values()
    firsts = np.flatnonzero(np.append(True, times[1:] - times[:-1] != step)[: len(times)])
    sizes = np.diff(firsts, append=len(times))
    return pd.DataFrame({"first": times[firsts], "last": times[firsts + sizes - 1], "size": sizes})


def _n_met(events: pd.DataFrame, others: pd.DataFrame) -> int:
    """How many of `events` overlap one of the `others`, give or take the tolerance."""
    if events.empty or others.empty:
        return 0
    tolerance = pd.Timedelta(hours=RAMP_TOLERANCE_HOURS)
    ended = others["last"].searchsorted(events["first"] - tolerance)
    begun = others["first"].searchsorted(events["last"] + tolerance, side="right")
    return int((begun > ended).sum())


def ramps(verified: Verified) -> pd.DataFrame:
    """How many ramps the best forecast's median had, and how many of them came."""
    counts: dict[str, Counter] = {}
    for own in verified.by_farm.values():
        series = {"measured": verified.y, "forecast": verified.rows[verified.best]["median"]}
        shares = pd.DataFrame({k: v.iloc[own] / verified.size[own] for k, v in series.items()})
        if (step := stamp_step(shares.index)) is None:
            continue
        span = max(pd.Timedelta(hours=RAMP_HOURS) // step, 1) * step
        change = shares.shift(-1, freq=span).reindex(shares.index) - shares
        for size in _RAMP_SIZES:
            for direction, sign in (("Up", 1), ("Down", -1)):
                came, told = (_stretches(sign * change[key] >= size, step) for key in series)
                counts.setdefault(f"{direction} by {size:.0%}", Counter()).update(
                    came=len(came), hit=_n_met(came, told), told=len(told), true=_n_met(told, came)
                )
    table = pd.DataFrame(counts, index=["came", "hit", "told", "true"]).T
    return pd.DataFrame(
        {
            "measured": table["came"],
            "hit_rate": table["hit"] / table["came"].where(table["came"] > 0),
            "forecast": table["told"],
            "false_alarms": 1 - table["true"] / table["told"].where(table["told"] > 0),
        }
    )


def flags_of(verified: Verified) -> pd.DataFrame:
    """`flag_measurements` of one farm."""
    wind, size = verified.facts["wind"].astype(float), verified.facts["capacity"].max()
    return flag_measurements(
        verified.y,
        wind.to_numpy() if wind.notna().any() else None,
        capacity=size if size > 0 else None,
    )


def flagged(verified: Verified) -> pd.DataFrame:
    """The stretches of bad measurements, the longest first."""
    found = []
    for farm in [farm for farm in verified.farms if farm != TOTAL] or verified.farms:
        own = verified.of_farm(farm)
        step = stamp_step(own.y.index) or pd.Timedelta("1h")
        for kind, column in flags_of(own).items():
            if column.any():
                found += [(farm, kind, *row) for row in _stretches(column, step).to_numpy()]
    table = pd.DataFrame(found, columns=["farm", "kind", "first", "last", "rows"])
    return table.sort_values("rows", ascending=False, kind="stable", ignore_index=True)
