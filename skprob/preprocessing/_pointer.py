"""A direction given as the two components of a unit vector, perhaps scaled to run from 0 to 1."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob._data.validation import as_floats
from skprob._data.winds import Wind, hub_winds
from skprob._runtime.pickling import VersionedPickle

_COMPONENTS = "zonal", "meridional"
_ROUNDING = 0.1


@dataclass
class Pointer(VersionedPickle):
    """The `columns` towards the east and the north, which go round `centre`, for a `wind`."""

    wind: str
    columns: list[str]
    centre: float

    def bearing(self, table: pd.DataFrame) -> NDArray:
        """As `Wind.read` gives it."""
        east, north = (as_floats(table[name], name) - self.centre for name in self.columns)
        return (north + 1j * east) * (-1 / np.maximum(np.hypot(east, north), 1e-12))


def find_pointer(winds: list[Wind], table: pd.DataFrame, free: list[str]) -> Pointer | None:
    """That among the `free` columns, if there is one source of wind and it has no direction."""
    hubs = hub_winds(winds)
    if len(hubs) != 1 or any(set(wind.columns) != {"speed"} for wind in winds):
        return None
    found = [[name for name in free if re.search(word, name, re.I)] for word in _COMPONENTS]
    if any(len(names) != 1 or table[names[0]].dtype.kind != "f" for names in found):
        return None
    columns = [names[0] for names in found]
    points = as_floats(table[columns].dropna(), "X")
    for centre, radius in (0.0, 1.0), (0.5, 0.5):
        misses = np.abs(np.hypot(*(points - centre).T) / radius - 1)
        if len(points) and np.mean(misses < _ROUNDING) > 0.9:
            return Pointer(hubs[0].name, columns, centre)
    return None
