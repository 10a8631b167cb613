"""The rows in which one farm's feeds are lost, stale, rescaled or upgraded.

No check needs a measurement. Each looks at the day around a row, and at the two weeks before.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from skprob._data.filled_gaps import filled_gaps
from skprob._data.time import HOUR, usual_step
from skprob._data.validation import FloatArray, IntArray
from skprob._online.journal import DAY
from skprob._runtime.pickling import VersionedPickle
from skprob.operation._feeds._agreement import Agreement, Mask, places_of
from skprob.operation._feeds._days import Days, median_of_enough
from skprob.operation._feeds._layout import Feed

# A feed's oddness is the log of its dissent over a day, less the usual. On real feeds that are
# sound it passed the first limit on one day in 200, and never the second.
_DOUBTED, _ODD, _WITH_FEWER = 1.9, 3.0, 0.6
# The second is lower for feeds whose history has never come near it.
_BEYOND_HISTORY, _LEAST_ODD = 1.3, 2.4
# Less will do after a week like it, and the first limit soon after an odd day.
_ODD_AGAIN, _ODD_WEEK = 0.8, 1.6
# All feeds differ more on some days: these powers of the others' dissent and speed are allowed.
_OF_OTHERS, _OF_SPEED, _MOST_OF_OTHERS = 0.7, 0.3, 1.5
# The weather moves a feed's bias too. In logs: the least shift that counts, and in its own spreads.
_LEAST_SHIFT, _SHIFT_SPREADS, _WANDERING = 0.17, 2.4, 8
_FEWEST_DAYS = 9
_OTHER_UNIT = np.log(1.7)
_WEEK, _FORTNIGHT = np.linspace(DAY, 7 * DAY, 7), np.linspace(DAY, 14 * DAY, 14)
_REPEATS_AFTER = np.append([6.0, 12.0], _FORTNIGHT)
_FASTEST, _COARSEST = 500, 6.0


class State(IntEnum):
    """What is known of a feed in a row. Up to `DISAGREEING`, it is used."""

    SOUND = 0
    UPGRADED = 1
    DRIFTING = 2  # One of two feeds was upgraded.
    DISAGREEING = 3  # One of two feeds is wrong.
    ABSENT = 4  # As it usually is, such as beyond its horizon.
    DOUBTED = 5
    LOST = 6
    STALE = 7
    REPEATING = 8
    INTERPOLATED = 9
    RESCALED = 10


class Weather(NamedTuple):
    """One farm's rows in order of time. `runs` is all 0 unless they overlap."""

    values: FloatArray
    hours: FloatArray
    runs: IntArray
    leads: FloatArray


class Verdict(NamedTuple):
    """`values` are mended, and `notes` are what later checks need to know of these rows."""

    states: IntArray
    values: FloatArray
    notes: FloatArray


def notes_width(feeds: list[Feed]) -> int:
    """Each feed's main values, and then its oddness and its bias."""
    return sum(feed.n_main + 2 for feed in feeds)


class Checks(VersionedPickle):
    """What is usual for a farm's feeds. With `is_own` off, it was learned from other farms."""

    def __init__(self, feeds: list[Feed], farms: list[Weather], is_own: bool) -> None:
        self.feeds, self.is_own = feeds, is_own
        self.first = np.array([own[0] for own in places_of(feeds)])
        self.has_wind = np.array([bool(feed.winds) for feed in feeds])
        longest = max(farms, key=lambda farm: len(farm.hours))
        self.step = usual_step(longest.hours) or 1.0
        self.steps = [usual_step(longest.hours[~np.isnan(c)]) or 0 for c in longest.values.T]
        farms = [farm._replace(values=self._between_steps(farm)) for farm in farms]
        self._learn_presence(farms)
        self._learn_agreement(farms)
        # Once more, without the faults of the history.
        nothing = np.empty(0), np.empty((0, notes_width(feeds)))
        verdicts = [self.judge(farm, *nothing) for farm in farms]
        if any((verdict.states > State.LOST).any() for verdict in verdicts):
            self._learn_agreement(
                [
                    farm._replace(values=self._only(verdict.values, verdict.states <= State.LOST))
                    for farm, verdict in zip(farms, verdicts, strict=True)
                ]
            )

    def judge(self, weather: Weather, past_hours: FloatArray, past: FloatArray) -> Verdict:
        """Each feed's state in each row. `past` has the notes of earlier rows."""
        days, values = Days(weather.hours, self.step), self._between_steps(weather)
        main = np.concatenate(self.agreement.main)
        past_main, past_odd, past_bias = np.split(past, [len(main), -len(self.feeds)], axis=1)
        given = values[:, main]
        gone = np.where(self._is_expected(weather), State.LOST, State.ABSENT)
        states = np.where(np.isnan(values[:, self.first]), gone, State.SOUND)
        before = days.earlier(given, _REPEATS_AFTER, past_hours, past_main)
        _leave_out(states, self._is_beyond_range(values, days), State.RESCALED)
        _leave_out(states, self._is_repeated(given, before, days), State.REPEATING)
        _leave_out(states, self._is_interpolated(values, weather), State.INTERPOLATED)

        present = states == State.SOUND
        oddness = self._oddness(values, present, days)
        # An odd feed would make the others seem biased.
        most = np.fmax.reduce(oddness, axis=1, keepdims=True)
        is_witness = present & ~((oddness == most) & (most > _ODD_AGAIN))
        is_witness |= present & (present.sum(axis=1, keepdims=True) == 2)
        bias = self._bias(values, present, days, is_witness)
        biases = days.earlier(bias, _FORTNIGHT, past_hours, past_bias)
        factors, shifted = self._shifts(present, biases, bias)
        if (factors != 1).any():
            values = self._scaled(values, factors)
            oddness = self._oddness(values, present, days)
        lately = days.earlier(oddness, _WEEK, past_hours, past_odd)
        limits = np.select(
            [median_of_enough(lately, 4) > _ODD_WEEK, (lately[:3] > self.odd).any(axis=0)],
            [_ODD_AGAIN, _DOUBTED],
            np.inf,
        )
        yesterday = values.copy()
        yesterday[:, main] = before[np.searchsorted(_REPEATS_AFTER, DAY)]
        self._leave_out_odd(states, values, yesterday, oddness, limits, days)
        shifted[
            (shifted == State.DRIFTING) & ((states == State.SOUND).sum(axis=1) < 2)[:, None]
        ] = 0
        states = np.where(states == State.SOUND, shifted, states)
        return Verdict(states, values, np.column_stack([given, oddness, bias]))

    def filled(self, verdict: Verdict) -> FloatArray:
        """The values, with what the feeds in use suggest in place of the others."""
        used = verdict.states <= State.DISAGREEING
        guess = self.agreement.expected(self._only(verdict.values, used))
        guess[~used.any(axis=1)] = np.nan
        return np.where(used[:, self._owners], verdict.values, guess)

    @property
    def _owners(self) -> IntArray:
        return np.repeat(np.arange(len(self.feeds)), [feed.width for feed in self.feeds])

    def _only(self, values: FloatArray, used: Mask) -> FloatArray:
        return np.where(used[:, self._owners], values, np.nan)

    def _learn_agreement(self, farms: list[Weather]) -> None:
        values = np.vstack([farm.values for farm in farms])
        self.agreement = Agreement(self.feeds, np.where(self._is_mark(values), np.nan, values))
        self.usual = np.zeros(len(self.feeds))
        oddness, changes, shifts = [], [], []
        for farm in farms:
            days, present = Days(farm.hours, self.step), ~np.isnan(farm.values[:, self.first])
            oddness.append(self._oddness(farm.values, present, days))
            bias = self._bias(farm.values, present, days)
            changes.append(bias - days.earlier(bias, np.array([3 * DAY]), np.empty(0), bias[:0])[0])
            lately = days.earlier(bias, _FORTNIGHT, np.empty(0), bias[:0])
            shifts.append(median_of_enough(lately, _FEWEST_DAYS))
        self.usual = np.nan_to_num(median_of_enough(np.vstack(oddness), 1))
        known = (np.vstack(oddness) - self.usual)[~np.isnan(np.vstack(oddness))]
        is_long = len(known) * self.step >= 60 * DAY * len(self.feeds)
        highest = np.quantile(known, 0.995) if is_long else np.inf
        self.odd = float(np.clip(highest + _BEYOND_HISTORY, _LEAST_ODD, _ODD))
        # From changes, so that an upgrade within the history does not pass for spread.
        spread = 1.05 * median_of_enough(np.abs(np.vstack(changes)), round(21 * DAY / self.step))
        self.least_shift = np.maximum(_SHIFT_SPREADS * spread, _LEAST_SHIFT)
        # A bias that has wandered far in the history will wander much further in another season.
        widest = np.fmax(np.fmax.reduce(np.abs(np.vstack(shifts))), 0.9 * spread)
        self.told_shift = np.maximum(widest * (1 + _WANDERING * widest), _LEAST_SHIFT)
        self.told_shift[np.isnan(spread)] = np.nan

    def _learn_presence(self, farms: list[Weather]) -> None:
        """The share of rows that each feed has, by hour of the day and by lead time."""
        present = np.vstack([~np.isnan(farm.values[:, self.first]) for farm in farms])
        self.presence = []
        for keys in np.hstack([_presence_keys(farm) for farm in farms]):
            grid, which = np.unique(keys, return_inverse=True)
            shares = np.array([np.bincount(which, own) / np.bincount(which) for own in present.T])
            self.presence.append(
                (
                    grid,
                    shares
                    > 0.5
                    * (shares * shares).sum(axis=1, keepdims=True)
                    / np.maximum(shares.sum(axis=1, keepdims=True), 1e-9),
                )
            )

    def _is_expected(self, weather: Weather) -> Mask:
        expected = np.ones((len(weather.hours), len(self.feeds)), dtype=bool)
        for (grid, is_usual), keys in zip(self.presence, _presence_keys(weather), strict=True):
            expected &= is_usual.T[np.searchsorted((grid[:-1] + grid[1:]) / 2, keys)]
        return expected

    def _between_steps(self, weather: Weather) -> FloatArray:
        """Interpolate the columns that come at a wider step than the rows."""
        values = weather.values.copy()
        coarse = [p for p, step in enumerate(self.steps) if 1.5 * self.step < step <= _COARSEST]
        if not coarse or not np.isnan(values[:, coarse]).any():
            return values
        order = np.lexsort((weather.hours, weather.runs))
        axis = (weather.hours + weather.runs * (np.ptp(weather.hours) + DAY))[order]
        for place in coarse:
            column = values[order, place]
            if (known := ~np.isnan(column)).any():
                edges = np.concatenate([[-np.inf], axis[known], [np.inf]])
                after = np.searchsorted(edges, axis)
                back, ahead = axis - edges[after - 1], edges[after] - axis
                nearest = np.where(back < ahead, axis - back, axis + ahead)
                at = np.where(back + ahead <= 2 * self.steps[place], axis, nearest)
                guess = np.interp(at, axis[known], column[known])
                is_near = np.minimum(back, ahead) < self.steps[place]
                values[order, place] = np.where(is_near, guess, np.nan)
        return values

    def _is_mark(self, values: FloatArray) -> Mask:
        """The values of winds that no wind can have, such as -999."""
        marks = np.zeros(values.shape, dtype=bool)
        for feed, own in zip(self.feeds, places_of(self.feeds), strict=True):
            if feed.winds:
                winds = own[: feed.n_wind]
                is_wrong = (np.abs(values[:, winds]) > _FASTEST).any(axis=1)
                marks[:, winds] = (is_wrong | (values[:, own[0]] < 0))[:, np.newaxis]
        return marks

    def _is_beyond_range(self, values: FloatArray, days: Days) -> Mask:
        """Where some column is far outside the history for most of the day, or absurdly so."""
        low, high = self.agreement.low, self.agreement.high
        size = np.where(low < high, np.maximum(np.abs(low), np.abs(high)), np.nan)
        excess = np.where((low < 0) & (high > 0), np.abs(values) - size, values - high)
        excess = np.fmax(excess, low - values - size * (low < 0)) / size
        excess[:, np.concatenate(self.agreement.main)] /= 4  # A storm shows in the other feeds too.
        outside = (excess > 0.5) & (days.mean((excess > 0.5) * 1.0) > 0.75)
        marks = self._is_mark(values)
        outside |= marks | (days.mean(np.where(marks, np.nan, excess.clip(0))) > 2)
        return np.logical_or.reduceat(outside, self.first, axis=1)

    def _is_repeated(self, given: FloatArray, before: FloatArray, days: Days) -> Mask:
        starts = np.cumsum([0, *(feed.n_main for feed in self.feeds)])[:-1]
        same = np.logical_and.reduceat(before == given, starts, axis=2)
        # Calm and full power come again by themselves, but stay as they are meanwhile.
        moves = np.diff(given[:, starts], axis=0, prepend=np.nan) != 0
        repeated = np.zeros(same.shape[1:], dtype=bool)
        for again in same[(same & moves).any(axis=(1, 2))]:
            count = days.covered(np.where(again & moves, 1, np.nan))
            repeated |= again & (count >= np.maximum(0.45 * days.covered(given[:, starts]), 0.3))
        return repeated

    def _is_interpolated(self, values: FloatArray, weather: Weather) -> Mask:
        found = np.zeros((len(values), len(self.feeds)), dtype=bool)
        order = np.lexsort((weather.hours, weather.runs))
        for feed in np.flatnonzero(self.has_wind):
            speed, *vector = values[order][:, self.agreement.main[feed]].T
            bearing = (vector[1] + 1j * vector[0]) * (-1 / speed.clip(1e-9)) if vector else None
            seconds = weather.hours[order] * HOUR
            found[order, feed] = filled_gaps(speed, bearing, seconds, weather.runs[order])
        return found

    def _bias(
        self, values: FloatArray, present: Mask, days: Days, witnesses: Mask | None = None
    ) -> FloatArray:
        """The log of each wind's speed over what the other winds suggest, for each row's day."""
        witnesses = (present if witnesses is None else witnesses) & self.has_wind
        expected = self.agreement.expected_speeds(values, witnesses)
        expected[~(present & self.has_wind)] = np.nan
        speeds = np.where(np.isnan(expected), np.nan, values[:, self.first])
        calm = 0.1 * self.agreement.spread[self.first]
        return np.log(np.maximum(days.mean(speeds), calm) / np.maximum(days.mean(expected), calm))

    def _shifts(
        self, present: Mask, before: FloatArray, bias: FloatArray
    ) -> tuple[FloatArray, IntArray]:
        """The factors that undo a new bias that has lasted, and the states that it gives."""
        shift = median_of_enough(before, _FEWEST_DAYS)
        n_winds = (present & self.has_wind).sum(axis=1, keepdims=True)
        # Against fewer feeds than usual, a bias is less certain.
        certainty = np.sqrt((n_winds - 1).clip(0) / max(self.has_wind.sum() - 1, 1))
        size = np.abs(shift) * certainty * present * self.is_own
        size[(present & (np.abs(shift) > _OTHER_UNIT)).any(axis=1)] = 0
        # A day without the bias is not corrected, and after a few such days it has gone.
        shows = bias * shift > 0.25 * shift**2
        size = np.where(shows | (median_of_enough(before[:3], 1) * shift > shift**2 / 2), size, 0)
        excess = np.nan_to_num(size / np.minimum(self.least_shift, self.told_shift))
        is_moved = (excess > 1) & (excess == excess.max(axis=1, keepdims=True)) & (n_winds > 2)
        is_told = size > self.told_shift
        drifting = (n_winds == 2) & is_told.any(axis=1, keepdims=True) & self.has_wind
        states = (is_moved & is_told) * State.UPGRADED + drifting * State.DRIFTING
        return np.exp(-np.where(is_moved & shows, shift, 0)), states

    def _scaled(self, values: FloatArray, factors: FloatArray) -> FloatArray:
        is_wind = np.concatenate([np.arange(feed.width) < feed.n_wind for feed in self.feeds])
        return values * np.where(is_wind, factors[:, self._owners], 1)

    def _oddness(self, values: FloatArray, present: Mask, days: Days) -> FloatArray:
        def over_day(dissent: FloatArray) -> FloatArray:
            # A few hours say less than a whole day: those that are lacking count as usual.
            share = np.sqrt(np.minimum(days.covered(dissent), 1))
            return np.log(np.maximum(1 + share * (days.mean(dissent) - 1), 1e-3))

        agreement = self.agreement
        speeds = np.where(self.has_wind, values[:, self.first], np.nan)
        speeds /= np.maximum(agreement.mean[self.first], 1e-9)
        among, speed = np.full((2, *present.shape), np.nan)
        for feed in range(len(self.feeds)):
            others = present & (np.arange(len(self.feeds)) != feed)
            among[:, feed] = _mean_where(agreement.dissent(values, others), others)
            speed[:, feed] = _mean_where(speeds, others)
        allowed = _OF_OTHERS * np.nan_to_num(over_day(among)).clip(-1.5, _MOST_OF_OTHERS)
        allowed += _OF_SPEED * np.nan_to_num(np.log(days.mean(speed).clip(0.3, 3)))
        dissent = agreement.dissent(values, present)
        return np.where(np.isnan(dissent), np.nan, over_day(dissent) - allowed - self.usual)

    def _leave_out_odd(
        self,
        states: IntArray,
        values: FloatArray,
        yesterday: FloatArray,
        oddness: FloatArray,
        limits: FloatArray,
        days: Days,
    ) -> None:
        """Take out each row's oddest feed, and look again at the others, which it made seem odd.

        `limits` are the lower ones for feeds that were odd on the days before.
        """
        settled = np.zeros(len(states), dtype=bool)
        for turn in range(len(self.feeds) - 1):
            present = states == State.SOUND
            oddness = np.nan_to_num(self._oddness(values, present, days) if turn else oddness)
            oddest = np.arange(len(self.feeds)) == oddness.argmax(axis=1)[:, np.newaxis]
            # What is usual was learned with all feeds, and holds less well without some.
            is_short = (
                ~present.all(axis=1, keepdims=True) & (present.sum(axis=1) > 2)[:, np.newaxis]
            )
            is_odd = (oddness > self.odd + _WITH_FEWER * is_short) | (
                (oddness > limits) & (turn == 0)
            )
            is_pair = present.sum(axis=1) == 2
            suspects = oddest & (is_odd | (oddness > _DOUBTED)) & ~settled[:, np.newaxis]
            if not suspects.any():
                return
            bias = self._bias(values, present, days)
            mended = self._oddness(
                self._scaled(values, np.exp(-np.nan_to_num(bias) * oddest)), present, days
            )
            is_scaled = (np.abs(bias) > 0.7 * _OTHER_UNIT) & (mended < np.minimum(oddness - 2, 1.5))
            found = np.select(
                [is_odd & is_scaled, is_odd], [State.RESCALED, State.STALE], State.DOUBTED
            )
            found[is_odd & self._is_dwarfed(values, days)] = State.RESCALED
            np.copyto(states, found, where=suspects & ~is_pair[:, np.newaxis])
            if (torn := is_pair & suspects.any(axis=1)).any():
                blamed = self._blame(values, yesterday, present, found[oddest], days)
                np.copyto(states, blamed, where=present & torn[:, np.newaxis])
            settled |= is_pair | ~suspects.any(axis=1)

    def _is_dwarfed(self, values: FloatArray, days: Days) -> Mask:
        """Where a power forecast is tiny but not zero, as in GW for MW."""
        level = days.mean(values[:, self.first])
        return ~self.has_wind & (level > 0) & (level < 0.002 * self.agreement.high[self.first])

    def _blame(
        self, values: FloatArray, yesterday: FloatArray, present: Mask, kind: IntArray, days: Days
    ) -> IntArray:
        """The states where only two feeds are there, and one of them is of this `kind`."""
        late = np.zeros(present.shape, dtype=bool)
        for feed in range(len(self.feeds)):
            mixed = np.where(self._owners == feed, values, yesterday)
            known = present & ~np.isnan(mixed[:, self.first])
            late[:, feed] = self._oddness(mixed, known, days)[:, feed] < _ODD_AGAIN + 0.4
            compared = np.where(known.sum(axis=1, keepdims=True) > 1, 1.0, np.nan)
            late[:, feed] &= days.covered(compared)[:, 0] > 0.6
        late &= late.sum(axis=1, keepdims=True) == 1
        # The slip is from m/s to a smaller unit, unless a feed has had that all along.
        usual = np.where(present, self.agreement.mean[self.first], np.nan)
        in_small_unit = usual > 1.8 * np.fmin.reduce(usual, axis=1, keepdims=True)
        is_faster = np.nan_to_num(self._bias(values, present, days)) > 0
        slipped = np.where(in_small_unit.any(axis=1, keepdims=True), in_small_unit, is_faster)
        slipped = (slipped & (kind == State.RESCALED)[:, np.newaxis]) | self._is_dwarfed(
            values, days
        )
        is_sure = (kind != State.DOUBTED)[:, np.newaxis]
        blamed = np.select(
            [slipped & is_sure, late],
            [State.RESCALED, np.where(is_sure, State.STALE, State.DOUBTED)],
            State.SOUND,
        )
        is_open = is_sure & ((blamed * present > 0).sum(axis=1, keepdims=True) != 1)
        return np.where(is_open, State.DISAGREEING, blamed * (is_sure | late))


def _leave_out(states: IntArray, faulty: Mask, state: State) -> None:
    """A fault of all feeds in a row is left to the models, which tell of it themselves."""
    faulty = faulty & (states == State.SOUND)
    states[faulty & ((states == State.SOUND) & ~faulty).any(axis=1, keepdims=True)] = state


def _presence_keys(weather: Weather) -> FloatArray:
    return np.array([np.floor(weather.hours % DAY), np.nan_to_num(weather.leads, nan=-1).round()])


def _mean_where(values: FloatArray, chosen: Mask) -> FloatArray:
    known = chosen & ~np.isnan(values)
    count = known.sum(axis=1)
    return np.where(known, values, 0).sum(axis=1) / np.where(count, count, np.nan)
