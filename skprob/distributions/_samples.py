"""A distribution given by members."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skprob._data.tables import row_index
from skprob._data.validation import FloatArray, as_floats, check_same_order
from skprob._kernels import samples, sorting
from skprob._kernels.polylines import search
from skprob._runtime.parallel import map_row_chunks, map_threads, row_chunks
from skprob.distributions._base import Distribution, row_weights, same_in_all_rows
from skprob.distributions._sorting import sort_rows, write_crps

# Keeps rounding from moving a level such as 0.3 past the third of ten members.
_ROUNDING = 1e-12
# For work that makes no temporaries, and is so fast that a chunk's overhead would show.
_LARGE_CHUNK = 2**18


class Samples(Distribution):
    """A distribution given by members or draws, which may have weights.

    Quantiles are members, never values between them, so that `ppf` inverts `cdf`. The CRPS is
    exact. There is no density.

    Parameters
    ----------
    values : array-like of shape (n, m)
        The members of each row in any order; ``(m,)`` for a single row. A NaN member is absent.
        A float array is kept, not copied: do not change it afterwards.
    weights : array-like of shape (m,) or (n, m), optional
        The members' weights, in any scale.
    index : pandas.Index, optional
        Labels of the rows; by default those of `values`.

    Attributes
    ----------
    values : ndarray of shape (n, m)
    weights : ndarray of shape (n, m) or None
        Each row sums to 1.

    See Also
    --------
    Quantiles : For quantiles at stated levels.
    Scenarios : For draws of several outputs together.

    Examples
    --------
    >>> from skprob.distributions import Samples
    >>> forecast = Samples([[3.0, 1.0, float("nan")]])
    >>> forecast.mean(), forecast.crps(2.0), forecast.crps(2.0, fair=True)
    (array([2.]), array([0.5]), array([0.]))
    """

    _per_row = ("values", "weights")

    def __init__(
        self, values: ArrayLike, weights: ArrayLike | None = None, *, index: pd.Index | None = None
    ) -> None:
        self.values = np.atleast_2d(as_floats(values, "values"))
        _check_members(self.values)
        if isinstance(weights, pd.DataFrame):
            check_same_order(weights, row_index(values), "weights")
        self.weights = (
            None if weights is None else row_weights(weights, self.values.shape, self._present)
        )
        self._set_index(row_index(values) if index is None and np.ndim(values) == 2 else index)

    def crps(self, y: ArrayLike, *, fair: bool = False) -> FloatArray:
        """The continuous ranked probability score of each row, in the unit of `y`.

        With `fair`, it is the unbiased estimate of the score of the distribution that the
        members were drawn from, which does not favour large ensembles.
        """
        observed = self._observed(y)
        scores = np.empty(len(self))
        map_threads(
            lambda rows: self._take(rows)._write_crps(observed[rows], fair, scores[rows]),
            row_chunks(
                len(self), self._row_size, _LARGE_CHUNK // (1 if self.weights is None else 4)
            ),
        )
        if fair and (lone := np.count_nonzero(np.isnan(scores))):
            raise ValueError(f"The fair CRPS needs two members, but {lone} rows have only one.")
        return scores

    def knots(self) -> tuple[FloatArray, FloatArray]:
        members, cumulative = self._steps()
        # Absent members carry no probability; they sit on the largest one.
        members = np.fmax.accumulate(members, axis=1)
        return np.repeat(members, 2, axis=1), np.repeat(cumulative, 2, axis=1)[:, 1:-1]

    @property
    def _present(self) -> np.ndarray:
        return ~np.isnan(self.values)

    @property
    def _shares(self) -> FloatArray:
        if self.weights is not None:
            return self.weights
        present = self._present
        return present / present.sum(axis=1, keepdims=True)

    @property
    def _row_size(self) -> int:
        return self.values.shape[1]

    @property
    def _is_piecewise_linear(self) -> bool:
        return True

    def _sorted(self) -> tuple[FloatArray, FloatArray | None]:
        """Members in rising order with the absent ones last, and their weights."""
        if self.weights is None:
            return sort_rows(self.values), None
        order = np.argsort(self.values, axis=1)
        return (
            np.ascontiguousarray(np.take_along_axis(self.values, order, axis=1)),
            np.ascontiguousarray(np.take_along_axis(self.weights, order, axis=1)),
        )

    def _steps(self) -> tuple[FloatArray, FloatArray]:
        """Sorted members, and the probability of the first 0, 1, ..., m of them."""
        members, weights = self._sorted()
        if weights is None and not np.isnan(members[:, -1]).any():
            ranks = np.arange(members.shape[1] + 1) / members.shape[1]
            return members, np.broadcast_to(ranks, (len(members), ranks.size))
        cumulative = np.zeros((len(members), members.shape[1] + 1))
        np.cumsum(~np.isnan(members) if weights is None else weights, axis=1, out=cumulative[:, 1:])
        return members, cumulative / cumulative[:, -1:]

    def _ppf(self, u: FloatArray) -> FloatArray:
        members, cumulative = self._steps()
        if same_in_all_rows(u) and same_in_all_rows(cumulative):
            u, cumulative = u[:1], cumulative[:1]
        reached = np.maximum(u - _ROUNDING, np.finfo(float).tiny)
        ranks = search(cumulative[:, 1:], reached, strict=True)
        if len(ranks) == 1:
            return members.take(ranks[0], axis=1)
        return np.take_along_axis(members, ranks, axis=1)

    def _cdf(self, y: FloatArray, strict: bool) -> FloatArray:
        members, cumulative = self._steps()
        return np.take_along_axis(cumulative, search(members, y, strict), axis=1)

    def _pdf(self, y: FloatArray) -> FloatArray:
        raise ValueError(
            "Samples has no density: all its probability sits on the members. Use a score "
            "that needs none, such as the CRPS, or convert it with "
            "Quantiles(forecast.quantile(levels), levels)."
        )

    def _average(self, per_member: FloatArray) -> FloatArray:
        if self.weights is None:
            return np.nanmean(per_member, axis=1)
        return np.nansum(per_member * self.weights, axis=1)

    def _mean(self) -> FloatArray:
        # Measured from the least member, so that a point mass comes out exactly.
        least = np.fmin.reduce(self.values, axis=1)
        return least + self._average(self.values - least[:, np.newaxis])

    def _variance(self) -> FloatArray:
        return self._average((self.values - self._mean()[:, np.newaxis]) ** 2)

    def _crps(self, y: FloatArray) -> FloatArray:
        scores = np.empty(len(self))
        self._write_crps(y, False, scores)
        return scores

    def _write_crps(self, y: FloatArray, fair: bool, out: FloatArray) -> None:
        if self.weights is None:
            write_crps(self.values, y, fair, out)
        else:
            members, weights = self._sorted()
            assert weights is not None
            samples.weighted_crps(members, weights, y, fair, out)
            np.maximum(out, 0, out=out)

    def _scaled(self, factor: FloatArray) -> Self:
        return self._with_values(self.values * factor[:, np.newaxis] + 0.0)  # no minus zero

    def _clipped(self, lower: FloatArray, upper: FloatArray) -> Self:
        return self._with_values(np.clip(self.values, lower[:, np.newaxis], upper[:, np.newaxis]))

    def _with_values(self, values: FloatArray) -> Self:
        result = self._take(slice(None))
        result.values = values
        return result

    def _summary(self) -> dict[str, Any]:
        return {"members": self.values.shape[1]}

    @classmethod
    def _join(cls, parts: Sequence[Self]) -> Self:
        width = max(part.values.shape[1] for part in parts)

        def stack(arrays: list[FloatArray]) -> FloatArray:
            padded = [
                np.pad(a, ((0, 0), (0, width - a.shape[1])), constant_values=np.nan) for a in arrays
            ]
            return np.concatenate(padded)

        weighted = any(part.weights is not None for part in parts)
        weights = stack([part._shares for part in parts]) if weighted else None
        return cls(stack([part.values for part in parts]), weights)


def _check_members(values: FloatArray) -> None:
    if values.ndim != 2 or values.shape[1] == 0:
        raise ValueError(f"values must have shape (n_rows, n_members); got {values.shape}.")

    def faulty_rows(rows: slice) -> np.ndarray:
        if sorting.all_finite(values[rows].ravel("K")):
            return np.empty(0, dtype=np.intp)
        faulty = ~np.isfinite(values[rows]).any(axis=1) | np.isinf(values[rows]).any(axis=1)
        return rows.start + np.flatnonzero(faulty)

    faulty = map_row_chunks(faulty_rows, len(values), values.shape[1], _LARGE_CHUNK)
    if faulty.size:
        raise ValueError(
            f"{faulty.size} rows of values have an infinite member or only NaN, first row "
            f"{faulty[0]}. Mark an absent member with NaN, and drop rows that have none."
        )
