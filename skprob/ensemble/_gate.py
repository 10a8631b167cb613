"""PCSGE's gating on its own, for an estimator that fits its members in a way of its own."""

import numpy as np
from numpy.typing import NDArray

from skprob._data.validation import FloatArray
from skprob._neighbors import NeighborSearch
from skprob._runtime.pickling import VersionedPickle
from skprob.distributions import Distribution
from skprob.ensemble._factors import LEAD, POWER, WEATHER, by_aspect
from skprob.ensemble._records import SkillRecords
from skprob.ensemble._scoring import quantile_loss

_MOST_RECORDS = 6000
_NEIGHBORS = 200
_REGULARIZATION = 3e-4
_LEAD_SMOOTHING = 0.3


class Gate(VersionedPickle):
    """Weights of members by their skill overall, at the lead time and in similar weather.

    It is fitted on their out-of-fold `forecasts`, which count where they are `present`, and on
    rows in order of `hours`. `leads` has a column for each member, NaN where unknown, and
    `situation` has the numbers in which similar weather is near.
    """

    def __init__(
        self,
        forecasts: list[Distribution],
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
        weights, hours, leads = weights[rows], hours[rows], leads[rows]
        errors = np.where(present, np.column_stack([each.crps(y) for each in forecasts]), np.nan)
        members = np.arange(len(forecasts) + 1, dtype=np.intp)
        self.records = SkillRecords(errors, leads, weights, hours, members, _LEAD_SMOOTHING)
        search = NeighborSearch(situation[rows], sample_weight=weights, hours=hours)
        self.records.neighborhoods = [
            {
                "search": search,
                "members": members[:-1].tolist(),
                "n_neighbors": min(_NEIGHBORS, len(rows)),
                "radius": None,
            }
        ]
        eta = by_aspect(np.full(6, np.nan))
        eta[:, POWER] = 0
        if np.isnan(leads).all():
            eta[LEAD, WEATHER] = 0
        weighting = self.records.weighting(present, leads, [situation[rows]], hours)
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
        return self.records.weighting(present, leads, features).weights(self.eta)
