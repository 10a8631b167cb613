"""Split a GRIB file into the groups of messages that cfgrib can make one array of."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skprob._runtime.optional import import_extra
from skprob._runtime.problems import quote
from skprob.io._weather._datasets import GRID, RANK
from skprob.io._weather._grib_scanning import Reordered, is_usual
from skprob.io._weather._levels import GROUND_LEVELS
from skprob.io._weather._request import Reading, Request
from skprob.io._weather._variables import HIGHEST, STATISTIC, describe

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
_SLOT = ("dataDate", "dataTime", "endStep", "level:float", "number")
_LOW_LEVELS = ("heightAboveSea", "heightAboveGroundLayer")
# WMO's code tables 4.7 (of an ensemble), 4.3 (of a process) and 4.10 (over an area), and ECMWF's
# types of data. A mean stands for the quantity itself, and has no name here.
_DERIVED = {0: "", 1: "", 6: "", 2: "spread", 3: "spread", 4: "spread", 8: "min", 9: "max"}
_PROCESSES = {6: "error", 7: "error", 18: "diff"}
_OVER_AN_AREA = {0: "", 2: "max", 3: "min"}
_DATA_TYPES = {"es": "spread", "ses": "spread", "taes": "spread", "ea": "error", "ef": "error"}
_DATA_TYPES |= {"ep": "probability", "fp": "probability", "efi": "anomaly", "sot": "anomaly"}
# Code table 4.9: how an event is named, and the limits that it has.
_EVENTS = {
    0: ("below", ["Lower"]),
    1: ("above", ["Upper"]),
    2: ("between", ["Lower", "Upper"]),
    3: ("above", ["Lower"]),
    4: ("below", ["Upper"]),
}


class _Messages(Mapping):
    """Some of a file's messages, on one grid, each read when it is asked for."""

    def __init__(self, stream: Any, offsets: list[Any]) -> None:
        self.stream, self.offsets = stream, offsets
        self.is_usual = is_usual(stream[offsets[0]])

    def __getitem__(self, offset: Any) -> Any:
        return self.stream[offset] if self.is_usual else Reordered(self.stream[offset])

    def __iter__(self) -> Iterator[Any]:
        return iter(self.offsets)

    def __len__(self) -> int:
        return len(self.offsets)


def open_grib(path: Path, request: Request, reading: Reading) -> Iterator[xr.Dataset]:
    """A dataset for each variable, statistic, kind of level and grid. No index file is written."""
    xarray, cfgrib = import_extra("xarray", "weather"), import_extra("cfgrib", "weather")
    stream = cfgrib.FileStream(str(path), errors="raise")
    groups: dict[tuple, list] = {}
    seen: Counter[tuple] = Counter()
    for offset, message in stream.items():
        name, level, *_ = same = tuple(map(message.get, _SAME_IN_A_GROUP))
        is_wind = describe(str(name), {}).role is not None
        if name == "unknown" or (request.variables is None and level not in GROUND_LEVELS):
            reading.offered.append(name)
            if is_wind:
                is_low = level in _LOW_LEVELS and message["level"] <= HIGHEST
                reading.lost_winds[f"{quote(name)} on {quote(level)} {message['level']}"] = is_low
            continue
        group = (_statistic(message, is_wind), _is_mean(message), *same)
        # Of two fields for one time and level cfgrib keeps the first. Apart, they are compared.
        slot = (*group, *map(message.get, _SLOT))
        groups.setdefault((seen[slot], *group), []).append(offset)
        seen[slot] += is_wind and message["stepType"] == "instant"
        if is_wind and message["edition"] == 2 and (message.get("scanningMode") or 0) & 0b1110:
            statement = "Its scanning mode staggers the rows, so places may be half a cell out."
            reading.doubts.append((statement, ()))
    for (_, statistic, is_mean, _, _, grid, *_), offsets in groups.items():
        dataset = xarray.open_dataset(
            _Messages(stream, offsets),
            engine="cfgrib",
            decode_timedelta=False,
            cache=False,
            backend_kwargs={"squeeze": False, "errors": "raise", "read_keys": ["marsClass"]},
        )
        for array in dataset.data_vars.values():
            array.attrs[STATISTIC] = statistic
        yield dataset.assign_attrs({GRID: grid, RANK: int(is_mean)})


def _is_mean(message: Any) -> bool:
    """Whether a field is a mean over members or points, which gives way to the forecast itself."""
    keys = ("derivedForecast", "statisticalProcess")
    return message.get("dataType") == "em" or any(message.get(key) is not None for key in keys)


def _statistic(message: Any, is_wind: bool) -> str:
    """What a field is of its parameter, such as 'percentile90'. Most are the parameter itself."""
    if (percentile := message.get("percentileValue")) is not None:
        return f"percentile{percentile}"
    if (quantile := message.get("quantileValue")) is not None:
        return f"quantile{quantile}_of_{message.get('totalNumberOfQuantiles')}"
    if (event := message.get("probabilityType:int")) is not None:
        word, limits = _EVENTS.get(event, (f"type{event}", []))
        return "_".join(["probability", word, *(f"{_limit(message, end):g}" for end in limits)])
    for key, names in (("derivedForecast", _DERIVED), ("statisticalProcess", _OVER_AN_AREA)):
        if (code := message.get(f"{key}:int")) is not None and names.get(code) != "":
            return names.get(code, f"statistic{code}")
    if message.get("productDefinitionTemplateNumber") == 7:
        return "error"
    if is_wind and (over_time := message["stepType"]) not in ("instant", "avg", "accum"):
        return over_time if over_time in ("max", "min", "sd") else f"statistic_{over_time}"
    process = _PROCESSES.get(message.get("typeOfGeneratingProcess:int"), "")
    return process or _DATA_TYPES.get(message.get("dataType"), "")


def _limit(message: Any, end: str) -> float:
    return message[f"scaledValueOf{end}Limit"] / 10 ** float(message[f"scaleFactorOf{end}Limit"])
