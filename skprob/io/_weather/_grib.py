"""Split a GRIB file into the groups of messages that cfgrib can make one array of."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skprob._runtime.optional import import_extra
from skprob.io._weather._datasets import GROUND_LEVELS
from skprob.io._weather._request import Reading, Request

if TYPE_CHECKING:
    import xarray as xr

# cfgrib.open_datasets tells grids apart by their size alone, and scans the file for each variable.
_SAME_IN_A_GROUP = (
    "cfVarName",
    "typeOfLevel",
    "md5GridSection",
    "paramId",
    "dataType",
    "stepType",
    "stepUnits",
    "edition",
    "centre",
    "subCentre",
)


class _Messages(Mapping):
    """Some of a file's messages, each read when it is asked for."""

    def __init__(self, stream: Any, offsets: list[Any]) -> None:
        self.stream, self.offsets = stream, offsets

    def __getitem__(self, offset: Any) -> Any:
        return self.stream[offset]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.offsets)

    def __len__(self) -> int:
        return len(self.offsets)


def open_grib(path: Path, request: Request, reading: Reading) -> Iterator[xr.Dataset]:
    """A dataset for each variable, kind of level and grid. No index file is written."""
    xarray, cfgrib = import_extra("xarray", "weather"), import_extra("cfgrib", "weather")
    stream = cfgrib.FileStream(str(path), errors="raise")
    groups: dict[tuple, list] = {}
    for offset, message in stream.items():
        group = tuple(message.message_get(key, default=None) for key in _SAME_IN_A_GROUP)
        groups.setdefault(group, []).append(offset)
    for (name, level, grid, *_), offsets in groups.items():
        if name == "unknown" or (request.variables is None and level not in GROUND_LEVELS):
            reading.offered.append(name)
            continue
        dataset = xarray.open_dataset(
            _Messages(stream, offsets),
            engine="cfgrib",
            decode_timedelta=False,
            cache=False,
            backend_kwargs={"squeeze": False, "errors": "raise", "read_keys": ["marsClass"]},
        )
        yield dataset.assign_attrs(skprob_grid=grid)
