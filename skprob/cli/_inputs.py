"""A history with weather beside the power, and a file of the same columns, taken row by row."""

import re
from argparse import Namespace
from collections import defaultdict
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from skprob._data.names import find_column, fold
from skprob._data.winds import Wind, find_winds
from skprob._runtime.problems import listing, quote
from skprob.cli._console import Notes, count
from skprob.cli._doubts import doubt_capacity, doubt_measured
from skprob.cli._files import column_of, is_numeric, read_file, reading_options, select
from skprob.cli._meter import FEWEST_ROWS, as_power, check_power, repeated_time
from skprob.io import TableError


class Inputs(NamedTuple):
    """What a model is fitted on, in order of time, and the rows to forecast, in the file's."""

    X: pd.DataFrame
    y: pd.Series
    X_next: pd.DataFrame


def load(options: Namespace, notes: Notes, weather_path: Path | None = None) -> Inputs:
    """Read the history, and the weather file if there is one."""
    history = _read(options.history, options, notes, weather=False)
    future = _read(weather_path, options, notes, weather=True) if weather_path else history
    for name in [*options.ignore, *(name for name, _ in options.where)]:
        find_column(name, dict.fromkeys([*history, *future]))
    target = column_of(options.history, history, options.target, "target")
    _check_zones(history, future)
    future = _match_names(future, history)
    y = as_power(history[target])
    check_power(y, options.capacity)
    # Where the files overlap, a measured column has values, but none in the rows that matter.
    ahead = future[future.index > y.dropna().index.max()] if weather_path else future
    columns = _choose_columns(history, ahead if len(ahead) else future, target, options, notes)
    X = _features(options.history, history[columns], notes)

    reasons = {f"no {quote(target)}": y.isna(), "no weather": _lacks_weather(options.history, X)}
    kept = _keep_rows(options.history, history, [*columns, target], reasons, notes)
    if kept.sum() < FEWEST_ROWS:
        raise ValueError(
            f"{options.history} has {count(kept.sum(), 'row')} with both {quote(target)} and "
            f"weather. At least {FEWEST_ROWS} are needed, and a year is good."
        )
    X, y = X[kept].sort_index(), y[kept].sort_index()
    for doubt in (*doubt_capacity(y, options.capacity), *doubt_measured(X, y)):
        notes.warn(doubt)
    if not weather_path:
        return Inputs(X, y, X[:0])

    X_next = _features(weather_path, future[columns], notes)
    reasons = {"no weather": _lacks_weather(weather_path, X_next)}
    X_next = X_next[_keep_rows(weather_path, future, columns, reasons, notes)]
    if X_next.empty:
        raise ValueError(f"{weather_path}: no row has a wind to forecast from.")
    for doubt in _doubt_weather(X, X_next):
        notes.warn(f"{weather_path}: {doubt}")
    return Inputs(X, y, X_next)


def _read(path: Path, options: Namespace, notes: Notes, *, weather: bool) -> pd.DataFrame:
    reading = reading_options(options) | (reading_options(options, "weather") if weather else {})
    reading["text_columns"] = [*options.ignore, *(name for name, _ in options.where)]
    prefix = "--weather-" if weather else "--"
    table = read_file(path, reading, notes, target=options.target, prefix=prefix)
    return select(path, table, options.where, notes)


def _doubt_weather(X: pd.DataFrame, X_next: pd.DataFrame) -> Iterator[str]:
    if n_seen := X_next.index.isin(X.index).sum():
        yield f"the model is fitted on {n_seen:,} of these times, so do not score them."
    past, coming = hours_apart(X), hours_apart(X_next)
    if past and coming and past != coming:
        yield (
            f"rows are {60 * coming:g} minutes apart, but {60 * past:g} in the history. Each "
            "forecast is of one value like the history's, not of a sum or a mean of several."
        )


def hours_apart(table: pd.DataFrame) -> float:
    """The commonest time from one row to the next, or 0 if there are too few rows to tell."""
    steps = table.index.sort_values().to_series().diff().mode()
    return steps.iloc[0].total_seconds() / 3600 if len(table) > 3 else 0.0


def _match_names(future: pd.DataFrame, history: pd.DataFrame) -> pd.DataFrame:
    """Spell the weather's columns as the history does."""
    spelling = {fold(name): name for name in history if name not in future}
    return future.rename(
        columns=lambda name: name if name in history else spelling.pop(fold(name), name)
    )


def _choose_columns(
    history: pd.DataFrame,
    future: pd.DataFrame,
    target: Hashable,
    options: Namespace,
    notes: Notes,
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
        if not (is_numeric(past) and is_numeric(coming)):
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
    notes.add(f"Learning {quote(target)} from {listing(columns, 60)}.")
    if unused:
        notes.add(f"Not used: {unused}.")
    if not any(wind.has_speed for wind in _winds(columns)):
        offered = [name for name in history if name != target and objection(name) != "as asked"]
        if lost := [c for wind in _winds(offered) if wind.has_speed for c in wind.columns.values()]:
            raise ValueError(
                f"The history's wind, {listing(lost)}, cannot be used, and there is no other. "
                "Both files need it, as numbers and under the same names."
            )
    return columns


def _features(path: Path, table: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    X = table.astype(float)
    infinite = np.isinf(X)
    if names := listing(X.columns[infinite.any()]):
        notes.warn(f"{path}: infinite values of {names} are taken as missing.")
    return X.mask(infinite)


def _without_advice(error: ValueError) -> str:
    """The cause alone, since the library's mend is an argument that the command does not have."""
    return re.split(r"(?<=\.) (?:Replace|Tell) ", str(error))[0]


def _winds(columns: list[str]) -> list[Wind]:
    try:
        return find_winds(columns)
    except ValueError as error:
        raise ValueError(f"{_without_advice(error)} Name one of them in --ignore.") from error


def _lacks_weather(path: Path, X: pd.DataFrame) -> pd.Series:
    """The rows with no wind speed at all or, if no column is a wind, with no value."""
    winds = _winds(list(X))
    try:
        speeds = [speed for speed, _ in (wind.read(X) for wind in winds) if speed is not None]
    except ValueError as error:
        raise ValueError(
            f"{path}: {_without_advice(error)} Name such a value in --missing, or the column in "
            "--ignore."
        ) from error
    return pd.Series(np.isnan(np.array(speeds) if speeds else X.to_numpy().T).all(axis=0), X.index)


def _keep_rows(
    path: Path, table: pd.DataFrame, used: list, reasons: dict[str, pd.Series], notes: Notes
) -> np.ndarray:
    """Flag the rows to use: one for each time, and none to which one of the `reasons` applies."""
    kept = np.ones(len(table), dtype=bool)
    copies = table[used].reset_index(allow_duplicates=True).duplicated()
    for reason, flags in (reasons | {"the same time and values as an earlier one": copies}).items():
        if n_rows := (kept & flags.to_numpy()).sum():
            notes.add(f"{path}: left out {count(n_rows, 'row')} with {reason}.")
        kept &= ~flags.to_numpy()

    times = table.index[kept]
    if times.has_duplicates:
        raise repeated_time(path, table, kept & (table.index == times[times.duplicated()][0]))
    return kept


def _check_zones(history: pd.DataFrame, future: pd.DataFrame) -> None:
    if (history.index.tz is None) != (future.index.tz is None):
        raise TableError(
            f"Only the {'weather file' if history.index.tz is None else 'history'} states a time "
            "zone, so that of the other is unknown.",
            ("timezone", "UTC"),
            ("timezone", "REGION/CITY"),
        )
