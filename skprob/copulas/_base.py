"""What all copulas share: the checks of their input, and drawing."""

import threading
import warnings
from abc import ABC, abstractmethod
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.stats import qmc, rankdata
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_scalar
from sklearn.utils.validation import check_is_fitted

from skprob._data.tables import Table, as_table, check_table, column_names, without_times
from skprob._data.time import time_order
from skprob._data.validation import (
    FloatArray,
    Seed,
    as_floats,
    check_finite,
    check_memory,
    check_rng,
    check_weights,
    relative_weights,
)
from skprob._runtime.pickling import VersionedPickle
from skprob._runtime.warnings import users_level
from skprob.copulas._layout import Layout, find_layout

# Later dimensions of a Sobol sequence fall into step with each other in a thousand points.
_SOBOL_DIMENSIONS = 32
# SciPy loads its Sobol tables on first use, and meanwhile gives other threads empty ones.
_SOBOL_LOCK = threading.Lock()
_MARGIN = 1e-12


class Copula(VersionedPickle, BaseEstimator, ABC):
    """The base of the copulas: learn from uniforms with `fit`, and draw more with `sample`.

    Attributes
    ----------
    names_ : list
        The columns of ``U``.
    """

    def fit(
        self,
        U: Any,
        y: None = None,
        sample_weight: ArrayLike | None = None,
        *,
        sites: Any = None,
        leads: ArrayLike | None = None,
    ) -> Self:
        """Learn the dependence between the columns of `U`.

        Parameters
        ----------
        U : array-like of shape (n, n_outputs)
            Values from 0 to 1, such as out-of-fold PIT values; NaN where missing.
        y : None
            Ignored.
        sample_weight : array-like of shape (n,), optional
        sites : DataFrame or list, optional
            The site of each column: a table with ``latitude`` and ``longitude``, or names alone.
        leads : array-like, optional
            The lead time of each column, in hours. With neither `sites` nor `leads`, columns
            labelled by numbers or durations are taken for lead times. With both, `U` has all
            leads of the first site, then all of the second, and so on.
        """
        table, uniforms, weights = self._check_uniforms(U, sample_weight, reset=True)
        self._fit_table(table, uniforms, weights, find_layout(self.names_, sites, leads))
        return self

    def sample(
        self, n_samples: int = 1, *, random_state: Seed = None, stratified: bool = False
    ) -> FloatArray:
        """Draw uniforms with the fitted dependence.

        Parameters
        ----------
        n_samples : int, default=1
        random_state : int, RandomState or Generator, optional
        stratified : bool, default=False
            Spread the draws evenly, which makes averages over them far more precise. They
            start from a scrambled Sobol sequence, and each column then holds each of the
            levels ``(k + 0.5) / n_samples`` once.

        Returns
        -------
        ndarray of shape (n_samples, n_outputs)
        """
        check_is_fitted(self)
        check_scalar(n_samples, "n_samples", Integral, min_val=1)
        check_memory((4, n_samples, self._n_sources), "Draw fewer samples.")
        rng = check_rng(random_state)
        sources = rng.random((n_samples, self._n_sources))
        if stratified:
            with _SOBOL_LOCK:
                sobol = qmc.Sobol(min(self._n_sources, _SOBOL_DIMENSIONS), seed=rng)
            sources[:, : sobol.d] = sobol.random_base2(int(n_samples - 1).bit_length())[:n_samples]
        draws = self._couple(np.clip(sources, _MARGIN, 1 - _MARGIN))
        if stratified:
            return (rankdata(draws, "ordinal", axis=0) - 0.5) / n_samples
        return np.clip(draws, _MARGIN, 1 - _MARGIN)

    @abstractmethod
    def _fit(self, uniforms: FloatArray, weights: FloatArray, layout: Layout) -> None:
        """Learn from checked rows in order of time."""

    def _fit_table(
        self, table: Table, uniforms: FloatArray, weights: FloatArray, layout: Layout
    ) -> None:
        order = time_order(table)
        self._fit(uniforms[order], weights[order], layout)

    @abstractmethod
    def _couple(self, sources: FloatArray) -> FloatArray:
        """Turn independent uniforms, the most influential first, into dependent ones."""

    @property
    def _n_sources(self) -> int:
        return self.n_features_in_

    def _check_uniforms(
        self, U: Any, sample_weight: ArrayLike | None, *, reset: bool
    ) -> tuple[Table, FloatArray, FloatArray]:
        timed = as_table(U)
        table = check_table(self, without_times(timed), reset=reset)
        if reset:
            self.names_ = column_names(table)
        elif isinstance(table, pd.DataFrame) and column_names(table) != self.names_:
            raise ValueError(f"U must have the columns it had at first, {self.names_}.")
        uniforms = as_floats(table, "U")
        known = uniforms[~np.isnan(uniforms)]
        check_finite(known, "U", "Mark a missing value with NaN.")
        if known.size and (known.min() < 0 or known.max() > 1):
            warnings.warn(
                f"U runs from {known.min():g} to {known.max():g}, not from 0 to 1, so its ranks "
                "are used. For the dependence between forecast errors, pass forecast.pit(y).",
                stacklevel=users_level(),
            )
            uniforms = pseudo_observations(uniforms)
        weights = np.ones(len(table))
        if sample_weight is not None:
            (check_weights if reset else relative_weights)(sample_weight, table)
            # Not rescaled, so that the weights of separate updates stay comparable.
            weights *= as_floats(sample_weight, "sample_weight")
        return timed, uniforms, weights

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def pseudo_observations(values: FloatArray) -> FloatArray:
    """Each column's ranks, scaled to lie strictly between 0 and 1; NaN stays NaN."""
    table = pd.DataFrame(values)
    return (table.rank() / (table.count() + 1)).to_numpy()


class IndependenceCopula(Copula):
    """No dependence: the baseline that shows what a copula is worth.

    Errors at nearby sites and hours are alike, so totals drawn with it are too narrow.

    See Also
    --------
    GaussianCopula : The default.

    Examples
    --------
    >>> from skprob.copulas import IndependenceCopula
    >>> IndependenceCopula().fit([[0.2, 0.3], [0.9, 0.8]]).sample(5).shape
    (5, 2)
    """

    def _fit(self, uniforms: FloatArray, weights: FloatArray, layout: Layout) -> None:
        """There is nothing to learn beyond the number of columns."""

    def _couple(self, sources: FloatArray) -> FloatArray:
        return sources
