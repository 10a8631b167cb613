"""Open NetCDF files and Zarr stores, each as its root and those of its groups that hold winds."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

import numpy as np

from skprob._runtime.optional import import_extra
from skprob._runtime.problems import TableError, quote
from skprob.io._weather._variables import describe

if TYPE_CHECKING:
    import xarray as xr

# SciPy refuses a classic file that is cut short, where netCDF4 fills it up with zeros.
ENGINES = {b"CDF\x01": "scipy", b"CDF\x02": "scipy", b"CDF\x05": "netcdf4", b"\x89HDF": "netcdf4"}
ZARR_MARKS = (".zgroup", ".zmetadata", "zarr.json")
_OPTIONS: dict[str, Any] = {"decode_timedelta": False, "cache": False}


def open_netcdf(path: Path, signature: bytes) -> Iterator[xr.Dataset]:
    """The datasets of a file that begins with one of `ENGINES`."""
    xarray, netcdf = import_extra("xarray", "weather"), import_extra("netCDF4", "weather")
    if ENGINES[signature] == "scipy":
        with xarray.open_dataset(path, engine="scipy", **_OPTIONS) as dataset:
            yield dataset
        return
    # One handle serves all groups. HDF5 may crash on a second one, if the user has a third.
    with netcdf.Dataset(path) as file:
        if signature == b"CDF\x05":
            n_bytes = sum(v.size * np.dtype(v.dtype).itemsize for v in file.variables.values())
            if n_bytes > path.stat().st_size:
                raise TableError("It is cut short: its variables need more bytes than it has.")

        def open_group(group: str | None = None) -> xr.Dataset:
            return xarray.open_dataset(xarray.backends.NetCDF4DataStore(file, group), **_OPTIONS)

        yield from _with_groups(open_group, list(_netcdf_groups(file)))


def _netcdf_groups(parent: Any) -> Iterator[str]:
    for group in parent.groups.values():
        yield group.path.lstrip("/")
        yield from _netcdf_groups(group)


def is_zarr(folder: Path) -> bool:
    """Whether a folder is a Zarr store, or was meant to be one."""
    return folder.suffix == ".zarr" or any(os.path.exists(folder / mark) for mark in ZARR_MARKS)


def open_zarr(path: Path) -> Iterator[xr.Dataset]:
    """The datasets of a store in format 2 or 3."""
    if not _is_group(path):
        if not is_zarr(path):
            raise TableError("The folder holds no weather file.")
        raise TableError(
            "It is no whole Zarr store: it has no '.zgroup' or 'zarr.json' of a group."
        )
    xarray, zarr = import_extra("xarray", "weather"), import_extra("zarr", "weather")
    if (path / "zarr.json").exists() and zarr.__version__.startswith("2."):
        raise TableError("It is in Zarr's format 3, which needs zarr 3. Upgrade zarr and xarray.")

    def open_group(group: str = "") -> xr.Dataset:
        # The consolidated metadata may be older than the arrays.
        folder = path / group
        dataset = xarray.open_dataset(str(folder), engine="zarr", consolidated=False, **_OPTIONS)
        for name in _winds(dataset):
            _check_chunks(zarr.open_array(str(folder / name), mode="r"), dataset[name])
        return dataset

    yield from _with_groups(open_group, [g.relative_to(path).as_posix() for g in _subgroups(path)])


def _is_group(folder: Path) -> bool:
    if (folder / "zarr.json").exists():
        return json.loads((folder / "zarr.json").read_bytes()).get("node_type") == "group"
    return (folder / ".zgroup").exists()


def _subgroups(parent: Path) -> Iterator[Path]:
    for folder in sorted(parent.iterdir()):
        if folder.is_dir() and not folder.is_symlink() and _is_group(folder):
            yield folder
            yield from _subgroups(folder)


def _check_chunks(stored: Any, wind: xr.DataArray) -> None:
    """Zarr makes up a chunk that is not there. Unless it does so with gaps, it makes up a calm."""
    fill = stored.fill_value
    marks = (wind.encoding.get(key) for key in ("_FillValue", "missing_value"))
    if fill is not None and (np.isnan(fill) or any(np.any(fill == mark) for mark in marks)):
        return
    if (n_absent := stored.nchunks - stored.nchunks_initialized) > 0:
        raise TableError(
            f"The Zarr store lacks {n_absent:,} of the {stored.nchunks:,} chunks of "
            f"{quote(wind.name)}, and has no fill value that marks them as missing. Copy it again."
        )


def _winds(dataset: xr.Dataset) -> list[str]:
    return [str(name) for name, v in dataset.data_vars.items() if describe(str(name), v.attrs).role]


def _with_groups(open_group: Callable[..., xr.Dataset], groups: list[str]) -> Iterator[xr.Dataset]:
    opened = {".": open_group()}
    for name in groups:
        group = open_group(name)
        parent = opened[str(PurePosixPath(name).parent)]
        inherited = {
            key: coordinate.variable
            for key, coordinate in parent.coords.items()
            if key not in group.variables
            and all(group.sizes.get(dim, n) == n for dim, n in coordinate.sizes.items())
        }
        opened[name] = group.assign_coords(inherited)
    windy = [opened[name] for name in groups if _winds(opened[name])]
    if opened["."].data_vars or not windy:
        yield opened["."]
    yield from windy
