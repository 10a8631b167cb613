"""From the scenarios of reference farms to those of other places. Power is a share of capacity."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import softmax

from skprob._parallel import row_chunks
from skprob._sites import site_distances
from skprob._validation import FloatArray, IntArray, check_memory
from skprob.copulas._correlation import exponential, fit_length_scale, pair_correlations, pair_sums
from skprob.multivariate._calibration import calibrated
from skprob.multivariate._coupling import RankedScenarios

_SAME_PLACE = 1.0  # km
_FAR = 1.5  # Times the largest effective distance in calibration.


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


def local_fields(
    references: pd.DataFrame, sites: pd.DataFrame, length_scale: float, n_scenarios: int, seed: int
) -> tuple[FloatArray, FloatArray]:
    """Draws of one Gaussian field at the references and at the sites, each (n, n_scenarios)."""
    places = pd.concat([references, sites], ignore_index=True)
    check_memory((4, len(places), len(places)), "Merge sites that lie close together.")
    correlation = exponential(site_distances(places), length_scale)
    # The small term lets sites share a place.
    factor = np.linalg.cholesky(correlation + 1e-8 * np.eye(len(places)))
    # A stream apart from the copula's, which has the same seed.
    rng = np.random.default_rng(seed).spawn(1)[0]
    field = factor @ rng.standard_normal((len(places), n_scenarios))
    return field[: len(references)], field[len(references) :]


class Calibration(NamedTuple):
    """The coefficients by level, and the limits of the distance and of the result."""

    coefficients: pd.DataFrame
    distance_range: Any
    bounds: Any


class Upscaling:
    """How the power of some sites follows from the references. It is not fitted state."""

    def __init__(
        self,
        references: pd.DataFrame,
        sites: pd.DataFrame,
        radius: float,
        calibration: Calibration | None,
        fields: tuple[FloatArray, FloatArray] | None,
    ) -> None:
        self.sites, self.radius, self.fields = sites, radius, fields
        self.distances = site_distances(sites, references)
        self.capacity = sites["capacity"].to_numpy()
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
            warnings.warn(
                f"The effective distance of {self.sites.index[far].tolist()[:10]} from the "
                f"references is up to {distance[far].max():.0f} km, far beyond the {seen:.0f} km "
                "seen in calibration, so the intervals will be too narrow. Check the coordinates, "
                "or add a reference nearby.",
                stacklevel=4,
            )

    def power(
        self, usable: NDArray[np.bool_], total: bool, paths: FloatArray, rows: slice
    ) -> FloatArray:
        """Each site's power, or the total, from the references' `paths`; sites are the last axis.

        `usable[rows]` is ``(n, n_references)``. A reference that is not is upscaled like a target.
        """
        references, sound = paths.transpose(0, 2, 1), usable[rows]
        power = np.empty((len(paths), 1 if total else len(self.sites), paths.shape[1]))
        for part in row_chunks(len(paths), len(self.sites) * paths.shape[1], 2**17):
            shares = self._shares(references[part], sound[part])
            if total:
                power[part, 0] = self.capacity @ shares
            else:
                power[part] = self.capacity[:, np.newaxis] * shares
        return power.transpose(0, 2, 1)

    def _shares(self, references: FloatArray, usable: NDArray[np.bool_]) -> FloatArray:
        direct = (self.own >= 0) & usable[:, self.own]
        targets = np.flatnonzero(~direct.all(axis=0))
        shares = np.empty((len(references), len(self.own), references.shape[2]))
        if targets.size:
            shares[:, targets] = self._upscale(references, usable, targets)
        rows, sites = np.nonzero(direct)
        shares[rows, sites] = references[rows, self.own[sites]]
        return shares

    def _upscale(
        self, references: FloatArray, usable: NDArray[np.bool_], targets: IntArray
    ) -> FloatArray:
        patterns = usable[:1] if (usable == usable[0]).all() else usable
        weights, distance = distance_weights(
            self.distances[targets], self.radius, patterns[:, np.newaxis]
        )
        upscaled = weights @ references
        if self.calibration is None:
            # Rounding in the weights must not move a point mass, at capacity for one.
            limits = references.min(axis=1, keepdims=True), references.max(axis=1, keepdims=True)
            return np.clip(upscaled, *limits)
        table, distance_range, bounds = self.calibration
        levels, coefficients = table.index.to_numpy(), table.to_numpy()
        ranked = RankedScenarios(upscaled)
        raw = ranked.quantiles(levels)
        quantiles = calibrated(raw, np.clip(distance, *distance_range), coefficients, bounds)
        if self.fields is not None:
            # A site departs from its references as the field departs from their weighted mean.
            departure = self.fields[1][targets] - weights @ self.fields[0]
            departure /= np.sqrt(np.einsum("...k,...k", departure, departure))[..., np.newaxis]
            added = np.maximum(_variance(quantiles, levels) - _variance(raw, levels), 0)
            upscaled += np.sqrt(added * upscaled.shape[2])[..., np.newaxis] * departure
            ranked = RankedScenarios(upscaled)
        return ranked.couple(quantiles, levels)


def _variance(quantiles: FloatArray, levels: FloatArray) -> FloatArray:
    mass = np.diff([0, *(levels[:-1] + levels[1:]) / 2, 1])
    return (quantiles - (quantiles @ mass)[..., np.newaxis]) ** 2 @ mass
