"""How the outputs lie in space and time."""

from collections.abc import Hashable, Sequence
from math import prod
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from skprob._data.sites import PLACE, site_distances
from skprob._data.validation import FloatArray, as_floats, check_finite


class Axis(NamedTuple):
    """The sites or the leads: their labels and, where known, the distances between them."""

    labels: list[Hashable]
    distances: FloatArray | None


# "sites", "leads", or both in that order.
Layout: TypeAlias = dict[str, Axis]


def find_layout(names: Sequence[Hashable], sites: Any, leads: Any) -> Layout:
    """The axes of the columns `names`, from the arguments of ``Copula.fit``."""
    if sites is None and leads is None:
        if pd.Index(names).dtype.kind in "iufm":
            leads = names
        else:
            sites = names
    layout = {}
    if isinstance(sites, pd.DataFrame):
        layout["sites"] = _placed_sites(sites, names)
    elif sites is not None:
        layout["sites"] = Axis(list(sites), None)
    if leads is not None:
        hours = lead_hours(leads)
        layout["leads"] = Axis(hours.tolist(), np.abs(hours[:, np.newaxis] - hours))
    if prod(len(axis.labels) for axis in layout.values()) != len(names):
        sizes = " times ".join(f"{len(axis.labels)} {name}" for name, axis in layout.items())
        raise ValueError(f"U has {len(names)} columns for {sizes}. Give it one for each.")
    return layout


def lead_hours(leads: Any) -> FloatArray:
    """Lead times as numbers, durations in hours."""
    labels = pd.Index(leads)
    hours = as_floats(
        labels / pd.Timedelta(hours=1) if labels.dtype.kind == "m" else labels, "leads"
    )
    check_finite(hours, "leads")
    return hours


def _placed_sites(sites: pd.DataFrame, names: Sequence[Hashable]) -> Axis:
    named = list(dict.fromkeys(name[0] if isinstance(name, tuple) else name for name in names))
    known = [name in sites.index for name in named]
    if all(known):
        sites = sites.loc[named]
    elif any(known) and named != list(range(len(named))):
        raise ValueError(f"sites has no row for the column {named[known.index(False)]!r} of U.")
    placed = any(column in sites.columns for column in PLACE)
    return Axis(list(sites.index), site_distances(sites) if placed else None)
