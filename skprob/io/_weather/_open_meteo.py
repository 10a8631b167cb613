"""Open-Meteo's JSON and CSV: for each place, blocks of values at different steps."""

import io
import json
import math
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from skprob._data.sites import EARTH_RADIUS
from skprob._data.winds import PREVIOUS_DAY
from skprob._runtime.problems import TableError, listing
from skprob.io._weather._grids import REACH_KM, extent, unit_vectors
from skprob.io._weather._request import Reading, Request, RequestError

_BLOCKS = ("minutely_15", "hourly", "current", "current_weather")
_MEMBER = re.compile(r"_member(\d+)")
_CLEARLY_NEARER = 1.5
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


def _on_the_hour(times: pd.Series, place: dict[str, Any]) -> pd.Series:
    """At an offset such as 5:30, the server labels whole hours of UTC with whole local hours."""
    cut_off = pd.Timedelta(seconds=math.fmod(place.get("utc_offset_seconds", 0), 3600))
    read = times + cut_off
    return read if (read.dt.minute == 0).all() else times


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
    if block == "hourly":
        times = _on_the_hour(times, place)
    values = values.drop(columns=["interval", "sunrise", "sunset"], errors="ignore")
    table = _stack(values, times, place.get(f"{block}_units", {}))
    return table.assign(
        **{name: place[name] for name in ("latitude", "longitude") if name in place}
    )


def _stack(values: pd.DataFrame, times: pd.Series, units: dict[str, str]) -> pd.DataFrame:
    """Move members and earlier runs out of the columns' names, and into rows."""
    groups: dict[tuple[int, int], dict[str, pd.Series]] = {}
    for name, column in values.items():
        member, days = (int(m[1]) if (m := p.search(name)) else 0 for p in (_MEMBER, PREVIOUS_DAY))
        header = PREVIOUS_DAY.sub("", _MEMBER.sub("", name))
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


def match_cells(cells: pd.DataFrame, request: Request, reading: Reading) -> dict[Hashable, int]:
    """Which block of an answer was asked for each site.

    The server chooses a cell on land at a similar elevation, which may lie nearer to a neighbour.
    So where there are as many blocks as sites, each site gets a block of its own.
    """
    assert request.places is not None
    if request.method != "nearest" and len(cells.drop_duplicates()) > 1:
        raise RequestError("The places of a table are not interpolated.", ("method", "nearest"))
    names, places, held = (
        request.places.index,
        request.places.to_numpy(float),
        cells.to_numpy(float),
    )
    reading.extents.append(extent(*held.T))
    km = EARTH_RADIUS * cdist(unit_vectors(*places.T), unit_vectors(*held.T))
    sites, chosen = np.arange(len(names)), km.argmin(axis=1)
    # A block of a cell that is nearly as near may be the one that was asked for.
    is_rival = (km > km.min(axis=1, keepdims=True)) & (
        km < _CLEARLY_NEARER * km[sites, chosen, None]
    )
    is_unsure = is_rival.any(axis=1)
    if len(names) == len(cells):
        # Of blocks with the same cell, the order decides.
        paired = linear_sum_assignment(km**2 + 1e-6 * abs(sites[:, None] - sites))[1]
        if km[sites, paired].max() <= REACH_KM:
            is_moved = km[sites, paired] != km.diagonal()
            could_be_in_order = km.diagonal().max() < _CLEARLY_NEARER * km[sites, paired].max()
            chosen, is_unsure = paired, is_moved & could_be_in_order
    distances = km[sites, chosen]
    near = distances <= REACH_KM
    if (is_unsure & near).any():
        statement = (
            f"It is unclear which of its places was asked for {listing(names[is_unsure & near])}, "
            "so the nearer was taken. Give all the sites of the request, in its order."
        )
        reading.doubts.append((statement, ()))
    reading.distances = dict(zip(names[near], distances[near], strict=True))
    return dict(zip(names[near], chosen[near], strict=True))
