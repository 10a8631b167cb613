"""The heights and other levels of a dataset's variable (CF conventions, sections 4.3 and 5.7)."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from skprob._data.validation import FloatArray
from skprob.io._weather._variables import HIGHEST, Variable, describe, height_in

if TYPE_CHECKING:
    import xarray as xr

GROUND_LEVELS = ("surface", "heightAboveGround", "meanSea")
METRES = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres", "m agl", "m above ground"), 1.0),
    **dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1000.0),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
}
HECTOPASCALS = {"hpa": 1, "mb": 1, "mbar": 1, "millibar": 1, "millibars": 1, "pa": 0.01}
_HEIGHT = re.compile(r"height(_?above_?ground)?_?\d*|heights|hub_?height|agl", re.IGNORECASE)
_NOT_ABOVE_GROUND = re.compile(r"altitude|sea|msl|geoid|geopot|elevation|depth|layer|hybrid")
_ALOFT = re.compile(r"pressure|isobar|hybrid|sigma|model.?level|theta|vorticity|bottom_top")
_STATISTICS = re.compile(r"percentile|quantile|threshold")
_SCREEN_HEIGHT = 2  # Metres. That of thermometers, which is no wind's.


@dataclass(frozen=True)
class Levels:
    """A column name for each level of a variable."""

    columns: list[str]
    are_near_ground: bool
    # Whether they may be as low as a rotor, though the file does not give them as heights.
    may_be_low: bool = False


def name_levels(
    variable: Variable, array: xr.DataArray, dims: list[Hashable], dataset: xr.Dataset
) -> Levels:
    """The columns of a variable whose `dims` are neither places nor times nor members."""
    heights: list[float | None] = [None]
    labels, height_dim, is_aloft = [], None, False
    for dim in dims:
        unit = _unit(array[dim])
        if height_dim is None and (metres := _heights_along(dim, dataset)) is not None:
            heights, height_dim = metres.tolist(), dim
            labels.append([""] * len(heights))
        elif unit in HECTOPASCALS:
            labels.append([f"{level * HECTOPASCALS[unit]:g}hPa" for level in array[dim].values])
        elif array.sizes[dim] > 1 or dim == array.attrs.get("GRIB_typeOfLevel"):
            labels.append(["" if dim in GROUND_LEVELS else f"{dim}{v}" for v in array[dim].values])
        else:
            labels.append([""])
        is_aloft |= any(labels[-1]) and _is_aloft(array[dim])
    if variable.role:
        scalars = _own_scalars(array)
        if height_dim is None:
            heights = [_scalar_height(variable, scalars, dataset)]
        if statistics := [c for c in scalars if _STATISTICS.search(str(c.name))]:
            name = f"{variable.name}_{statistics[0].name}{statistics[0].item()}"
            variable = replace(variable, name=name, role=None, height=None)
    if len(heights) == 1 and (not heights[0] if variable.role else re.search(r"\d", variable.name)):
        heights = [None]
    columns = []
    for position in product(*(range(len(level)) for level in labels)):
        level = "_".join(
            filter(None, (names[i] for names, i in zip(labels, position, strict=True)))
        )
        height = heights[position[dims.index(height_dim)] if height_dim else 0]
        columns.append(
            variable.column(height, f"{height:g}m_{level}" if height and level else level)
        )
    return Levels(columns, not any(map(any, labels)), not is_aloft)


def _unit(coordinate: xr.DataArray) -> str:
    return str(coordinate.attrs.get("units", "")).lower().strip()


def _words(coordinate: xr.DataArray) -> str:
    attrs = coordinate.attrs
    return f"{coordinate.name} {attrs.get('standard_name')} {attrs.get('long_name')}".lower()


def _in_metres(coordinate: xr.DataArray) -> FloatArray:
    return coordinate.values.astype(float) * METRES.get(_unit(coordinate), 1)


def _heights_along(dim: Hashable, dataset: xr.Dataset) -> FloatArray | None:
    """The heights may be the dimension's own coordinate, or another variable along it."""
    names = [name for name, other in dataset.variables.items() if other.dims == (dim,)]
    for name in sorted(names, key=lambda name: name != dim):
        coordinate = dataset[name]
        is_customary = name in ("z", "level", "lev", "altitude", "alt") and name == dim
        if _is_height(coordinate, is_customary) and np.isfinite(coordinate.values).all():
            return _in_metres(coordinate)
    return None


def _is_height(coordinate: xr.DataArray, is_customary: bool = False) -> bool:
    attrs, unit = coordinate.attrs, _unit(coordinate)
    positive = str(attrs.get("positive")).lower()
    if coordinate.dtype.kind not in "fiu" or positive == "down":
        return False
    if attrs.get("standard_name") == "height" or _HEIGHT.fullmatch(str(coordinate.name)):
        return unit in ("", *METRES)
    words = _words(coordinate)
    is_vertical = positive == "up" or attrs.get("axis") == "Z" or "height" in words
    is_above_ground = is_vertical and not _NOT_ABOVE_GROUND.search(words)
    return unit in METRES and (is_customary or is_above_ground)


def _is_aloft(coordinate: xr.DataArray) -> bool:
    if _unit(coordinate) in METRES and coordinate.dtype.kind in "fiu":
        return bool(_in_metres(coordinate).min() > HIGHEST)
    return _unit(coordinate) in HECTOPASCALS or bool(_ALOFT.search(_words(coordinate)))


def _own_scalars(array: xr.DataArray) -> list[xr.DataArray]:
    """xarray hands every scalar coordinate to every variable, whichever the file meant."""
    own = (array.encoding.get("coordinates") or " ".join(map(str, array.coords))).split()
    return [c for name, c in array.coords.items() if name in own and not c.ndim]


def _scalar_height(
    variable: Variable, scalars: list[xr.DataArray], dataset: xr.Dataset
) -> float | None:
    """The height that a wind's scalar coordinate states, unless it is another variable's."""
    is_bare = variable.height is None
    found = [c for c in scalars if _is_height(c, is_bare and c.name in ("z", "level", "lev"))]
    if len(found) != 1 or not (height := float(_in_metres(found[0]))) > 0:
        return None
    if is_bare or height == variable.height:
        return height
    # Fields at several heights that were merged keep the coordinate of just one of them.
    for name, other in dataset.data_vars.items():
        if any(c.name == found[0].name for c in _own_scalars(other)):
            named = describe(str(name), other.attrs).height or height_in(str(name))
            stated = height_in(str(other.attrs.get("long_name", "")))
            is_confirmed = name == variable.name and stated == variable.height
            if named == height or height <= _SCREEN_HEIGHT or is_confirmed:
                return None
    return height
