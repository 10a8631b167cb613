"""What the columns of a farm's table are: ensemble members, feeds and forecasts of the power."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.keys import keyed, keys_of
from skprob._data.members import ensemble_variables, with_members_joined, without_member
from skprob._data.tables import Table, column_positions, numeric_column
from skprob._data.time import time_columns
from skprob._data.validation import FloatArray
from skprob._data.winds import Wind, describe_wind, find_winds, hub_winds
from skprob._runtime.pickling import VersionedPickle
from skprob.operation._feeds import Feed, find_feeds
from skprob.operation._last_measured import without_last_measured


class Inputs(VersionedPickle):
    """Found in the training `table`. Without one, it leaves every table as it is."""

    def __init__(self, table: Table | None = None, power: Any = None, capacity: Any = None) -> None:
        self.feeds: list[Feed] = []
        self.winds: list[Wind] = []
        self.names: list[str] = []
        self.power: list[str] = []
        self.capacity = capacity if isinstance(capacity, str) else None
        self.ensemble = ensemble_variables(getattr(table, "columns", ()))
        if table is not None and power is not None and np.size(power):
            _check_named(table, "power_forecasts")
            columns = pd.DataFrame(table).columns
            self.power = list(columns[column_positions(table, power, "power_forecasts")].unique())
            for name in self.power:
                numeric_column(table, name, "power_forecasts")

    def find_feeds(self, given: Any, table: Table, winds: Any, labels: Sequence[Any]) -> None:
        """`given` is the parameter `feeds`, and `winds` that of the wind features."""
        if isinstance(given, Mapping):
            _check_named(table, "feeds")
            given = {name: self._joined_names(columns, table) for name, columns in given.items()}
        if not _is_named(table):
            find_feeds(given, pd.DataFrame(), [], [], ())
            return
        assert isinstance(table, pd.DataFrame)
        keys = {*labels, *table.columns[time_columns(table)]}
        numbers = [n for n, kind in table.dtypes.items() if kind.kind in "iuf" and n not in keys]

        def name_of(key: Any) -> str:
            return table.columns[column_positions(table, [key], "winds")[0]]

        self.winds = [
            describe_wind(source, columns, name_of)
            for source, heights in (winds or {}).items()
            for columns in ([heights] if isinstance(heights, Mapping) else heights)
        ]
        taken = {*self.power, *(name for wind in self.winds for name in wind.columns.values())}
        with suppress(ValueError):  # The wind features say what is wrong, or are told to pass them.
            self.winds += find_winds([name for name in numbers if name not in taken])
        self.feeds = find_feeds(given, table, self.winds, self.power, keys)
        self.names = list(table.columns)

    def completed(self, table: Table) -> Table:
        """With the members joined, and NaN for the columns of a feed that is absent."""
        if not isinstance(table, pd.DataFrame):
            return table
        if self.ensemble:
            table = with_members_joined(table, self.ensemble)
        if not self.names or (len(self.feeds) < 2 and not self.ensemble):
            return table
        given = list(without_last_measured(table).columns)  # type: ignore[union-attr]
        optional = {name for feed in self.feeds for name in feed.columns if len(self.feeds) > 1}
        # A column that was not there in training may be a misspelt one, so that is refused later.
        if given == self.names or not set(self.names) - optional <= set(given) <= set(self.names):
            return table
        others = [name for name in table.columns if name not in self.names]
        return keyed(pd.DataFrame(table).reindex(columns=self.names + others), keys_of(table))

    def in_shares(self, table: Table) -> Table:
        """With forecasts of the power as shares of a capacity that differs from row to row."""
        if not self.power or self.capacity is None or not isinstance(table, pd.DataFrame):
            return table
        capacity = numeric_column(table, self.capacity, "capacity")
        capacity = np.where(capacity > 0, capacity, np.inf)
        shares = {n: numeric_column(table, n, "power_forecasts") / capacity for n in self.power}
        return keyed(pd.DataFrame(table).assign(**shares), keys_of(table))

    def strength(self, table: Any) -> FloatArray | None:
        """What rises with the power: the mean of the winds, or else of the power forecasts."""
        try:
            winds = hub_winds(self.winds)
            own = [wind for wind in winds if not wind.source]
            series: list[Any] = [wind.read(table)[0] for wind in own or winds]
        except ValueError:
            return None
        series = series or [numeric_column(table, name, "power_forecasts") for name in self.power]
        return pd.DataFrame(np.transpose(series)).mean(axis=1).to_numpy() if series else None

    def _joined_names(self, columns: Any, table: Any) -> list[Any]:
        """A feed's columns, with the mean and spread in place of its members."""
        columns = [columns] if isinstance(columns, str) else list(columns)
        means = [n for n in self.ensemble if n in map(without_member, columns)]
        spreads = [f"wind_spread_{wind.name}".rstrip("_") for wind in find_winds(means)]
        rest = [n for n in columns if without_member(n) not in means and n not in means]
        return rest + means + [name for name in spreads if name in table]


def _is_named(table: Table) -> bool:
    columns = table.columns if isinstance(table, pd.DataFrame) else None
    return columns is not None and columns.is_unique and all(isinstance(n, str) for n in columns)


def _check_named(table: Table, parameter: str) -> None:
    if not _is_named(table):
        raise ValueError(f"{parameter} needs a DataFrame whose columns have different names.")
