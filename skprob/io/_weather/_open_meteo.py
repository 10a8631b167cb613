"""Open-Meteo's JSON and CSV: for each place, blocks of values at different steps."""

import io
import json
import re
from typing import Any

import pandas as pd

from skprob._runtime.problems import TableError, listing
from skprob.io._weather._request import Reading

_BLOCKS = ("minutely_15", "hourly", "current", "current_weather")
_MEMBER = re.compile(r"_member(\d+)")
_DAYS_BEFORE = re.compile(r"_previous_day(\d+)")
_HEADER = re.compile(r"(?P<name>.*?)( \((?P<unit>[^()]*)\))?")


def is_open_meteo(head: bytes) -> bool:
    """Whether a file begins as Open-Meteo's do, or as its answer to a bad request."""
    text = head.decode("utf-8-sig", errors="ignore").lstrip()
    if text.startswith(("{", "[")):
        return bool(re.search(r'"(utc_offset_seconds|hourly(_units)?|reason)"\s*:', text))
    return re.match(r"(location_id,)?latitude,longitude,elevation,utc_offset_s", text) is not None


def open_open_meteo(content: bytes, reading: Reading) -> pd.DataFrame:
    """A row for each place, time, member and earlier run."""
    text = content.decode("utf-8-sig").strip()
    places = json.loads(text) if text.startswith(("{", "[")) else _split_csv(text)
    places = places if isinstance(places, list) else [places]
    tables = [_read_place(place, reading) for place in places]
    # Farms that are close together are answered with the same point of the grid.
    numbered = [table.assign(site=number) for number, table in enumerate(tables)]
    return pd.concat(numbered, ignore_index=True) if len(tables) > 1 else tables[0]


def _split_csv(text: str) -> list[dict[str, Any]]:
    """The sections of a CSV file, in the layout of the JSON."""
    first, *sections = (pd.read_csv(io.StringIO(part)) for part in re.split(r"\n[,\s]*\n", text))
    places = first.to_dict("records")
    for section in sections:
        headers = {name: _HEADER.fullmatch(name) for name in section if name != "location_id"}
        names = {name: found["name"] for name, found in headers.items() if found}
        units = {found["name"]: found["unit"] or "" for found in headers.values() if found}
        for place in places:
            own = section
            if "location_id" in section:
                own = section[section["location_id"] == place["location_id"]]
            values = own[list(names)].rename(columns=names)
            block = _block_of(values, place)
            place[block], place[f"{block}_units"] = values.to_dict("list"), units
    return places


def _block_of(values: pd.DataFrame, place: dict[str, Any]) -> str:
    if "time" not in values:
        return "unknown"
    step = _utc(values["time"], place).diff().min()
    if len(values) == 1 and ":" in str(values["time"].iloc[0]):
        return "current"
    if pd.isna(step) or step > pd.Timedelta("12h"):
        return "daily"
    return "minutely_15" if step < pd.Timedelta("1h") else "hourly"


def _utc(times: pd.Series, place: dict[str, Any]) -> pd.Series:
    if times.dtype.kind in "fiu":
        return pd.to_datetime(times, unit="s", utc=True)
    # One offset holds for the whole file: its times do not follow the clock changes of its zone.
    offset = pd.Timedelta(seconds=place.get("utc_offset_seconds", 0))
    return pd.to_datetime(times, format="ISO8601", utc=True) - offset


def _read_place(place: dict[str, Any], reading: Reading) -> pd.DataFrame:
    if place.get("error"):
        raise TableError(f"It holds Open-Meteo's refusal of a request: {place.get('reason')!r}.")
    held = [name for name in (*_BLOCKS, "daily") if name in place]
    usable = [name for name in held if name != "daily"]
    if not usable:
        raise TableError(
            f"It holds {'daily' if held else 'no'} values. Ask Open-Meteo for hourly ones."
        )
    series = [name for name in usable if not name.startswith("current")]
    block = max(series or usable, key=lambda name: any("wind" in v for v in place[name]))
    if not series:
        statement = f"It has no hourly values, but {listing(held)}. The current ones were read."
        reading.doubts.append((statement, ()))
    elif len(series) > 1:
        reading.doubts.append((f"Of {listing(series)}, only {block!r} was read.", ()))

    given = place[block]
    values = pd.DataFrame(given if isinstance(given["time"], list) else [given])
    times = _utc(values.pop("time"), place)
    values = values.drop(columns=["interval", "sunrise", "sunset"], errors="ignore")
    table = _stack(values, times, place.get(f"{block}_units", {}))
    return table.assign(
        **{name: place[name] for name in ("latitude", "longitude") if name in place}
    )


def _stack(values: pd.DataFrame, times: pd.Series, units: dict[str, str]) -> pd.DataFrame:
    """Move members and earlier runs out of the columns' names, and into rows."""
    groups: dict[tuple[int, int], dict[str, pd.Series]] = {}
    for name, column in values.items():
        member, days = (int(m[1]) if (m := p.search(name)) else 0 for p in (_MEMBER, _DAYS_BEFORE))
        header = _DAYS_BEFORE.sub("", _MEMBER.sub("", name))
        # Unless another is asked for, the unit of wind is km/h.
        unit = units.get(name) or ("km/h" if re.match("wind_?(speed|gusts)", name) else "")
        if column.notna().any():
            stated = unit in ("km/h", "mp/h", "mph", "kn", "°F")
            header = f"{header} ({unit})" if stated else header
            groups.setdefault((member, days), {})[header] = column.astype(float)
    if not groups:
        raise TableError(f"It has no values of {listing(values.columns)}.")
    table = pd.concat(
        pd.DataFrame({"member": member, "lead_hours": 24 * days, "time": times, **columns})
        for (member, days), columns in groups.items()
    )
    return table if table["lead_hours"].any() else table.drop(columns="lead_hours")
