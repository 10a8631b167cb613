"""The zone of the report's days, which is the market's."""

import gzip
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from skprob._desk.files import Source

_END_BYTES = 2**12
_WITH_OFFSET = re.compile(rb'^"?(\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d)?[+-]\d\d:\d\d)', re.M)
# A file has only offsets. One of these has the same, in most markets that have summer time.
_MARKETS = [
    *(f"Europe/{city}" for city in ("Berlin", "London", "Helsinki")),
    *(f"America/{city}" for city in ("New_York", "Chicago", "Denver", "Los_Angeles")),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland"),
]


def written_zone(sources: list[Source], meter_zone: str | None) -> Any:
    """The zone of the frames, or one that has the offsets at both ends of the files."""
    if isinstance(sources[0], pd.DataFrame):
        return getattr(sources[0].index, "tz", None)
    stamps = [
        pd.Timestamp(text.decode())
        for path in (sources[0], sources[len(sources) // 2], sources[-1])
        if isinstance(path, Path) and path.is_file()
        for found in [_WITH_OFFSET.findall(_both_ends(path))]
        for text in found[:1] + found[-1:]
    ]
    offsets = [stamp.utcoffset() for stamp in stamps]
    if not any(offsets):
        return None
    for zone in [meter_zone, *_MARKETS]:
        if zone and [stamp.tz_convert(zone).utcoffset() for stamp in stamps] == offsets:
            return zone
    return stamps[-1].tz


def _both_ends(path: Path) -> bytes:
    with path.open("rb") as file:
        head = file.read(_END_BYTES)
        file.seek(max(path.stat().st_size - _END_BYTES, 0))
        if not head.startswith(b"\x1f\x8b"):
            return head + b"\n" + file.read()
    with gzip.open(path) as unpacked:
        return unpacked.read(_END_BYTES)


def market_zone(written: Iterable[Any], meter_zone: str) -> Any:
    """A forecast is written in its market's zone, unless that is UTC, which may mean nothing."""
    local = (zone for zone in written if zone is not None and str(zone) not in ("UTC", "tzutc()"))
    return next(local, meter_zone)
