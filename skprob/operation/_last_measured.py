"""A row's last measurement, the one before it, and what had been forecast for its time.

Nothing is taken from after that measurement's stamp, nor from a run newer than the row's own.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.containers import as_pandas
from skprob._data.tables import Table, numeric_column, take_columns
from skprob._data.time import HOUR
from skprob.operation._correction import Evidence

# A measurement so near to the export limit was held at it.
_HELD = 0.98


def measured_names(X: Any) -> list[str]:
    """Each name for which `X` has both ``last_<name>`` and ``last_<name>_age_hours``."""
    columns = [name for name in getattr(as_pandas(X), "columns", []) if isinstance(name, str)]
    paired = [name for name in columns if f"{name}_age_hours" in columns]
    return [name.removeprefix("last_") for name in paired if name.startswith("last_")]


def without_last_measured(X: Table) -> Table:
    """`X` without the columns of `measured_names`."""
    taken = {f"last_{name}{end}" for name in measured_names(X) for end in ("", "_age_hours")}
    if not taken or not isinstance(X, pd.DataFrame):
        return X
    return take_columns(X, [place for place, name in enumerate(X.columns) if name not in taken])


def choose_name(X: Table, wanted: str | None, target: Hashable) -> str | None:
    """Which of `measured_names` holds the target; None if `X` has no last measurement."""
    names, name = measured_names(X), str(target) if wanted is None else wanted
    if name in names:
        return name
    if f"last_{name}" in getattr(X, "columns", []):
        raise ValueError(
            f"X has 'last_{name}' but not 'last_{name}_age_hours'. Pass measurement_age=True to "
            "align_runs."
        )
    if len(names) > (wanted is None):
        raise ValueError(
            f"X has the last measurements of {names}, and none of {name!r}. Keep only the "
            "columns of the target, or name it in IntradayForecaster's measurement=."
        )
    return names[0] if names else None


def stated_last(X: Table, name: str, rows: pd.DataFrame) -> pd.DataFrame:
    """The site, stamp and value of each row's last measurement, NaN where it has none."""
    value = numeric_column(X, f"last_{name}", "measurement")
    age = numeric_column(X, f"last_{name}_age_hours", "measurement")
    if wrong := np.count_nonzero(~np.isnan(value) & ~((age > 0) & np.isfinite(age))):
        raise ValueError(
            f"'last_{name}_age_hours' is missing or not above 0 in {wrong} rows that have a last "
            "measurement. It is the hours from the measurement's stamp to the row's time."
        )
    stamp = np.where(np.isnan(value), np.nan, rows["time"] - np.maximum(np.rint(age * HOUR), 1))
    return pd.DataFrame({"site": rows["site"], "stamp": stamp, "value": value})


def as_record(*parts: pd.DataFrame) -> pd.DataFrame:
    """One value for each site and stamp, in order of time. The first part that has one counts."""
    record = pd.concat([part[["site", "stamp", "value"]] for part in parts], ignore_index=True)
    return record.dropna().drop_duplicates(["site", "stamp"]).sort_values("stamp", kind="stable")


def last_until(record: pd.DataFrame, sites: pd.Series, moments: Any) -> pd.DataFrame:
    """For each site, the latest entry of the `record` that is no later than the moment."""
    asked = pd.DataFrame({"site": sites, "moment": moments})
    return _look_up(asked, record, left_on="moment", right_on="stamp", by="site")


def gather_evidence(
    rows: pd.DataFrame, last: pd.DataFrame, record: pd.DataFrame, known: pd.DataFrame, step: float
) -> Evidence:
    """The evidence of `rows`, whose `last` measurements are given.

    `rows` and `known`, which includes them, have the columns site, time and run (in seconds),
    and size, limit and median. `step` is the usual time between the `record`'s measurements.
    """
    asked = pd.DataFrame({"site": rows["site"], "time": last["stamp"], "run": rows["run"]})
    known = known.assign(found=known["time"])
    then = _look_up(asked, known, on="run", by=["site", "time"])
    if (lacking := then["found"].isna() & last["stamp"].notna()).any():
        soon = _look_up(asked[lacking], known, on="time", by=["site", "run"], direction="forward")
        then.loc[lacking] = soon[then.columns]
    before = last_until(record, rows["site"], last["stamp"] - 0.75 * step)
    change = (last["value"] - before["value"]).where(last["stamp"] - before["stamp"] < 1.5 * step)
    # A farm that was switched off or held down has said nothing of the wind.
    size = then["size"].where((then["size"] > 0) & ~(last["value"] >= _HELD * then["limit"]))
    age = (rows["time"] - last["stamp"]).where(size.notna() & (rows["size"] > 0))
    return Evidence(
        (age / HOUR).to_numpy(),
        (last["value"] / size).to_numpy(),
        (change / size).to_numpy(),
        (then["median"] / size).to_numpy(),
        ((rows["time"] - then["found"]) / age).to_numpy(),
    )


def check_one_farm(measured: pd.DataFrame) -> None:
    """Refuse measurements that give one site two values at a time."""
    if repeats := measured.drop_duplicates().duplicated(["site", "stamp"]).sum():
        raise ValueError(
            f"y has another value for the same time in {repeats} rows. If X holds several farms, "
            "name their column in site=."
        )


def check_same_unit(stated: pd.DataFrame, record: pd.DataFrame, column: str) -> None:
    """Refuse last measurements that are mostly not what the `record` has at their stamps."""
    both = stated.dropna().merge(record, on=["site", "stamp"], suffixes=("", "_of_y"))
    differs = (both["value"] - both["value_of_y"]).abs() > 0.1 * both["value_of_y"].abs().max()
    if differs.sum() > len(both) / 4:
        raise ValueError(
            f"{column!r} is not what y was at that time in {differs.sum()} of {len(both)} rows. "
            "Give both in one unit, and put IntradayForecaster outside a CapacityForecaster."
        )


def _look_up(asked: pd.DataFrame, table: pd.DataFrame, **how: Any) -> pd.DataFrame:
    """``merge_asof`` on the index of `asked`, which may be in any order and have NaN."""
    left = asked.dropna().sort_values(how.get("on") or how["left_on"], kind="stable")
    right = table.sort_values(how.get("on") or how["right_on"], kind="stable")
    return pd.merge_asof(left, right, **how).set_axis(left.index).reindex(asked.index)
