"""The clock on which a column of times is read: the file's own, its market's, or the user's."""

import datetime
import warnings
from dataclasses import replace
from zoneinfo import ZoneInfo

import pandas as pd

from skprob._data.names import fold, named
from skprob._runtime.problems import TableError, quote, warn
from skprob.io._cells import Cells
from skprob.io._clock_changes import Readings, localize
from skprob.io._options import Options
from skprob.io._periods import BRITISH_PERIOD_NAME, MARKET_PERIOD_NAME, period_length
from skprob.io._stamps import is_range
from skprob.io._time_columns import read_times, with_plain_dates
from skprob.io._zones import (
    abbreviation_in,
    declared_zone,
    offsets,
    stated_abbreviation,
    zone_of_abbreviation,
    zone_of_pair,
)

_LONDON = ZoneInfo("Europe/London")
_BRITISH_COLUMNS = r".*bm ?u(nit)?( id)?|half hour end time|system (buy|sell) price|tsd|embedded .*"
_SETTLEMENT_DAY_NAME = r"sett(lement)? ?(date|day)"
_MARKET_TIME_NAME = r"(mtu|isp|delivery)( .*)?"
_HALF_HOUR = pd.Timedelta(minutes=30)
_WINTER_TIMES = ("CET", "MEZ", "EET", "WET")


class Clocks:
    """Read each column of times on the clock that the file, or else the user, names for it."""

    def __init__(self, cells: Cells, options: Options) -> None:
        self.cells, self.options = cells, options
        self.preamble = cells.preamble
        for name in cells.frame.columns.tolist():
            if "z" in name.lower() and fold(name) in ("timezone", "tz"):
                zones = set(cells.frame[name].dropna().unique()) - {""}
                self.preamble += f"\nTime zone: {zones.pop()}" if len(zones) == 1 else ""

    def read(self, columns: pd.DataFrame) -> Readings:
        names, order = list(columns), self.options.date_order
        zone = self._zone(names)
        if len(names) == 1 and zone is not None and not self._stated(names):
            return self._beside_periods(read_times(columns, order, zone), columns, zone)
        is_of_market = named(names[1:], MARKET_PERIOD_NAME) or _are_settlement_periods(names)
        if len(names) != 2 or not is_of_market or self._stated(names):
            return read_times(columns, order, zone)
        if zone is not None and self._are_british(columns, zone):
            try:
                return read_times(columns, order, _LONDON)
            except TableError:
                readings = read_times(columns, order, zone)
                warn(
                    f"The periods in {quote(names[1])} do not fit the days of Europe/London, in "
                    f"which Elexon and NESO count them. They were counted from midnight in {zone}."
                )
                return readings
        if zone is not None and not any(offsets(zone)):
            warn(
                f"The periods in {quote(names[1])} were counted from midnight in UTC, but a market "
                "counts them in its own time zone.",
                ("timezone", "REGION/CITY"),
            )
        return read_times(columns, order, zone)

    def place(self, readings: Readings, names: list[str], rows: pd.DataFrame) -> pd.DatetimeIndex:
        times = readings.clock
        if times.tz is not None:
            times = self._on_summer_time(readings, names, rows)
        elif zone := self._zone(names):
            times = localize(readings, rows, zone, self.options.repeated_hour)
            self._doubt_summer_time(times, names)
        return times.tz_convert(self.options.zone) if self.options.zone else times

    def _first_cell(self, names: list[str]) -> str:
        return " ".join(str(self.cells.frame[name].iloc[0]) for name in names)

    def _stated(self, names: list[str]) -> datetime.tzinfo | None:
        return declared_zone(" ".join(names), self._first_cell(names), self.preamble)

    def _zone(self, names: list[str]) -> datetime.tzinfo | None:
        if stated := self._stated(names):
            return stated
        local = zone_of_abbreviation(stated_abbreviation(" ".join(names), self.preamble) or "")
        if local and not self._keeps_winter_time(local):
            return local
        return self.options.zone and (self.cells.clock or self.options.zone)

    def _keeps_winter_time(self, local: datetime.tzinfo) -> bool:
        """Whether the user has named the offset that `local` has in winter. UTC says nothing."""
        winter = offsets(local)[0]
        return bool(winter and self.options.zone and offsets(self.options.zone) == [winter] * 2)

    def _are_british(self, columns: pd.DataFrame, zone: datetime.tzinfo) -> bool:
        """Whether these are Elexon's half-hours, which count from midnight in London."""
        (_, dates), (name, periods) = columns.items()
        is_named = named([name], BRITISH_PERIOD_NAME) or _are_settlement_periods(list(columns))
        if not is_named or offsets(zone) == offsets(_LONDON):
            return False
        if period_length(dates, periods) != _HALF_HOUR:
            return False
        is_european = str(zone).startswith(("Europe/", "CET")) or not any(offsets(zone))
        return is_european or bool(named(self.cells.frame, _BRITISH_COLUMNS))

    def _beside_periods(
        self, readings: Readings, column: pd.DataFrame, zone: datetime.tzinfo
    ) -> Readings:
        """British settlement periods show whether a time beside them is in UTC or local."""
        frame, clock = self.cells.frame, readings.clock
        periods = named(frame, BRITISH_PERIOD_NAME)[:1]
        days = named(frame, f"{_SETTLEMENT_DAY_NAME}|date")[:1] if periods else []
        is_utc = not any(offsets(zone))
        if not days or clock.tz or not (is_utc or offsets(zone) == offsets(_LONDON)):
            return readings
        try:
            with warnings.catch_warnings(action="ignore"):
                pair = with_plain_dates(frame[days + periods]).loc[column.index]
                starts = read_times(pair, self.options.date_order, _LONDON).clock
        except TableError:
            return readings
        if starts.tz is None or list(column) == days:
            return readings
        in_utc, in_london = (
            pd.Series(clock - shown).between(pd.Timedelta(0), _HALF_HOUR).all()
            for shown in (starts.tz_convert(None), starts.tz_localize(None))
        )
        if in_utc and not in_london:
            return replace(readings, clock=clock.tz_localize("UTC"))
        if in_london and not in_utc and is_utc:
            warn(
                f"{quote(column.columns[0])} was read in UTC, but by {quote(periods[0])} it is in "
                "British summer time.",
                ("timezone", "Europe/London"),
            )
        return readings

    def _doubt_summer_time(self, times: pd.DatetimeIndex, names: list[str]) -> None:
        """A header's CET mostly includes summer time, and in a market's periods it always does."""
        name = stated_abbreviation(" ".join(names), self.preamble)
        if name not in _WINTER_TIMES or self._stated(names) or is_range(self._first_cell(names)):
            return
        if named(names, _MARKET_TIME_NAME):
            return
        is_asked = self.options.zone and offsets(self.options.zone) == offsets(times.tz)
        if not is_asked and _in_summer(times, times.tz):
            warn(
                f"{quote(names[0])} is in {name}, which was read with summer time. Some loggers "
                "keep winter time all year.",
                ("timezone", str(times.tz)),
                ("timezone", _winter_offset(times.tz)),
            )

    def _on_summer_time(
        self, readings: Readings, names: list[str], rows: pd.DataFrame
    ) -> pd.DatetimeIndex:
        """Mend times that were read by the CET in their cells, where that stands there all year."""
        times, first = readings.clock, self._first_cell(names)
        name, local = abbreviation_in(first), zone_of_abbreviation(first)
        if local is None or name not in _WINTER_TIMES or zone_of_pair(first):
            return times
        if self._keeps_winter_time(local):
            return times
        cells = self.cells.frame.loc[rows.index, names[-1]].astype(str)
        if not _in_summer(times[cells.str.upper().str.count(name).to_numpy() > 0], local):
            return times
        if len(set(map(abbreviation_in, cells.unique())) - {None}) > 1:
            return times
        if is_range(first):
            clock = times.tz_convert(None) + offsets(local)[0]
            written = Readings(clock, readings.are_ends, readings.marked)
            return localize(written, rows, local, self.options.repeated_hour).tz_convert("UTC")
        warn(
            f"{quote(names[-1])} says {name} in summer too, and was read as winter time all year. "
            f"If its clock has summer time, take {name} out of the cells and give the local zone.",
            ("timezone", _winter_offset(local)),
        )
        return times


def _are_settlement_periods(names: list[str]) -> bool:
    return bool(named(names[:1], _SETTLEMENT_DAY_NAME) and named(names[1:], "period"))


def _in_summer(times: pd.DatetimeIndex, zone: datetime.tzinfo) -> bool:
    known = times.dropna()
    ahead = known.tz_convert(zone).tz_localize(None) - known.tz_convert(None)
    return bool((ahead != offsets(zone)[0]).any())


def _winter_offset(zone: datetime.tzinfo) -> str:
    return str(datetime.timezone(offsets(zone)[0] or datetime.timedelta()))
