"""How forecast errors go together between farms and over time, for any farms and any times."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import nnls
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from skprob._data.time import usual_step
from skprob._data.validation import FloatArray
from skprob._runtime.pickling import VersionedPickle
from skprob.copulas import GaussianCopula
from skprob.operation._journal import Rows

# In hours. The correlation over time is a sum of exponentials, which is valid at any times.
_TIME_SCALES = np.array([0.05, 0.5, 1.5, 4, 12, 48])
_LAGS = np.array([1, 2, 3, 4, 6, 9, 12, 18, 24, 36, 48])
# Without two measured farms: too much dependence is safer for a total than none.
_USUAL_CORRELATION = 0.5


class Dependence(VersionedPickle):
    """A Gaussian copula whose correlation is that of the two farms times that of the lag.

    It learns from the normal `scores` of `rows`. `places` has the coordinates of farms, by name.
    """

    def __init__(self, rows: Rows, scores: FloatArray, places: pd.DataFrame | None) -> None:
        table = pd.DataFrame({"hours": rows.hours, "site": rows.sites, "score": scores})
        table = table.iloc[rows.order()].drop_duplicates(["hours", "site"], keep="last")
        wide = table.pivot(index="hours", columns="site", values="score")
        self.time_weights = _time_weights(wide.index.to_numpy(), wide.to_numpy())
        n_measured = wide.shape[1]
        if places is not None:
            wide = wide.reindex(columns=places.index)
        self.sites: list[str] = wide.columns.tolist()
        self.usual = _USUAL_CORRELATION
        self.correlation = np.where(np.eye(len(self.sites)), 1.0, self.usual)
        if n_measured > 1 and (wide.notna().sum(axis=1) > 1).sum() > 1:
            uniforms = pd.DataFrame(ndtr(wide.to_numpy()), columns=self.sites)
            self.correlation = GaussianCopula().fit(uniforms, sites=places).correlation_
            self.usual = max(float(self.correlation[np.triu_indices(len(self.sites), 1)].mean()), 0)

    def between(self, sites: list[str]) -> FloatArray:
        """The correlation of any farms. One that is not known has the mean of all pairs."""
        known = pd.Index(self.sites).get_indexer(sites)
        matrix = np.where(
            np.outer(known >= 0, known >= 0), self.correlation[np.ix_(known, known)], self.usual
        )
        np.fill_diagonal(matrix, 1)
        return matrix

    def levels(
        self, sites: list[str], hours: FloatArray, n_scenarios: int, rng: np.random.Generator
    ) -> FloatArray:
        """Draws ``(n_sites, n_hours, n_scenarios)``; each farm and hour has evenly spaced ones."""
        values, vectors = np.linalg.eigh(self.between(sites))
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        used = self.time_weights > 0
        shape = (int(used.sum()), len(sites), n_scenarios)
        state, draws = np.zeros(shape), np.empty((len(sites), len(hours), n_scenarios))
        for step, gap in enumerate(np.diff(hours, prepend=-np.inf)):
            memory = np.exp(-gap / _TIME_SCALES[used]).reshape(-1, 1, 1)
            state = memory * state + np.sqrt(1 - memory**2) * rng.standard_normal(shape)
            normal = root @ np.tensordot(np.sqrt(self.time_weights[used]), state, axes=1)
            draws[:, step] = (rankdata(normal, "ordinal", axis=1) - 0.5) / n_scenarios
        return draws

    def levels_at_once(
        self, sites: list[str], n_scenarios: int, rng: np.random.Generator
    ) -> FloatArray:
        """Draws ``(n_sites, n_scenarios)`` for one moment, with hardly any sampling noise."""
        values, vectors = np.linalg.eigh(self.between(sites))
        even = ndtri((np.arange(n_scenarios) + 0.5) / n_scenarios)
        sources = rng.permuted(np.tile(even, (len(sites), 1)), axis=1)
        if n_scenarios > 2 * len(sites):
            # Take out the correlation that the sources have by chance.
            chance = np.linalg.cholesky(sources @ sources.T + 1e-9 * np.eye(len(sites)))
            sources = np.linalg.solve(chance, sources)
        normal = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T @ sources
        return (rankdata(normal, "ordinal", axis=1) - 0.5) / n_scenarios


def _time_weights(hours: FloatArray, scores: FloatArray) -> FloatArray:
    """The share of each of the time scales in the variance of `scores` ``(n_hours, n_sites)``."""
    seconds = np.rint(hours * 3600).astype(np.int64)
    step = int(usual_step(seconds) or 3600)
    lags = np.unique(np.concatenate([[1, 2], np.maximum(np.rint(_LAGS * 3600 / step), 1)])) * step
    found = np.array([_lag_correlation(seconds, scores, int(lag)) for lag in lags])
    known = ~np.isnan(found)
    if not known.any():
        return (_TIME_SCALES == 4).astype(float)
    apart, found = np.append(0, lags[known] / 3600), np.append(1, found[known])
    # The shortest lags set the ramps, so they count most.
    weights = np.append(100, 1 / np.sqrt(apart[1:] / apart[1]))
    curves = np.exp(-apart[:, np.newaxis] / _TIME_SCALES)
    shares = nnls(curves * weights[:, np.newaxis], found * weights, maxiter=1000)[0]
    return shares / shares.sum()


def _lag_correlation(seconds: NDArray[np.int64], scores: FloatArray, lag: int) -> float:
    later = pd.Index(seconds).get_indexer(seconds + lag)
    first, second = scores[later >= 0], scores[later[later >= 0]]
    both = ~np.isnan(first + second)
    first, second = first[both], second[both]
    scale = np.sqrt((first @ first) * (second @ second))
    return float(first @ second / scale) if both.sum() >= 20 and scale > 0 else np.nan
