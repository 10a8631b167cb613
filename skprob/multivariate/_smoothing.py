"""Paths as smooth as the measured ones.

A forecast's changes from lead to lead are partly noise or mistimed, and its errors undo part of
them. A copula adds errors that know nothing of those changes, so the two kinds of roughness add
up where in truth they cancel. Smoothing the errors that the copula learns from makes up for it,
and leaves each lead's own distribution as it is.
"""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import ndtr

from skprob._data.validation import FloatArray, IntArray
from skprob.copulas import GaussianCopula, normal_scores
from skprob.distributions import Distribution

_CANDIDATES = np.linspace(0, 0.6, 7)
_LAGS = (1, 2, 3)
_N_DRAWS = 8
_FEWEST_RUNS = 20


def along_leads(values: FloatArray, smoothing: float) -> FloatArray:
    """Averages along the last axis, with the weight ``smoothing ** k`` at ``k`` places away.

    NaN stays NaN.
    """
    if not smoothing:
        return values
    places, known = np.arange(values.shape[-1]), ~np.isnan(values)
    kernel = smoothing ** np.abs(places[:, np.newaxis] - places)
    # Not a matrix product, whose rounding depends on how many rows there are.
    sums, totals = np.einsum("...i,ij->...j", [np.where(known, values, 0), known], kernel)
    return np.where(known, sums / np.where(known, totals, 1), np.nan)


def smoothed(pits: FloatArray, smoothing: float) -> FloatArray:
    """PIT values ``(..., n_leads)`` whose normal scores are averaged along the leads."""
    if not smoothing:
        return pits
    return ndtr(along_leads(normal_scores(pits), smoothing))


def fit_smoothing(
    forecast: Distribution,
    rows: IntArray,
    y: FloatArray,
    pits: FloatArray,
    weights: FloatArray | None,
    slots: IntArray,
    rng: np.random.Generator,
) -> float:
    """`match_roughness` for paths from a Gaussian copula.

    `forecast` is out of fold, for the `rows` of a long table with the target `y`. `slots` has the
    table's row for each run and lead, or -1.
    """
    slots = slots[np.argsort(slots.max(axis=1))]
    run_weights = np.ones(len(slots)) if weights is None else weights[slots.max(axis=1)]
    grid = np.where(slots >= 0, pits[slots], np.nan)
    used = (run_weights > 0) & ((~np.isnan(grid)).sum(axis=1) > 1)
    if np.count_nonzero(used) < _FEWEST_RUNS:
        return 0.0
    slots, grid, run_weights = slots[used], grid[used], run_weights[used]
    known = ~np.isnan(grid)
    position = np.empty(len(y), dtype=np.intp)
    position[rows] = np.arange(len(rows))
    marginals = forecast.with_index(None)[position[slots[known]]]
    noise = rng.standard_normal((*grid.shape, _N_DRAWS))

    def paths(smoothing: float) -> FloatArray:
        copula = GaussianCopula().fit(smoothed(grid, smoothing), sample_weight=run_weights)
        levels = ndtr(np.linalg.cholesky(copula.correlation_) @ noise)
        values = np.zeros(noise.shape)
        values[known] = marginals.ppf(levels[known])
        return values.swapaxes(1, 2)

    measured = np.where(known, np.clip(y[slots], *forecast.bounds), np.nan)
    return match_roughness(paths, measured, run_weights)


def match_roughness(
    paths: Callable[[float], FloatArray], measured: FloatArray, weights: FloatArray
) -> float:
    """The smoothing at which paths change as much within three leads as the measurements did.

    `paths` gives ``(n_runs, n_draws, n_leads)`` for a smoothing. `measured` may have NaN.
    """
    if len(measured) < _FEWEST_RUNS:
        return 0.0
    gaps = 0 * measured[:, np.newaxis]

    def roughness(values: FloatArray) -> FloatArray:
        changes = sum(np.nansum(np.abs(values[..., k:] - values[..., :-k]), axis=2) for k in _LAGS)
        return weights * np.mean(changes, axis=1)

    observed = roughness(measured[:, np.newaxis])
    excesses: list[float] = []
    for smoothing in _CANDIDATES:
        by_run = roughness(paths(smoothing) + gaps) - observed
        if not smoothing and by_run.mean() <= 2 * by_run.std() / np.sqrt(len(by_run)):
            return 0.0  # no rougher than chance explains
        excesses.append(by_run.mean())
        if excesses[-1] <= 0:
            return float(np.interp(0, excesses[::-1], _CANDIDATES[: len(excesses)][::-1]))
    return float(_CANDIDATES[np.argmin(excesses)])


def check_smoothing(smoothing: Any) -> float | None:
    """The setting as a number; None if it is to be chosen."""
    if isinstance(smoothing, str) and smoothing == "auto":
        return None
    if not (isinstance(smoothing, Real) and 0 <= float(smoothing) < 1):
        raise ValueError(f"smoothing must be 'auto', or from 0 to below 1; got {smoothing!r}.")
    return float(smoothing)
