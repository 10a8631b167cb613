"""Telling a run that is late, partial or a copy from the ordinary gaps of an archive."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob._data.time import HOUR, to_seconds
from skprob._runtime.problems import count
from skprob._runtime.warnings import warn
from skprob.preprocessing._archive import Archive
from skprob.preprocessing._runs import Choice, Runs

_DAY = 24 * HOUR
_RECENT_RUNS = 30
_JITTER = 1.1  # Some archives stamp a run with the minute of its delivery.


class Request:
    """The times given to `align_runs`, and which of them somebody is waiting to forecast.

    Those are the times within one run's length of the last that have no measurement yet. A
    table no longer than one run is too short to train on, so all of it is to be forecast.
    """

    def __init__(self, measured: pd.DataFrame, group: NDArray, archive: Archive) -> None:
        self.times, self.group, self.archive = measured.index, group, archive
        self.seconds = to_seconds(self.times)
        numbers = measured.select_dtypes("number")
        complete = numbers.notna().all(axis=1).to_numpy() & bool(len(numbers.columns))
        self.unmeasured = self.seconds > self._of_group(complete, "max")
        recent = self.seconds >= self.seconds.max(initial=-np.inf) - max(archive.lead.max(), _DAY)
        self.coming = recent & (self.unmeasured | recent.all())

    def warn_of_missing_runs(self, covered: NDArray, dropped: bool) -> None:
        """Warn if a time to be forecast has no weather, or if no time has any."""
        ragged_start = ~self.unmeasured & (self.seconds < self._of_group(covered, "min"))
        missing = ~covered & self.coming & ~ragged_start
        if covered.any() and not missing.any():
            return
        missing |= self.seconds > self._of_group(covered, "max")
        fate = "are left out; drop_uncovered=False keeps them" if dropped else "have NaN weather"
        warn(
            "missing run",
            f"No run that had arrived by the cut-off covers {missing.sum()} of the "
            f"{len(missing)} rows, from {self.times[missing].min()} to "
            f"{self.times[missing].max()}. They {fate}. The newest run was issued at "
            f"{self.archive.issued.max()}. Fetch the run that is missing, or check cutoff, delay "
            "and hold.",
        )

    def warn_of_overdue_runs(
        self, model: str, runs: Runs, latest_issue: NDArray, covered: NDArray
    ) -> None:
        """Warn if a weather model has skipped the run that a coming time should have had."""
        rows = np.flatnonzero(self.coming & covered)
        n_stale, intervals = 0, {}
        for code in np.unique(self.group[rows]):
            cutoffs = latest_issue[rows[self.group[rows] == code]]
            moment = _present(cutoffs)
            issued = runs.issued[slice(*np.searchsorted(runs.group, [code, code + 1]))]
            issued = issued[issued <= moment][-_RECENT_RUNS:]
            if not len(issued):
                continue
            # The farms of a fleet mostly have the same runs.
            if (key := issued.tobytes()) not in intervals:
                intervals[key] = _usual_interval(issued)
            if moment - issued[-1] > intervals[key]:
                n_stale += np.sum(cutoffs - issued[-1] > intervals[key])
                last, usual = issued[-1], intervals[key] / HOUR
        if n_stale:
            of = f" of {model}" if model else ""
            warn(
                f"stale run{of}",
                f"A run{of} is overdue, so {n_stale} rows have older weather than usual. The "
                f"newest by the cut-off was issued at {self.archive.issue_time(last)}, and one is "
                f"expected at least every {usual:.3g} hours. Fetch the newer run, or set delay= to "
                "the time that runs take to arrive. If the cut-off is still to come, give the "
                "present moment as cutoff=.",
            )

    def warn_of_passed_runs(
        self, model: str, runs: Runs, choice: Choice, asked: NDArray, latest_issue: NDArray
    ) -> None:
        """Name the runs that had arrived and were not used for the rows `asked`.

        Archives are full of runs that end early, so those are named only for the times to come.
        """
        times = self.times[asked]
        short = runs.is_cut_short(choice, self.seconds[asked], latest_issue, self.coming[asked])
        faults = {
            "partial run": (choice.is_partial | short, "lacks values that earlier runs have"),
            "repeated run": (choice.is_copy, "is a stale copy of an earlier one, value for value"),
        }
        for cause, (rows, fault) in faults.items():
            if not rows.any():
                continue
            issued = np.unique(runs.issued[choice.newest[rows]])
            others = f", like {count(len(issued) - 1, 'run')} before it," * (len(issued) > 1)
            n_empty = np.sum(choice.run[rows] < 0)
            older = " for an older run" * bool(n_empty < rows.sum())
            of, last = f" of {model}" * bool(model), self.archive.issue_time(issued[-1])
            warn(
                f"{cause}: {model}" if model else cause,
                f"The run{of} issued at {last}{others} {fault}. It was passed over{older} "
                f"in {count(rows.sum(), 'row')}, from {times[rows].min()} to "
                f"{times[rows].max()}."
                + f" No other run covers {n_empty} of them." * bool(n_empty)
                + " Fetch that run again.",
            )

    def _of_group(self, chosen: NDArray, extreme: str) -> NDArray:
        """The first or last time of the chosen rows in each row's group; -inf for none."""
        found = np.full(self.group.max(initial=0) + 1, np.nan)
        (np.fmin if extreme == "min" else np.fmax).at(
            found, self.group[chosen], self.seconds[chosen]
        )
        return np.where(np.isnan(found), -np.inf, found)[self.group]


def _present(cutoffs: NDArray) -> float:
    """The cut-off that has just passed: the last that rows share, as a day's do, else the first.

    Cut-offs that slide with the times lie mostly in the future, and their runs with them.
    """
    moments, counts = np.unique(cutoffs, return_counts=True)
    return float(moments[counts > 1].max(initial=moments.min(initial=np.inf)))


def _usual_interval(issued: NDArray) -> float:
    """The longest wait for a run that the schedule explains. Every model runs at least daily."""
    intervals = np.diff(issued)
    if len(intervals) < 2:
        return max([_DAY, *intervals])
    # Runs at 00 and 06 leave a long wait every day; a run that was lost leaves one only once.
    usual = np.quantile(intervals, 0.8, method="higher" if len(intervals) < 4 else "lower")
    on_the_hour = not np.any(issued % (HOUR / 4))
    return float(usual) * (1 if on_the_hour else _JITTER)
