"""The warnings of `WindFeatures`: winds that it has not read, and winds that it cannot trust."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob._data.experience import MISSING, OUT_OF_RANGE, is_rare
from skprob._data.filled_gaps import INTERPOLATED, filled_gaps
from skprob._data.time import HOUR
from skprob._data.winds import Wind, hub_winds, looks_like_wind, read_column
from skprob._runtime.pickling import VersionedPickle
from skprob._runtime.warnings import warn
from skprob.preprocessing._timeline import RowTimes

# How far weather alone takes the mean speed of so many hours from that of the training rows, as
# the log of their ratio: the 0.01 and 99.99 % quantiles on real farms. A short history adds to it.
_HOURS, _ABOVE, _BELOW = [1, 24, 168, 720], [1.17, 1.04, 0.75, 0.6], [9, 1.75, 1.07, 0.6]
_HISTORY_HOURS, _ADDED = [24, 72, 336, 1440, 7200], [1.2, 0.7, 0.33, 0.17, 0]
_LONGEST_HOLD = 3


def warn_of_unread_winds(winds: Iterable[Wind], others: pd.DataFrame, needs_wind: bool) -> None:
    """Warn if no wind has a speed, or some of the `others` columns are named like a wind."""
    numeric = [name for name, dtype in others.dtypes.items() if dtype.kind in "iuf"]
    advice = "Name the columns as in 'wind_speed_100m' or 'u100' and 'v100', or map them in winds="
    if unread := [name for name in numeric if looks_like_wind(name)]:
        warn(
            "unread wind",
            f"The columns {unread} are named like a wind, but were not read as one, so all "
            f"{len(others)} rows lack their wind features. {advice}; or list them in passthrough=.",
        )
    elif needs_wind and not any(wind.has_speed for wind in winds):
        warn(
            "unread wind",
            f"No column of X was read as a wind speed, so all {len(others)} rows lack wind "
            f"features. X has {list(others.columns[:10])}. {advice}.",
        )


def warn_of_radians(winds: Iterable[Wind], table: pd.DataFrame) -> None:
    """Warn of directions that vary but, over many rows, never pass 2 pi."""
    for wind in winds:
        for role in {"direction", "direction_towards"} & set(wind.columns):
            sizes = np.unique(np.abs(read_column(table, wind.columns[role], role)))
            if len(sizes) > 20 and np.nanmax(sizes) <= 2 * np.pi + 0.01:
                warn(
                    "radians",
                    f"Column {wind.columns[role]!r} is read as degrees but looks like radians in "
                    f"all {len(table)} rows. Convert it with numpy.degrees.",
                )


def interpolated_winds(
    winds: Iterable[Wind], read: Mapping[str, tuple], times: RowTimes | None, n_rows: int
) -> dict[str, NDArray[np.bool_]]:
    """For each source of wind, the rows in which it was interpolated across a gap.

    `read` has what `Wind.read` gives, by the wind's name.
    """
    found = {}
    for wind in hub_winds(winds):
        found[wind.source] = np.zeros(n_rows, dtype=bool)
        if times is not None:
            rows = times.order
            speed, bearing = (None if part is None else part[rows] for part in read[wind.name])
            assert speed is not None
            found[wind.source][rows] = filled_gaps(
                speed, bearing, times.seconds[rows], times.group[rows]
            )
    return found


def warn_of_interpolation(sources: Mapping[str, NDArray], times: RowTimes | None) -> None:
    """Warn of each source whose wind was interpolated across a gap."""
    for source, filled in sources.items():
        if times is not None and filled.any():
            warn(
                f"{INTERPOLATED}: {source}" if source else INTERPOLATED,
                f"In {filled.sum()} of {len(filled)} rows, between {times.times[filled].min()} and "
                f"{times.times[filled].max()}, the wind{f' of {source}' if source else ''} runs "
                "along a straight line for half a day or more, as where a gap was filled. Such "
                "rows tell little of the weather, and forecasts from them are far too sure. Fetch "
                "the real weather, or leave the gap as NaN.",
            )


def warn_of_ends(times: RowTimes, offset: float) -> None:
    """Warn where an offset reaches so far beyond the rows given that the last wind will not do."""
    if abs(offset) > _LONGEST_HOLD:
        rows, line = times.timeline(np.zeros(len(times.seconds)), None, True)
        beyond = np.abs(line.shifted(line.position, offset) - line.position - offset * HOUR)
        if (n_far := np.count_nonzero(beyond > _LONGEST_HOLD * HOUR)) > 0.02 * len(rows):
            warn(
                "time offset",
                f"The model takes the weather stamped {abs(offset):g} hours "
                f"{'later' if offset > 0 else 'earlier'}, and for {n_far} of {len(rows)} rows that "
                "is not among those given. Give those hours too, or correct the time zone and "
                "fit again.",
            )


class WindClimate(VersionedPickle):
    """The mean and the highest of each speed in training, and how often all were missing."""

    def __init__(self, speeds: Mapping[str, NDArray], times: RowTimes | None) -> None:
        windless = _windless(speeds)
        self.knows_outages = not is_rare(np.count_nonzero(windless), len(windless))
        self.summaries = {name: _summary(speed, times) for name, speed in speeds.items()}

    def check(
        self, speeds: Mapping[str, NDArray], times: RowTimes | None, winds: Mapping[str, Wind]
    ) -> list[str]:
        """Warn of rows with no wind and of speeds in another unit; gives the causes."""
        causes, windless = [], _windless(speeds)
        if windless.any() and not self.knows_outages:
            causes.append(MISSING)
            warn(
                MISSING,
                f"{windless.sum()} of {len(windless)} rows have no wind, which was seldom or "
                "never so in training. Their forecasts may be far too sure. Fill them from an "
                "older run, or use WindFarmForecaster, which falls back without wind.",
            )
        for name, speed in speeds.items():
            now, then = _summary(speed, times), self.summaries[name]
            if _is_beyond_weather(now, then):
                warn(
                    OUT_OF_RANGE,
                    f"The wind in {list(winds[name].columns.values())} averages {now[0]:.3g} in "
                    f"these {len(speed)} rows, and averaged {then[0]:.3g} in training. Unless the "
                    "weather is beyond all in the history, its unit has changed: 1 m/s is 3.6 "
                    "km/h or 1.94 knots. Convert it to the unit that it had in training.",
                )
                return [*causes, OUT_OF_RANGE]
        return causes


def _windless(speeds: Mapping[str, NDArray]) -> NDArray[np.bool_]:
    return np.asarray(np.isnan(list(speeds.values())).all(axis=0))


def _summary(speed: NDArray, times: RowTimes | None) -> list[float]:
    """The mean, the highest value and the number of hours. Rows without times are hours."""
    known = ~np.isnan(speed)
    if not known.any():
        return [np.nan, np.nan, 1.0]
    hours = known.sum() if times is None else len(np.unique(times.seconds[known] // HOUR))
    return [float(speed[known].mean()), float(speed[known].max()), float(hours)]


def _is_beyond_weather(now: list[float], then: list[float]) -> bool:
    (mean, highest, hours), (usual, record, history) = now, then
    added = np.interp(np.log(history), np.log(_HISTORY_HOURS), _ADDED)
    above, below = (np.interp(np.log(hours), np.log(_HOURS), side) for side in (_ABOVE, _BELOW))
    too_high = mean > usual * np.exp(above + added) and highest > record
    return bool(too_high or mean < usual * np.exp(-below - added))
