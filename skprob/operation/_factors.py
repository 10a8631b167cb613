"""The errors of many farms as a few common factors, in memory that grows with the farms alone."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.neighbors import BallTree

from skprob._data.sites import PLACE
from skprob._data.time import usual_step
from skprob._data.validation import FloatArray, IntArray
from skprob._runtime.parallel import row_chunks
from skprob._runtime.pickling import VersionedPickle

# Errors last for hours, so one time in seven hours loses little, and it visits every hour of the
# day. So many of them are a year.
_SLOT_HOURS, _N_SLOTS = 7, 1250
_N_FACTORS = 128
_N_NEIGHBOURS = 3
_FEWEST_SLOTS = 20
_MOST_GAIN = 1.5


@dataclass
class ErrorSample(VersionedPickle):
    """The normal scores of some farms at a bounded number of times. NaN is not known."""

    sites: list[str]
    slots: NDArray[np.int64]
    scores: NDArray[np.float32]
    """``(n_sites, n_slots)``."""
    widths: NDArray[np.float32] | None = None
    """Those of the forecasts' intervals, in the same shape."""

    @classmethod
    def of_rows(
        cls, hours: FloatArray, sites: NDArray[np.str_], scores: FloatArray, widths: Any = None
    ) -> Self:
        """From a long table. Of the rows of one farm and time, the last counts."""
        times = np.unique(hours)
        slots, first = np.unique(times // _SLOT_HOURS, return_index=True)
        # After a gap, a slot's first time would not be the one that other farms have there.
        is_first = times[first] % _SLOT_HOURS < (usual_step(times) or _SLOT_HOURS)
        slots, times = slots[is_first][-_N_SLOTS:], times[first][is_first][-_N_SLOTS:]
        site, names = pd.factorize(sites, sort=True)
        slot = pd.Index(times).get_indexer(hours)
        tables = np.full((1 if widths is None else 2, len(names), len(slots)), np.nan, np.float32)
        for table, values in zip(tables, (scores, widths), strict=False):
            table[site[slot >= 0], slot[slot >= 0]] = values[slot >= 0]
        return cls(names.tolist(), slots.astype(np.int64), *tables)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """The farms of all parts, at the latest times that any of them has."""
        slots = np.unique(np.concatenate([part.slots for part in parts]))[-_N_SLOTS:]
        blocks = [np.full((2, len(part.sites), len(slots)), np.nan, np.float32) for part in parts]
        for block, part in zip(blocks, parts, strict=True):
            kept = np.isin(part.slots, slots)
            for table, values in zip(block, (part.scores, part.widths), strict=True):
                if values is not None:
                    table[:, np.searchsorted(slots, part.slots[kept])] = values[:, kept]
        sites = [site for part in parts for site in part.sites]
        return cls(sites, slots, *np.concatenate(blocks, axis=1))

    def gain_where_uncertain(self) -> float:
        """How much more the errors go together where the forecasts are wide than on average.

        Those hours make the error of a total. Farms are then on the steep part of the power
        curve, where an error of the wind that they share outweighs their own.
        """
        if self.widths is None:
            return 1.0
        known = ~np.isnan(self.scores + self.widths)
        scores = np.where(known, self.scores, 0)

        def over_pairs(values: NDArray) -> float:
            return float(
                (values.sum(axis=0, dtype=float) ** 2).sum() - (values**2).sum(dtype=float)
            )

        plain, weighted = (
            over_pairs(weights * scores) / (over_pairs(weights) or np.inf)
            for weights in (known.astype(np.float32), np.where(known, self.widths, 0))
        )
        return float(np.clip(weighted / plain, 1, _MOST_GAIN)) if plain > 0 else 1.0


def factor_loadings(
    sample: ErrorSample, places: pd.DataFrame | None
) -> tuple[list[str], FloatArray] | None:
    """The farms with enough history, and what each has of the common factors; None for too few.

    The product of two farms' loadings is their correlation. A farm with gaps in its history takes
    after its neighbours, as far as its own scores leave that open.
    """
    counts = np.count_nonzero(~np.isnan(sample.scores), axis=1)
    is_listed = True if places is None else pd.Index(sample.sites).isin(places.index)
    kept = np.flatnonzero((counts >= _FEWEST_SLOTS) & is_listed)
    if len(kept) < 2:
        return None
    sites, counts, scores = [sample.sites[i] for i in kept], counts[kept], sample.scores[kept]
    scores = scores[:, ~np.isnan(scores).all(axis=0)]
    scores /= np.sqrt(np.nanmean(scores**2, axis=1, keepdims=True)).clip(1e-6)
    factors, loadings = _principal_factors(scores)
    is_whole = counts >= 0.9 * counts.max()
    whole, spread = loadings[is_whole], loadings.var(axis=0) + 1e-3 / loadings.shape[1]
    priors = np.tile(whole.mean(axis=0), (len(sites), 1))
    if places is not None:
        known = places.loc[sites]
        priors = whole[nearest_farms(known, known[is_whole])].mean(axis=1)
    for site in np.flatnonzero(~is_whole):
        seen = ~np.isnan(scores[site])
        own, noise = factors[seen], max(1 - priors[site] @ priors[site], 0.1)
        surprise = own.T @ (scores[site, seen] - own @ priors[site])
        precision = own.T @ own + np.diag(noise / spread)
        loadings[site] = priors[site] + np.linalg.solve(precision, surprise)
    # This divides every correlation by `shown`, as far as the result is still one.
    shown = 1 / sample.gain_where_uncertain()
    loadings *= np.sqrt((1 - (1 - shown) / (loadings**2).sum(axis=0).clip(1e-9)).clip(0) / shown)
    return sites, loadings / np.linalg.norm(loadings, axis=1, keepdims=True).clip(1)


def nearest_farms(places: pd.DataFrame, among: pd.DataFrame) -> IntArray:
    """For each of `places`, the positions of the few nearest in `among`."""
    asked, known = (np.radians(table[list(PLACE)].to_numpy()) for table in (places, among))
    tree = BallTree(known, metric="haversine")
    return tree.query(asked, min(_N_NEIGHBOURS, len(known)), return_distance=False)


def _principal_factors(scores: NDArray[np.float32]) -> tuple[FloatArray, FloatArray]:
    """Series ``(n_slots, k)`` of variance 1, and the farms' loadings. Gaps get the farms' mean."""
    n_sites, n_slots = scores.shape
    mean = np.nanmean(scores, axis=0, dtype=np.float64)

    def filled(rows: slice) -> FloatArray:
        return np.where(np.isnan(scores[rows]), mean, scores[rows])

    chunks = list(row_chunks(n_sites, n_slots))
    gram = np.zeros((n_slots, n_slots))
    for part in map(filled, chunks):
        gram += part.T @ part
    factors = np.linalg.eigh(gram)[1][:, ::-1][:, : min(_N_FACTORS, n_sites)] * np.sqrt(n_slots)
    # The sign of an eigenvector is the library's whim; a seed must give the same draws anywhere.
    factors *= np.where(np.sqrt(np.arange(1, n_slots + 1)) @ factors < 0, -1, 1)
    return factors, np.vstack([filled(rows) @ factors for rows in chunks]) / n_slots
