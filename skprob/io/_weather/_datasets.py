"""From an xarray dataset to rows."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from skprob._data.validation import FloatArray
from skprob._runtime.problems import quote
from skprob.io._weather._grids import blend
from skprob.io._weather._join import TURN, merge_rows
from skprob.io._weather._keys import find_keys, key_columns
from skprob.io._weather._levels import name_levels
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
_AXES = {"degrees_north": "latitude", "degrees_east": "longitude"}
_ROW_KEYS = ("model", "member", "issue_time", "lead", "time")
_REANALYSES = ("ea", "ei", "e4", "e5", "l5", "rr", "ur")  # Classes of ECMWF's archive.
_LONGEST_RUN = np.timedelta64(36, "D")
# The attributes by which the GRIB reader names a grid, and says how little a field is preferred.
GRID, RANK = "skprob_grid", "skprob_rank"


@dataclass
class _Block:
    """Variables at the same places and times. Each has a row for each site."""

    rank: tuple[float, int]
    places: Places
    rows: pd.DataFrame
    columns: dict[str, FloatArray]

    def absorb(self, other: _Block) -> bool:
        """Take the other's columns, if they fit beside these."""
        is_alike = self.rank == other.rank and self.places is other.places
        fits = is_alike and self.columns.keys().isdisjoint(other.columns)
        if fits := fits and self.rows.equals(other.rows):
            self.columns |= other.columns
        return fits

    def to_frame(self) -> pd.DataFrame:
        """A row for each site and time."""
        site, row = np.indices((len(self.places.sites), len(self.rows))).reshape(2, -1)
        values = pd.DataFrame({name: column.ravel() for name, column in self.columns.items()})
        table = pd.concat([self.rows.take(row).reset_index(drop=True), values], axis=1)
        if self.places.sites != [None]:
            table["site"] = pd.Index(self.places.sites, tupleize_cols=False).take(site)
        return table


def read_datasets(datasets: Iterable[xr.Dataset], request: Request, reading: Reading) -> None:
    """Fill `reading` from the datasets of one file. Of its grids, a site takes the finest."""
    blocks: list[_Block] = []
    grids: dict[str, Places] = {}
    kinds, covered = set(), False
    for whole in datasets:
        for dataset, keys, places in _parts(whole, request, reading, grids):
            reading.extents.append(places.extent)
            covered |= bool(places.sites)
            if places.stencils.distance_km is not None:
                reading.distances |= zip(places.sites, places.stencils.distance_km, strict=True)
            for array, block in _read_variables(dataset, keys, places, request, reading):
                kinds.add("an" if _wgrib2_kind(dataset, keys) in (1, 2) else _data_type(array))
                if not any(earlier.absorb(block) for earlier in blocks):
                    blocks.append(block)
    reading.is_analysis = kinds == {"an"}
    reading.misses_sites = bool(reading.extents) and not covered
    if ranks := sorted({block.rank for block in blocks}):
        tables = [merge_rows([b.to_frame() for b in blocks if b.rank == rank]) for rank in ranks]
        reading.table = merge_rows(tables, first_wins=True) if len(tables) > 1 else tables[0]


def _data_type(array: xr.DataArray) -> str | None:
    return array.attrs.get("GRIB_dataType")


def _parts(
    whole: xr.Dataset, request: Request, reading: Reading, grids: dict[str, Places]
) -> Iterator[tuple[xr.Dataset, dict[str, Hashable], Places]]:
    """A dataset, and then each wind that has times or a grid of its own, as THREDDS gives them."""
    dataset, keys = _with_keys(whole, request)
    grid = dataset.attrs.get(GRID, "")
    places = grids.get(grid) or find_places(dataset, keys, request)
    if grid:
        grids[grid] = places
    apart = [
        name for name in whole.data_vars if _stands_apart(dataset[name], dataset, keys, places)
    ]
    yield dataset.drop_vars(set(apart) - set(keys.values())), keys, places
    names = [str(name) for name in whole.data_vars]
    for name in apart:
        variable = describe(str(name), whole[name].attrs, names)
        if not variable.role or name in keys.values():
            continue
        part = whole.drop_dims(set(whole.dims) - set(whole[name].dims))
        others = set(part.data_vars) - {name, *find_keys(part.variables, request).values()}
        part, its_keys = _with_keys(part.drop_vars(others), request)
        is_placed = ("latitude" in its_keys) == ("latitude" in keys)
        if is_placed and {"time", "lead"} & set(its_keys):
            its_places = find_places(part, its_keys, request)
            if not _stands_apart(part[name], part, its_keys, its_places):
                yield part, its_keys, its_places
                continue
        reading.offered.append(str(name))
        if request.wants(str(name), variable.column()):
            reading.lost_winds[f"{quote(name)} along {whole[name].dims}"] = True


def _row_dims(dataset: xr.Dataset, keys: dict[str, Hashable]) -> set[Hashable]:
    # ERA5 spreads final and preliminary values over "expver", each where the other is missing.
    return {d for part in _ROW_KEYS if part in keys for d in dataset[keys[part]].dims} | {"expver"}


def _stands_apart(
    array: xr.DataArray, dataset: xr.Dataset, keys: dict[str, Hashable], places: Places
) -> bool:
    """Whether a variable lacks the places or the times of its dataset."""
    row_dims = _row_dims(dataset, keys)
    others = [dim for dim in array.dims if dim not in row_dims]
    is_fixed = len(others) == array.ndim and any(dataset.sizes.get(d, 1) > 1 for d in row_dims)
    has_other_times = any(dataset[dim].dtype.kind == "M" for dim in others)
    return is_fixed or has_other_times or not set(places.dims) <= set(array.dims)


def _with_keys(dataset: xr.Dataset, request: Request) -> tuple[xr.Dataset, dict[str, Hashable]]:
    keys = find_keys(dataset.variables, request)
    for name, variable in dataset.variables.items():
        part = _STANDARD_NAMES.get(variable.attrs.get("standard_name", ""))
        if variable.attrs.get("cf_role") == "timeseries_id":
            part = "site"
        if part is None and name in dataset.coords:
            part = _AXES.get(str(variable.attrs.get("units")))
        if part and part not in keys and name not in keys.values():
            keys[part] = name
    if "issue_time" not in keys and "time" in keys:
        time = dataset[keys["time"]]
        # Times that are crossed with lead times can only be those of the runs.
        crossed = "lead" in keys and not set(dataset[keys["lead"]].dims) <= set(time.dims)
        if crossed or ("lead" in keys and _says_issue_time(time)):
            keys["issue_time"] = keys.pop("time")
        elif _wgrib2_kind(dataset, keys) == 2:
            dataset, keys["issue_time"] = dataset.assign_coords(issue_time=time), "issue_time"
        elif stated := _stated_issue_time(dataset, request) or _wgrib2_issue_time(dataset, keys):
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


def _wgrib2_kind(dataset: xr.Dataset, keys: dict[str, Hashable]) -> int | None:
    """1 is one analysis, 2 is several, 3 is the forecasts of one run, and 0 is a mixture."""
    attrs = dataset[keys["time"]].attrs if "time" in keys else {}
    return attrs.get("reference_time_type", 3) if "reference_date" in attrs else None


def _wgrib2_issue_time(dataset: xr.Dataset, keys: dict[str, Hashable]) -> np.datetime64 | None:
    time, kind = dataset[keys["time"]], _wgrib2_kind(dataset, keys)
    if kind not in (1, 3) or time.dtype.kind != "M":
        return None
    text = str(time.attrs["reference_date"])
    moment = pd.to_datetime(text, format="%Y.%m.%d %H:%M:%S UTC", errors="coerce").to_datetime64()
    # Files that were joined along time keep the attribute of the first.
    leads, longest = time.values - moment, _LONGEST_RUN * (kind == 3)
    return moment if ((leads >= 0 * longest) & (leads <= longest)).all() else None


def _read_variables(
    dataset: xr.Dataset,
    keys: dict[str, Hashable],
    places: Places,
    request: Request,
    reading: Reading,
) -> Iterator[tuple[xr.DataArray, _Block]]:
    """Each variable that is wanted, with its values at the sites."""
    row_keys = {part: keys[part] for part in _ROW_KEYS if part in keys}
    row_dims, stencils = _row_dims(dataset, keys), places.stencils
    names = [str(name) for name in dataset.data_vars]
    taken: set[str] = set()
    for name, array in dataset.data_vars.items():
        if name in keys.values() or array.dtype.kind not in "fiu" or _is_bounds(array, dataset):
            continue
        variable = describe(str(name), array.attrs, names)
        dims = [dim for dim in array.dims if dim in row_dims]
        level_dims = [dim for dim in array.dims if dim not in (*dims, *places.dims)]
        levels = name_levels(variable, array, level_dims, dataset)
        if taken & set(levels.columns):
            levels = name_levels(Variable(f"other_{name}"), array, level_dims, dataset)
        taken |= set(levels.columns)
        reading.offered += [str(name), *levels.columns]
        wanted = [i for i, column in enumerate(levels.columns) if request.wants(str(name), column)]
        if not wanted or not places.sites:
            continue
        if not (levels.are_near_ground or request.variables):
            if variable.role:
                where = " and ".join(map(quote, level_dims))
                reading.lost_winds[f"{quote(name)} on {where}"] = levels.may_be_low
            continue

        rows = _key_rows(dataset, row_keys, dims, array)
        others = [dim for dim in array.dims if dim not in places.dims]
        order = [*map(others.index, level_dims), len(others), *map(others.index, dims)]
        values = variable.convert(places.pick(array.variable))
        values = blend(values, stencils.weights, variable.is_direction).transpose(order)
        values = values.reshape(len(levels.columns), len(places.sites), len(rows))
        columns = {levels.columns[i]: values[i] for i in wanted}
        if variable.role:
            reading.winds += columns
            _doubt_scanning(array, dataset, reading)
        if variable.role in ("u", "v") and _follows_grid(array, dataset, stencils.turn, reading):
            turn = np.nan_to_num(np.reshape(stencils.turn, (-1, 1)), nan=np.inf)
            columns |= {TURN + c: np.broadcast_to(turn, values.shape[1:]) for c in columns}
        is_over_time = array.attrs.get("GRIB_stepType", "instant") != "instant"
        rank = round(stencils.spacing_km, 1), is_over_time + 2 * dataset.attrs.get(RANK, 0)
        yield array, _Block(rank, places, rows, columns)


def _doubt_scanning(array: xr.DataArray, dataset: xr.Dataset, reading: Reading) -> None:
    flags = ("GRIB_iScansNegatively", "GRIB_jPointsAreConsecutive")
    if GRID not in dataset.attrs and any(array.attrs.get(flag) for flag in flags):
        statement = (
            "It was opened by cfgrib, which may misplace the values of a field that is scanned "
            "westwards or by columns. Give the name of the GRIB file instead."
        )
        reading.doubts.append((statement, ()))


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


def _follows_grid(
    array: xr.DataArray, dataset: xr.Dataset, turn: FloatArray | float, reading: Reading
) -> bool:
    """Whether a component of the wind lies along an axis of a grid that is turned from north."""
    mapping = str(array.attrs.get("grid_mapping", array.encoding.get("grid_mapping", "")))
    grid = array.attrs.get("GRIB_gridType", mapping)
    is_projected = re.search("lambert|rotated|polar|projection", grid)
    if not np.any(turn) or (np.isnan(turn).all() and not is_projected):
        return False
    if "GRIB_uvRelativeToGrid" in array.attrs:
        return bool(array.attrs["GRIB_uvRelativeToGrid"])
    standard = str(array.attrs.get("standard_name", ""))
    if standard in ("eastward_wind", "northward_wind"):
        return False
    said = f"{standard} {array.name}".lower()
    if re.search(r"\b[xy]_wind|\bgrid_", said) or "MAP_PROJ" in dataset.attrs:  # The last is WRF.
        return True
    if not re.search("eastward|northward", said) and not np.all(abs(np.sin(turn / 2)) < 0.01):
        statement = (
            f"It does not say whether {quote(array.name)} follows the grid's axes or points east "
            "and north, so it was not turned. Speeds are right, but directions may not be."
        )
        reading.doubts.append((statement, ()))
    return False
