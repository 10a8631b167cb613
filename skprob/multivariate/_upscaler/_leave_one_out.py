"""Each reference farm, upscaled from the others: what the radius and calibration learn from."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skprob._data.validation import FloatArray, IntArray, widest_bounds
from skprob._runtime.parallel import map_threads, row_chunks
from skprob.distributions import Quantiles
from skprob.model_selection import OutOfFold
from skprob.multivariate._upscaler._calibration import LEVELS, Cases, calibrated, fit_calibration
from skprob.multivariate._upscaler._coupling import member_quantiles
from skprob.multivariate._upscaler._references import on_rows
from skprob.multivariate._upscaler._targets import distance_weights

# Five coefficients a level gain nothing from more cases, nor the radius from a tenth of them.
_MOST_CASES = 200_000
_RADIUS_CASES = 20_000
_FEWEST_ROWS = 10
_RADIUS_LEVELS = np.array([0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])


def learning_rows(shares: FloatArray, weights: FloatArray | None) -> IntArray:
    """The rows to learn from: those where a reference can be upscaled from another."""
    overlap = np.count_nonzero(~np.isnan(shares), axis=1) >= 2
    rows = np.flatnonzero(overlap if weights is None else overlap & (weights > 0))
    _check_overlap(len(rows))
    return _thinned(rows, shares.shape[1], _MOST_CASES)


def _check_overlap(n_rows: int) -> None:
    if n_rows < _FEWEST_ROWS:
        raise ValueError(
            "Calibration and radius='auto' upscale each reference from the others, so they need "
            f"at least {_FEWEST_ROWS} rows with two references measured; there are {n_rows}. Give "
            "more references or history, or set calibrate=False and a radius in km."
        )


def _thinned(rows: IntArray, n_references: int, n_cases: int) -> IntArray:
    """Enough of the rows for about `n_cases`, spread evenly."""
    count = min(len(rows), max(_FEWEST_ROWS, n_cases // n_references))
    return rows[np.arange(count) * len(rows) // count]


class LeaveOneOut:
    """The references' out-of-fold forecasts of `rows`, and the copula's draw of `levels`."""

    def __init__(
        self,
        unseen: Sequence[OutOfFold],
        rows: IntArray,
        shares: FloatArray,
        weights: FloatArray | None,
        distances: FloatArray,
        levels: FloatArray,
    ) -> None:
        usable = np.column_stack([np.isin(rows, each.rows) for each in unseen])
        # A splitter need not test every row.
        overlap = usable.sum(axis=1) >= 2
        _check_overlap(int(overlap.sum()))
        rows, self.usable = rows[overlap], usable[overlap]
        self.marginals = [on_rows(each.forecast, each.rows, rows) for each in unseen]
        self.observed = shares[rows]
        self.weights = np.ones(len(rows)) if weights is None else weights[rows]
        self.distances, self.levels = distances, levels
        lower, upper = widest_bounds([each.forecast for each in unseen])
        self.bounds = (
            float(lower if np.isfinite(lower) else np.nanmin(shares)),
            float(upper if np.isfinite(upper) else np.nanmax(shares)),
        )

    def cases(self, radii: Sequence[float], rows: IntArray, levels: FloatArray) -> list[Cases]:
        """For each radius, a case for each usable reference in each of the rows."""
        others = ~np.eye(len(self.distances), dtype=bool)

        def upscale(chunk: slice) -> list[tuple[FloatArray, FloatArray]]:
            part = rows[chunk]
            pairs = zip(self.marginals, self.levels, strict=True)
            references = np.stack([marginal[part].quantile(at) for marginal, at in pairs], axis=1)
            usable, results = self.usable[part], []
            for radius in radii:
                weights, distance = distance_weights(
                    self.distances, radius, usable[:, np.newaxis] & others
                )
                quantiles = member_quantiles(weights @ references, levels)
                results.append((quantiles[usable], distance[usable]))
            return results

        row_size = len(others) * max(self.levels.shape)
        chunks = map_threads(upscale, row_chunks(len(rows), row_size, 2**20))
        usable = self.usable[rows]
        observed = np.clip(self.observed[rows][usable], *self.bounds)
        weights = np.repeat(self.weights[rows], usable.sum(axis=1))
        by_radius = (
            map(np.concatenate, zip(*parts, strict=True)) for parts in zip(*chunks, strict=True)
        )
        return [Cases(quantiles, distance, observed, weights) for quantiles, distance in by_radius]

    def calibration(self, radius: float) -> tuple[pd.DataFrame, tuple[float, float]]:
        """The coefficients, and the range of the effective distances behind them."""
        (cases,) = self.cases([radius], np.arange(len(self.usable)), LEVELS)
        seen = float(cases.distance.min()), float(cases.distance.max())
        return fit_calibration(cases, LEVELS, self.bounds), seen

    def radius_scores(self, calibrate: bool) -> pd.Series:
        """The CRPS of radii from far below the references' spacing to their whole extent."""
        nearest = np.where(self.distances > 0, self.distances, np.inf).min(axis=1)
        extent = self.distances.max()
        radii = np.geomspace(np.median(nearest) / 8, extent, 12) if extent else np.ones(1)
        rows = _thinned(np.arange(len(self.usable)), len(self.distances), _RADIUS_CASES)
        scores = []
        for cases in self.cases(radii.tolist(), rows, _RADIUS_LEVELS):
            quantiles = cases.quantiles
            if calibrate:
                coefficients = fit_calibration(cases, _RADIUS_LEVELS, self.bounds).to_numpy()
                quantiles = calibrated(quantiles, cases.distance, coefficients, self.bounds)
            crps = Quantiles(quantiles, _RADIUS_LEVELS).crps(cases.observed)
            scores.append(np.average(crps, weights=cases.weights))
        return pd.Series(scores, pd.Index(radii, name="radius"), name="crps")
