"""Ensemble copula coupling: scenarios take new values, and keep their ranks."""

import numpy as np

from skprob._data.validation import FloatArray
from skprob._kernels import coupling


def member_quantiles(values: FloatArray, levels: FloatArray) -> FloatArray:
    """The members of `values` ``(..., n_scenarios)`` at `levels`."""
    return np.sort(values)[..., (levels * values.shape[-1]).astype(np.intp)]


def couple(values: FloatArray, quantiles: FloatArray, levels: FloatArray) -> FloatArray:
    """Scenarios with the ranks of `values`, and with the rising `quantiles` ``(..., n_levels)``.

    Rank k of m stands for the level (k + 0.5) / m. Between `levels` the quantiles are
    interpolated, and beyond them held. Ties go by the scenario's number, so farms that are calm
    together stay in step.
    """
    n_scenarios = values.shape[-1]
    # The scenario's number replaces a value's last bits, so that a plain sort does the work of an
    # argsort in a third of the time. With 1,000 scenarios, 12 digits of each value remain.
    mask = 2 ** (n_scenarios - 1).bit_length() - 1
    # A tagged zero would be a subnormal number, which a processor may be set to flush.
    tagged = np.add(values, np.finfo(float).tiny, order="C").view(np.int64)
    tagged &= ~mask
    tagged |= np.arange(n_scenarios)
    tagged.view(np.float64).sort()

    place = np.interp((np.arange(n_scenarios) + 0.5) / n_scenarios, levels, np.arange(len(levels)))
    segment = np.minimum(place.astype(np.intp), len(levels) - 2)
    coupled = np.empty(values.shape)
    coupling.deal(
        np.ascontiguousarray(quantiles).reshape(-1, len(levels)),
        segment,
        place - segment,
        tagged.reshape(-1, n_scenarios),
        mask,
        coupled.reshape(-1, n_scenarios),
    )
    return coupled
