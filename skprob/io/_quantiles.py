"""`read_quantiles`: from a table of quantiles to a forecast that can be scored."""

import os
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.names import find_column
from skprob._runtime.problems import TableError, listing, quote, warn
from skprob.distributions import Quantiles
from skprob.io._read import read_table
from skprob.io._time_columns import NoTimeColumnError


def read_quantiles(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    levels: Mapping[Any, float] | None = None,
    bounds: tuple[float | None, float | None] | None = None,
    **options: Any,
) -> Quantiles:
    """Read a file or frame of quantiles as a forecast.

    Parameters
    ----------
    source : str, path-like or DataFrame
        A table with a row for each forecast and a column for each level.
    levels : mapping of column to float, optional
        The level of each column, such as ``{"P90": 0.1, "P50": 0.5, "P10": 0.9}``. By default
        the columns that are named by a number between 0 and 1 are read, as ``to_frame`` and the
        ``skprob forecast`` command write them. Names like P90 are never interpreted, because to
        some it is the 90 % quantile and to others the value exceeded 90 % of the time.
    bounds : tuple, optional
        The range of the target, such as ``(0, capacity)``. A table does not store it.
    **options
        Passed to :func:`read_table`, for example ``timezone``.

    Returns
    -------
    Quantiles
        The forecast, on the index of the table.

    See Also
    --------
    write_table : Writes such a file.

    Examples
    --------
    >>> import pandas as pd
    >>> from skprob.io import read_quantiles
    >>> vendor = pd.DataFrame({"P90": [4.0, 10.0], "P50": [9.0, 21.0], "P10": [17.0, 35.0]})
    >>> forecast = read_quantiles(vendor, levels={"P90": 0.1, "P50": 0.5, "P10": 0.9})
    >>> forecast.median()
    array([ 9., 21.])
    """
    if not isinstance(source, pd.DataFrame):
        table = _read_file(source, options)
    elif options:
        raise TypeError(f"The options {listing(options)} apply to files, not to a DataFrame.")
    else:
        table = source

    by_column = _levels_by_column(table, levels)
    columns = sorted(by_column, key=by_column.__getitem__)
    for column in columns:
        if not pd.api.types.is_numeric_dtype(table[column]):
            raise TableError(f"Column {quote(column)} must be one column of numbers.")
    values = table[columns].to_numpy(float, na_value=np.nan)

    incomplete = ~np.isfinite(values).all(axis=1)
    if incomplete.any():
        raise TableError(
            f"{incomplete.sum()} row(s) lack a quantile, first {table.index[incomplete.argmax()]}. "
            "To leave them out, pass read_table(path).dropna() in place of the path."
        )
    if (values[:, 0] > values[:, -1]).sum() > (values[:, 0] < values[:, -1]).sum():
        raise TableError(
            "The values fall as the level rises. If the columns give the chance of exceeding "
            "a value, map each to one minus that chance.",
            ("levels", {column: round(1 - by_column[column], 10) for column in columns}),
        )
    if n_crossed := (np.diff(values, axis=1) < 0).any(axis=1).sum():
        warn(f"The quantiles cross in {n_crossed} row(s), and were sorted.")
    return Quantiles(values, [by_column[c] for c in columns], bounds=bounds, index=table.index)


def _read_file(path: str | os.PathLike[str], options: dict[str, Any]) -> pd.DataFrame:
    try:
        return read_table(path, **options)
    except NoTimeColumnError:
        table = read_table(path, **{**options, "time": False})
    # A forecast on labels other than times has them in its first column.
    if _as_level(table.columns[0]) is None and any(map(_as_level, table.columns)):
        table = table.set_index(table.columns[0])
        if table.index.dtype == float and (table.index % 1 == 0).all():
            table.index = table.index.astype(int)
    return table


def _as_level(column: Hashable) -> float | None:
    try:
        level = float(str(column).replace(",", "."))
    except ValueError:
        return None
    return level if 0 < level < 1 else None


def _levels_by_column(
    table: pd.DataFrame, levels: Mapping[Any, float] | None
) -> dict[Hashable, float]:
    if levels is None:
        found = {column: level for column in table if (level := _as_level(column))}
        if not found:
            raise TableError(
                f"None of the columns {listing(table)} is named by a level such as 0.1.",
                ("levels", {"LOW": 0.1, "MIDDLE": 0.5, "HIGH": 0.9}),
            )
        return found
    if not isinstance(levels, Mapping) or not levels:
        raise TypeError("levels must map columns to levels, such as {'low': 0.1, 'high': 0.9}.")
    return {find_column(column, table): float(level) for column, level in levels.items()}
