"""Which measurements no model should learn: spikes, and those of a meter that does not measure."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.tables import Table
from skprob._data.validation import FloatArray
from skprob._data.winds import find_winds, hub_winds
from skprob._online import patterns
from skprob._online.patterns import IDLE, NARROW, Mask
from skprob._runtime.pickling import VersionedPickle
from skprob._runtime.warnings import warn

# A row's verdict depends on the rows within so many hours of its stretch.
REACH = 72.0
_LEVELS = np.array([0.03, 0.1, 0.25, 0.5, 0.75, 0.9])
_FEWEST_ROWS, _MOST_ROWS, _N_BINS = 48, 20_000, 12
_LEAST_CORRELATION = 0.4
_RATED = 0.95
# Hours for which the wind must speak against an odd value, and against one that may be a ceiling.
_AGAINST_ODD, _AGAINST_CEILING = 4.0, 14.0
_ALONE_HOURS = 48.0


def without_spikes(y: FloatArray, lower: float, upper: float, what: str) -> FloatArray:
    """`y` with NaN for a few values far outside the limits. Many are another unit, and stay."""
    known = y[np.isfinite(y)]
    span = upper - lower if np.isfinite(upper - lower) else np.abs(known).max(initial=0)
    far = (y < lower - span / 10) | (y > upper + span / 10)
    # A mark such as -999 counts once, however long it stands.
    values = np.unique(y[far])
    if not 0 < len(values) <= max(3, len(known) / 100):
        return y
    warn(
        "spike",
        f"{np.count_nonzero(far)} of {y.size} measurements are far outside {what}, such as "
        f"{values[np.abs(values).argmax()]:g}, and are left out. If they are true, raise the "
        "capacity; if not, give them again once they are corrected.",
    )
    return np.where(far, np.nan, y)


class MeterCheck(VersionedPickle):
    """The habits of a history's meters and its power curve, by which later rows are judged too.

    Output that stays at one value is told from a ceiling or a set-point by the wind: those hold
    only while it would give more.
    """

    def __init__(self, X: Table, hours: FloatArray, sites: Any, y: FloatArray) -> None:
        self.tops: dict[str, float] = {}
        self.resolutions: dict[str, float] = {}
        shares = np.full(len(y), np.nan)
        stuck, straight, levels = [np.empty(0, bool)], [np.empty(0, bool)], [np.empty(0, int)]
        for site, own in pd.Series(sites).groupby(sites).indices.items():
            own = own[~np.isnan(y[own])]
            rows = own[np.unique(hours[own], return_index=True)[1]]
            if len(rows) < _FEWEST_ROWS or (top := _top(y[rows])) <= 0:
                continue
            resolution = patterns.resolution_of(y[rows])
            self.tops[str(site)], self.resolutions[str(site)] = top, resolution
            shares[own] = y[own] / top
            runs = (shares[rows][1:] > IDLE) & (shares[rows][1:] < _RATED)
            stuck.append(patterns.stuck_links(hours[rows], y[rows], top)[runs])
            straight.append(patterns.line_links(hours[rows], y[rows], top, resolution)[runs])
            levels.append(np.digitize(shares[rows][1:][runs], _LEVELS))
        links, level = np.concatenate(stuck), np.concatenate(levels)
        self.chances = np.array([patterns.chance_of(links[level == n]) for n in range(7)])
        self.line_chance = patterns.chance_of(np.concatenate(straight))
        self._fit_curve(_signals(X), shares)

    def expected(self, X: Table) -> FloatArray:
        """The share of full output that the farm usually gives in each row; NaN if unknown."""
        signal = None if self.signal is None else _signals(X).get(self.signal)
        return np.full(len(X), np.nan) if signal is None else np.interp(signal, *self.curve)

    def faulty(self, site: str, hours: FloatArray, y: FloatArray, expected: FloatArray) -> Mask:
        """Which rows of one farm were not measured. Several runs may share a time."""
        hours, first, place = np.unique(hours, return_index=True, return_inverse=True)
        power, expected = y[first], expected[first]
        if len(power) < 3 or not self.tops or (top := self.tops.get(site) or _top(power)) <= 0:
            return np.zeros(len(y), dtype=bool)
        resolution = self.resolutions.get(site, 0.0)
        found = patterns.on_lines(hours, power, top, resolution, self.line_chance)
        links = patterns.stuck_links(hours, power, top)
        links &= np.maximum(power[1:], power[:-1]) > IDLE * top
        for rows in patterns.chains(links, self.chances[np.digitize(power[1:] / top, _LEVELS)]):
            found[rows] |= self._is_frozen(rows, hours, power, expected, top)
        return found[place] & (y == power[place])

    def _is_frozen(
        self, rows: slice, hours: FloatArray, power: FloatArray, expected: FloatArray, top: float
    ) -> bool:
        if np.ptp(power[rows]) > NARROW * top:
            return patterns.jumps_about(power[rows], top)
        value, usual = power[rows].max(), expected[rows]
        step = float(np.median(np.diff(hours[rows])))
        near = (hours >= hours[rows][0] - REACH) & (hours <= hours[rows][-1] + REACH)
        near[rows] = False
        # A farm comes back to its ceiling after a lull, and a frozen meter does not.
        is_met_again = np.count_nonzero(power[near] == value) > 1
        is_ceiling = is_met_again or patterns.is_round(value) or value >= _RATED * top
        if np.isnan(usual).all():
            return not is_ceiling and len(usual) * step >= _ALONE_HOURS
        level = min(value / top, self.curve[1][-1])
        if is_ceiling:
            return np.count_nonzero(usual < level / 2) * step >= _AGAINST_CEILING
        return np.count_nonzero(usual < max(level - 0.15, level / 2)) * step >= _AGAINST_ODD

    def _fit_curve(self, signals: dict[str, FloatArray], shares: FloatArray) -> None:
        """The median output against the one signal that tells most of it."""
        self.signal: str | None = None
        best, every = _LEAST_CORRELATION, len(shares) // _MOST_ROWS + 1
        for name, signal in signals.items():
            pairs = np.column_stack([signal, shares])[::every]
            pairs = pairs[np.isfinite(pairs).all(axis=1)]
            if len(pairs) < _FEWEST_ROWS or not np.ptp(pairs, axis=0).all():
                continue
            if (correlation := np.corrcoef(pairs.T / np.ptp(pairs.T, 1)[:, None])[0, 1]) > best:
                bins = np.array_split(pairs[np.lexsort(pairs.T[::-1])], _N_BINS)
                best, self.signal = correlation, name
                self.curve = np.maximum.accumulate([np.median(part, axis=0) for part in bins]).T


def _top(power: FloatArray) -> float:
    return float(np.quantile(power, 0.995))


def _signals(X: Table) -> dict[str, FloatArray]:
    """The speeds of the winds or, where none is named, the columns of numbers."""
    table = pd.DataFrame(X)
    names = [str(name) for name in table.columns]
    # Winds that cannot be read are for the estimator to refuse.
    with suppress(ValueError, TypeError):
        if winds := hub_winds(find_winds(names)):
            table = table.set_axis(names, axis=1)
            return {" ".join(wind.columns.values()): wind.read(table)[0] for wind in winds}  # type: ignore[misc]
    return {
        name: column.to_numpy(float, na_value=np.nan)
        for name, (_, column) in zip(names, table.items(), strict=True)
        if column.dtype.kind in "iuf"
    }
