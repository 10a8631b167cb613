"""Tables whose columns are the members of an ensemble, some of which may be missing."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from skprob._data.experience import check_experience
from skprob._data.tables import (
    Table,
    check_table,
    column_names,
    column_positions,
    feature_positions,
    numeric_column,
)
from skprob._data.validation import Bounds, FloatArray, check_target, weights_or_ones
from skprob.base import ForecasterMixin


def read_members(
    owner: Any, X: Table, *, reset: bool = False, allow_empty_rows: bool = False
) -> FloatArray:
    """The members in `owner.columns` as ``(n, m)`` floats, NaN where one is missing."""
    names, columns = column_names(X), owner.columns
    positions = feature_positions(X) if columns is None else column_positions(X, columns, "columns")
    chosen = [names[position] for position in positions]
    if not chosen:
        raise ValueError("columns is empty. Name the members' columns, or leave it at None.")
    members = np.column_stack([numeric_column(X, name, "columns") for name in chosen])
    if (infinite := np.isinf(members).any(axis=0)).any():
        raise ValueError(
            f"Column {chosen[infinite.argmax()]!r} of X has infinity. Mark a missing member "
            "with NaN."
        )
    empty = np.flatnonzero(np.isnan(members).all(axis=1))
    if empty.size and not allow_empty_rows:
        raise ValueError(
            f"Every member is NaN in {empty.size} of {len(X)} rows of X, first at position "
            f"{empty[0]}. Drop those rows, or forecast them with another model."
        )
    # Beside an estimator, which checks the whole table, the members only measure the risk.
    if getattr(owner, "estimator", None) is None:
        check_experience(owner, members, chosen, reset=reset, missing=False, in_target_unit=True)
    return members


def member_spread(members: FloatArray) -> FloatArray:
    """Each row's sample standard deviation; NaN where it has under two members."""
    several = np.count_nonzero(~np.isnan(members), axis=1) > 1
    spread = np.full(len(members), np.nan)
    # Measured from one member, so that equal members give exactly 0.
    differences = members[several] - np.fmin.reduce(members[several], axis=1, keepdims=True)
    spread[several] = np.nanstd(differences, axis=1, ddof=1)
    return spread


def known_mean(values: FloatArray, weights: FloatArray) -> float:
    """The weighted mean of what is not NaN; 0 if there is nothing."""
    known = ~np.isnan(values) & (weights > 0)
    return float(np.average(values[known], weights=weights[known])) if known.any() else 0.0


def member_offsets(members: FloatArray, weights: FloatArray) -> FloatArray:
    """How far each member usually lies from the mean of all: a two-way least squares fit."""
    present = ~np.isnan(members)
    weighted = present * weights[:, np.newaxis]
    shares = present / present.sum(axis=1, keepdims=True)
    normal_matrix = np.diag(weighted.sum(axis=0)) - weighted.T @ shares
    deviations = members - np.nanmean(members, axis=1, keepdims=True)
    return np.linalg.lstsq(normal_matrix, np.nansum(deviations * weighted, axis=0), rcond=1e-9)[0]


def ensemble_mean(members: FloatArray, offsets: FloatArray) -> FloatArray:
    """Each row's mean, which does not jump when a member that runs high or low is missing."""
    return np.nanmean(members - offsets, axis=1)


class MemberForecaster(ForecasterMixin, BaseEstimator):
    """What the forecasters that make a distribution of an ensemble's members have in common."""

    bounds: Bounds

    def _fit_members(self, X: Any, y: Any, sample_weight: Any) -> tuple[FloatArray, ...]:
        """Learn the members' offsets. Gives the members, the target and the weights."""
        table = check_table(self, X, reset=True)
        members = read_members(self, table, reset=True)
        target = check_target(y, table, self.bounds, sample_weight=sample_weight)
        weights = weights_or_ones(sample_weight, table)
        self.member_offsets_ = member_offsets(members, weights)
        return members, target, weights

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # scikit-learn's test data are features, not members.
        tags.input_tags.allow_nan = tags.regressor_tags.poor_score = True
        return tags
