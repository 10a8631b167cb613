"""The weather situations in which an ensemble looks for its members' local skill (4.18)."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skprob._data.tables import Table, column_names, column_positions, numeric_column
from skprob._data.time import duration_hours
from skprob._data.validation import FloatArray, as_floats
from skprob._neighbors import NeighborSearch, by_position
from skprob.ensemble._members import Member
from skprob.ensemble._records import SkillRecords

_NEIGHBORS = 100
_LEAST_IN_RADIUS = 10


class LocalSettings(NamedTuple):
    """The ensemble's parameters of these names."""

    n_neighbors: int | None
    radius: Any
    feature_weights: Any
    local_columns: Any
    gap: Any
    lead_time: Any


def build_neighborhoods(
    settings: LocalSettings, members: list[Member], records: SkillRecords, X: Table, y: FloatArray
) -> list[dict[str, Any]]:
    """The `neighborhoods` of the `records`, whose rows `X` and `y` hold."""
    by_radius = settings.radius is not None
    n_neighbors = settings.n_neighbors or (_LEAST_IN_RADIUS if by_radius else _NEIGHBORS)
    n_neighbors = min(n_neighbors, len(X))
    neighborhoods = []
    for columns, sharing in _members_by_columns(settings, members, records, X).items():
        features = read_features(X, list(columns))
        search = NeighborSearch(
            features,
            y,
            feature_weights=_own_weights(settings.feature_weights, X, list(columns)),
            sample_weight=records.weights * ~np.isnan(records.errors[:, sharing]).all(axis=1),
            hours=records.hours,
            gap=duration_hours(settings.gap, "gap"),
        )
        radius = settings.radius
        neighborhoods.append(
            {
                "search": search,
                "columns": list(columns),
                "members": sharing,
                "n_neighbors": n_neighbors,
                "radius": search.choose_radius(y, n_neighbors) if radius == "auto" else radius,
            }
        )
    return neighborhoods


def read_features(X: Table, positions: list[int]) -> FloatArray:
    """Some columns as floats. Infinity says no more about the situation than NaN does."""
    names = column_names(X)
    features = np.column_stack([numeric_column(X, names[i], "local_columns") for i in positions])
    return np.where(np.isinf(features), np.nan, features)


def _members_by_columns(
    settings: LocalSettings, members: list[Member], records: SkillRecords, X: Table
) -> dict[tuple, list[int]]:
    forecast = ~np.isnan(records.errors)
    recorded = np.flatnonzero(forecast.any(axis=0)).tolist()
    if settings.local_columns is not None:
        positions = column_positions(X, settings.local_columns, "local_columns")
        if not positions:
            raise ValueError("local_columns is empty. For no local skill, fix its etas at 0.")
        return {tuple(positions): recorded}
    given = settings.lead_time
    leads = given.values() if isinstance(given, Mapping) else [given]
    usable = np.array([dtype.kind in "biuf" for dtype in pd.DataFrame(X).dtypes])
    usable[column_positions(X, [lead for lead in leads if lead is not None], "lead_time")] = False
    missing = np.asarray(pd.isna(X))
    found: dict[tuple, list[int]] = {}
    for number in recorded:
        complete = usable & ~missing[forecast[:, number]].any(axis=0)
        if columns := tuple(i for i in members[number].columns if complete[i]):
            found.setdefault(columns, []).append(number)
    return found


def _own_weights(given: Any, X: Table, columns: list[int]) -> Any:
    """`feature_weights`, which is about the columns of X, for a search in some of them."""
    if given is None or isinstance(given, str):
        return given
    given = by_position(X, given, "feature_weights")
    if isinstance(given, Mapping):
        return [given.get(position, 1) for position in columns]
    weights = as_floats(given, "feature_weights")
    if weights.shape != X.shape[1:]:
        raise ValueError(
            f"feature_weights has shape {weights.shape}, but X has {X.shape[1]} columns. Give "
            "one weight for each, or a dict by column."
        )
    return weights[columns]
