"""The members' past errors, and their skill overall, by weather situation and by lead time."""

from typing import Any

import numpy as np
import pandas as pd

from skprob._data.validation import FloatArray, IntArray
from skprob._runtime.pickling import VersionedPickle
from skprob.ensemble._weighting import Weighting

_MAX_LEADS = 256
_BALANCING_STEPS = 10
# Old records fade to this and no further, so a feed that returns after years still has a skill.
_LEAST_MEMORY = 1e-100
# Records are kept of as many rows as `fit` had, or of a year's hours, and some of every member.
_LEAST_ROOM, _KEPT_OF_EACH = 8784, 500


class SkillRecords(VersionedPickle):
    """Out-of-sample errors, `(n, n_members)` and NaN where a member had no forecast.

    `leads` is `(n, n_weather_models)`, NaN where unknown, and `starts` is as for `Weighting`.
    """

    # Each record's number in `LearnedRows`, and how many are kept. Format 2 has neither.
    numbers: IntArray | None = None
    room = 0

    def __init__(
        self,
        errors: FloatArray,
        leads: FloatArray,
        weights: FloatArray,
        hours: FloatArray,
        starts: IntArray,
        lead_smoothing: float,
    ) -> None:
        self.errors, self.leads, self.weights, self.hours = errors, leads, weights, hours
        self.starts = starts
        self.lead_smoothing = lead_smoothing
        # Each has the `search`, its `columns` of X, `members`, `n_neighbors` and `radius`.
        self.neighborhoods: list[dict[str, Any]] = []
        self._summarize(weights)

    def add(
        self,
        numbers: IntArray,
        errors: FloatArray,
        leads: FloatArray,
        weights: FloatArray,
        hours: FloatArray,
        features: list[FloatArray],
    ) -> tuple[IntArray, float]:
        """Enter records in place of any with these `numbers`, and drop the oldest. Call `age` next.

        `features` are those for each neighbourhood. Gives the numbers of the records that were
        dropped, and the hour from which all are kept.
        """
        self.room = self.room or max(len(self.hours), _LEAST_ROOM)
        held = np.full(len(self.hours), -1) if self.numbers is None else self.numbers
        self.numbers = np.concatenate([held, numbers])
        self.errors = np.concatenate([self.errors, errors])
        self.leads = np.concatenate([self.leads, leads])
        self.weights = np.concatenate([self.weights, weights])
        self.hours = np.concatenate([self.hours, hours])
        for place, values in zip(self.neighborhoods, features, strict=True):
            place["search"].add(values, weights, hours)

        rows = np.flatnonzero(np.append(~np.isin(held, numbers), np.ones(len(numbers), bool)))
        rows = rows[np.argsort(self.hours[rows], kind="stable")]
        first = self.hours[rows[-self.room]] if len(rows) > self.room else -np.inf
        known = ~np.isnan(self.errors[rows])
        is_latest = known & (np.cumsum(known[::-1], axis=0)[::-1] <= _KEPT_OF_EACH)
        is_kept = (self.hours[rows] >= first) | is_latest.any(axis=1)
        dropped, rows = self.numbers[rows[~is_kept]], rows[is_kept]
        for name in "numbers", "errors", "leads", "weights", "hours":
            setattr(self, name, getattr(self, name)[rows])
        for place in self.neighborhoods:
            for name in "points", "weights", "hours":
                setattr(place["search"], name, getattr(place["search"], name)[rows])
        return dropped, float(first)

    def age(self, forgetting_factor: float) -> None:
        """Bring the skill up to date, with each record discounted for every hour of its age."""
        memory = forgetting_factor ** (self.hours.max() - self.hours)
        weights = self.weights * np.maximum(memory, _LEAST_MEMORY)
        self._summarize(weights)
        for place in self.neighborhoods:
            place["search"].weights = weights * (place["search"].weights > 0)

    def weighting(
        self,
        present: np.ndarray,
        leads: FloatArray,
        features: list[FloatArray] | None,
        hours: FloatArray | None = None,
        even: bool = False,
    ) -> Weighting:
        """The errors to expect in some rows.

        Without `features` all members are locally alike. With the rows' `hours`, their local
        skill leaves out the records of those hours and the ones beside them.
        """
        situation, first = _number_rows(np.column_stack([leads, np.packbits(present, axis=1)]))
        absent = np.where(present, 0, np.nan)
        return Weighting(
            self.overall + absent[first],
            self._lead_errors(leads[first]) + absent[first],
            situation,
            self._local_errors(present, features, hours) + absent,
            self.starts,
            even,
        )

    def _local_errors(
        self, present: np.ndarray, features: list[FloatArray] | None, hours: FloatArray | None
    ) -> FloatArray:
        """Each member's mean error (4.19) over each row's neighbours (4.18)."""
        local = np.full(present.shape, np.nan)
        for place, values in zip(self.neighborhoods, features or [], strict=False):
            search, members = place["search"], place["members"]
            local[:, members] = search.average(
                self.errors[:, members],
                search.embed(values),
                place["n_neighbors"],
                radius=place["radius"],
                hours=hours,
            )
        # Local errors vary too much with the weather to be set against any other kind.
        local[(np.isnan(local) & present).any(axis=1)] = 1
        return local

    def _summarize(self, weights: FloatArray) -> None:
        counts = ~np.isnan(self.errors) * weights[:, np.newaxis]
        sums = np.nan_to_num(self.errors) * counts
        self.overall = _overall_errors(sums, counts)
        groups = (np.split(values, self.starts[1:-1], axis=1) for values in (sums, counts))
        self.lead_curves = [
            _lead_curves(leads, own_sums, own_counts, self.lead_smoothing)
            for leads, own_sums, own_counts in zip(self.leads.T, *groups, strict=True)
        ]

    def _lead_errors(self, leads: FloatArray) -> FloatArray:
        """Linear between the known leads, level beyond them, and 1 for an unknown lead."""
        columns = [
            np.where(np.isnan(lead), 1, np.interp(lead, grid, curve))
            for lead, (grid, curves) in zip(leads.T, self.lead_curves, strict=True)
            for curve in curves.T
        ]
        return np.column_stack(columns)


def _ratio(top: FloatArray, bottom: FloatArray, default: float) -> FloatArray:
    return np.divide(top, bottom, out=np.full(top.shape, float(default)), where=bottom > 0)


def _overall_errors(sums: FloatArray, counts: FloatArray) -> FloatArray:
    """Each member's mean error (4.12), allowing for how hard the rows were that it forecast.

    A feed that ran only in a calm summer would otherwise look the best. The fit is of
    error = row's difficulty x member's error, which is the plain mean where nothing is missing.
    """
    member_sums, row_sums = sums.sum(axis=0), sums.sum(axis=1)
    overall = _ratio(member_sums, counts.sum(axis=0), 0)
    for _ in range(_BALANCING_STEPS):
        difficulty = _ratio(row_sums, counts @ overall, 0)
        overall = _ratio(member_sums, difficulty @ counts, 0)
    return np.where(counts.any(axis=0), overall, np.nan)


def _lead_curves(
    leads: FloatArray, sums: FloatArray, counts: FloatArray, smoothing: float
) -> tuple[FloatArray, FloatArray]:
    """Lead times, and each member's error at them as a share of its mean over them (4.26)."""
    known = ~np.isnan(leads) & counts.any(axis=1)
    if not known.any():
        return np.zeros(1), np.ones((1, sums.shape[1]))
    leads = leads[known]
    grid = np.unique(leads)
    if len(grid) > _MAX_LEADS:
        grid = np.unique(np.quantile(leads, np.linspace(0, 1, _MAX_LEADS)))
    nearest = np.searchsorted((grid[:-1] + grid[1:]) / 2, leads)
    # Skill changes fastest at short leads, so the window widens with the lead.
    gaps, widths = grid[:, np.newaxis] - grid, smoothing * np.abs(grid[:, np.newaxis])
    kernel = np.where(gaps == 0, 1, np.exp(-(_ratio(gaps, widths, np.inf) ** 2) / 2))
    sums, counts = (
        np.array([np.bincount(nearest, c, len(grid)) for c in values[known].T], dtype=float).T
        for values in (sums, counts)
    )
    curves = np.ones(sums.shape)
    for member, (total, count) in enumerate(zip(sums.T, counts.T, strict=True)):
        if total.any():
            seen = count > 0
            means = (kernel[seen] @ total) / (kernel[seen] @ count)
            curves[:, member] = np.interp(grid, grid[seen], means) / means.mean()
    return grid, curves


def _number_rows(keys: FloatArray) -> tuple[IntArray, IntArray]:
    """A number for each row that equal rows share, and the first row with each number."""
    numbers = np.zeros(len(keys), dtype=np.intp)
    for column in keys.T:
        codes, values = pd.factorize(column, use_na_sentinel=False)
        numbers = pd.factorize(numbers * len(values) + codes)[0]
    return numbers, np.unique(numbers, return_index=True)[1]
