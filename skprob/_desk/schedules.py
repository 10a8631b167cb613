"""Tables of values that change in time: capacities, limits and the costs of imbalance."""

import re
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.names import fold
from skprob._desk.files import (
    Source,
    name_of,
    read_any,
)
from skprob._desk.labels import is_numeric, matched, select
from skprob._desk.notes import telling
from skprob._desk.settings import Settings
from skprob._runtime.problems import count, listing, quote
from skprob._runtime.warnings import warn
from skprob.io import TableError

_HOUR, _DAY = pd.Timedelta("1h"), pd.Timedelta("1D")
_START, _END = r"(start|begin|(valid)?from).*", r"(end|stop|until|(valid)?to(time|date|\b)).*"


def schedule_options(settings: Settings) -> dict[str, Any]:
    """The options of `read_table` for a table beside the meter."""
    # A schedule of a few rows seldom shows the order of its dates.
    order = (settings.meter_habits | settings.meter_reading).get("date_order")
    labels = [settings.site or "site", "site", *(name for name, _ in settings.where)]
    return {"timezone": settings.zone, "text_columns": labels, "date_order": order}


class Schedule:
    """Rows that each hold until the next one, or from their start to their end.

    Times that state no zone are on the job's clock. A column of farms is optional.
    """

    def __init__(self, source: Source, name: str, settings: Settings) -> None:
        self.name, self.settings = name_of([source], name), settings
        options = schedule_options(settings)
        labels = options["text_columns"]
        with telling(aloud=False):
            table = select(self.name, self._read(source, options), settings.where)
        self.site = next((name for name in table if fold(name) in map(fold, labels[:2])), None)
        self.end = next((n for n in table if re.fullmatch(_END, fold(n))), None)
        if self.end is not None and table[self.end].dtype.kind != "M":
            raise ValueError(f"{self.name}: {quote(self.end)} must hold dates with times of day.")
        self.table = table if self.end else table.sort_index(kind="stable")

    def _read(self, source: Source, options: dict[str, Any]) -> pd.DataFrame:
        try:
            names = read_any(source, time=False, **options).columns
            start = next((name for name in names if re.fullmatch(_START, fold(name))), None)
            table = read_any(source, time=start, **options)
        except TableError as error:
            raise ValueError(
                f"{self.name}: {error.statement} A schedule is best saved as CSV with "
                "times like 2024-01-31 14:00."
            ) from error
        if table.index.tz is not None and self.settings.zone is None:
            raise ValueError(f"{self.name} states a time zone, and the meter's times had none.")
        return table

    def column(self, *patterns: str, alone: bool = True) -> str:
        """The column that the first of `patterns` finds, or else the one that is `alone`."""
        numbers = [name for name, values in self.table.items() if is_numeric(values)]
        for pattern in patterns:
            if len(found := [name for name in numbers if re.search(pattern, fold(name))]) == 1:
                return found[0]
        if alone and len(numbers) == 1:
            return numbers[0]
        raise ValueError(
            f"{self.name} needs one column of numbers that is named like "
            f"{quote(patterns[-1].partition('|')[0])}. Its columns are {listing(self.table)}."
        )

    def values(self, column: str, farms: pd.Series) -> np.ndarray:
        """The value for each farm at the time in its index; NaN where the schedule has none."""
        if (self.table[column] < 0).any():
            raise ValueError(f"{self.name}: {quote(column)} must not be below 0.")
        values, named = np.full(len(farms), np.nan), None
        if self.site is not None and self.settings.site:
            named = matched(self.table[self.site], self.settings.all_farms).to_numpy()
        for farm in farms.unique():
            rows = self.table
            if named is not None:
                rows = rows[named == farm]
            elif self.site is not None and rows[self.site].nunique() > 1:
                raise ValueError(
                    f"{self.name} has several values of {quote(self.site)}. Keep one farm's."
                )
            own = (farms == farm).to_numpy()
            look_up = self._within if self.end else self._held
            values[own] = look_up(rows, column, farms.index[own]) if len(rows) else np.nan
        if named is not None and len(unknown := self.table[self.site][pd.isna(named)]):
            warn(
                f"unknown farm: {self.name}",
                f"{self.name}: {count(len(unknown), 'row')} of {listing(unknown.unique())} "
                "are for no farm of this model, and were not used.",
            )
        return values

    def _within(self, rows: pd.DataFrame, column: str, times: pd.DatetimeIndex) -> np.ndarray:
        """Of periods that overlap, the lowest value counts. An empty end is no end."""
        values = np.full(len(times), np.nan)
        for start, end, value in zip(rows.index, rows[self.end], rows[column], strict=True):
            inside = (times >= start) & (True if pd.isna(end) else times < end)
            values[inside] = np.fmin(values[inside], value)
        return values

    def _held(self, rows: pd.DataFrame, column: str, times: pd.DatetimeIndex) -> np.ndarray:
        if (rows[column].groupby(level=0).nunique(dropna=False) > 1).any():
            raise ValueError(f"{self.name} has several values of {quote(column)} for one time.")
        series = rows[column][~rows.index.duplicated()].astype(float)
        steps = series.index.to_series().diff()
        step = steps.min()
        is_unbroken = len(series) > 12 and step <= _DAY and steps.max() <= step + _HOUR
        if is_unbroken and pd.notna(series.iloc[-1]):
            n_beyond = (times >= series.index[-1] + step).sum()
            ending = f"{self.name} ends at {series.index[-1]:%Y-%m-%d %H:%M}"
            if n_beyond:
                warn(
                    f"schedule ended: {self.name}",
                    f"{ending}, so its last {quote(column)} is kept for "
                    f"{count(n_beyond, 'later row')}. Extend the file.",
                )
        # A list of changes does not repeat a value hour by hour. Such rows are single periods.
        is_of_periods = step <= _HOUR and (series.diff().eq(0) & steps.eq(step)).any()
        lasts = step - pd.Timedelta("1s") if is_of_periods and not is_unbroken else None
        return series.reindex(times, method="ffill", tolerance=lasts).to_numpy()
