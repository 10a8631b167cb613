"""Weather that is a table already."""

import re
import warnings
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_datetime64_any_dtype

from skprob._data.sites import PLACE
from skprob._data.winds import PREVIOUS_DAY
from skprob._runtime.problems import TableError, TableWarning, listing, quote
from skprob.io._read import read_table
from skprob.io._weather import _grids
from skprob.io._weather._join import merge_rows
from skprob.io._weather._keys import find_keys, key_columns
from skprob.io._weather._open_meteo import match_cells
from skprob.io._weather._places import only_site
from skprob.io._weather._request import Reading, Request, RequestError, match_names
from skprob.io._weather._thredds import from_thredds
from skprob.io._weather._variables import describe_column


def open_table(path: Path, request: Request, reading: Reading) -> pd.DataFrame:
    """A file's table. Its time columns keep their names, which tell issue from valid times."""
    options = request.table_options
    untimed: dict[str, Any] = {"time": False} | options
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TableWarning)
        table = read_table(path, **untimed)
        if "time" in options:
            table = table.drop(columns="time", errors="ignore").rename_axis("valid_time")
        elif not _has_times(table, find_keys(table.columns, request)):
            caught.clear()
            table = read_table(path, **options)
    for warning in caught:
        if isinstance(warning.message, TableWarning):
            reading.doubts.append((warning.message.statement, warning.message.settings))
    return table


def _has_times(table: pd.DataFrame, keys: dict[str, Hashable]) -> bool:
    dated = {part for part, name in keys.items() if is_datetime64_any_dtype(table[name])}
    counted = "lead" in keys or ("time" in keys and table[keys["time"]].dtype.kind in "fium")
    return "time" in dated or ("issue_time" in dated and counted)


def read_frame(
    table: pd.DataFrame, request: Request, reading: Reading, was_asked_for: bool = False
) -> None:
    """Fill `reading` from a table with a row for each time, and perhaps run, site and member.

    With `was_asked_for`, its sites are numbered as in a request, and have their cells' coordinates.
    """
    if isinstance(table.index, pd.DatetimeIndex) and table.index.name is None:
        table = table.rename_axis("time")
    levels = [name for name in table.index.names if name is not None and name not in table]
    table = (table.reset_index(levels) if levels else table).reset_index(drop=True)
    if table.empty:
        raise TableError("The table has no rows.")
    table, former = from_thredds(table)
    table = _by_previous_day(table, request)
    keys = find_keys(table.columns, request)
    if not set(PLACE) <= set(keys):
        keys = {part: name for part, name in keys.items() if part not in PLACE}
    rows = key_columns(table, keys, request.table_options.get("timezone"))
    if (missing := rows.isna()).any(axis=None):
        raise TableError(
            f"{missing.any(axis=1).sum()} rows have no {listing(rows.columns[missing.any()])}. "
            "Fill them in or remove them."
        )
    weather = _read_columns(table.drop(columns=list(keys.values())), former, request, reading)
    rows = pd.concat([rows, weather], axis=1)
    if was_asked_for and "site" in rows and "latitude" in keys and request.places is not None:
        cells = table.groupby("site")[list(PLACE)].first()
        rows = _take(rows, rows["site"].to_numpy(), match_cells(cells, request, reading))
    elif "latitude" in keys and not _named_in(rows, request):
        rows = _by_place(rows, table[[keys[part] for part in PLACE]], request, reading)
    elif request.sites is not None:
        rows = _by_name(rows, request, reading)
    reading.misses_sites = not len(rows)
    if len(weather.columns) and len(rows):
        reading.table = merge_rows([rows])


def _by_previous_day(table: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Open-Meteo's previous runs under the names of its live service, unless asked for as they are.

    Where a variable is given for several days, each day becomes rows with a lead time.
    """
    days = {name: int(found[1]) for name in table if (found := PREVIOUS_DAY.search(str(name)))}
    if not days or any(map(PREVIOUS_DAY.search, request.variables or ())):
        return table
    live = {name: PREVIOUS_DAY.sub("", name) for name in days}
    if len(set(live.values()) - set(table)) == len(live):
        return table.rename(columns=live)
    if {"issue_time", "lead"} & set(find_keys(table.columns, request)):
        return table
    days |= {name: 0 for name in live.values() if name in table}
    shared = [name for name in table if name not in days]
    return pd.concat(
        [
            table[shared + [name for name in days if days[name] == day]]
            .rename(columns=live)
            .assign(lead_hours=24 * day)
            for day in sorted(set(days.values()))
        ],
        ignore_index=True,
    )


def _read_columns(
    table: pd.DataFrame, former: dict[str, str], request: Request, reading: Reading
) -> pd.DataFrame:
    headers = [str(name) for name in table.columns]
    columns, left_out = {}, []
    for header, (_, values) in zip(headers, table.items(), strict=True):
        variable = describe_column(header, headers)
        name = variable.column()
        reading.offered += [former.get(header, header), name]
        if not request.wants(former.get(header, header), name):
            continue
        if values.dtype.kind not in "fiub":
            if variable.role and values.notna().any():
                raise TableError(f"The wind {quote(header)} holds text, not numbers.")
            left_out += [header] if values.nunique() > 1 else []
            continue
        if name in columns:
            raise RequestError(
                f"Two columns would both be {quote(name)}.", ("variables", ["NAME", "NAME"])
            )
        reading.winds += [name] if variable.role and values.notna().any() else []
        columns[name] = variable.convert(values.to_numpy(dtype=float, na_value=np.nan))
    if left_out:
        reading.doubts.append((f"{listing(left_out)} hold no numbers, and were left out.", ()))
    return pd.DataFrame(columns, index=table.index)


def _named_in(rows: pd.DataFrame, request: Request) -> bool:
    """Whether the table's names of sites settle the matter, so that coordinates are not needed."""
    if "site" not in rows or request.sites is None or request.places is None:
        return "site" in rows
    labels = pd.Index(rows["site"].unique())
    # Numbers are likely a service's own, which may be in another order than the user's.
    return labels.dtype.kind not in "fiu" and bool(match_names(request.sites.index, labels))


def _by_name(rows: pd.DataFrame, request: Request, reading: Reading) -> pd.DataFrame:
    assert request.sites is not None
    if "site" not in rows:
        stem = pd.Index([Path(reading.name).name.partition(".")[0]])
        named = match_names(request.sites.index, stem)
        return rows.assign(site=next(iter(named)) if named else only_site(request))
    codes, labels = pd.factorize(rows["site"])
    reading.extents.append(f"the sites {listing(labels)}")
    return _take(rows, codes, match_names(request.sites.index, labels))


def _by_place(
    rows: pd.DataFrame, coordinates: pd.DataFrame, request: Request, reading: Reading
) -> pd.DataFrame:
    codes, distinct = pd.MultiIndex.from_frame(coordinates.astype(float)).factorize()
    north, east = np.array(distinct.tolist()).T
    reading.extents.append(_grids.extent(north, east))
    if len(distinct) > 1 and request.method != "nearest":
        raise RequestError("The places of a table are not interpolated.", ("method", "nearest"))
    if request.places is None:
        if len(distinct) > 1 and request.sites is not None:
            raise RequestError(
                "Its places have no names. Give the latitude and longitude of each site in sites."
            )
        if len(distinct) > 1:
            return rows.assign(site=codes)
        return rows if request.sites is None else _by_name(rows, request, reading)
    places = request.places.to_numpy(float)
    stencils = _grids.among_points(_grids.unit_vectors(north, east), places, "nearest")
    names = request.places.index[stencils.sites]
    if stencils.distance_km is not None:
        reading.distances = dict(zip(names, stencils.distance_km, strict=True))
        # A file that is named after a site was fetched for it, whichever cell the service chose.
        if len(distinct) == 1:
            reading.distances |= dict.fromkeys(_named_by_path(names, reading.name), -1.0)
    return _take(rows, codes, dict(zip(names, stencils.points[0][:, 0], strict=True)))


def _named_by_path(sites: pd.Index, name: str) -> list[Hashable]:
    path = Path(name)
    stem = path.name.partition(".")[0]
    words = [stem, re.sub(r"[\W_]\d{4}[\d\W_T]*$", "", stem), path.parent.name]
    return [site for site in match_names(sites, pd.Index(words)) if isinstance(site, str)]


def _take(rows: pd.DataFrame, codes: np.ndarray, found: dict[Hashable, int]) -> pd.DataFrame:
    if not found:
        return rows.iloc[:0]
    groups = pd.Series(codes).groupby(codes).indices
    picks = [groups[code] for code in found.values()]
    sites = pd.Index(list(found), tupleize_cols=False).repeat([len(pick) for pick in picks])
    return rows.take(np.concatenate(picks)).reset_index(drop=True).assign(site=sites)
