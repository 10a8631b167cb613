"""From the scenarios of reference farms to those of other places. Power is a share of capacity."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import softmax

from skprob._data.sites import site_distances
from skprob._data.validation import FloatArray, IntArray
from skprob._numerics.correlation import fit_length_scale, pair_correlations, pair_sums
from skprob._runtime.parallel import row_chunks
from skprob._runtime.warnings import warn
from skprob.multivariate._upscaler._calibration import calibrated
from skprob.multivariate._upscaler._coupling import couple, member_quantiles

_SAME_PLACE = 1.0  # km
_FAR = 1.5  # Times the largest effective distance in calibration.
_CHUNK_VALUES = 2**17


def distance_weights(
    distances: FloatArray, radius: float, usable: NDArray[np.bool_]
) -> tuple[FloatArray, FloatArray]:
    """The weights of the usable references on the last axis, and the effective distances.

    These are Henze's equations 9, 10 and 12, normalised in logarithms.
    """
    weights = softmax(np.where(usable, -distances / radius, -np.inf), axis=-1)
    return weights, (weights * distances).sum(axis=-1)


def power_length_scale(
    shares: FloatArray, distances: FloatArray, weights: FloatArray | None
) -> float:
    """The scale of an exponential curve through the correlations of the references' power."""
    weights = np.ones(len(shares)) if weights is None else weights
    known = ~np.isnan(shares) * weights[:, np.newaxis]
    means = np.nansum(shares * known, axis=0) / known.sum(axis=0)
    return fit_length_scale(*pair_correlations(pair_sums(shares - means, weights)), distances)


class Calibration(NamedTuple):
    """The coefficients by level, and the limits of the distance and of the result."""

    coefficients: pd.DataFrame
    distance_range: Any
    bounds: Any


class _Batch(NamedTuple):
    """Targets that are upscaled together, and what is the same for them in many rows."""

    targets: IntArray
    weights: FloatArray
    distance: FloatArray
    departure: FloatArray | None


class Upscaling:
    """How the power of some sites follows from the references. It is not fitted state."""

    def __init__(
        self,
        references: pd.DataFrame,
        sites: pd.DataFrame,
        radius: float,
        calibration: Calibration | None,
        field: FloatArray | None,
    ) -> None:
        self.sites, self.radius = sites, radius
        # The draws of the local variation: at the references, and at the sites.
        self.fields = None if field is None else np.split(field, [len(references)])
        self.distances = site_distances(sites, references)
        # Each site's position among the references; -1 for a target.
        self.own = references.index.get_indexer(sites.index)
        moved = (self.own >= 0) & (self.distances[np.arange(len(sites)), self.own] > _SAME_PLACE)
        if moved.any():
            raise ValueError(
                f"sites puts the reference {sites.index[moved][0]!r} in another place than at "
                "fit. Give a new farm a new name, or refit."
            )
        self.calibration = calibration

    def warn_of_far_targets(self) -> None:
        """Warn where the calibration would be used far beyond what it has seen."""
        if self.calibration is None:
            return
        _, distance = distance_weights(self.distances, self.radius, np.array(True))
        seen = self.calibration.distance_range[1]
        far = (self.own < 0) & (distance > _FAR * seen + _SAME_PLACE)
        if far.any():
            warn(
                "far target",
                f"The effective distance of {self.sites.index[far].tolist()[:10]} from the "
                f"references is up to {distance[far].max():.0f} km, far beyond the {seen:.0f} km "
                "seen in calibration, so the intervals will be too narrow. Check the coordinates, "
                "or add a reference nearby.",
            )

    def power(
        self,
        usable: NDArray[np.bool_],
        capacities: FloatArray,
        total: bool,
        paths: FloatArray,
        rows: slice,
    ) -> FloatArray:
        """Each site's power, or the total, from the references' `paths`; sites are the last axis.

        `usable[rows]` is ``(n, n_references)``. A reference that is not is upscaled like a target.
        `capacities[rows]` is ``(n, n_sites)``.
        """
        references, n_scenarios = paths.transpose(0, 2, 1), paths.shape[1]
        power = np.zeros((len(paths), 1 if total else len(self.sites), n_scenarios))
        patterns, pattern_of_row = np.unique(usable[rows], axis=0, return_inverse=True)
        for number, sound in enumerate(patterns):
            alike = np.flatnonzero(pattern_of_row == number)
            for part, sites, shares in self._shares(references, alike, sound):
                capacity = capacities[rows][np.ix_(part, sites)]
                if total:
                    power[part, 0] += (capacity[:, np.newaxis] @ shares)[:, 0]
                else:
                    power[np.ix_(part, sites)] = capacity[..., np.newaxis] * shares
        return power.transpose(0, 2, 1)

    def _shares(
        self, references: FloatArray, rows: IntArray, usable: NDArray[np.bool_]
    ) -> Iterator[tuple[IntArray, IntArray, FloatArray]]:
        """Rows, sites and their scenarios, in pieces. All `rows` have the `usable` references."""
        direct = (self.own >= 0) & usable[self.own]
        metered, targets = np.flatnonzero(direct), np.flatnonzero(~direct)
        n_scenarios = references.shape[2]
        batches = [
            self._batch(targets[chunk], usable)
            for chunk in row_chunks(len(targets), n_scenarios, _CHUNK_VALUES)
            if targets.size
        ]
        for chunk in row_chunks(len(rows), len(self.sites) * n_scenarios, _CHUNK_VALUES):
            paths = references[rows[chunk]]
            yield rows[chunk], metered, paths[:, self.own[metered]]
            for batch in batches:
                yield rows[chunk], batch.targets, self._upscale(paths, batch)

    def _batch(self, targets: IntArray, usable: NDArray[np.bool_]) -> _Batch:
        weights, distance = distance_weights(self.distances[targets], self.radius, usable)
        if self.fields is None:
            return _Batch(targets, weights, distance, None)
        # A site departs from its references as the field departs from their weighted mean.
        departure = self.fields[1][targets] - weights @ self.fields[0]
        # The floor is for a site in the place of its only reference, which does not depart.
        departure /= np.maximum(departure.std(axis=1, keepdims=True), 1e-3)
        return _Batch(targets, weights, distance, departure)

    def _upscale(self, references: FloatArray, batch: _Batch) -> FloatArray:
        upscaled = batch.weights @ references
        if self.calibration is None:
            # Rounding in the weights must not move a point mass, at capacity for one.
            limits = references.min(axis=1, keepdims=True), references.max(axis=1, keepdims=True)
            return np.clip(upscaled, *limits)
        table, distance_range, bounds = self.calibration
        levels, coefficients = table.index.to_numpy(), table.to_numpy()
        raw = member_quantiles(upscaled, levels)
        quantiles = calibrated(raw, np.clip(batch.distance, *distance_range), coefficients, bounds)
        if batch.departure is not None:
            added = np.maximum(_variance(quantiles, levels) - _variance(raw, levels), 0)
            upscaled += np.sqrt(added)[..., np.newaxis] * batch.departure
        return couple(upscaled, quantiles, levels)


def _variance(quantiles: FloatArray, levels: FloatArray) -> FloatArray:
    mass = np.diff([0, *(levels[:-1] + levels[1:]) / 2, 1])
    return (quantiles - (quantiles @ mass)[..., np.newaxis]) ** 2 @ mass
