"""The horizontal dimensions of a dataset, and its values at the sites."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from skprob._data.sites import PLACE
from skprob._data.validation import FloatArray
from skprob._runtime.problems import listing
from skprob.io._weather import _grids
from skprob.io._weather._grids import Stencils
from skprob.io._weather._missing import without_missing
from skprob.io._weather._request import Request, RequestError, match_names

if TYPE_CHECKING:
    import xarray as xr

_X_AXIS = re.compile(r"x\d?|rlon|west_east|projection_x_coordinate|grid_longitude")
_MOST_VALUES = 2**25  # In memory at once. A GRIB field is unpacked whole, however little is used.
_MOST_SITES = 1000
_MOST_GRIDS = 16
# The files of an archive share a few grids, in which the sites are looked up once.
_looked_up: dict[bytes, tuple[Stencils, str]] = {}


@dataclass(frozen=True, eq=False)
class Places:
    """The sites that a grid covers, and their stencils. The site None is a file's only place."""

    dims: tuple[Hashable, ...]
    sites: list[Hashable]
    stencils: Stencils
    extent: str = ""

    def pick(self, array: xr.Variable) -> FloatArray:
        """The values at the sites' points, which become the last two axes."""
        if not self.dims:
            values = np.asarray(array.values, dtype=float)[..., None, None]
            return without_missing(values.repeat(len(self.sites), axis=-2), array)
        others = [dim for dim in array.dims if dim not in self.dims]
        longest = max(others, key=array.sizes.__getitem__, default=None)
        if array.size > _MOST_VALUES and longest and (half := array.sizes[longest] // 2):
            halves = [self.pick(array[{longest: s}]) for s in (slice(half), slice(half, None))]
            return np.concatenate(halves, others.index(longest))
        points = self.stencils.points
        box = array[
            {d: slice(p.min(), p.max() + 1) for d, p in zip(self.dims, points, strict=True)}
        ]
        values = box.load().transpose(*others, *self.dims).values
        return without_missing(values[(..., *(p - p.min() for p in points))].astype(float), array)


def find_places(dataset: xr.Dataset, keys: dict[str, Hashable], request: Request) -> Places:
    """Look the sites up in a dataset: by name if it has them, and otherwise by coordinates."""
    labels = dataset[keys["site"]] if "site" in keys else None
    if labels is not None and labels.ndim <= 1:
        names = pd.Index([n.decode() if isinstance(n, bytes) else n for n in labels.values.flat])
        found = match_names(names if request.sites is None else request.sites.index, names)
        numbered = names.dtype.kind in "iu" and request.places is not None and "latitude" in keys
        whole = request.sites is None and request.method == "mean"
        if (found or request.places is None) and not numbered and not whole:
            stencils = _grids.single_points(np.array(list(found.values()), dtype=int))
            return Places(labels.dims, list(found), stencils, f"the sites {listing(names)}")
    if not set(PLACE) <= set(keys):
        if any(_X_AXIS.fullmatch(str(dim)) for dim in dataset.dims):
            raise RequestError(
                "The grid has no latitudes and longitudes. Add them as coordinates, or choose a "
                "point with xarray, and pass the dataset."
            )
        return Places((), [only_site(request)], _grids.single_points(np.zeros(1, int)))

    times = {d for part in ("time", "issue_time") if part in keys for d in dataset[keys[part]].dims}
    latitude, longitude = (
        dataset[keys[part]].variable.isel(dict.fromkeys(times, 0), missing_dims="ignore")
        for part in PLACE
    )
    dims = tuple(dict.fromkeys(latitude.dims + longitude.dims))
    if latitude.ndim == 2 and _is_x_axis(dataset, dims[0]):
        dims = dims[::-1]
    north, east = (
        np.atleast_1d(c.transpose(*dims, missing_dims="ignore").values).astype(float)
        for c in (latitude, longitude)
    )
    # Coordinates that were never written hold a huge number.
    north, east = (np.where(abs(c) < 1e30, c, np.nan) for c in (north, east))
    shape = tuple(dataset.sizes[dim] for dim in dims) or (1,)
    if request.places is None:
        return _without_places(dims, shape, _grids.extent(north, east), request)
    stencils, area = _look_up(north, east, shape, request.places.to_numpy(float), request.method)
    if latitude.ndim == 2 and _runs_backwards(dataset, dims[1]):
        stencils = replace(stencils, turn=stencils.turn + np.pi)
    return Places(dims, list(request.places.index[stencils.sites]), stencils, area)


def _look_up(
    north: FloatArray, east: FloatArray, shape: tuple[int, ...], places: FloatArray, method: str
) -> tuple[Stencils, str]:
    digest = hashlib.sha256(repr((shape, north.shape, method)).encode())
    for numbers in (north, east, places):
        digest.update(numbers.tobytes())
    if known := _looked_up.get(key := digest.digest()):
        return known
    if len(shape) == 2 and north.ndim == 1 and shape != (1, 1):
        stencils = _grids.on_axes(north, east, places, method)
    elif len(shape) == 2 and min(shape) > 1:
        stencils = _grids.on_projection(_grids.unit_vectors(north, east), places, method)
    else:
        vectors = _grids.unit_vectors(north, east).reshape(-1, 3)
        stencils = _grids.among_points(vectors, places, method)
        stencils = replace(stencils, points=np.unravel_index(stencils.points[0], shape))
    if len(_looked_up) >= _MOST_GRIDS:
        _looked_up.clear()
    _looked_up[key] = found = stencils, _grids.extent(north, east)
    return found


def only_site(request: Request) -> Hashable:
    """The site that a file is taken to be for when it does not say where it is."""
    if request.sites is None:
        return None
    if len(request.sites) > 1:
        raise RequestError(
            f"It names no sites and gives no coordinates, so it cannot serve all of "
            f"{listing(request.sites.index)}. Add a column 'site'.",
            ("site", "COLUMN"),
        )
    return request.sites.index[0]


def _without_places(
    dims: tuple[Hashable, ...], shape: tuple[int, ...], area: str, request: Request
) -> Places:
    size = int(np.prod(shape))
    if size == 1 or (request.sites is None and request.method == "mean"):
        points = np.unravel_index(np.arange(size)[None], shape)
        stencils = Stencils(np.arange(1), points, np.full((1, size), 1 / size), turn=np.nan)
        return Places(dims, [only_site(request)], stencils, area)
    if request.sites is None and len(shape) == 1 and size <= _MOST_SITES:
        return Places(dims, list(range(size)), _grids.single_points(np.arange(size), np.nan), area)
    raise RequestError(
        f"It holds a grid over {area}. Give the latitude and longitude of each site in sites, "
        "or take the mean of the whole grid with no sites and the method 'mean'."
    )


def _is_x_axis(dataset: xr.Dataset, dim: Hashable) -> bool:
    attrs = dataset[dim].attrs
    names = (dim, attrs.get("standard_name"), attrs.get("axis"))
    return any(_X_AXIS.fullmatch(str(name).lower()) for name in names)


def _runs_backwards(dataset: xr.Dataset, dim: Hashable) -> bool:
    if dim in dataset.coords:
        return bool(dataset[dim][0] > dataset[dim][-1])
    return any(array.attrs.get("GRIB_iScansNegatively") for array in dataset.data_vars.values())
