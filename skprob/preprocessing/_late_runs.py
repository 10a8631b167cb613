"""Telling a run that has not come from the ordinary gaps of an archive."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob._data.time import HOUR, to_seconds
from skprob._runtime.warnings import warn
from skprob.preprocessing._runs import Archive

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
        self, run_group: NDArray, latest_issue: NDArray, covered: NDArray
    ) -> None:
        """Warn if a weather model has skipped the run that a coming time should have had."""
        archive = self.archive
        for prefix, of_model in archive.models():
            stale = np.zeros(len(covered), dtype=bool)
            for code in np.unique(run_group[of_model]):
                asked = self.coming & covered & (self.group == code)
                moment = _present(latest_issue[asked])
                arrived = of_model & (run_group == code) & (archive.seconds <= moment)
                if asked.any() and arrived.any():
                    issued = np.unique(archive.seconds[arrived])
                    if moment - issued[-1] > (interval := _usual_interval(issued)):
                        stale |= asked & (latest_issue - issued[-1] > interval)
                        last, usual = archive.issued[arrived].max(), interval / HOUR
            if stale.any():
                of = f" of {prefix[:-1]}" if prefix else ""
                warn(
                    f"stale run{of}",
                    f"A run{of} is overdue, so {stale.sum()} rows have older weather than usual. "
                    f"The newest by the cut-off was issued at {last}, and one is expected at "
                    f"least every {usual:.3g} hours. Fetch the newer run, or set delay= to the "
                    "time that runs take to arrive. If the cut-off is still to come, give the "
                    "present moment as cutoff=.",
                )

    def _of_group(self, chosen: NDArray, extreme: str) -> NDArray:
        """The first or last time of the chosen rows in each row's group; -inf for none."""
        seconds = pd.Series(np.where(chosen, self.seconds, np.nan))
        return seconds.groupby(self.group).transform(extreme).fillna(-np.inf).to_numpy()


def _present(cutoffs: NDArray) -> float:
    """The cut-off that has just passed: the last that rows share, as a day's do, else the first.

    Cut-offs that slide with the times lie mostly in the future, and their runs with them.
    """
    moments, counts = np.unique(cutoffs, return_counts=True)
    return float(moments[counts > 1].max(initial=moments.min(initial=np.inf)))


def _usual_interval(issued: NDArray) -> float:
    """The longest wait for a run that the schedule explains. Every model runs at least daily."""
    intervals = np.diff(issued[-_RECENT_RUNS:])
    if len(intervals) < 2:
        return max([_DAY, *intervals])
    # Runs at 00 and 06 leave a long wait every day; a run that was lost leaves one only once.
    usual = np.quantile(intervals, 0.8, method="higher" if len(intervals) < 4 else "lower")
    on_the_hour = not np.any(issued[-_RECENT_RUNS:] % (HOUR / 4))
    return float(usual) * (1 if on_the_hour else _JITTER)
