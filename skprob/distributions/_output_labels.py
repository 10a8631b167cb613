"""What the outputs of scenarios stand for: a site, a time, or both."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.tables import to_durations
from skprob._data.time import ISSUE_NAMES, as_times, holds_times


def output_labels(names: list[Hashable], kind: str | None, index: Any, n_rows: int) -> pd.DataFrame:
    """A row for each row and output, in that order, with its time, run and site."""
    rows = (pd.RangeIndex(n_rows) if index is None else index).repeat(len(names))
    levels = [rows.get_level_values(level) for level in range(rows.nlevels)]
    default = ["time" if holds_times(level) else "row" for level in levels]
    labels = {level.name or name: level for level, name in zip(levels, default, strict=True)}

    def tiled(values: Any) -> pd.Index:
        return pd.Index(values, tupleize_cols=False)[np.tile(np.arange(len(names)), n_rows)]

    if all(isinstance(name, tuple) and len(name) == 2 for name in names):
        sites, leads = (tiled(list(part)) for part in zip(*names, strict=True))
    elif kind == "lead" or pd.Index(names).dtype.kind == "m":
        sites, leads = None, tiled(names)
    else:
        # Numbers may be leads as well as sites.
        is_site = kind == "site" or all(isinstance(name, str) for name in names)
        return pd.DataFrame({**labels, "site" if is_site else "output": tiled(names)})

    if len(levels) == 1 and holds_times(rows) and leads.dtype.kind in "iufm":
        starts, leads = as_times(rows, "The index"), to_durations(leads)
        labels = {rows.name: starts} if rows.name in ISSUE_NAMES else {}
        labels["time"] = starts + leads
        # Rows that overlap in time are runs, whatever their index is called.
        if n_rows > 1 and len(labels) == 1 and _overlap(starts, leads):
            labels = {"issue_time": starts, **labels}
    else:
        labels["lead"] = leads
    return pd.DataFrame(labels if sites is None else {**labels, "site": sites})


def _overlap(starts: pd.DatetimeIndex, leads: pd.Index) -> bool:
    # Days are apart even though their 25th hour, which they mostly lack, is not.
    gap = starts.unique().sort_values().to_series().diff().min()
    return starts.name != "day" and bool(gap <= leads.max() - leads.min())
