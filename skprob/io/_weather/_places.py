"""The horizontal dimensions of a dataset, and its values at the sites."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from skprob._data.sites import PLACE
from skprob._data.validation import FloatArray
from skprob._runtime.problems import listing
from skprob.io._weather import _grids
from skprob.io._weather._grids import Stencil
from skprob.io._weather._request import Request, RequestError, match_names

if TYPE_CHECKING:
    import xarray as xr

_X_AXIS = re.compile(r"x\d?|rlon|west_east|projection_x_coordinate|grid_longitude")
_MOST_VALUES = 2**25  # In memory at once. A GRIB field is unpacked whole, however little is used.
_MOST_SITES = 1000


@dataclass
class Places:
    """The stencil of each site that a grid covers. The site None is a file's only place."""

    dims: tuple[Hashable, ...] = ()
    stencils: dict[Hashable, Stencil] = field(default_factory=dict)
    extent: str = ""

    def pick(self, array: xr.Variable) -> list[FloatArray]:
        """For each site, the values at its points, which become the last axis."""
        if not self.dims:
            return [np.asarray(array.values, dtype=float)[..., None] for _ in self.stencils]
        others = [dim for dim in array.dims if dim not in self.dims]
        longest = max(others, key=array.sizes.__getitem__, default=None)
        if array.size > _MOST_VALUES and longest and (half := array.sizes[longest] // 2):
            halves = (self.pick(array[{longest: s}]) for s in (slice(half), slice(half, None)))
            axis = others.index(longest)
            return [np.concatenate(pair, axis) for pair in zip(*halves, strict=True)]
        points = [stencil.points for stencil in self.stencils.values()]
        used = np.concatenate(points, axis=1)
        first, last = used.min(axis=1), used.max(axis=1)
        box = array[{d: slice(a, b + 1) for d, a, b in zip(self.dims, first, last, strict=True)}]
        values = box.load().transpose(*others, *self.dims).values
        return [values[(..., *(np.array(p) - first[:, None]))].astype(float) for p in points]


def find_places(dataset: xr.Dataset, keys: dict[str, Hashable], request: Request) -> Places:
    """Look the sites up in a dataset: by name if it has them, and otherwise by coordinates."""
    labels = dataset[keys["site"]] if "site" in keys else None
    if labels is not None and labels.ndim <= 1:
        names = pd.Index([n.decode() if isinstance(n, bytes) else n for n in labels.values.flat])
        found = match_names(names if request.sites is None else request.sites.index, names)
        numbered = names.dtype.kind in "iu" and request.places is not None and "latitude" in keys
        whole = request.sites is None and request.method == "mean"
        if (found or request.places is None) and not numbered and not whole:
            stencils = {n: Stencil((np.array([i]),), np.ones(1)) for n, i in found.items()}
            return Places(labels.dims, stencils, f"the sites {listing(names)}")
    if not set(PLACE) <= set(keys):
        if any(_X_AXIS.fullmatch(str(dim)) for dim in dataset.dims):
            raise RequestError(
                "The grid has no latitudes and longitudes. Add them as coordinates, or choose a "
                "point with xarray, and pass the dataset."
            )
        return Places((), {only_site(request): Stencil((), np.ones(1))})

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
    shape = tuple(dataset.sizes[dim] for dim in dims) or (1,)
    area = _grids.extent(north, east)
    if request.places is None:
        return Places(dims, _without_places(shape, area, request), area)

    on_axes = len(dims) == 2 and latitude.ndim == 1
    vectors = np.empty(0) if on_axes else _grids.unit_vectors(north, east)
    stencils = {}
    for name, place in zip(request.places.index, request.places.to_numpy(), strict=True):
        if on_axes:
            stencil = _grids.on_axes(north, east, place, request.method)
        elif len(dims) == 2 and min(shape) > 1:
            stencil = _grids.on_projection(vectors, place, request.method)
            if stencil and _runs_backwards(dataset, dims[1]):
                stencil = replace(stencil, turn=stencil.turn + np.pi)
        elif stencil := _grids.among_points(vectors.reshape(-1, 3), place, request.method):
            points = np.unravel_index(stencil.points[0], shape)
            stencil = replace(stencil, points=points, turn=np.nan)
        if stencil:
            stencils[name] = stencil
    return Places(dims, stencils, area)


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


def _without_places(shape: tuple[int, ...], area: str, request: Request) -> dict[Hashable, Stencil]:
    size = int(np.prod(shape))
    if size == 1 or (request.sites is None and request.method == "mean"):
        points = np.unravel_index(np.arange(size), shape)
        return {only_site(request): Stencil(points, np.full(size, 1 / size), turn=np.nan)}
    if request.sites is None and len(shape) == 1 and size <= _MOST_SITES:
        return {i: Stencil((np.array([i]),), np.ones(1), turn=np.nan) for i in range(size)}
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
