"""Read one of the user's tables, with what the reader has to say put in the command's terms."""

import re
import warnings
from argparse import Namespace
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from math import isnan
from pathlib import Path
from typing import Any

import pandas as pd

from skprob._data.names import find_column, fold
from skprob._runtime.problems import listing, quote
from skprob.cli._arguments import number
from skprob.cli._console import Notes, count, describe
from skprob.cli._options import READING
from skprob.io import TableError, read_table

# What a file must have for these options to matter.
_SIGNS = {"date_order": rb"\b\d\d?[-./]\d\d?[-./](\d\d){1,2}\b", "decimal": rb'[;\t"]'}


def reading_options(options: Namespace, twin: str = "") -> dict[str, Any]:
    """The arguments of `read_table` that were given, as plain options or as their `twin`."""
    prefix = f"{twin}_" if twin else ""
    chosen = {name: value for name in READING if (value := getattr(options, prefix + name, None))}
    if "missing" in chosen:
        chosen["missing"] = list(filter(None, chosen["missing"]))
    return chosen


@contextmanager
def about(source: object, notes: Notes, prefix: str = "--") -> Iterator[None]:
    """Name the file in the reader's errors and warnings, and spell its options with `prefix`."""
    name = f"{source}: " if source else ""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield
    except TableError as error:
        raise ValueError(name + describe(error, prefix)) from error
    for warning in caught:
        notes.warn(name + describe(warning.message, prefix))


def read_file(
    path: Path,
    reading: dict[str, Any],
    notes: Notes,
    *,
    target: str = "",
    prefix: str = "--",
    habits: dict[str, str] | None = None,
) -> pd.DataFrame:
    """`read_table`, which never advises to ignore the `target`. `habits` settle its doubts."""
    with about(path, notes, prefix):
        try:
            table = _read_by_habit(path, reading, habits or {})
        except TableError as error:
            error.settings = tuple(
                (option, value)
                for option, value in error.settings
                if option != "text_columns" or fold(value[0]) != fold(target)
            )
            raise
    if table.index.empty:
        raise ValueError(f"{path}: no row has a time.")
    notes.add(f"{path}: read {count(len(table), 'row')}, {period(table.index)}.")
    return table


def _read_by_habit(path: Path, reading: dict[str, Any], habits: dict[str, str]) -> pd.DataFrame:
    """Only where the reader asks, since the file may have been saved in another way."""
    if not habits:
        return read_table(path, **reading)
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            read_table(path, **reading)
        doubts: list[Any] = [warning.message for warning in caught]
    except TableError as error:
        doubts = [error]
    offered = [setting for doubt in doubts for setting in getattr(doubt, "settings", ())]
    asked = {option: habits[option] for option, _ in offered if option in habits}
    others = {option: value for option, value in habits.items() if asked and option not in asked}
    return _read_by_habit(path, asked | reading, others)


def habits_of(path: Path, reading: dict[str, Any], table: pd.DataFrame) -> dict[str, str]:
    """The order of dates and the decimal mark that alone make `table` of the file.

    A year of rows shows them, and a day's may not.
    """
    with path.expanduser().open("rb") as file:
        head = file.read(2**16).replace(b"\0", b"")
    habits: dict[str, str] = {}
    for option, sign in _SIGNS.items():
        if option not in reading and re.search(sign, head):
            choices = READING[option]["choices"]
            fitting = [each for each in choices if _gives(path, reading | {option: each}, table)]
            habits |= {option: fitting[0]} if len(fitting) == 1 else {}
    return habits


def _gives(path: Path, reading: dict[str, Any], table: pd.DataFrame) -> bool:
    with suppress(TableError), warnings.catch_warnings(action="ignore"):
        return read_table(path, **reading).equals(table)
    return False


def column_of(source: object, table: pd.DataFrame, name: str, option: str) -> Any:
    """The column that an option names."""
    try:
        return find_column(name, table, option)
    except TableError as error:
        raise ValueError(f"{source}: {describe(error)}") from error


def select(
    source: object, table: pd.DataFrame, where: Iterable[Sequence[str]], notes: Notes
) -> pd.DataFrame:
    """The rows that meet those conditions of ``--where`` whose column the table has."""
    for name, value in where:
        for column in (column for column in table if fold(column) == fold(name)):
            chosen = matched(table[column], [value]).notna().to_numpy()
            if not chosen.any():
                raise ValueError(
                    f"{source}: no row has {quote(value)} in column {quote(column)}, which holds "
                    f"{listing(table[column].unique())}."
                )
            notes.add(f"{source}: left out {count((~chosen).sum(), 'row')} of another {column}.")
            table = table[chosen]
    return table


def label(value: object) -> str:
    """A farm's name as text. A reader may have taken it for a number."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()


def matched(labels: pd.Series, names: Sequence[str]) -> pd.Series:
    """Each label as `names` spells it, or NaN. Letter case and leading zeros do not count."""
    loose = {_spelling(name): name for name in names}
    found = {
        each: label(each) if label(each) in names else loose.get(_spelling(each))
        for each in labels.dropna().unique()
    }
    return labels.astype(object).map(found)


def _spelling(value: object) -> Hashable:
    amount = number(str(value))
    return fold(value) if isnan(amount) else amount


def is_numeric(column: pd.Series) -> bool:
    """Whether a column holds numbers or truth values."""
    return column.dtype.kind in "biuf"


def period(times: pd.DatetimeIndex) -> str:
    """The first and the last of `times`, and their zone."""
    zone = "" if times.tz is None else f" ({times.tz})"
    return f"{times.min():%Y-%m-%d %H:%M} to {times.max():%Y-%m-%d %H:%M}{zone}"


def usual_step(times: pd.DatetimeIndex) -> pd.Timedelta | None:
    """The commonest time between stamps, in whole minutes; None if there are too few to tell."""
    steps = times.unique().sort_values().to_series().diff().dropna().dt.round("min")
    steps = steps[steps > pd.Timedelta(0)]
    return steps.mode().iloc[0] if len(steps) > 2 else None
