"""PCSGE's gating on its own, for an estimator that fits its members in a way of its own."""

import numpy as np
from numpy.typing import NDArray

from skprob._data.validation import FloatArray
from skprob._neighbors import NeighborSearch
from skprob._runtime.pickling import VersionedPickle
from skprob.distributions import Distribution
from skprob.ensemble._factors import GLOBAL, LEAD, POWER, by_aspect
from skprob.ensemble._records import SkillRecords
from skprob.ensemble._scoring import quantile_loss

_MOST_RECORDS = 6000
_NEIGHBORS = 200
_REGULARIZATION = 1e-4
_LEAD_SMOOTHING = 0.3
# Tuned, this one falls to 0 wherever another group does most of the work, and a poor member would
# then count as much as a good one on the day when theirs is all that is left.
_ETA_IN_GROUP = 6.0


class Gate(VersionedPickle):
    """Weights of members by their skill overall, at the lead time and in similar weather.

    It is fitted on their out-of-fold `forecasts`, which count where they are `present`, and on
    rows in order of `hours`. The members come in groups that begin at the `starts`, and that
    count the same if they are as good. `leads` are NaN where unknown, and `situation` has the
    numbers in which similar weather is near.
    """

    def __init__(
        self,
        forecasts: list[Distribution],
        starts: list[int],
        present: NDArray[np.bool_],
        y: FloatArray,
        weights: FloatArray,
        hours: FloatArray,
        leads: FloatArray,
        situation: FloatArray,
    ) -> None:
        rows = np.flatnonzero(present.any(axis=1) & (weights > 0) & ~np.isnan(y))
        # Rows that compare many members come first, or a short archive would hardly be recorded.
        rank = np.random.default_rng(0).random(len(rows)) ** present[rows].sum(axis=1)
        rows = np.sort(rows[np.argsort(rank)[:_MOST_RECORDS]])
        forecasts, present, y = [each[rows] for each in forecasts], present[rows], y[rows]
        weights, hours = weights[rows], hours[rows]
        leads = np.tile(leads[rows, np.newaxis], len(starts))
        errors = np.where(present, np.column_stack([each.crps(y) for each in forecasts]), np.nan)
        groups = np.array([*starts, len(forecasts)], dtype=np.intp)
        self.records = SkillRecords(errors, leads, weights, hours, groups, _LEAD_SMOOTHING)
        search = NeighborSearch(situation[rows], sample_weight=weights, hours=hours)
        self.records.neighborhoods = [
            {
                "search": search,
                "members": list(range(len(forecasts))),
                "n_neighbors": min(_NEIGHBORS, len(rows)),
                "radius": None,
            }
        ]
        eta = by_aspect(np.full(6, np.nan))
        eta[GLOBAL, POWER] = _ETA_IN_GROUP
        if np.isnan(leads).all():
            eta[LEAD] = 0
        weighting = self.records.weighting(present, leads, [situation[rows]], hours, even=True)
        loss = quantile_loss(forecasts, y, None)
        self.eta = weighting.tune(eta.ravel(), loss, weights, _REGULARIZATION)

    @property
    def errors(self) -> FloatArray:
        """Each member's CRPS, for rows of the same difficulty; NaN for one with no record."""
        return self.records.overall

    def weights(
        self, present: NDArray[np.bool_], leads: FloatArray, situation: FloatArray | None
    ) -> FloatArray:
        """``(n, n_members)``, with zeros in a row that has no member."""
        features = [situation] if situation is not None and self.eta[-2:].any() else None
        leads = np.tile(leads[:, np.newaxis], len(self.records.starts) - 1)
        return self.records.weighting(present, leads, features, even=True).weights(self.eta)
