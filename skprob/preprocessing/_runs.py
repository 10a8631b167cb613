"""A table of weather runs, and look-up and interpolation in it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob._data.containers import column_or_level
from skprob._data.time import HOUR, ISSUE_NAMES, as_times, check_same_clock, to_seconds
from skprob._data.winds import parse_name
from skprob.preprocessing._timeline import listed

_ROUNDING = 1e-5  # Seconds.


class Runs:
    """The runs of one weather model at one place, with all times in seconds.

    Parameters
    ----------
    issued, lead : ndarray of shape (n,)
        Each row's issue time and lead time. No pair may repeat.
    values : ndarray of shape (n, n_variables)
    circular : ndarray of bool, of shape (n_variables,)
        The variables that are degrees.
    max_gap : float
        The longest step in lead time across which to interpolate.
    """

    def __init__(
        self, issued: NDArray, lead: NDArray, values: NDArray, circular: NDArray, max_gap: float
    ) -> None:
        order = np.lexsort((lead, issued))
        self.issued, self.run = np.unique(issued[order], return_inverse=True)
        self.lead, self.values, self.max_gap = lead[order], values[order], max_gap
        self.circular = circular
        self.first_lead = self.lead[np.flatnonzero(np.diff(self.run, prepend=-1))]
        self.last_lead = self.lead[np.flatnonzero(np.diff(self.run, append=-1))]
        # The runs laid end to end on one rising axis, so that one search serves them all.
        self.stride = np.ptp(lead) + 1
        self.position = self.run * self.stride + self.lead

    def newest(self, times: NDArray, latest_issue: NDArray, hold: float) -> NDArray:
        """The newest run, issued no later than allowed, that covers each time.

        Returns its number, or -1. A run also covers `hold` seconds beyond either end.
        """
        found = np.full(len(times), -1)
        run = np.searchsorted(self.issued, latest_issue, side="right") - 1
        reach = np.maximum.accumulate(self.issued + self.last_lead + hold)
        waiting = np.arange(len(times))
        while True:
            waiting = waiting[(run[waiting] >= 0) & (reach[run[waiting]] >= times[waiting])]
            if not len(waiting):
                return found
            tried = run[waiting]
            lead = self._lead_within(tried, times[waiting])
            covered = np.abs(self.issued[tried] + lead - times[waiting]) <= hold + _ROUNDING
            covered &= self._neighbours(np.arange(len(self.lead)), tried, lead)[2]
            found[waiting[covered]] = tried[covered]
            waiting = waiting[~covered]
            run[waiting] -= 1

    def interpolate(self, run: NDArray, times: NDArray) -> NDArray:
        """Each variable between its own values, since a run may give some less often."""
        lead = self._lead_within(run, times)
        values = np.full((len(run), self.values.shape[1]), np.nan)
        for variable, column in enumerate(self.values.T):
            given = np.flatnonzero(~np.isnan(column))
            if not len(given):
                continue
            below, above, covered = self._neighbours(given, run, lead)
            width = self.lead[above] - self.lead[below]
            share = (lead - self.lead[below]) / np.where(width > 0, width, 1)
            change = column[above] - column[below]
            if self.circular[variable]:
                between = (column[below] + share * ((change + 180) % 360 - 180)) % 360
            else:
                between = column[below] + share * change
            values[covered, variable] = between[covered]
        return values

    def _lead_within(self, run: NDArray, times: NDArray) -> NDArray:
        return np.clip(times - self.issued[run], self.first_lead[run], self.last_lead[run])

    def _neighbours(
        self, rows: NDArray, run: NDArray, lead: NDArray
    ) -> tuple[NDArray, NDArray, NDArray]:
        """Those of `rows` on either side of each lead, and whether to interpolate between them."""
        place = np.searchsorted(self.position[rows], run * self.stride + lead, side="right") - 1
        below = rows[place]
        above = rows[np.minimum(place + (self.lead[below] != lead), len(rows) - 1)]
        covered = (
            (self.run[below] == run)
            & (self.run[above] == run)
            & (self.lead[below] <= lead)
            & (lead <= self.lead[above])
            & (self.lead[above] - self.lead[below] <= self.max_gap)
        )
        return below, above, covered


class Archive:
    """The table of runs, checked and split into labels, times and weather."""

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
        self.model = model
        issue_time, lead_time, time = _find_layout(runs, issue_time, lead_time, time)
        self.issued = as_times(column_or_level(runs, issue_time), repr(issue_time))
        self.seconds = to_seconds(self.issued)
        self.lead = _read_lead(runs, self.issued, lead_time, time)
        names = [*groups, *listed(model)]
        labels = {name: column_or_level(runs, name) for name in names}
        self.labels = pd.DataFrame(labels, index=range(len(runs)))
        if self.labels.isna().any(axis=None):
            raise ValueError(f"Some runs have no label in {names}. Fill in or drop those rows.")

        advice = "Name the column of weather models in model= and that of sites in groups="
        weather = runs.drop(columns=[issue_time, lead_time, time, *names], errors="ignore")
        if text := list(weather.columns.difference(weather.select_dtypes("number").columns)):
            raise ValueError(f"The runs' columns {text} are not numeric. {advice}, or drop them.")
        if repeats := self.labels.assign(_=self.seconds, __=self.lead).duplicated().sum():
            raise ValueError(f"{repeats} rows repeat an issue time and lead time. {advice}.")
        if unknown := [name for name in directions if name not in weather.columns]:
            raise ValueError(f"directions names {unknown}, but the weather is {list(weather)}.")
        self.names = weather.columns
        self.values = weather.to_numpy(dtype=float, na_value=np.nan)
        if np.isnan(self.values).all():
            raise ValueError(f"The runs hold no weather: their shape is {runs.shape}.")
        self.circular = np.array([name in directions or _is_direction(name) for name in self.names])

    def models(self) -> Iterator[tuple[str, NDArray]]:
        """Each weather model's prefix for columns, and a mask of its rows that hold a value."""
        filled = ~np.isnan(self.values).all(axis=1)
        if self.model is None:
            yield "", filled
        else:
            codes, names = pd.factorize(self.labels[self.model], sort=True)
            for code, name in enumerate(names):
                yield f"{name}_", filled & (codes == code)

    def look_up(
        self,
        of_model: NDArray,
        run_group: NDArray,
        times: pd.DatetimeIndex,
        group: NDArray,
        latest_issue: NDArray,
        max_gap: float,
        holds: list[float],
    ) -> tuple[NDArray, pd.DataFrame]:
        """One model's issue time and weather for each time, NaN where it has no run.

        Each of `holds` is tried on the times that those before it left uncovered.
        """
        seconds = to_seconds(times)
        issued = np.full(len(times), np.nan)
        values = np.full((len(times), len(self.names)), np.nan)
        for code in np.unique(run_group[of_model]):
            own, asked = of_model & (run_group == code), np.flatnonzero(group == code)
            runs = Runs(self.seconds[own], self.lead[own], self.values[own], self.circular, max_gap)
            for hold in holds:
                run = runs.newest(seconds[asked], latest_issue[asked], hold)
                found, run, asked = asked[run >= 0], run[run >= 0], asked[run < 0]
                issued[found] = runs.issued[run]
                values[found] = runs.interpolate(run, seconds[found])
        # A variable that this model never has would only be a column of NaN.
        provided = ~np.isnan(self.values[of_model]).all(axis=0) | ~of_model.any()
        return issued, pd.DataFrame(values[:, provided], times, self.names[provided])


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


def _is_direction(name: object) -> bool:
    parsed = parse_name(str(name))
    return parsed is not None and parsed[0].startswith("direction")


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
