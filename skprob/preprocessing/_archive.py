"""A table of weather runs, checked and split into labels, times and weather."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob._data.containers import column_or_level
from skprob._data.time import HOUR, ISSUE_NAMES, as_times, check_same_clock, to_seconds
from skprob._data.winds import parse_name
from skprob.preprocessing._runs import Runs
from skprob.preprocessing._timeline import listed

# No weather model gives a wind of exactly zero for so many steps.
_FEWEST_PADDED = 6


class Archive:
    """The runs of all weather models and places."""

    def __init__(
        self,
        runs: pd.DataFrame,
        issue_time: str,
        lead_time: str,
        time: str,
        model: str | None,
        groups: list[str],
        directions: list[str],
    ) -> None:
        issue_time, lead_time, time = _find_layout(runs, issue_time, lead_time, time)
        self.issued = as_times(column_or_level(runs, issue_time), repr(issue_time))
        self.seconds = to_seconds(self.issued)
        self.lead = _read_lead(runs, self.issued, lead_time, time)
        names = [*groups, *listed(model)]
        labels = {name: column_or_level(runs, name) for name in names}
        self.labels = pd.DataFrame(labels, index=range(len(runs)))
        if self.labels.isna().any(axis=None):
            raise ValueError(f"Some runs have no label in {names}. Fill in or drop those rows.")

        self.group = label_codes(self.labels[groups])
        self.places = self.labels[groups].iloc[np.unique(self.group, return_index=True)[1]]
        self.model_codes, self.model_names = np.zeros(len(runs), np.intp), pd.Index([""])
        if model is not None:
            self.model_codes, self.model_names = pd.factorize(self.labels[model], sort=True)

        advice = "Name the column of weather models in model= and that of sites in groups="
        weather = runs.drop(columns=[issue_time, lead_time, time, *names], errors="ignore")
        if text := list(weather.columns.difference(weather.select_dtypes("number").columns)):
            raise ValueError(f"The runs' columns {text} are not numeric. {advice}, or drop them.")
        moments = pd.factorize(self.seconds, sort=True)[0]
        run = (self.model_codes * len(self.places) + self.group) * (moments.max(initial=0) + 1)
        run += moments
        # Sorting by the runs alone is far quicker, and mostly leaves their leads in order.
        self.order = np.argsort(run, kind="stable")
        same_run = np.diff(run[self.order]) == 0
        if (same_run & (np.diff(self.lead[self.order]) <= 0)).any():
            self.order = np.lexsort((self.lead, run))
            if repeats := np.sum(same_run & (np.diff(self.lead[self.order]) == 0)):
                raise ValueError(f"{repeats} rows repeat an issue time and lead time. {advice}.")
        if unknown := [name for name in directions if name not in weather.columns]:
            raise ValueError(f"directions names {unknown}, but the weather is {list(weather)}.")
        self.names = weather.columns
        self.values = weather.to_numpy(dtype=float, na_value=np.nan)
        if np.isnan(self.values).all():
            raise ValueError(f"The runs hold no weather: their shape is {runs.shape}.")
        roles = [(parse_name(str(name)) or [""])[0] for name in self.names]
        self.is_wind = np.array([bool(role) for role in roles])
        self.circular = self.names.isin(directions) | np.char.startswith(roles, "direction")

    def groups_of(self, labels: pd.DataFrame) -> NDArray:
        """The place of each row of `labels`. One that has no runs gets a number of its own."""
        if labels.columns.empty:
            return np.zeros(len(labels), np.intp)
        return label_codes(pd.concat([self.places, labels], ignore_index=True))[len(self.places) :]

    def models(self, max_gap: float) -> Iterator[tuple[str, pd.Index, Runs | None]]:
        """Each weather model's name, its variables and its runs; None if it has no value."""
        filled = ~np.isnan(self.values).all(axis=1)
        for code, name in enumerate(self.model_names):
            rows = self.order[(filled & (self.model_codes == code))[self.order]]
            rows = rows[~self._is_padding(rows)]
            if not len(rows):
                yield str(name), self.names, None
                continue
            values = self.values.T[:, rows].T
            # A variable that this model never has would only be a column of NaN.
            has = ~np.isnan(values).all(axis=0)
            keys = self.group[rows], self.seconds[rows], self.lead[rows]
            kinds = self.circular[has], self.is_wind[has]
            values = values if has.all() else values[:, has]
            yield str(name), self.names[has], Runs(*keys, values, *kinds, max_gap)

    def _is_padding(self, rows: NDArray) -> NDArray:
        """Whether each of the ordered `rows` is among zeros that fill a run up to its end."""
        has_zero, has_wind = np.zeros((2, len(rows)), dtype=bool)
        for variable in np.flatnonzero(self.is_wind & ~self.circular):
            wind = self.values[rows, variable]
            has_zero |= wind == 0
            has_wind |= np.abs(wind) > 0
        is_calm = has_zero & ~has_wind
        if not _FEWEST_PADDED <= is_calm.sum() < len(rows) / 2:
            return np.zeros(len(rows), dtype=bool)
        is_last = np.diff(self.group[rows], append=-1) != 0
        is_last |= np.diff(self.seconds[rows], append=np.nan) != 0
        stretch = np.cumsum(~is_calm | np.roll(is_last | ~is_calm, 1))
        is_long = np.bincount(stretch)[stretch] >= _FEWEST_PADDED
        return is_calm & is_long & np.isin(stretch, stretch[is_last])

    def issue_time(self, seconds: float) -> pd.Timestamp:
        """An issue time as the table gave it."""
        return self.issued[np.argmax(self.seconds == seconds)]


def label_codes(labels: pd.DataFrame) -> NDArray:
    """An integer for each combination of labels, counted in the order of their appearance."""
    codes = np.zeros(len(labels), dtype=np.intp)
    for number, (_, column) in enumerate(labels.items()):
        own, distinct = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + own)[0] if number else own
    return codes


def _find_layout(
    runs: pd.DataFrame, issue_time: str, lead_time: str, time: str
) -> tuple[str, str, str]:
    """The names of the three times. In cfgrib's tables they are time, step and valid_time."""
    present = {*runs.columns, *runs.index.names}
    if issue_time == "issue_time":
        from_cfgrib = ["time"] if present & {"step", "valid_time"} else []
        issue_time = next((n for n in [*ISSUE_NAMES, *from_cfgrib] if n in present), issue_time)
    if time == issue_time or (time == "time" and time not in present):
        time = "valid_time"
    if lead_time == "lead_hours" and lead_time not in present and "step" in present:
        is_duration = column_or_level(runs, "step").dtype.kind == "m"
        lead_time = "step" if is_duration or issue_time == "time" else lead_time
    return issue_time, lead_time, time


def _read_lead(runs: pd.DataFrame, issued: pd.DatetimeIndex, lead_time: str, time: str) -> NDArray:
    """Lead times in seconds, from their own column or from the valid times."""
    present = [*runs.columns, *runs.index.names]
    implied = None
    if time in present:
        valid = as_times(column_or_level(runs, time), repr(time))
        check_same_clock(valid, issued, f"{time!r} and the issue time")
        implied = to_seconds(valid) - to_seconds(issued)
        if lead_time not in present:
            return implied
    stated = column_or_level(runs, lead_time)
    if stated.dtype.kind == "m":
        stated = pd.TimedeltaIndex(stated.astype("timedelta64[us]")).total_seconds() / HOUR
    if not pd.api.types.is_numeric_dtype(stated) or stated.hasnans:
        raise ValueError(f"{lead_time!r} must hold hours or timedeltas, with none missing.")
    lead = np.round(stated.to_numpy(dtype=float) * HOUR)
    if implied is not None and np.any(np.abs(lead - implied) > 60):
        raise ValueError(
            f"The issue time plus {lead_time!r}, read as hours, is not {time!r} in "
            f"{np.sum(np.abs(lead - implied) > 60)} rows of the runs. Drop the wrong column."
        )
    return lead if implied is None else implied
