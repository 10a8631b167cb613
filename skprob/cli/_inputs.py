"""From the user's files to features and a target, with an account of what was left out."""

import warnings
from argparse import Namespace
from collections import defaultdict
from collections.abc import Hashable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from skprob._validation import clip_to_bounds
from skprob.cli._arguments import number, reading_options
from skprob.cli._console import count, describe, say
from skprob.io import TableError, read_table
from skprob.io._names import find_column, fold
from skprob.io._problems import listing, quote
from skprob.preprocessing._winds import find_winds

_FEWEST_ROWS = 10


class Inputs(NamedTuple):
    """What a model is fitted on, in order of time, and the rows to forecast, in the file's."""

    X: pd.DataFrame
    y: pd.Series
    X_next: pd.DataFrame
    notes: list[str]


def load(options: Namespace, weather_path: Path | None = None) -> Inputs:
    """Read the history, and the weather file if there is one."""
    notes: list[str] = []
    history = _read(options.history, options, notes, weather=False)
    future = _read(weather_path, options, notes, weather=True) if weather_path else history
    for name in [*options.ignore, *(name for name, _ in options.where)]:
        find_column(name, dict.fromkeys([*history, *future]))
    target = find_column(options.target, history, "target")
    future = _match_names(future, history)
    y = _check_target(history[target], options.capacity)
    columns = _choose_columns(history, future, target, options, notes)
    X = history[columns].astype(float)

    reasons = {f"no {quote(target)}": ~np.isfinite(y), "no weather": _lacks_weather(X)}
    kept = _keep_rows(options.history, history, [*columns, target], reasons, notes)
    if kept.sum() < _FEWEST_ROWS:
        raise ValueError(
            f"{options.history} has {count(kept.sum(), 'row')} with both {quote(target)} and "
            f"weather. At least {_FEWEST_ROWS} are needed, and a year is good."
        )
    X, y = X[kept].sort_index(), y[kept].sort_index()
    X_next = future[columns].astype(float)
    if weather_path:
        reasons = {"no weather": _lacks_weather(X_next)}
        X_next = X_next[_keep_rows(weather_path, future, columns, reasons, notes)]
        _compare(X, X_next, weather_path)
    return Inputs(X, y, X_next, notes)


def _note(notes: list[str], text: str) -> None:
    notes.append(text)
    say(text)


def _read(path: Path, options: Namespace, notes: list[str], *, weather: bool) -> pd.DataFrame:
    prefix = "--weather-" if weather else "--"
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            table = read_table(path, **reading_options(options, weather=weather))
    except TableError as error:
        error.settings = tuple(
            (option, value)
            for option, value in error.settings
            if option != "text_columns" or fold(value[0]) != fold(options.target)
        )
        raise ValueError(f"{path}: {describe(error, prefix)}") from error
    for warning in caught:
        notes.append(f"{path}: {describe(warning.message, prefix)}")
        warnings.warn(notes[-1], stacklevel=1)
    _note(notes, f"{path}: read {count(len(table), 'row')}, {period(table.index)}.")

    for name, value in options.where:
        for column in (column for column in table if fold(column) == fold(name)):
            chosen = table[column].map(fold).eq(fold(value)) | table[column].eq(number(value))
            if not chosen.any():
                raise ValueError(
                    f"{path}: no row has {quote(value)} in column {quote(column)}, which holds "
                    f"{listing(table[column].unique())}."
                )
            _note(notes, f"{path}: left out {count((~chosen).sum(), 'row')} of another {column}.")
            table = table[chosen]
    return table


def period(times: pd.DatetimeIndex) -> str:
    """The first and the last of `times`, and their zone."""
    zone = "" if times.tz is None else f" ({times.tz})"
    return f"{times.min():%Y-%m-%d %H:%M} to {times.max():%Y-%m-%d %H:%M}{zone}"


def _match_names(future: pd.DataFrame, history: pd.DataFrame) -> pd.DataFrame:
    """Spell the weather's columns as the history does."""
    spelling = {fold(name): name for name in history if name not in future}
    return future.rename(
        columns=lambda name: name if name in history else spelling.pop(fold(name), name)
    )


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "biuf"


def _choose_columns(
    history: pd.DataFrame,
    future: pd.DataFrame,
    target: Hashable,
    options: Namespace,
    notes: list[str],
) -> list[str]:
    wanted = [find_column(name, history, "columns") for name in options.columns]
    ignored = {fold(name) for name in [*options.ignore, *(name for name, _ in options.where)]}

    def objection(name: str) -> str | None:
        if fold(name) in ignored or (wanted and name not in wanted):
            return "as asked"
        if name not in history:
            return "not in the history"
        if name not in future:
            return "not in the weather file"
        past, coming = history[name], future[name]
        if not (_is_numeric(past) and _is_numeric(coming)):
            return "not numbers"
        if past[history[target].notna()].isna().all():
            return "empty in the history"
        if coming.isna().all():
            return "empty in the weather file"
        if past.nunique() == 1:
            return "constant"
        return "row numbers" if (np.diff(past.astype(float)) == 1).all() else None

    groups = defaultdict(list)
    for name in dict.fromkeys([*history, *future]):
        if name != target:
            groups[objection(name)].append(name)
    columns = sorted(groups.pop(None, []), key=fold)  # so that their order in a file has no effect
    unused = "; ".join(f"{listing(names)} ({reason})" for reason, names in groups.items())
    if not columns:
        raise ValueError(
            f"No column of weather is left to learn {quote(target)} from: the history needs "
            "past weather forecasts beside it, named as in the weather file."
            + (f" Not usable: {unused}." if unused else "")
        )
    _note(notes, f"Learning {quote(target)} from {listing(columns, 60)}.")
    if unused:
        _note(notes, f"Not used: {unused}.")
    if not any(wind.has_speed for wind in find_winds(columns)):
        offered = [name for name in history if name != target and objection(name) != "as asked"]
        if lost := [
            c for wind in find_winds(offered) if wind.has_speed for c in wind.columns.values()
        ]:
            raise ValueError(
                f"The history's wind, {listing(lost)}, cannot be used, and there is no other. "
                "Both files need it, as numbers and under the same names."
            )
        warnings.warn(
            "No column is named like a wind (u100, v100, wind_speed, wind_direction), so speeds "
            "at neighbouring hours are not used. Rename them for a better forecast.",
            stacklevel=1,
        )
    return columns


def _check_target(column: pd.Series, capacity: float | None) -> pd.Series:
    if not _is_numeric(column):
        raise ValueError(f"The target {quote(column.name)} must be a column of numbers.")
    y = column.astype(float)
    values = y[np.isfinite(y)]
    if values.empty:
        raise ValueError(f"The target {quote(y.name)} has no values.")
    extent = f"{quote(y.name)} runs from {values.min():g} to {values.max():g}"
    try:
        clip_to_bounds(values.to_numpy(), (0, capacity))
    except ValueError as error:
        limits = f"outside 0 to {capacity:g}" if capacity else "below 0"
        raise ValueError(
            f"{extent}, far {limits}. Give --capacity in the unit of that column, and name any "
            "code for faulty values with --missing."
        ) from error
    if capacity and values.max() < capacity / 5:
        warnings.warn(f"{extent} only. Is --capacity {capacity:g} in its unit?", stacklevel=1)
    return y


def _lacks_weather(X: pd.DataFrame) -> pd.Series:
    """The rows with no wind speed at all or, if no column is a wind, with no value."""
    speeds = [wind.read(X)[0] for wind in find_winds(list(X)) if wind.has_speed]
    return pd.Series(np.isnan(np.array(speeds) if speeds else X.to_numpy().T).all(axis=0), X.index)


def _keep_rows(
    path: Path, table: pd.DataFrame, used: list, reasons: dict[str, pd.Series], notes: list[str]
) -> np.ndarray:
    """Flag the rows to use: one for each time, and none to which one of the `reasons` applies."""
    kept = np.ones(len(table), dtype=bool)
    copies = table[used].reset_index(allow_duplicates=True).duplicated()
    for reason, flags in (reasons | {"the same time and values as an earlier one": copies}).items():
        if n_rows := (kept & flags.to_numpy()).sum():
            _note(notes, f"{path}: left out {count(n_rows, 'row')} with {reason}.")
        kept &= ~flags.to_numpy()

    times = table.index[kept]
    if times.has_duplicates:
        time = times[times.duplicated()][0]
        mend = "Keep one row for each time. If the clocks went back then, pass --timezone."
        for name, column in table[kept & (table.index == time)].items():
            if column.nunique() > 1 and column.dtype.kind == "M":
                mend = f"They differ in {quote(name)}: choose among runs with align_runs in Python."
                break
            if column.nunique() > 1 and table[name].nunique() <= len(column):
                label = f"{column.iloc[0]:g}" if _is_numeric(column) else column.iloc[0]
                raise TableError(
                    f"{path}: several rows have the time {time}, and differ in {quote(name)}.",
                    ("where", f"{name}={label}"),
                )
        raise ValueError(f"{path}: several rows have the time {time}. {mend}")
    return kept


def _compare(X: pd.DataFrame, X_next: pd.DataFrame, path: Path) -> None:
    """Point out where the weather file is unlike the history."""
    if X_next.empty:
        raise ValueError(f"{path}: no row has a wind to forecast from.")
    if (X.index.tz is None) != (X_next.index.tz is None):
        raise TableError(
            f"Only the {'weather file' if X.index.tz is None else 'history'} states a time zone, "
            "so that of the other is unknown.",
            ("timezone", "UTC"),
            ("timezone", "REGION/CITY"),
        )
    remarks = []
    if n_seen := X_next.index.isin(X.index).sum():
        remarks.append(f"the model is fitted on {n_seen:,} of these times, so do not score them.")
    outside = (X_next.lt(X.min()) | X_next.gt(X.max())).sum() > X_next.count() / 2
    if outside.any():
        names = listing(X.columns[outside])
        remarks.append(f"most of {names} lies outside the history's range. Is the unit the same?")
    if (new_gaps := X.columns[X_next.isna().any() & X.notna().all()]).size:
        n_rows = count(X_next[new_gaps].isna().any(axis=1).sum(), "row")
        remarks.append(
            f"{listing(new_gaps)} is missing in {n_rows} but never in the history, so the "
            "forecast is less sure there than it says."
        )
    for remark in remarks:
        warnings.warn(f"{path}: {remark}", stacklevel=1)
