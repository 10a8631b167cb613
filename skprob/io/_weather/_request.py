"""What the user asks of the weather files, and what one file gives in answer."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from skprob._data.names import fold
from skprob._data.sites import PLACE, check_sites
from skprob._runtime.problems import TableError

METHODS = ("nearest", "bilinear", "mean")
UNNAMED = "the site"


class RequestError(TableError):
    """A file is sound but does not fit the options, so that skipping it would hide a mistake."""


@dataclass(frozen=True)
class Request:
    """The options of `read_weather` that each file is read with."""

    sites: pd.DataFrame | None
    method: str
    variables: list[str] | None
    issue_time: str | Literal[False] | None
    site: str | None
    table_options: dict[str, Any]

    @property
    def places(self) -> pd.DataFrame | None:
        """The sites, if they have coordinates."""
        return self.sites if self.sites is not None and "latitude" in self.sites else None

    def wants(self, *names: str) -> bool:
        """Whether a variable that goes by any of `names` is to be read."""
        return self.variables is None or any(name in self.variables for name in names)


@dataclass
class Reading:
    """The rows of one file, and what else was learned of it."""

    name: str = ""
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    extents: list[str] = field(default_factory=list)
    offered: list[str] = field(default_factory=list)
    doubts: list[tuple[str, tuple]] = field(default_factory=list)
    winds: list[str] = field(default_factory=list)  # The columns that a dataset has as winds.
    # Winds that were left out, and whether that matters even if others were read.
    lost_winds: dict[str, bool] = field(default_factory=dict)
    # For a file of single places, the km from each site. Another file may be nearer.
    distances: dict[Hashable, float] = field(default_factory=dict)
    changed: float = 0.0  # When the file was last written.
    is_cut_short: bool = False
    is_analysis: bool = False
    misses_sites: bool = False


def read_sites(sites: Any) -> tuple[pd.DataFrame | None, bool]:
    """The sites by name, with any coordinates, and whether the result is to name them."""
    if sites is None:
        return None, True
    if isinstance(sites, pd.Series) and set(PLACE) <= set(sites.index):
        sites = tuple(sites[list(PLACE)])
    if _is_place(sites):
        return _with_places({UNNAMED: sites}), False
    if isinstance(sites, str | Real):
        return pd.DataFrame(index=[sites]), False
    if isinstance(sites, Mapping):
        return _with_places(sites), True
    if isinstance(sites, pd.DataFrame):
        table = sites.set_index("site") if "site" in sites else sites
        if any(str(name).lower().startswith(("lat", "lon")) for name in table):
            return check_sites(table.filter(regex="(?i)^(lat|lon)"), required=PLACE), True
        sites = table.index
    listed = list(sites)
    if not listed:
        raise ValueError("sites is empty. Give a name, (latitude, longitude) or a table of sites.")
    if all(np.ndim(place) == 1 for place in listed):
        return _with_places(dict(enumerate(listed))), True
    return pd.DataFrame(index=pd.Index(listed).unique()), True


def _is_place(sites: Any) -> bool:
    if not isinstance(sites, tuple | list | np.ndarray) or len(sites) != 2:
        return False
    # The list [1, 2] names two zones.
    kind = Real if isinstance(sites, tuple) else float | np.floating
    return all(isinstance(n, Real) for n in sites) and any(isinstance(n, kind) for n in sites)


def _with_places(places: Mapping) -> pd.DataFrame:
    if not places or any(np.shape(place) != (2,) for place in places.values()):
        raise ValueError(f"sites must give each site's (latitude, longitude), got {places!r}.")
    table = pd.DataFrame([list(p) for p in places.values()], list(places), list(PLACE))
    return check_sites(table, required=PLACE)


def match_names(asked: pd.Index, labels: pd.Index) -> dict[Hashable, int]:
    """For each site asked for that is among `labels`, its position there."""
    exact = {label: position for position, label in enumerate(labels)}
    loose = {_spelling(label): position for position, label in enumerate(labels)}
    found = {name: exact.get(name, loose.get(_spelling(name))) for name in asked}
    return {name: position for name, position in found.items() if position is not None}


def _spelling(label: Hashable) -> str:
    return fold(int(label) if isinstance(label, float) and label.is_integer() else label)
