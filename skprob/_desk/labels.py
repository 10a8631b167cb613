"""Columns and farms by the names that users type."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import pandas as pd

from skprob._data.names import find_column, fold
from skprob._desk.files import about
from skprob._desk.notes import tell
from skprob._runtime.problems import count, listing, quote


def column_of(source: object, table: pd.DataFrame, name: str, option: str) -> Any:
    """The column that an option names."""
    with about(source):
        return find_column(name, table, option)


def select(source: object, table: pd.DataFrame, where: Iterable[Sequence[str]]) -> pd.DataFrame:
    """The rows that meet those conditions whose column the table has."""
    for name, value in where:
        for column in (column for column in table if fold(column) == fold(name)):
            chosen = matched(table[column], [value]).notna().to_numpy()
            if not chosen.any():
                raise ValueError(
                    f"{source}: no row has {quote(value)} in column {quote(column)}, which holds "
                    f"{listing(table[column].unique())}."
                )
            tell(f"{source}: left out {count((~chosen).sum(), 'row')} of another {column}.")
            table = table[chosen]
    return table


def label(value: object) -> str:
    """A farm's name as text. A reader may have taken it for a number."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()


def matched(labels: pd.Series, names: Sequence[str]) -> pd.Series:
    """Each label as `names` spells it, or NaN. Letter case and leading zeros do not count."""
    exact, loose = set(names), {_spelling(name): name for name in names}
    found = {
        each: label(each) if label(each) in exact else loose.get(_spelling(each))
        for each in labels.dropna().unique()
    }
    return labels.astype(object).map(found)


def _spelling(value: object) -> Hashable:
    amount = pd.to_numeric(str(value), errors="coerce")
    return fold(value) if pd.isna(amount) else amount


def farms_of(X: pd.DataFrame) -> pd.Series:
    """Each row's farm."""
    return X["site"] if "site" in X else pd.Series("", X.index)


def is_numeric(column: pd.Series) -> bool:
    """Whether a column holds numbers or truth values."""
    return column.dtype.kind in "biuf"
