"""Other libraries' tables as those of pandas, and a column or index level by its name."""

from collections.abc import Hashable
from typing import Any

import pandas as pd


def as_pandas(data: Any) -> Any:
    """A table or column of polars or pyarrow as one of pandas; anything else unchanged."""
    if isinstance(data, pd.DataFrame | pd.Series):  # They are slow to deny an attribute.
        return data
    library = type(data).__module__.partition(".")[0]
    if library == "polars" and hasattr(data, "collect"):
        data = data.collect()
    is_table = hasattr(data, "columns") or library in ("polars", "pyarrow")
    return data.to_pandas() if is_table and hasattr(data, "to_pandas") else data


def column_or_level(table: pd.DataFrame, name: Hashable, parameter: str = "") -> pd.Index:
    """The column called `name`, or else the level of the index."""
    if name in table.columns:
        if (column := table[name]).ndim > 1:
            raise ValueError(f"The table has several columns called {name!r}. Rename one.")
        return pd.Index(column)
    if name is not None and name in table.index.names:
        return table.index.get_level_values(name)
    asked = f"{parameter} names {name!r}. " if parameter else ""
    raise ValueError(
        f"{asked}There is no column or index level {name!r}; the columns are {list(table.columns)}."
    )
