"""What a table's rows and columns are, as values that the table carries from step to step."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd


class RowKeys(NamedTuple):
    """Each row's valid time and issue time, and its labels, such as its farm, by their names."""

    valid: pd.DatetimeIndex
    issued: pd.DatetimeIndex | None = None
    labels: Mapping[Hashable, pd.Index] = {}

    def take(self, rows: Any) -> "RowKeys":
        """The keys of some rows, by position or mask."""
        issued = None if self.issued is None else self.issued[rows]
        return RowKeys(self.valid[rows], issued, {k: v[rows] for k, v in self.labels.items()})


class FeatureFacts(NamedTuple):
    """What the step that made a table knows of its columns."""

    vectors: tuple[tuple[str, str], ...] = ()  # The u and v of each main wind.
    remote: tuple[str, ...] = ()  # Features of the other sources' winds.
    erratic: tuple[str, ...] = ()  # Ordinary weather takes these far beyond a short history.
    warned: tuple[str, ...] = ()  # The causes of which the step has warned.


class KeyedTable(pd.DataFrame):
    """A DataFrame with `RowKeys` and `FeatureFacts`, which follow its rows when they are picked.

    A pipeline passes on nothing but the table. Keys in a column would reach regressors that
    refuse them, and keys in the index would part the rows from the user's other tables.
    """

    _keys: tuple[pd.Index, RowKeys | None] | None = None
    _facts = FeatureFacts()

    @property
    def _constructor(self) -> type:
        return KeyedTable

    def _constructor_from_mgr(self, mgr: Any, axes: Any) -> Self:
        return self._from_mgr(mgr, axes)  # The usual way is slower, and warns in pandas 2.2.

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return pd.DataFrame  # XGBoost knows a DataFrame only by the name of its class.

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return keyed, (pd.DataFrame(self), keys_of(self), self._facts)

    def __finalize__(self, other: Any, method: str | None = None, **kwargs: Any) -> Self:
        source = getattr(other, "objs", [None])[0] if method == "concat" else other
        if isinstance(source, KeyedTable):
            self._keys, self._facts = (self.index, _follow(source, self, method)), source._facts
        return super().__finalize__(other, method, **kwargs)

    def _update_inplace(self, result: Any, *args: Any, **kwargs: Any) -> None:
        super()._update_inplace(result, *args, **kwargs)
        self._keys = getattr(result, "_keys", None)


def keyed(table: Any, keys: RowKeys | None, facts: FeatureFacts | None = None) -> Any:
    """`table` with `keys` for its rows, and `facts` in place of its own. An array has neither."""
    if not isinstance(table, pd.DataFrame) or (keys is None and facts is None):
        return table
    result = KeyedTable(table.copy(deep=False))
    result._keys, result._facts = (result.index, keys), facts or facts_of(table)
    return result


def keys_of(table: Any) -> RowKeys | None:
    """The keys that a table was given, unless its rows have been relabelled since."""
    if isinstance(table, KeyedTable) and table._keys and table._keys[0].equals(table.index):
        return table._keys[1]
    return None


def facts_of(table: Any) -> FeatureFacts:
    """What is known of a table's columns."""
    return table._facts if isinstance(table, KeyedTable) else FeatureFacts()


def _follow(source: KeyedTable, part: KeyedTable, method: str | None) -> RowKeys | None:
    """The keys of what pandas has made of `source`, where it is certain which rows that has."""
    keys, before, after = keys_of(source), source.index, part.index
    if keys is None or after.is_(before) or (method == "concat" and after.equals(before)):
        return keys
    is_sorted = method in ("sort_values", "sort_index") and not isinstance(after, pd.RangeIndex)
    keeps_labels = is_sorted or method in (None, "take", "reindex")
    if not (keeps_labels and before.is_unique and before.nlevels == after.nlevels):
        return None
    rows = before.get_indexer(after)
    return keys.take(rows) if np.all(rows >= 0) else None
