"""How forecast errors go together between farms and over time, for any farms and any times."""

from collections.abc import Iterator
from copy import copy
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import nnls
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from skprob._data.time import usual_step
from skprob._data.validation import FloatArray
from skprob._online.journal import Rows
from skprob._runtime.parallel import row_chunks
from skprob._runtime.pickling import VersionedPickle
from skprob.copulas import GaussianCopula
from skprob.operation._factors import ErrorSample, factor_loadings, nearest_farms

# In hours. The correlation over time is a sum of exponentials, which is valid at any times.
_TIME_SCALES = np.array([0.05, 0.5, 1.5, 4, 12, 48])
_LAGS = np.array([1, 2, 3, 4, 6, 9, 12, 18, 24, 36, 48])
# Without two measured farms: too much dependence is safer for a total than none.
_USUAL_CORRELATION = 0.5
# Up to so many farms, each pair has a correlation of its own.
_MOST_PAIRED = 64


class Errors(NamedTuple):
    """All that the dependence of a fleet needs to know of some of its farms."""

    sample: ErrorSample
    time_weights: FloatArray

    @classmethod
    def of_rows(
        cls, hours: FloatArray, sites: NDArray[np.str_], scores: FloatArray, widths: FloatArray
    ) -> Self:
        """From the normal scores of one farm, in order of time. NaN is not known."""
        known = ~np.isnan(scores)
        hours, sites, scores = hours[known], sites[known], scores[known]
        sample = ErrorSample.of_rows(hours, sites, scores, widths[known])
        return cls(sample, _time_weights(hours, scores[:, None]))


class Dependence(VersionedPickle):
    """A Gaussian copula whose correlation is that of the two farms times that of the lag.

    It learns from the normal `scores` of `rows`. `places` has the coordinates of farms, by name.
    A few farms have a `correlation` for each pair. Many have `loadings` on common factors.
    """

    correlation: FloatArray
    loadings: FloatArray | None = None
    sample: ErrorSample | None = None
    """What `joined` needs. Format 2 has none."""

    def __init__(self, rows: Rows, scores: FloatArray, places: pd.DataFrame | None) -> None:
        order = rows.order()
        hours, sites, scores = rows.hours[order], rows.sites[order], scores[order]
        self.sample = ErrorSample.of_rows(hours, sites, scores)
        names = self.sample.sites
        # The lags of some farms tell those of all.
        shown = np.isin(sites, names[:: max(-(-len(names) // _MOST_PAIRED), 1)])
        table = pd.DataFrame({"hours": hours[shown], "site": sites[shown], "score": scores[shown]})
        table = table.drop_duplicates(["hours", "site"], keep="last")
        wide = table.pivot(index="hours", columns="site", values="score")
        self.time_weights = _time_weights(wide.index.to_numpy(), wide.to_numpy())
        if len(names if places is None else places) <= _MOST_PAIRED:
            self._learn_pairs(wide, places)
        else:
            self._learn_factors(self.sample, places)

    @classmethod
    def joined(cls, parts: list[Errors], places: pd.DataFrame | None) -> Self:
        """The dependence of the farms of all parts."""
        samples, time_weights = zip(*parts, strict=True)
        whole, sizes = cls.__new__(cls), [len(sample.sites) + 1e-9 for sample in samples]
        whole.time_weights = np.average(time_weights, axis=0, weights=sizes)
        whole._learn_factors(ErrorSample.joined(list(samples)), places)
        return whole

    @property
    def errors(self) -> Errors:
        """For `joined`."""
        assert self.sample is not None
        return Errors(self.sample, self.time_weights)

    def placed(self, places: pd.DataFrame | None) -> Self:
        """A copy in which the farms of `places` that are not known take after their neighbours."""
        if places is None:
            return self
        known = np.flatnonzero(pd.Index(self.sites).isin(places.index))
        new = places[~places.index.isin(self.sites)]
        if len(known) < 2 or new.empty:
            return self
        near = known[nearest_farms(new, places.loc[[self.sites[i] for i in known]])]
        loadings = _root(self.correlation) if self.loadings is None else self.loadings
        # The mean of its neighbours would go with them more closely than they go with each other.
        with_all, own = loadings @ loadings.sum(axis=0), (loadings**2).sum(axis=1)
        n_near, summed = near.shape[1], loadings[near].sum(axis=1)
        mutual = ((summed**2).sum(axis=1) - own[near].sum(axis=1)) / (n_near * (n_near - 1))
        wanted = (with_all - own)[near].mean(axis=1) + mutual
        share = wanted / with_all[near].mean(axis=1).clip(1e-9)
        added = summed / n_near * share.clip(0, 1)[:, np.newaxis]
        wider, loadings = copy(self), np.vstack([loadings, added])
        wider.sites = [*self.sites, *new.index]
        if self.loadings is None and len(loadings) <= _MOST_PAIRED:
            wider.correlation = _correlation(loadings)
        else:
            wider.loadings = loadings
        return wider

    def between(self, sites: list[str]) -> FloatArray:
        """The correlation of any farms. One that is not known has the mean of all pairs."""
        if self.loadings is not None:
            return _correlation(self._factors(sites)[0])
        known = pd.Index(self.sites).get_indexer(sites)
        matrix = np.where(
            np.outer(known >= 0, known >= 0), self.correlation[np.ix_(known, known)], self.usual
        )
        np.fill_diagonal(matrix, 1)
        return matrix

    def levels(
        self, sites: list[str], hours: FloatArray, n_scenarios: int, rng: np.random.Generator
    ) -> Iterator[FloatArray]:
        """For each hour, draws ``(n_sites, n_scenarios)``; each farm has evenly spaced ones."""
        loadings, own = self._factors(sites)
        used, n_factors = self.time_weights > 0, loadings.shape[1]
        shape = (int(used.sum()), n_factors + len(own), n_scenarios)
        state = np.zeros(shape)
        for gap in np.diff(hours, prepend=-np.inf):
            memory = np.exp(-gap / _TIME_SCALES[used]).reshape(-1, 1, 1)
            state = memory * state + np.sqrt(1 - memory**2) * rng.standard_normal(shape)
            sources = np.tensordot(np.sqrt(self.time_weights[used]), state, axes=1)
            normal = loadings @ sources[:n_factors]
            normal[: len(own)] += own * sources[n_factors:]
            yield _even_levels(normal)

    def levels_at_once(
        self, sites: list[str], n_scenarios: int, rng: np.random.Generator
    ) -> Iterator[FloatArray]:
        """Each farm's `n_scenarios` draws for one moment, with hardly any sampling noise."""
        loadings, own = self._factors(sites)
        n_factors = loadings.shape[1]
        even = ndtri((np.arange(n_scenarios) + 0.5) / n_scenarios)
        sources = rng.permuted(np.tile(even, (n_factors, 1)), axis=1)
        if n_scenarios > 2 * n_factors:
            # Take out the correlation that the sources have by chance.
            chance = np.linalg.cholesky(sources @ sources.T + 1e-9 * np.eye(n_factors))
            sources = np.linalg.solve(chance, sources) * np.sqrt(n_scenarios)
        for rows in row_chunks(len(sites), n_scenarios):
            normal = loadings[rows] @ sources
            if len(own):
                normal += own[rows] * rng.standard_normal(normal.shape)
            yield from _even_levels(normal)

    def _learn_pairs(self, wide: pd.DataFrame, places: pd.DataFrame | None) -> None:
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

    def _learn_factors(self, sample: ErrorSample, places: pd.DataFrame | None) -> None:
        usual = np.full((len(sample.sites), 1), np.sqrt(_USUAL_CORRELATION))
        self.sites, self.loadings = factor_loadings(sample, places) or (sample.sites, usual)
        vars(self).update(vars(self.placed(places)))

    def _factors(self, sites: list[str]) -> tuple[FloatArray, FloatArray]:
        """The farms' loadings, and a column with the spread that each has alone, if any have."""
        if self.loadings is None:
            return _root(self.between(sites)), np.empty((0, 1))
        usual = self.loadings.mean(axis=0) if self.sites else np.sqrt([_USUAL_CORRELATION])
        loadings = np.vstack([self.loadings, usual])[pd.Index(self.sites).get_indexer(sites)]
        return loadings, np.sqrt((1 - (loadings**2).sum(axis=1, keepdims=True)).clip(0))


def _root(correlation: FloatArray) -> FloatArray:
    values, vectors = np.linalg.eigh(correlation)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def _correlation(loadings: FloatArray) -> FloatArray:
    matrix = loadings @ loadings.T
    np.fill_diagonal(matrix, 1)
    return matrix


def _even_levels(normal: FloatArray) -> FloatArray:
    return (rankdata(normal, "ordinal", axis=1) - 0.5) / normal.shape[1]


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
