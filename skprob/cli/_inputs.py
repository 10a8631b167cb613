"""From the user's files to features and a target, with an account of what was left out."""

import re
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
from skprob.cli._doubts import doubt_history, doubt_weather, extent
from skprob.io import TableError, read_table
from skprob.io._names import find_column, fold
from skprob.io._problems import listing, quote
from skprob.preprocessing._winds import Wind, find_winds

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
    try:
        target = find_column(options.target, history, "target")
    except TableError as error:
        raise ValueError(f"{options.history}: {describe(error)}") from error
    _check_zones(history, future)
    future = _match_names(future, history)
    y = _check_target(history[target], options.capacity)
    # Where the files overlap, a measured column has values, but none in the rows that matter.
    ahead = future[future.index > y.dropna().index.max()] if weather_path else future
    columns = _choose_columns(history, ahead if len(ahead) else future, target, options, notes)
    X = _features(options.history, history[columns], notes)

    reasons = {f"no {quote(target)}": y.isna(), "no weather": _lacks_weather(options.history, X)}
    kept = _keep_rows(options.history, history, [*columns, target], reasons, notes)
    if kept.sum() < _FEWEST_ROWS:
        raise ValueError(
            f"{options.history} has {count(kept.sum(), 'row')} with both {quote(target)} and "
            f"weather. At least {_FEWEST_ROWS} are needed, and a year is good."
        )
    X, y = X[kept].sort_index(), y[kept].sort_index()
    for doubt in doubt_history(X, y, options.capacity):
        _warn(notes, doubt)
    if not weather_path:
        return Inputs(X, y, X[:0], notes)

    X_next = _features(weather_path, future[columns], notes)
    reasons = {"no weather": _lacks_weather(weather_path, X_next)}
    X_next = X_next[_keep_rows(weather_path, future, columns, reasons, notes)]
    if X_next.empty:
        raise ValueError(f"{weather_path}: no row has a wind to forecast from.")
    for doubt in doubt_weather(X, X_next):
        _warn(notes, f"{weather_path}: {doubt}")
    return Inputs(X, y, X_next, notes)


def _note(notes: list[str], text: str) -> None:
    notes.append(text)
    say(text)


def _warn(notes: list[str], text: str) -> None:
    notes.append(text)
    say(f"skprob: warning: {text}")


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
        _warn(notes, f"{path}: {describe(warning.message, prefix)}")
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
    if not any(wind.has_speed for wind in _winds(columns)):
        offered = [name for name in history if name != target and objection(name) != "as asked"]
        if lost := [c for wind in _winds(offered) if wind.has_speed for c in wind.columns.values()]:
            raise ValueError(
                f"The history's wind, {listing(lost)}, cannot be used, and there is no other. "
                "Both files need it, as numbers and under the same names."
            )
        _warn(
            notes,
            "No column is named like a wind (u100, v100, wind_speed, wind_direction), so speeds "
            "at neighbouring hours are not used. Rename them for a better forecast.",
        )
    return columns


def _check_target(column: pd.Series, capacity: float | None) -> pd.Series:
    if not _is_numeric(column):
        raise ValueError(f"The target {quote(column.name)} must be a column of numbers.")
    y = column.astype(float).replace([-np.inf, np.inf], np.nan)
    if y.isna().all():
        raise ValueError(f"The target {quote(y.name)} has no values.")
    try:
        clip_to_bounds(y.dropna().to_numpy(), (0, capacity))
    except ValueError as error:
        limits = f"outside 0 to {capacity:.8g}" if capacity else "below 0"
        statement = f"{extent(y)}, far {limits}."
        # Values just outside are no fault, since an idle turbine draws power.
        excess = (y - y.clip(0, capacity)).abs()
        faulty = y[excess > (capacity or y.abs().max()) / 10].unique()
        if 0 < len(faulty) <= 3:
            raise TableError(
                f"{statement} Are the values out there faulty?",
                ("missing", [f"{value:.15g}" for value in faulty]),
            ) from error
        mend = "Power that is produced must be positive."
        if capacity and y.max() - capacity > -y.min():
            mend = "Give --capacity in the unit of that column."
        raise ValueError(f"{statement} {mend}") from error
    return y


def _features(path: Path, table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    X = table.astype(float)
    infinite = np.isinf(X)
    if names := listing(X.columns[infinite.any()]):
        _warn(notes, f"{path}: infinite values of {names} are taken as missing.")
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


def _check_zones(history: pd.DataFrame, future: pd.DataFrame) -> None:
    if (history.index.tz is None) != (future.index.tz is None):
        raise TableError(
            f"Only the {'weather file' if history.index.tz is None else 'history'} states a time "
            "zone, so that of the other is unknown.",
            ("timezone", "UTC"),
            ("timezone", "REGION/CITY"),
        )
