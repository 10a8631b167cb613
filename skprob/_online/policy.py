"""The one policy of ``partial_fit`` and ``update``: which rows count, and what is said of the rest.

A row that was learned is skipped, and one that comes late is learned. One that comes again with
another value replaces the old one while it is *open*, which is for five weeks behind the *clock*,
the latest stamp. No stamp from the future is learned or moves the clock. Times are hours since
1970 (UTC).
"""

import time
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob._data.time import HOUR
from skprob._data.validation import FloatArray, IntArray
from skprob._runtime.problems import count, quote
from skprob._runtime.warnings import warn

Mask = NDArray[np.bool_]

DAY = 24.0
OPEN_HOURS = 35 * DAY
# Where rows can wait, a few so far ahead of the clock do until others bear them out.
DOUBTED_GAP = 7 * DAY
# If the clock ticks on while they are still so far ahead, they were mistyped.
DISPROVED_GAP = 100 * DAY
# The clocks of all zones lie within this of UTC.
_FURTHEST_ZONE = 14.0
# So many stamps bear out a jump of the clock. One that closes all open rows needs days of them.
_FEWEST_STAMPS, _PROOF_HOURS = 6, 2 * DAY
_RECENT_HOURS = 3 * DAY
_NEXT_ROW_HOURS = 6.0


def first_open_hour(clock: Any) -> Any:
    """The midnight from which rows may still be revised."""
    return (clock - OPEN_HOURS) // DAY * DAY


def marks_of(y: FloatArray) -> NDArray[np.uint32]:
    """What differs between two values, or rows of values, only if one revises the other."""
    with np.errstate(over="ignore"):  # In single precision, which a Parquet file may hold.
        bits = np.where(np.isnan(y), np.nan, y + 0.0).astype(np.float32).view(np.uint32)
    bits = bits.reshape(len(y), -1 if len(y) else 1)
    odd = np.arange(1, 2 * bits.shape[1], 2, dtype=np.uint32) * np.uint32(2654435761)
    return (bits * odd).sum(axis=1, dtype=np.uint32)


def rows_by_site(sites: NDArray[np.str_]) -> dict[str, IntArray]:
    """The positions of each farm's rows, with the farms in order of their names."""
    if len(sites) and (sites == sites[0]).all():
        return {str(sites[0]): np.arange(len(sites))}
    codes, names = pd.factorize(sites, sort=True)
    parts = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(names.tolist(), parts, strict=False))


def check_same_index(was_timed: bool, is_timed: bool) -> None:
    """Refuse later rows that have timestamps if the first had none, or the other way round."""
    if was_timed != is_timed:
        was, now = ("had", "has none") if was_timed else ("had no", "has them")
        raise ValueError(
            f"The rows learned so far {was} timestamps, and X {now}. Give both the same kind "
            "of index."
        )


def present_hour(has_zone: bool) -> float:
    """The time now; for stamps without a zone, in the zone that is furthest ahead."""
    return time.time() / HOUR + (0 if has_zone else _FURTHEST_ZONE)


def is_simulated(hours: FloatArray, has_zone: bool) -> bool:
    """Whether a history lies mostly in the future, so that the present says nothing of it."""
    return bool(2 * np.count_nonzero(hours > present_hour(has_zone)) > len(hours))


def not_yet_measured(hours: FloatArray, sites: NDArray, y: FloatArray, present: float) -> Mask:
    """The rows after `present`, and the zeros before it of an export that is padded with them."""
    found = hours > present
    if not found.any():
        return found
    for own in rows_by_site(sites).values():
        coming, today = own[found[own]], own[~found[own] & (hours[own] > present - DAY)]
        coming = coming[hours[coming] <= present + _NEXT_ROW_HOURS]
        if len(coming) and not y[coming].any():
            found[today] = hours[today] > hours[today][y[today] != 0].max(initial=-np.inf)
    return found


def moved_clock(
    clock: float, hours: FloatArray, step: float, present: float, gap: float = OPEN_HOURS
) -> float:
    """The clock after these stamps. A few that follow a `gap` are taken for mistyped."""
    stamps = np.unique(hours[hours > clock])
    jumps = np.flatnonzero(np.diff(stamps, prepend=clock) > max(gap, 10 * step))
    for number, group in enumerate(np.split(stamps, jumps)):
        if not len(group):
            continue
        days_of_them = len(group) * step > _PROOF_HOURS and len(group) > 2
        is_near = group[0] - clock <= OPEN_HOURS and len(group) >= _FEWEST_STAMPS
        if number == 0 or days_of_them or is_near or present - group[-1] < _RECENT_HOURS:
            clock = float(group[-1])
    return clock


def first_clock(hours: FloatArray, step: float, present: float, gap: float = OPEN_HOURS) -> float:
    """The latest stamp of a history that can be believed. Only its last tenth is doubted."""
    return moved_clock(float(np.quantile(hours, 0.9, method="higher")), hours, step, present, gap)


def when(hours: FloatArray, has_zone: bool) -> str:
    """Such as "from 2024-03-01 00:00 to 2024-03-02 06:00 UTC"."""
    ends = np.rint([hours.min() * 60, hours.max() * 60]).astype("M8[m]")
    first, last = (str(end).replace("T", " ") for end in ends)
    return (f"at {first}" if first == last else f"from {first} to {last}") + " UTC" * has_zone


def say(cause: str, message: str, hours: FloatArray, sites: Any, has_zone: bool) -> None:
    """Warn once for each farm. ``{rows}`` in `message` becomes its rows' count, farm and times."""
    if not len(hours):
        return
    for site, own in rows_by_site(np.full(len(hours), "") if sites is None else sites).items():
        rows = count(len(own), "measurement") + f" of {quote(site)}" * bool(site)
        text = message.replace("{rows}", f"{rows} {when(hours[own], has_zone)}")
        warn(cause + f": {site}" * bool(site), text)


FUTURE = (
    "future stamp",
    "Left out {rows}, stamped in the future or padding the rest of today with zeros. Give such "
    "rows again once they are measured, and check the meter's clock and zone.",
)
AHEAD = (
    "future stamp",
    "Left out {rows}, stamped far ahead of all others, like a mistyped date in the future. "
    "Correct the date. If it is right, give some more days of rows from that time.",
)
REVISED = ("revised values", "Replaced {rows} with the new values.")
LATE = ("late rows", "Learned {rows} that came late.")
OLD_REVISION = (
    "old revision",
    "Kept the old values of {rows}: a revision counts for "
    f"{OPEN_HOURS / DAY:.0f} days, and these are older. If they matter, fit again.",
)
