"""Ensemble copula coupling: scenarios take new values, and keep their ranks."""

import numpy as np

from skprob._kernels import coupling
from skprob._validation import FloatArray


class RankedScenarios:
    """Values ``(..., n_scenarios)`` in rising order, each of which remembers its scenario.

    The number of the scenario replaces a value's last bits, so that a plain sort does the work
    of an argsort in a third of the time. With 1,000 scenarios, 12 digits of each value remain.
    Ties go by the scenario's number, so farms that are calm together stay in step.
    """

    def __init__(self, values: FloatArray) -> None:
        n_scenarios = values.shape[-1]
        self._mask = 2 ** (n_scenarios - 1).bit_length() - 1
        # A tagged zero would be a subnormal number, which a processor may be set to flush.
        self._tagged = np.add(values, np.finfo(float).tiny, order="C").view(np.int64)
        self._tagged &= ~self._mask
        self._tagged |= np.arange(n_scenarios)
        self._tagged.view(np.float64).sort()

    def quantiles(self, levels: FloatArray) -> FloatArray:
        """The members at `levels`, ``(..., n_levels)``."""
        ranks = (levels * self._tagged.shape[-1]).astype(np.intp)
        return (self._tagged[..., ranks] & ~self._mask).view(np.float64)

    def couple(self, quantiles: FloatArray, levels: FloatArray) -> FloatArray:
        """Scenarios with these ranks, and with the rising `quantiles` ``(..., n_levels)``.

        Rank k of m stands for the level (k + 0.5) / m. Between `levels` the values are
        interpolated, and beyond them held.
        """
        n_scenarios = self._tagged.shape[-1]
        wanted = (np.arange(n_scenarios) + 0.5) / n_scenarios
        place = np.interp(wanted, levels, np.arange(len(levels)))
        segment = np.minimum(place.astype(np.intp), len(levels) - 2)
        coupled = np.empty(self._tagged.shape)
        coupling.deal(
            np.ascontiguousarray(quantiles).reshape(-1, len(levels)),
            segment,
            place - segment,
            self._tagged.reshape(-1, n_scenarios),
            self._mask,
            coupled.reshape(-1, n_scenarios),
        )
        return coupled
