"""Finding each lead's wind speed among the columns of X, and averaging it over its neighbours."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.tables import DAY_HOURS, Table, column_names, existing_leads
from skprob._data.validation import FloatArray, check_finite
from skprob.multivariate._marginals import output_columns
from skprob.multivariate._smoothing import along_leads

POWERS = np.array([0, 1, 3])
_SMOOTHINGS = np.arange(9) / 10
_LEAST_GAIN = 0.01


def speed_columns(X: Table, columns: Any, leads: list[Hashable]) -> dict[Hashable, list[int]]:
    """The positions in `X` of the speeds of each lead."""
    if columns is not None or len(leads) == 1:
        return output_columns(X, columns, leads)
    if X.shape[1] != len(leads):
        raise ValueError(
            f"X has {X.shape[1]} columns and y has {len(leads)}. Give one wind speed for each "
            "lead, or name each lead's speeds with columns={lead: [columns of X]}."
        )
    if isinstance(X, pd.DataFrame):
        labels = list(X.columns.get_level_values(-1))
        if labels != leads and set(labels) == set(leads):
            return {lead: [labels.index(lead)] for lead in leads}
    return {lead: [position] for position, lead in enumerate(leads)}


def present_leads(X: Table, leads: list[Hashable]) -> np.ndarray:
    """Which leads each row has: all, except beyond the end of a calendar day."""
    if isinstance(X, pd.DataFrame) and (name := X.columns.names[-1]) in DAY_HOURS.values():
        return existing_leads(pd.DataFrame(index=X.index, columns=pd.Index(leads, name=name)))
    return np.ones((len(X), len(leads)), dtype=bool)


def lead_speeds(
    X: Table, features: FloatArray, columns: dict[Hashable, list[int]], present: np.ndarray
) -> FloatArray:
    """The mean of each lead's columns, and 0 where the row has no such lead."""
    speeds, names = np.zeros(present.shape), column_names(X)
    for lead, positions in enumerate(columns.values()):
        own = features[present[:, lead]][:, positions]
        for position, values in zip(positions, own.T, strict=True):
            check_finite(values, f"Column {names[position]!r} of X")
            if (values < 0).any():
                raise ValueError(
                    f"Negative values in data: column {names[position]!r} of X must be a wind "
                    "speed. From components, make it with numpy.hypot(u, v)."
                )
        speeds[present[:, lead], lead] = own.mean(axis=1)
    return speeds


def fit_speed_smoothing(speeds: FloatArray, roots: FloatArray, weights: FloatArray) -> float:
    """How far to average speeds along the leads, so that one cubic best fits `roots`.

    Weather models mistime the changes from lead to lead. Taken at their word, those add ramps.
    """
    measured = ~np.isnan(roots)
    factors = np.sqrt(np.broadcast_to(weights[:, np.newaxis], roots.shape)[measured])
    target = roots[measured] * factors

    def misfit(smoothing: float) -> float:
        averaged = along_leads(speeds / (speeds.mean() or 1), smoothing)[measured]
        terms = (averaged ** POWERS[:, np.newaxis] * factors).T
        errors = target - terms @ np.linalg.lstsq(terms, target, rcond=None)[0]
        return (errors @ errors + 1e-12 * target @ target) * (1 + _LEAST_GAIN * (smoothing > 0))

    return float(min(_SMOOTHINGS, key=misfit))
