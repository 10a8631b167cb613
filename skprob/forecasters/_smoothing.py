"""From weighted measurements to a kernel density."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, ndtr

from skprob._data.validation import FloatArray
from skprob._runtime.parallel import map_row_chunks
from skprob.distributions import Samples

N_POINTS = 128
# Bandwidths beyond the outermost measurement at which the grid ends.
_REACH = 4.5
# Spread over the whole range, so that no plausible value has an infinite logarithmic score.
_BACKGROUND = 1e-5
_CHUNK_VALUES = 2**17


@dataclass
class GaussianSmoother:
    """Normal kernels, each truncated to the support.

    A kernel has the same width everywhere in its own coordinate, here the target itself, so
    bandwidths and grids are set in that coordinate.
    """

    support: tuple[float, float]
    # Where the grid ends: at the support, or well beyond the history.
    ends: tuple[float, float]

    def smooth(
        self, members: FloatArray, shares: FloatArray, factor: float, bandwidth: float | None
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The points, densities and masses of a `Density` for each row of members.

        Without a `bandwidth`, each row has `factor` times that of Silverman's rule.
        """
        lower, upper = self.ends
        at_lower = members == self.support[0]
        at_upper = (members == self.support[1]) & ~at_lower
        masses = np.column_stack([(shares * at).sum(axis=1) for at in (at_lower, at_upper)])
        inner = (shares > 0) & ~at_lower & ~at_upper
        points = np.full((len(members), N_POINTS), upper)
        densities = np.zeros(points.shape)
        points[:, 0] = lower
        rows = inner.any(axis=1)
        if lower == upper:
            masses[:] = 1, 0
        elif rows.any():
            centres = self._coordinate(np.where(inner, members, np.nan)[rows])
            weights = (shares * inner)[rows]
            weights /= weights.sum(axis=1, keepdims=True)
            widths = factor * silverman(centres, weights) if bandwidth is None else bandwidth
            points[rows], densities[rows] = self._tabulate(centres, weights, widths)
        return points, densities, masses

    def _tabulate(
        self, centres: FloatArray, weights: FloatArray, widths: FloatArray | float
    ) -> tuple[FloatArray, FloatArray]:
        first, last = self._coordinate(np.array(self.ends))
        least, most = np.nanmin(centres, axis=1), np.nanmax(centres, axis=1)
        # A kernel narrower than a step of the grid would fall between its points.
        narrowest = np.maximum((most - least) / (N_POINTS - 3 - 2 * _REACH), 1e-6 * (last - first))
        widths = np.maximum(widths, narrowest)
        start = np.maximum(least - _REACH * widths, first)
        stop = np.minimum(most + _REACH * widths, last)
        grid = np.linspace(start, stop, N_POINTS - 2, axis=1)
        centres = np.where(np.isnan(centres), least[:, np.newaxis], centres)
        terms = self._log_kernel(grid, centres, widths[:, np.newaxis])
        by_point, by_member = np.stack(terms[0], axis=2), np.stack(terms[1], axis=1)
        shares = weights.astype(np.float32)[..., np.newaxis]

        def add_kernels(rows: slice) -> np.ndarray:
            # The terms cancel, so they need double precision; the exponential, most of the
            # work, does not. The floor keeps out subnormal numbers, which are slow.
            logs = (by_point[rows] @ by_member[rows]).astype(np.float32)
            return (np.exp(logs.clip(-65, 80, out=logs), out=logs) @ shares[rows])[..., 0]

        row_size = N_POINTS * centres.shape[1]
        heights = map_row_chunks(add_kernels, len(grid), row_size, _CHUNK_VALUES).astype(float)
        heights[start > first, 0] = heights[stop < last, -1] = 0
        points = np.pad(self._value(grid).clip(*self.ends), ((0, 0), (1, 1)), "edge")
        points[:, [0, -1]] = self.ends
        return points, np.pad(heights, ((0, 0), (1, 1)), "edge") + _BACKGROUND / np.ptp(self.ends)

    def _coordinate(self, y: FloatArray) -> FloatArray:
        return y

    def _value(self, coordinate: FloatArray) -> FloatArray:
        return coordinate

    def _log_kernel(
        self, grid: FloatArray, centres: FloatArray, widths: FloatArray
    ) -> tuple[list[FloatArray], list[FloatArray]]:
        """The log density as a sum of products of a term of the point and one of the member."""
        lower, upper = self.support
        kept = ndtr((upper - centres) / widths) - ndtr((lower - centres) / widths)
        x, c = (grid - grid[:, :1]) / widths, (centres - grid[:, :1]) / widths
        constant = -(c**2) / 2 - np.log(np.sqrt(2 * np.pi) * widths * kept)
        return [-(x**2) / 2, x, np.ones_like(x)], [np.ones_like(c), c, constant]


class BetaSmoother(GaussianSmoother):
    """Beta kernels with their mode on the measurement; the coordinate is arcsin(sqrt(share))."""

    def _coordinate(self, y: FloatArray) -> FloatArray:
        span = np.ptp(self.support)
        return span * np.arcsin(np.sqrt((y - self.support[0]) / span))

    def _value(self, coordinate: FloatArray) -> FloatArray:
        span = np.ptp(self.support)
        return self.support[0] + span * np.sin(coordinate / span) ** 2

    def _log_kernel(
        self, grid: FloatArray, centres: FloatArray, widths: FloatArray
    ) -> tuple[list[FloatArray], list[FloatArray]]:
        span = np.ptp(self.support)
        sharpness = (span / widths) ** 2 / 4
        a, b = sharpness * np.sin(centres / span) ** 2, sharpness * np.cos(centres / span) ** 2
        logs = [2 * np.log(side(grid / span).clip(1e-8)) for side in (np.sin, np.cos)]
        return [*logs, np.ones_like(grid)], [a, b, -betaln(a + 1, b + 1) - np.log(span)]


def silverman(members: FloatArray, weights: FloatArray) -> FloatArray:
    """Silverman's rule of thumb for each row, with Kish's effective number of members."""
    ensemble = Samples(members, weights)
    lower, upper = ensemble.interval(0.5)
    spread = np.minimum(ensemble.std(), np.where(upper > lower, (upper - lower) / 1.34, np.inf))
    return 0.9 * spread * (weights**2).sum(axis=1) ** 0.2
