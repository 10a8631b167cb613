"""From an xarray dataset to rows."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Iterator
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from skprob._runtime.problems import quote
from skprob.io._weather._grids import blend
from skprob.io._weather._join import TURN, merge_rows
from skprob.io._weather._keys import find_keys, key_columns
from skprob.io._weather._places import Places, find_places
from skprob.io._weather._request import Reading, Request
from skprob.io._weather._variables import Variable, describe

if TYPE_CHECKING:
    import xarray as xr

_STANDARD_NAMES = {
    "forecast_reference_time": "issue_time",
    "time": "time",
    "forecast_period": "lead",
    "realization": "member",
    "latitude": "latitude",
    "longitude": "longitude",
}
_ROW_KEYS = ("model", "member", "issue_time", "lead", "time")
_HEIGHT = re.compile(r"height(_?above_?ground)?_?\d*|heights|hub_?height|agl", re.IGNORECASE)
_METRES = ("m", "meter", "meters", "metre", "metres")
_PRESSURES = {"hpa": 1, "mb": 1, "mbar": 1, "millibar": 1, "millibars": 1, "pa": 0.01}
GROUND_LEVELS = ("surface", "heightAboveGround", "meanSea")
_REANALYSES = ("ea", "ei", "e4", "e5", "l5", "rr", "ur")  # Classes of ECMWF's archive.


def read_datasets(datasets: Iterable[xr.Dataset], request: Request, reading: Reading) -> None:
    """Fill `reading` from the datasets of one file. Of its grids, a site takes the finest."""
    ranked: dict[tuple[float, bool], list[pd.DataFrame]] = {}
    known_grids: dict[str, Places] = {}
    kinds, covered = set(), False
    for dataset in datasets:
        dataset, keys = _with_keys(dataset, request)
        grid = dataset.attrs.get("skprob_grid", "")
        places = known_grids.get(grid) or find_places(dataset, keys, request)
        if grid:
            known_grids[grid] = places
        reading.extents.append(places.extent)
        covered |= bool(places.stencils)
        for array, table in _read_variables(dataset, keys, places, request, reading):
            kinds.add(array.attrs.get("GRIB_dataType"))
            spacing = round(max(stencil.spacing_km for stencil in places.stencils.values()), 1)
            over_time = array.attrs.get("GRIB_stepType", "instant") != "instant"
            ranked.setdefault((spacing, over_time), []).append(table)
    reading.is_analysis = kinds == {"an"}
    reading.misses_sites = bool(reading.extents) and not covered
    if ranked:
        tables = [merge_rows(ranked[rank]) for rank in sorted(ranked)]
        reading.table = merge_rows(tables, first_wins=True)


def _with_keys(dataset: xr.Dataset, request: Request) -> tuple[xr.Dataset, dict[str, Hashable]]:
    keys = find_keys(dataset.variables, request)
    for name, variable in dataset.variables.items():
        part = _STANDARD_NAMES.get(variable.attrs.get("standard_name", ""))
        if variable.attrs.get("cf_role") == "timeseries_id":
            part = "site"
        if part and part not in keys and name not in keys.values():
            keys[part] = name
    if "issue_time" not in keys and "time" in keys:
        time = dataset[keys["time"]]
        # Times that are crossed with lead times can only be those of the runs.
        crossed = "lead" in keys and not set(dataset[keys["lead"]].dims) <= set(time.dims)
        if crossed or ("lead" in keys and _says_issue_time(time)):
            keys["issue_time"] = keys.pop("time")
        elif stated := _stated_issue_time(dataset, request):
            dataset, keys["issue_time"] = dataset.assign_coords(issue_time=stated), "issue_time"
    return dataset, keys


def _says_issue_time(time: xr.DataArray) -> bool:
    return time.attrs.get("standard_name") == "forecast_reference_time"


def _stated_issue_time(dataset: xr.Dataset, request: Request) -> np.datetime64 | None:
    name = find_keys(set(dataset.attrs) - {"time"}, request).get("issue_time")
    text = dataset.attrs.get(name)
    if not isinstance(text, str) or not re.match(r"\d{4}-\d\d-\d\d[T ]\d\d", text):
        return None
    moment = pd.to_datetime(text, utc=True, errors="coerce")
    return None if pd.isna(moment) else moment.tz_localize(None).to_datetime64()


def _read_variables(
    dataset: xr.Dataset,
    keys: dict[str, Hashable],
    places: Places,
    request: Request,
    reading: Reading,
) -> Iterator[tuple[xr.DataArray, pd.DataFrame]]:
    """Each variable that is wanted, with its rows."""
    row_keys = {part: keys[part] for part in _ROW_KEYS if part in keys}
    # ERA5 spreads final and preliminary values over "expver", each where the other is missing.
    row_dims = {dim for name in row_keys.values() for dim in dataset[name].dims} | {"expver"}
    names = [str(name) for name in dataset.data_vars]
    taken: set[str] = set()
    for name, array in dataset.data_vars.items():
        is_weather = array.dtype.kind in "fiu" and set(places.dims) <= set(array.dims)
        dims = [dim for dim in array.dims if dim in row_dims]
        is_fixed = not dims and any(dataset.sizes.get(dim, 1) > 1 for dim in row_dims)
        if name in keys.values() or not is_weather or is_fixed or _is_bounds(array, dataset):
            continue
        variable = describe(str(name), array.attrs, names)
        levels = [dim for dim in array.dims if dim not in (*dims, *places.dims)]
        columns, near_ground = _name_levels(variable, array, levels)
        if taken & set(columns):
            columns, _ = _name_levels(Variable(f"other_{name}"), array, levels)
        taken |= set(columns)
        reading.offered += [str(name), *columns]
        wanted = [request.wants(str(name), column) for column in columns]
        if not any(wanted) or not places.stencils or not (near_ground or request.variables):
            continue

        rows = _key_rows(dataset, row_keys, dims, array)
        others = [dim for dim in array.dims if dim not in places.dims]
        order = [others.index(dim) for dim in (*dims, *levels)]
        tables = []
        picked = places.pick(array.variable)
        for (site, stencil), values in zip(places.stencils.items(), picked, strict=True):
            values = blend(variable.convert(values), stencil.weights, variable.is_direction)
            block = np.transpose(values, order).reshape(len(rows), len(columns))
            table = pd.DataFrame(block, columns=columns).loc[:, wanted]
            if variable.role in ("u", "v") and _follows_grid(array, dataset, stencil.turn, reading):
                turn = np.inf if np.isnan(stencil.turn) else stencil.turn
                table = table.assign(**{TURN + column: turn for column in table})
            tables.append(pd.concat([rows, table], axis=1))
            if site is not None:
                tables[-1]["site"] = site
        yield array, pd.concat(tables, ignore_index=True)


def _is_bounds(array: xr.DataArray, dataset: xr.Dataset) -> bool:
    bounds = (variable.attrs.get("bounds") for variable in dataset.variables.values())
    return "grid_mapping_name" in array.attrs or array.name in bounds


def _key_rows(
    dataset: xr.Dataset, keys: dict[str, Hashable], dims: list[Hashable], array: xr.DataArray
) -> pd.DataFrame:
    sizes = {dim: dataset.sizes[dim] for dim in dims}
    flat = {}
    for name in keys.values():
        key = dataset[name].variable
        key = key.squeeze([d for d in key.dims if d not in sizes and key.sizes[d] == 1])
        if set(key.dims) <= set(sizes):
            flat[name] = key.set_dims(sizes).values.ravel()
    lead = keys.get("lead", keys.get("time"))
    unit = str(dataset[lead].attrs.get("units", "")) if lead else ""
    rows = key_columns(pd.DataFrame(flat or dict.fromkeys(dataset.coords, ())), keys, "UTC", unit)
    if array.attrs.get("GRIB_marsClass") in _REANALYSES:
        rows = rows.drop(columns="issue_time", errors="ignore")
    return rows


def _name_levels(
    variable: Variable, array: xr.DataArray, levels: list[Hashable]
) -> tuple[list[str], bool]:
    """A column name for each level, and whether the levels are near the ground."""
    heights: list[float | None] = [None]
    labels, height_dim = [], None
    for dim in levels:
        unit = str(array[dim].attrs.get("units", "")).lower()
        if _is_height(array[dim]) and dim in array.coords:
            heights, height_dim = array[dim].values.astype(float).tolist(), dim
            labels.append([""] * len(heights))
        elif unit in _PRESSURES:
            labels.append([f"{level * _PRESSURES[unit]:g}hPa" for level in array[dim].values])
        elif array.sizes[dim] > 1 or dim == array.attrs.get("GRIB_typeOfLevel"):
            labels.append(["" if dim in GROUND_LEVELS else f"{dim}{v}" for v in array[dim].values])
        else:
            labels.append([""])
    if len(heights) == 1 and (variable.height or re.search(r"\d", variable.name)):
        heights = [None] if variable.height or not variable.role else heights
    if heights == [None] and variable.role and variable.height is None:
        own = array.encoding.get("coordinates", " ".join(map(str, array.coords))).split()
        scalars = [c for n, c in array.coords.items() if n in own and not c.ndim and _is_height(c)]
        heights = [float(scalars[0])] if len(scalars) == 1 else heights
    columns = []
    for position in product(*(range(len(level)) for level in labels)):
        level = "_".join(
            filter(None, (names[i] for names, i in zip(labels, position, strict=True)))
        )
        height = heights[position[levels.index(height_dim)] if height_dim else 0]
        columns.append(
            variable.column(height, f"{height:g}m_{level}" if height and level else level)
        )
    return columns, not any(map(any, labels))


def _is_height(coordinate: xr.DataArray) -> bool:
    unit = str(coordinate.attrs.get("units", "")).lower()
    if coordinate.dtype.kind not in "fiu" or coordinate.attrs.get("positive") == "down":
        return False
    named = _HEIGHT.fullmatch(str(coordinate.name)) is not None
    if named or coordinate.attrs.get("standard_name") == "height":
        return unit in ("", *_METRES)
    return unit in _METRES and coordinate.name in ("z", "level", "lev", "altitude", "alt")


def _follows_grid(array: xr.DataArray, dataset: xr.Dataset, turn: float, reading: Reading) -> bool:
    """Whether a component of the wind lies along an axis of a grid that is turned from north."""
    mapping = str(array.attrs.get("grid_mapping", array.encoding.get("grid_mapping", "")))
    grid = array.attrs.get("GRIB_gridType", mapping)
    if turn == 0 or (np.isnan(turn) and not re.search("lambert|rotated|polar|projection", grid)):
        return False
    if "GRIB_uvRelativeToGrid" in array.attrs:
        return bool(array.attrs["GRIB_uvRelativeToGrid"])
    said = f"{array.attrs.get('standard_name', '')} {array.name}".lower()
    if re.search(r"\b[xy]_wind|\bgrid_", said) or "MAP_PROJ" in dataset.attrs:  # The last is WRF.
        return True
    if not re.search("eastward|northward", said) and not abs(np.sin(turn / 2)) < 0.01:
        statement = (
            f"It does not say whether {quote(array.name)} follows the grid's axes or points east "
            "and north, so it was not turned. Speeds are right, but directions may not be."
        )
        reading.doubts.append((statement, ()))
    return False
