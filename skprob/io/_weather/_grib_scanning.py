"""GRIB fields in any scanning mode (WMO Manual on Codes, flag table 3.4), as cfgrib expects them.

cfgrib takes a field's rows to run eastwards, one after the other. ecCodes does the same on the
conformal projections, where it also takes the rows to follow each other northwards.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from skprob._data.validation import FloatArray

_FLAGS = ("iScansNegatively", "jScansPositively", "jPointsAreConsecutive", "alternativeRowScanning")
_CONFORMAL = ("lambert", "polar_stereographic", "mercator")
_COORDINATES = ("latitudes", "longitudes", "distinctLatitudes", "distinctLongitudes")


def is_usual(message: Any) -> bool:
    """Whether cfgrib puts the values of a field in their places without help."""
    westwards, northwards, by_columns, in_turns = (message.get(flag) for flag in _FLAGS)
    southwards = not northwards and message["gridType"] in _CONFORMAL
    is_rectangle = (message.get("Ni") or 0) * (message.get("Nj") or 0) == message["numberOfPoints"]
    return not (is_rectangle and (westwards or southwards or by_columns or in_turns))


class Reordered(Mapping):
    """A message whose values and coordinates are given row by row, from west to east."""

    def __init__(self, message: Any) -> None:
        self.message, self.shape = message, (message["Nj"], message["Ni"])
        self.westwards, northwards, self.by_columns, self.in_turns = map(message.get, _FLAGS)
        self.is_conformal = message["gridType"] in _CONFORMAL
        self.southwards = self.is_conformal and not northwards
        self.flip = np.s_[:: -1 if self.southwards else 1, :: -1 if self.westwards else 1]

    def __getitem__(self, key: str) -> Any:
        if key == "values":
            lines = self.message[key].reshape(self.shape[:: -1 if self.by_columns else 1]).copy()
            if self.in_turns:
                lines[1::2] = lines[1::2, ::-1].copy()
            return (lines.T if self.by_columns else lines)[self.flip].ravel()
        if key in _COORDINATES:
            north, east = self._coordinates
            return (north.ravel(), east.ravel(), north[:, 0], east[0])[_COORDINATES.index(key)]
        if key == "md5GridSection":  # cfgrib keeps coordinates under it, for all of its callers.
            return f"{self.message[key]} in order"
        return 0 if key in _FLAGS and key != "jScansPositively" else self.message[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.message)

    def __len__(self) -> int:
        return len(self.message)

    @cached_property
    def _coordinates(self) -> tuple[FloatArray, FloatArray]:
        plain = type(self.message).from_message(self.message, errors="raise")
        settings = {"jPointsAreConsecutive": 0, "alternativeRowScanning": 0}
        if self.is_conformal:
            settings |= {"iScansNegatively": 0, "jScansPositively": 1}
        for flag, setting in settings.items():
            if plain.get(flag, setting) != setting:
                plain[flag] = setting
        north, east = (plain[key].reshape(self.shape) for key in _COORDINATES[:2])
        if not self.is_conformal:
            return north[self.flip], east[self.flip]
        # That grid has its first point in the south-west. Slide it until the right corner is there.
        projection = _Conformal(plain)
        points = projection.to_plane(north, east)
        return projection.to_globe(points - (points[self.flip][0, 0] - points[0, 0]))


class _Conformal:
    """Lambert's projection, up to scale (Snyder 1987, Map Projections, chapter 15).

    The constant of its cone is 0 for Mercator's projection, and 1 or -1 for the polar ones.
    """

    def __init__(self, message: Any) -> None:
        axes = (message.get(f"earth{axis}AxisInMetres") for axis in ("Minor", "Major"))
        flatness = np.divide(*axes) if message.get("earthIsOblate") else 1
        self.eccentricity = np.sqrt(1 - flatness**2)
        self.meridian, self.cone = message["longitudeOfFirstGridPointInDegrees"], 0.0
        if message["gridType"] == "polar_stereographic":
            self.cone = -1.0 if message["southPoleOnProjectionPlane"] else 1.0
        elif message["gridType"] == "lambert":
            self.meridian = message["LoVInDegrees"]
            parallels = np.radians([message[f"Latin{n}InDegrees"] for n in (1, 2)])
            radii = np.cos(parallels) / np.sqrt(1 - (self.eccentricity * np.sin(parallels)) ** 2)
            span = np.diff(self._isometric(parallels))[0]
            self.cone = np.log(radii[0] / radii[1]) / span if span else np.sin(parallels[0])

    def _flattening(self, latitude: FloatArray) -> FloatArray:
        return self.eccentricity * np.arctanh(self.eccentricity * np.sin(latitude))

    def _isometric(self, latitude: FloatArray) -> FloatArray:
        return np.arcsinh(np.tan(latitude)) - self._flattening(latitude)

    def to_plane(self, north: FloatArray, east: FloatArray) -> Any:
        across = np.radians((east - self.meridian + 180) % 360 - 180)
        mercator = 1j * across - self._isometric(np.radians(north))
        return np.exp(self.cone * mercator) if self.cone else mercator

    def to_globe(self, points: Any) -> tuple[FloatArray, FloatArray]:
        mercator = np.log(points) / self.cone if self.cone else points
        latitude = np.zeros(points.shape)
        for _ in range(5):
            latitude = np.arctan(np.sinh(self._flattening(latitude) - mercator.real))
        return np.degrees(latitude), np.degrees(mercator.imag) + self.meridian
