"""Look-up and interpolation in the runs of one weather model, for all places at once."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skprob._data.time import HOUR
from skprob.preprocessing._copied_runs import find_copies

_ROUNDING = 1e-5  # Seconds.
# The runs that show what a run usually holds.
_RUNS_BEFORE = 8


@dataclass
class Choice:
    """For each time: the run that is used, its weather, and why it is not the newest."""

    run: NDArray
    """Its number, or -1."""
    values: NDArray
    newest: NDArray
    """The newest run that had arrived, or -1."""
    has_values: NDArray
    """Whether the newest run covers the time at all."""
    is_partial: NDArray
    """Whether the newest run has only some of its variables there."""
    is_copy: NDArray


@dataclass
class Runs:
    """The rows of runs in the order of place, issue time and lead, with all times in seconds."""

    row_group: NDArray
    row_issued: NDArray
    lead: NDArray
    values: NDArray
    """A column for each variable."""
    circular: NDArray
    """Which variables are degrees."""
    is_wind: NDArray
    max_gap: float
    """The longest step in lead time across which to interpolate."""

    def __post_init__(self) -> None:
        begins = np.diff(self.row_group, prepend=-1) != 0
        begins |= np.diff(self.row_issued, prepend=np.nan) != 0
        bounds = np.append(np.flatnonzero(begins), len(begins))
        self.run = np.cumsum(begins) - 1
        self.group, self.issued = self.row_group[begins], self.row_issued[begins]
        self.first_lead, self.last_lead = self.lead[begins], self.lead[bounds[1:] - 1]
        # The runs laid end to end on one rising axis, so that one search serves them all.
        self.stride = np.ptp(self.lead) + 1
        self.position = self.run * self.stride + self.lead
        telling = self.values[:, self.is_wind] if self.is_wind.any() else self.values
        self.is_copy = find_copies(self.group, self.issued, bounds, self.lead, telling)

        # Variables that are given in the same rows share their neighbours.
        alike: dict[bytes, list[int]] = {}
        for variable, column in enumerate(self.values.T):
            alike.setdefault(np.packbits(np.isnan(column)).tobytes(), []).append(variable)
        self.patterns = []
        for variables in alike.values():
            rows = np.flatnonzero(~np.isnan(self.values[:, variables[0]]))
            self.patterns.append((variables, rows, self.position[rows]))
        # A wind counts for more than all other variables together.
        self.worth = np.where(self.is_wind, len(self.is_wind), 1)

    def newest(self, group: NDArray, latest_issue: NDArray) -> NDArray:
        """The last run of each group that was issued no later than allowed, or -1."""
        moments, rank = np.unique(self.issued, return_inverse=True)
        asked = group * len(moments) + np.searchsorted(moments, latest_issue, side="right")
        run = np.searchsorted(self.group * len(moments) + rank, asked) - 1
        return np.where(self.group[run] == group, run, -1)

    def choose(
        self, group: NDArray, times: NDArray, latest_issue: NDArray, holds: list[float]
    ) -> Choice:
        """The newest run that covers each time, unless an older one has what that lacks.

        Each of `holds` is tried on the times that those before it left uncovered.
        """
        newest = self.newest(group, latest_issue)
        run, hold = np.full(len(times), -1), np.zeros(len(times))
        for each in holds:
            rows = np.flatnonzero(run < 0)
            hold[rows] = each
            run[rows] = self._covering(newest[rows], group[rows], times[rows], hold[rows])
        values = np.full((len(times), len(self.worth)), np.nan)
        rows = np.flatnonzero(run >= 0)
        values[rows] = self._interpolate(run[rows], times[rows])
        worth = ~np.isnan(values) @ self.worth
        worth_of_newest = np.where(run == newest, worth, 0)

        # A table with a row for each run keeps each as it is.
        rows = rows[(worth[rows] < self.worth.sum()) & (self.issued[run] != latest_issue)[rows]]
        # Gusts and sums have no value at lead 0, which is no reason to take older wind.
        lacks_wind = np.isnan(values[rows][:, self.is_wind]).any(axis=1)
        rows = rows[lacks_wind | (worth[rows] < self._usual_worth(run[rows], times[rows]))]
        older = run[rows]
        while len(rows):
            older = self._covering(older - 1, group[rows], times[rows], hold[rows])
            rows, older = rows[older >= 0], older[older >= 0]
            other = self._interpolate(older, times[rows])
            better = ~np.isnan(other) @ self.worth > worth[rows]
            run[rows[better]], values[rows[better]] = older[better], other[better]
            worth[rows[better]] = ~np.isnan(other[better]) @ self.worth
            lacking = worth[rows] < self.worth.sum()
            rows, older = rows[lacking], older[lacking]

        is_copy = (newest >= 0) & self.is_copy[newest]
        is_partial = (run != newest) & (worth_of_newest > 0)
        rows = np.flatnonzero(is_partial)
        is_partial[rows] = worth_of_newest[rows] < self._usual_worth(newest[rows], times[rows])
        return Choice(run, values, newest, worth_of_newest > 0, is_partial, is_copy)

    def is_cut_short(
        self, choice: Choice, times: NDArray, latest_issue: NDArray, among: NDArray
    ) -> NDArray:
        """Whether an older run stands in for today's, which has no value where runs have one."""
        rows = among & (choice.run >= 0) & (choice.run != choice.newest) & ~choice.is_copy
        rows &= ~choice.has_values & (latest_issue - self.issued[choice.newest] < 24 * HOUR)
        rows[rows] = self._usual_worth(choice.newest[rows], times[rows], fewest=2) > 0
        return rows

    def _covering(self, run: NDArray, group: NDArray, times: NDArray, hold: NDArray) -> NDArray:
        """From `run` back, the first that covers each time or ends within `hold` of it; or -1."""
        found, waiting, run = np.full(len(run), -1), np.arange(len(run)), run.copy()
        earliest = times - hold - self.last_lead.max() - _ROUNDING
        while True:
            tried = run[waiting]
            may_cover = (tried >= 0) & (self.group[tried] == group[waiting])
            may_cover &= self.issued[tried] >= earliest[waiting]
            waiting, tried = waiting[may_cover], tried[may_cover]
            if not len(waiting):
                return found
            lead = self._lead_within(tried, times[waiting])
            beyond = np.abs(self.issued[tried] + lead - times[waiting])
            covered = (beyond <= hold[waiting] + _ROUNDING) & ~self.is_copy[tried]
            covered[covered] = self._neighbours(None, self.position, tried[covered], lead[covered])[
                2
            ]
            found[waiting[covered]] = tried[covered]
            waiting = waiting[~covered]
            run[waiting] -= 1

    def _usual_worth(self, run: NDArray, times: NDArray, fewest: int = 1) -> NDArray:
        """How much the runs before `run` hold at the same lead.

        Many models run further at some hours, so the best run of the same hour counts. If there
        is none, only what all of them hold does, if they are at least `fewest`.
        """
        lead = times - self.issued[run]
        of_hour, of_all = np.full((2, len(run)), np.nan)
        for back in range(1, _RUNS_BEFORE + 1 if len(run) else 0):
            other = np.maximum(run - back, 0)
            rows = np.flatnonzero((run >= back) & (self.group[other] == self.group[run]))
            other, worth = other[rows], np.zeros(len(rows))
            inside = (self.first_lead[other] <= lead[rows]) & (lead[rows] <= self.last_lead[other])
            for variables, given, position in self.patterns:
                covered = self._neighbours(given, position, other[inside], lead[rows[inside]])[2]
                worth[inside] += covered * self.worth[variables].sum()
            of_all[rows] = np.fmin(of_all[rows], worth)
            is_same_hour = (self.issued[run[rows]] - self.issued[other]) % (24 * HOUR) == 0
            of_hour[rows] = np.fmax(of_hour[rows], np.where(is_same_hour, worth, np.nan))
        of_all[(run < fewest) | (self.group[np.maximum(run - fewest, 0)] != self.group[run])] = 0
        return np.nan_to_num(np.where(np.isnan(of_hour), of_all, of_hour))

    def _interpolate(self, run: NDArray, times: NDArray) -> NDArray:
        """Each variable between its own values, since a run may give some less often."""
        lead = self._lead_within(run, times)
        values = np.empty((len(self.worth), len(run)))
        for variables, given, position in self.patterns:
            below, above, covered = self._neighbours(given, position, run, lead)
            width = self.lead[above] - self.lead[below]
            share = (lead - self.lead[below]) / np.where(width > 0, width, 1)
            share[~covered] = np.nan
            for variable in variables:
                first = self.values[below, variable]
                change = self.values[above, variable] - first
                if self.circular[variable]:
                    values[variable] = (first + share * ((change + 180) % 360 - 180)) % 360
                else:
                    values[variable] = first + share * change
        return values.T

    def _lead_within(self, run: NDArray, times: NDArray) -> NDArray:
        return np.clip(times - self.issued[run], self.first_lead[run], self.last_lead[run])

    def _neighbours(
        self, rows: NDArray | None, position: NDArray, run: NDArray, lead: NDArray
    ) -> tuple[NDArray, NDArray, NDArray]:
        """Those of `rows`, or of all, on either side of each lead, and whether to interpolate."""
        place = np.searchsorted(position, run * self.stride + lead, side="right") - 1
        below = place if rows is None else rows[place]
        place = np.minimum(place + (self.lead[below] != lead), len(position) - 1)
        above = place if rows is None else rows[place]
        covered = (
            (self.run[below] == run)
            & (self.run[above] == run)
            & (self.lead[below] <= lead)
            & (lead <= self.lead[above])
            & (self.lead[above] - self.lead[below] <= self.max_gap)
        )
        return below, above, covered
