"""The columns that tell rows apart: the model, the site, the member and the times."""

import re
from collections.abc import Hashable, Iterable
from contextlib import suppress
from typing import Any

import pandas as pd
from pandas.api.types import is_datetime64_any_dtype, is_numeric_dtype, is_timedelta64_dtype

from skprob._data.names import find_column
from skprob._runtime.problems import TableError, listing, quote
from skprob.io._weather._request import Request

KEYS: tuple[str, ...] = ("model", "site", "member", "issue_time", "time")

# Matched without case, spaces and underscores. Of several names, the earlier pattern wins.
_NAMES = {
    "issue_time": [
        r"issuetime|forecastreferencetime",
        r"(forecast|model)?(issued?|ref|reference|init|initial|initiali[sz]ation|run|base|analysis)"
        r"(time|datetime|date|at)?\d?",
    ],
    "time": [r"(valid|target)(time|datetime)", r"time", r"time\d|datetime|timestamp|xtime"],
    "lead": [
        r"lead(time)?(h|hours?|minutes|seconds|days)?|forecast(period|hours?)",
        r"step|horizon|predictiontimedelta|fhr|fxx",
    ],
    "member": [r"member|realization|ensemble(member)?|ens|number"],
    "model": [r"(weather|nwp)?model"],
    "site": [r"site", r"(site|farm|windfarm|park|plant|station|location|zone|point)(id|name)?"],
    "latitude": [r"latitude|lat|xlat|navlat"],
    "longitude": [r"longitude|lon|long|lng|xlong|navlon"],
}
_LEAD_UNITS = {"d": "D", "h": "h", "m": "min", "s": "s", "n": "ns"}


def find_keys(names: Iterable[Hashable], request: Request) -> dict[str, Hashable]:
    """Which of `names` plays each part. The options of the request come first."""
    names = list(names)
    keys: dict[str, Hashable] = {}
    if request.issue_time and request.issue_time != "first" and "%" not in request.issue_time:
        keys["issue_time"] = find_column(request.issue_time, names, "issue_time")
    if request.site is not None and request.site in names:
        keys["site"] = request.site
    words = {n: re.sub(r"[\W_]+|utc", "", str(n).lower()) for n in names if n not in keys.values()}
    for part, patterns in _NAMES.items():
        named = [n for pattern in patterns for n in words if re.fullmatch(pattern, words[n])]
        if named:
            keys.setdefault(part, named[0])
    # To cfgrib and WeatherBench, "time" is when the run began.
    if "issue_time" not in keys and "time" in words:
        if keys["time"] != "time":
            keys["issue_time"] = "time"
        elif keys.get("lead") in ("step", "prediction_timedelta"):
            keys["issue_time"] = keys.pop("time")
    return keys


def key_columns(
    table: pd.DataFrame, keys: dict[str, Hashable], zone: Any, unit: str = ""
) -> pd.DataFrame:
    """The keys of each row under their usual names.

    `zone` is that of the times which state none, and `unit` that of the lead time.
    """
    given = {part: table[name] for part, name in keys.items() if name in table}
    valid, lead = given.get("time"), given.get("lead")
    issued = _as_times(given["issue_time"], zone) if "issue_time" in given else None
    if issued is not None and valid is not None and _is_duration(valid):
        valid, lead = None, valid  # HEFTCom24 counts its valid times in hours.
    if valid is not None:
        valid = _as_times(valid, zone)
    if lead is not None and (valid is None or issued is None):
        span = _as_duration(lead, unit)
        if issued is not None:
            valid = issued + span
        elif valid is not None:
            issued = valid - span
    elif lead is not None and issued is not None and valid is not None:
        _check_lead(_as_duration(lead, unit), issued, valid)
    if valid is None:
        raise TableError(
            f"None of {listing(table.columns)} tells the time for which the weather is valid. "
            "It needs 'time', or 'issue_time' and 'lead_hours'."
        )
    columns = {part: given[part] for part in KEYS[:3] if part in given}
    columns |= {"time": valid} if issued is None else {"issue_time": issued, "time": valid}
    return pd.DataFrame(columns)


def _is_duration(column: pd.Series) -> bool:
    return is_timedelta64_dtype(column) or (is_numeric_dtype(column) and column.max() < 1e5)


def _as_times(column: pd.Series, zone: Any) -> pd.Series:
    if not is_datetime64_any_dtype(column) and not is_numeric_dtype(column):
        with suppress(ValueError, TypeError):
            text = column.astype(str)
            zoned = bool(text.str.contains(r":\d\d(?:Z|[+-]\d\d:?\d\d)$").all())
            column = pd.to_datetime(text, format="ISO8601", utc=zoned)
    if not is_datetime64_any_dtype(column):
        raise TableError(
            f"{quote(column.name)} should hold times, but begins with {quote(column.iloc[0])}."
        )
    stamps = pd.DatetimeIndex(column).as_unit("ns")
    # A local time in the hour that the clocks repeat cannot be rounded.
    times = pd.Series((stamps.tz_convert("UTC") if stamps.tz else stamps).round("s"), column.index)
    if times.dt.tz is None and zone is not None:
        times = times.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
        if len(unclear := column[times.isna() & column.notna()]):
            raise TableError(
                f"{quote(column.name)} has {unclear.iloc[0]}, which the clock change in {zone} "
                "skips or repeats. Weather is usually in UTC.",
                ("timezone", "UTC"),
            )
    return times if times.dt.tz is None else times.dt.tz_convert("UTC")


def _as_duration(column: pd.Series, unit: str) -> pd.Series:
    if is_numeric_dtype(column):
        named = re.search(r"min|sec|day", str(column.name).lower())
        letter = (unit.strip().lower() or (named[0] if named else "h"))[0]
        return pd.to_timedelta(column.astype(float), _LEAD_UNITS.get(letter, "h")).dt.round("s")
    try:
        return pd.to_timedelta(column)
    except (ValueError, TypeError):
        raise TableError(
            f"{quote(column.name)} should hold lead times, but begins with {quote(column.iloc[0])}."
        ) from None


def _check_lead(lead: pd.Series, issued: pd.Series, valid: pd.Series) -> None:
    if (issued.dt.tz is None) != (valid.dt.tz is None):
        return
    # Local times are an hour out across a clock change, and that would go unseen.
    if wrong := ((valid - issued - lead).abs() > pd.Timedelta("1min")).sum():
        raise TableError(
            f"The issue time plus {quote(lead.name)} is not the valid time in {wrong} rows. "
            "Remove the wrong column, or give the zone if the times are local."
        )
