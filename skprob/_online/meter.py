"""Which measurements no model should learn: spikes, and those of a meter that does not measure."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skprob._data.tables import Table, column_names, numeric_column, take_rows
from skprob._data.time import usual_step
from skprob._data.validation import FloatArray, IntArray
from skprob._data.winds import find_winds, hub_winds
from skprob._online import patterns
from skprob._online.journal import Change, Fault, Journal, Rows
from skprob._online.patterns import IDLE, NARROW
from skprob._online.policy import DAY, Mask, first_open_hour, rows_by_site
from skprob._runtime.pickling import VersionedPickle
from skprob._runtime.warnings import warn

# A row's verdict depends on the rows within so many hours of its stretch.
_REACH = 72.0
_LEVELS = np.array([0.03, 0.1, 0.25, 0.5, 0.75, 0.9])
_FEWEST_ROWS, _MOST_ROWS, _N_BINS = 48, 20_000, 12
_LEAST_CORRELATION = 0.4
_RATED, _HELD = 0.95, 0.98
# Hours for which the wind must speak against an odd value, and against one that may be a ceiling.
_AGAINST_ODD, _AGAINST_CEILING = 4.0, 14.0
# Hours after which an odd value is frozen unless the wind would give more, and even if it would.
_LONG_HOURS, _ALONE_HOURS = 18.0, 48.0
_MARGIN = 0.1  # Of the capacity. Values so near the range are clipped to it.
_SPIKE = 3.0  # Times the highest usual output, where no capacity is known.
# More values out of range than these shares of a history, or of an update, are in another unit.
_FEW_IN_HISTORY, _FEW_IN_UPDATE, _ALWAYS_FEW = 0.02, 0.25, 3
_PRODUCING, _SHORTEST_PADDING = 0.2, 3.0

_AGAIN = "Give them again once they are corrected."
_SAID = {
    Fault.FROZEN: (
        "frozen meter",
        "Left out {rows}: the meter is frozen at one value, or flickers between two, whatever the "
        f"wind does. {_AGAIN} If the farm was held at a set-point, give that as its limit.",
    ),
    Fault.LINE: (
        "interpolated meter",
        "Left out {rows}: they lie on a straight line, as where a gap in the meter was "
        f"interpolated. {_AGAIN}",
    ),
    Fault.PADDING: (
        "padded zeros",
        "Held back {rows}: these zeros end the data in good wind, and may only pad the rest of "
        "the day. They are learned once later rows show that the farm stood still.",
    ),
}


class Range(NamedTuple):
    """What a model was told of its farms' output. A text names a column."""

    lower: float
    upper: float | str
    limit: float | str | None
    sizes: dict[str, float]


class MeterCheck(VersionedPickle):
    """The habits of a history's meters and its power curve, by which later rows are judged too.

    Output that stays at one value is told from a ceiling or a set-point by the wind: those hold
    only while it would give more.
    """

    def __init__(self, X: Table, rows: Rows, told: Range) -> None:
        self.lower, self.upper, self.limit, self.sizes = told
        self.tops: dict[str, float] = {}
        self.resolutions: dict[str, float] = {}
        farms, y = _each_farm(rows), rows.y
        if isinstance(self.upper, str):
            capacity = _amounts(X, self.upper)
            self.sizes = {s: float(np.nanmax(capacity[own], initial=0)) for s, own in farms.items()}
        sound = ~self.out_of_range(X, rows, in_history=True)
        shares = np.full(len(y), np.nan)
        stuck, straight, levels = [np.empty(0, bool)], [np.empty(0, bool)], [np.empty(0, int)]
        for site, measured in farms.items():
            own = measured[sound[measured]]
            once = own[np.unique(rows.hours[own], return_index=True)[1]]
            hours, power = rows.hours[once], y[once]
            if len(once) < _FEWEST_ROWS or (top := _top(power)) <= 0:
                continue
            resolution = patterns.resolution_of(power)
            self.tops[site], self.resolutions[site] = top, resolution
            shares[own] = np.clip(y[own] / top, 0, 1.1)
            runs = (shares[once][1:] > IDLE) & (shares[once][1:] < _RATED)
            stuck.append(patterns.stuck_links(hours, power, top)[runs])
            straight.append(patterns.line_links(hours, power, top, resolution)[runs])
            levels.append(np.digitize(shares[once][1:][runs], _LEVELS))
        links, level = np.concatenate(stuck), np.concatenate(levels)
        self.chances = np.array([patterns.chance_of(links[level == n]) for n in range(7)])
        self.line_chance = patterns.chance_of(np.concatenate(straight))
        self._fit_curve(_signals(X), shares)

    def out_of_range(self, X: Table, rows: Rows, *, in_history: bool = False) -> Mask:
        """The few values far outside their farm's range. Many are for the estimator to refuse.

        But in an update they are no reason to refuse the other farms.
        """
        far, upper = np.zeros(len(rows), dtype=bool), _amounts(X, self.upper)
        farms, many = _each_farm(rows), []
        for site, own in farms.items():
            highest = np.fmax(upper[own], self.sizes.get(site, np.nan))
            far[own] = far_outside(rows.y[own], self.lower, highest, self.tops.get(site, 0.0))
            if not are_few(rows.y[own], far[own], in_history=in_history):
                many.append(own)
        if many and (in_history or len(many) == len(farms)):
            far[np.concatenate(many)] = False
        return far

    def judge_history(self, X: Table, rows: Rows, journal: Journal) -> None:
        """Set the faults of the training rows, and name them."""
        rows.faults[self.out_of_range(X, rows, in_history=True)] = Fault.OUT_OF_RANGE
        for site, own in _each_farm(rows).items():
            self._judge(site, rows, own, lambda chosen: take_rows(X, chosen), journal)
        _name_faults(rows, rows.faults > 0, journal)

    def judge_open_rows(self, journal: Journal, change: Change, clock_before: float) -> None:
        """Set the faults of the farms that have news, and name those that are new."""
        rows = journal.rows
        before, is_news = (
            rows.faults.copy(),
            change.is_entered | (change.faults_before != rows.faults),
        )
        # The oldest rows have lost the neighbours by which they were judged.
        oldest = first_open_hour(clock_before) + 2 * _REACH
        for site, own in _each_farm(rows).items():
            if is_news[own].any():
                since = rows.hours[own[is_news[own]][0]] - _REACH
                self._judge(site, rows, own, journal.restored, journal, since)
                settled = own[rows.hours[own] < min(oldest, since)]
                rows.faults[settled] = before[settled]
        _name_faults(rows, change.is_entered | (rows.faults != change.faults_before), journal)

    def _judge(
        self,
        site: str,
        rows: Rows,
        own: IntArray,
        table: Callable[[IntArray], Table],
        journal: Journal,
        since: float = -np.inf,
    ) -> None:
        """Set the faults of one farm's rows. A stretch that ended before `since` keeps its own."""
        was_frozen = rows.faults == Fault.FROZEN
        own = own[(rows.faults[own] == Fault.NONE) | (rows.faults[own] >= Fault.SPIKE)]
        rows.faults[own] = Fault.NONE
        if not len(own) or not self.tops:
            return
        top = self.tops.get(site) or _top(rows.y[own])
        if self.upper == np.inf and site not in self.sizes:
            rows.faults[own[stand_out(rows.y[own], top)]] = Fault.SPIKE
            own = own[rows.faults[own] == Fault.NONE]
        hours, first, place = np.unique(rows.hours[own], return_index=True, return_inverse=True)
        if not journal.timed or len(hours) < 3 or top <= 0:
            return
        power = rows.y[own[first]]
        # Few calls find a pattern, so the weather is read only then.
        weather = cache(lambda: self._weather(table(own[first]), power))
        faults, resolution = np.zeros(len(power), dtype=np.int8), self.resolutions.get(site, 0.0)
        faults[patterns.on_lines(hours, power, top, resolution, self.line_chance)] = Fault.LINE
        for chain in self._stuck_chains(hours, power, top):
            if hours[chain.stop - 1] < since:
                faults[chain][was_frozen[own[first[chain]]]] = Fault.FROZEN
            elif self._is_frozen(chain, hours, power, top, resolution, weather):
                faults[chain] = Fault.FROZEN
        if zeros := _last_zeros(hours, power, journal):
            usual = weather()[0][zeros]
            windy = power[zeros.start - 1] / top if np.isnan(usual).all() else np.nanmean(usual)
            if windy > _PRODUCING and not weather()[1][zeros].all():
                faults[zeros] = Fault.PADDING
        rows.faults[own] = np.where(rows.y[own] == power[place], faults[place], Fault.NONE)

    def _stuck_chains(self, hours: FloatArray, power: FloatArray, top: float) -> list[slice]:
        links = patterns.stuck_links(hours, power, top)
        links &= np.maximum(power[1:], power[:-1]) > IDLE * top
        return patterns.chains(links, self.chances[np.digitize(power[1:] / top, _LEVELS)])

    def _is_frozen(
        self,
        rows: slice,
        hours: FloatArray,
        power: FloatArray,
        top: float,
        resolution: float,
        weather: Any,
    ) -> bool:
        if np.ptp(power[rows]) > max(NARROW * top, 1.5 * resolution):
            return patterns.jumps_about(power[rows], top, resolution)
        value, step = power[rows].max(), usual_step(hours[rows])
        near = (hours >= hours[rows][0] - _REACH) & (hours <= hours[rows][-1] + _REACH)
        near[rows] = False
        # A farm comes back to its ceiling after a lull, and a frozen meter does not.
        is_met_again = np.count_nonzero(power[near] == value) > 1
        is_ceiling = is_met_again or patterns.is_round(value) or value >= _RATED * top
        if not patterns.is_mechanical(power[rows], top):
            step /= 3  # It takes longer to tell from a plateau.
        length = (rows.stop - rows.start) * step
        if length < (_AGAINST_CEILING if is_ceiling else _AGAINST_ODD):
            return False
        usual, is_held = (part[rows] for part in weather())
        if np.isnan(usual).all():
            return not (is_ceiling or is_held.any()) and length >= _ALONE_HOURS
        level = min(value / top, self.curve[1][-1])
        if is_ceiling or is_held.any():
            return np.count_nonzero(usual < level / 2) * step >= _AGAINST_CEILING
        if length >= (_ALONE_HOURS if np.nanmin(usual) >= level else _LONG_HOURS):
            return True
        return np.count_nonzero(usual < max(level - 0.15, level / 2)) * step >= _AGAINST_ODD

    def _weather(self, X: Table, power: FloatArray) -> tuple[FloatArray, Mask]:
        """The share of full output that each row usually gives, and whether it is at its limit."""
        is_held = power >= _HELD * np.fmin(_amounts(X, self.upper), _amounts(X, self.limit))
        signal = None if self.signal is None else _signals(X).get(self.signal)
        usual = np.full(len(X), np.nan) if signal is None else np.interp(signal, *self.curve)
        return usual, is_held

    def _fit_curve(self, signals: dict[str, FloatArray], shares: FloatArray) -> None:
        """The median output against the one signal that tells most of it."""
        self.signal: str | None = None
        best, every = _LEAST_CORRELATION, len(shares) // _MOST_ROWS + 1
        for name, signal in signals.items():
            pairs = np.column_stack([signal, shares])[::every]
            pairs = pairs[np.isfinite(pairs).all(axis=1)]
            if name in (self.upper, self.limit) or len(pairs) < _FEWEST_ROWS:
                continue
            spans = np.ptp(pairs, axis=0)
            if spans.all() and (correlation := np.corrcoef((pairs / spans).T)[0, 1]) > best:
                bins = np.array_split(pairs[np.lexsort(pairs.T[::-1])], _N_BINS)
                best, self.signal = correlation, name
                self.curve = np.maximum.accumulate([np.median(part, axis=0) for part in bins]).T


def far_outside(y: FloatArray, lower: float, upper: Any, top: float = 0.0) -> Mask:
    """The values that are too far out to be clipped. An `upper` of 0 or NaN is none."""
    upper = np.where(upper > 0, upper, np.inf)
    size = (
        np.where(np.isinf(upper), max(top, _top(y), 0), upper) if np.isinf(upper).any() else upper
    )
    return np.asarray((y < lower - _MARGIN * size) | (y > upper + _MARGIN * size))


def stand_out(y: FloatArray, top: float | None = None) -> Mask:
    """The spikes of a farm whose capacity is not known. One that has grown has many high values."""
    top = _top(y) if top is None else top
    if not y.max() > _SPIKE * top > 0:
        return np.zeros(len(y), dtype=bool)
    return y > _SPIKE * max(top, float(np.quantile(np.unique(y), 0.9, method="lower")))


def are_few(y: FloatArray, chosen: Mask, *, in_history: bool) -> bool:
    """Whether the chosen values are slips, rather than a sign of another unit."""
    # A mark such as -999 counts once, however long it stands.
    n_values = len(np.unique(y[chosen]))
    is_most = 2 * np.count_nonzero(chosen) > len(y) and (in_history or n_values > 1)
    share = _FEW_IN_HISTORY if in_history else _FEW_IN_UPDATE
    return not is_most and n_values <= max(_ALWAYS_FEW, share * len(y))


def _name_faults(rows: Rows, is_news: Mask, journal: Journal) -> None:
    faults = np.where(is_news, rows.faults, Fault.NONE)
    if not faults.any():
        return
    spikes = np.flatnonzero((faults == Fault.OUT_OF_RANGE) | (faults == Fault.SPIKE))
    for own in (spikes[part] for part in rows_by_site(rows.sites[spikes]).values()):
        message = (
            "Left out {rows}: a value such as "
            f"{rows.y[own][np.abs(rows.y[own]).argmax()]:g} is a spike far outside the farm's "
            f"range. {_AGAIN} If they are true, check their unit and the capacity."
        )
        if journal.timed:
            journal.say(("spike", message), rows, own)
        else:
            warn("spike", message.replace("{rows}", f"{len(own)} of the measurements"))
    for fault, said in _SAID.items():
        journal.say(said, rows, faults == fault)


def _last_zeros(hours: FloatArray, power: FloatArray, journal: Journal) -> slice | None:
    """The zeros from some time of the last day until its end, or until the present."""
    if power[-1] != 0 or not power.any():
        return None
    start = int(np.flatnonzero(power)[-1]) + 1
    if not _SHORTEST_PADDING <= hours[-1] - hours[start - 1] < DAY:
        return None
    # A period is stamped at its start or at its end.
    ends = journal.timestamps(hours[-1] + np.array([-journal.step, journal.step]))
    is_last = ends[0].date() != ends[1].date() or journal.present - hours[-1] <= journal.step
    return slice(start, len(power)) if is_last else None


def _each_farm(rows: Rows) -> dict[str, IntArray]:
    """The positions of each farm's measurements."""
    measured = np.flatnonzero(~np.isnan(rows.y) & (rows.weights > 0))
    return {site: measured[own] for site, own in rows_by_site(rows.sites[measured]).items()}


def _amounts(X: Table, setting: float | str | None) -> FloatArray:
    if isinstance(setting, str) and setting in column_names(X):
        return numeric_column(X, setting, "capacity or limit")
    return np.full(len(X), np.nan if isinstance(setting, str | None) else float(setting))


def _top(power: FloatArray) -> float:
    """The highest usual output. Each value counts once, so that a mark such as 9999 is none."""
    return float(np.quantile(np.unique(power), 0.99, method="lower"))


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
