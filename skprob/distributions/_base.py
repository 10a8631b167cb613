"""The interface of a forecast distribution of one quantity."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skprob._data.tables import row_index
from skprob._data.validation import (
    DECILES,
    DENSE_LEVELS,
    FloatArray,
    Seed,
    as_floats,
    check_finite,
    check_memory,
    check_probabilities,
    check_rng,
    check_same_order,
    interval_levels,
)
from skprob._runtime.parallel import map_row_chunks
from skprob.distributions._rows import Forecast, check_factor, check_limits

# The subclasses that scale and clip a form with no way of its own. `_adjusted` enters them.
ADJUSTED_FORMS: dict[str, Any] = {}


class Distribution(Forecast):
    """A forecast that holds a probability distribution for each row.

    Scores, plots, ensembles and decisions use this interface alone. The argument of `ppf`,
    `cdf` and `pdf` is matched row by row: a scalar or ``(n,)`` gives ``(n,)``, and ``(n, k)``
    gives ``(n, k)``, as does one shared row ``(1, k)``.

    Attributes
    ----------
    bounds : tuple of float
        Limits that hold for every row, infinite at an open end.
    index : pandas.Index or None
        The index of the ``X`` that the forecast came from, if it had one.

    See Also
    --------
    Scenarios : A joint forecast of several farms or hours.
    Quantiles, Samples, Normal : The usual forms.
    """

    bounds: tuple[float, float] = (-np.inf, np.inf)

    def quantile(self, levels: ArrayLike) -> FloatArray:
        """Quantiles of every row: ``(n, k)`` in the order asked, or ``(n,)`` for a scalar."""
        array = check_probabilities(levels, "levels")
        if array.ndim > 1:
            raise ValueError("levels must be a scalar or a flat list; ppf takes levels per row.")
        return self.ppf(array[np.newaxis] if array.ndim else array)

    def ppf(self, u: ArrayLike) -> FloatArray:
        """The inverse CDF, row by row: the least value whose CDF reaches `u`."""
        check_same_order(u, self.index, "u")
        return self._at(lambda part, u: part._ppf(u), check_probabilities(u, "u"), "u")

    def cdf(self, y: ArrayLike, *, strict: bool = False) -> FloatArray:
        """The probability of a value up to `y`, row by row; with `strict`, of one below `y`."""
        return self._at(lambda part, y: part._cdf(y, strict), y, "y")

    def pdf(self, y: ArrayLike) -> FloatArray:
        """The density at `y`, row by row, of the part that is not in point masses."""
        return self._at(lambda part, y: part._pdf(y), y, "y")

    def point_mass(self, y: ArrayLike) -> FloatArray:
        """The probability of exactly `y`, row by row; ``point_mass(0)`` is that of no power."""
        return self.cdf(y) - self.cdf(y, strict=True)

    def mean(self) -> FloatArray:
        """The expected value, ``(n,)``."""
        return np.clip(self._in_chunks(lambda part, _: part._mean()), *self.bounds)

    def median(self) -> FloatArray:
        """The 0.5 quantile, ``(n,)``."""
        return self.ppf(0.5)

    def std(self) -> FloatArray:
        """The standard deviation, ``(n,)``."""
        return np.sqrt(np.maximum(self._in_chunks(lambda part, _: part._variance()), 0))

    def interval(self, nominal: float = 0.8) -> tuple[FloatArray, FloatArray]:
        """``(lower, upper)`` of the central interval that holds the probability `nominal`."""
        lower, upper = self.quantile(interval_levels(nominal)).T
        return lower, upper

    def sample(self, size: int = 1, *, random_state: Seed = None) -> FloatArray:
        """``(n, size)`` random draws. Rows are independent; `Scenarios` hold dependent ones."""
        check_memory((len(self), size), "Draw fewer values, or sample a slice of rows at a time.")
        return self.ppf(check_rng(random_state).random((len(self), size)))

    def pit(self, y: ArrayLike, *, random_state: Seed = None) -> FloatArray:
        """The probability integral transform of `y`, drawn uniformly across a point mass."""
        observed = self._observed(y)
        below = self.cdf(observed, strict=True)
        return below + check_rng(random_state).random(len(self)) * (self.cdf(observed) - below)

    def crps(self, y: ArrayLike) -> FloatArray:
        """The continuous ranked probability score of each row, in the unit of `y`."""
        observed = self._observed(y)
        return np.maximum(self._in_chunks(lambda part, rows: part._crps(observed[rows])), 0)

    def scale(self, factor: ArrayLike) -> "Distribution":
        """The distribution of the quantity times a factor, such as the available capacity.

        Parameters
        ----------
        factor : float or array-like of shape (n,)
            Not negative. Where it is 0, the result is certainly 0.

        Returns
        -------
        Distribution
            On the same index, and as exact as this one. Its `bounds` hold for all rows.

        See Also
        --------
        clip : Hold the quantity within limits.
        transform : Apply any monotone function.

        Examples
        --------
        >>> from skprob.distributions import Beta
        >>> Beta([2, 2, 2], 2).scale([40, 10, 0]).mean()
        array([20.,  5.,  0.])
        """
        factors = check_factor(self._for_each_row(factor, "factor"))
        return self._scaled(factors).with_index(self.index)

    def clip(
        self, lower: ArrayLike | None = None, upper: ArrayLike | None = None
    ) -> "Distribution":
        """The distribution of the quantity held within limits, such as an export limit.

        The probability beyond a limit becomes a point mass on it.

        Parameters
        ----------
        lower, upper : float or array-like of shape (n,), optional
            None or NaN is no limit.

        Returns
        -------
        Distribution
            On the same index, and as exact as this one. Its `bounds` hold for all rows.

        See Also
        --------
        scale : Multiply the quantity.

        Examples
        --------
        >>> from skprob.distributions import Normal
        >>> Normal([30, 30], 5).clip(upper=[30, float("nan")]).point_mass(30)
        array([0.5, 0. ])
        """
        least, most = check_limits(
            self._for_each_row(lower, "lower"), self._for_each_row(upper, "upper")
        )
        unlimited = np.isinf(least).all() and np.isinf(most).all()
        return (self if unlimited else self._clipped(least, most)).with_index(self.index)

    def to_frame(self, levels: ArrayLike = DECILES) -> pd.DataFrame:
        """A DataFrame of quantiles on `index`, with the levels as its columns."""
        columns = np.atleast_1d(check_probabilities(levels, "levels"))
        return pd.DataFrame(self.quantile(columns), index=self.index, columns=columns)

    def knots(self) -> tuple[FloatArray, FloatArray]:
        """The CDF as a polyline: values and probabilities, both ``(n, m)`` and never falling.

        Equal values are a jump. It is exact for `Quantiles`, `Samples` and their mixtures, and
        follows a smooth CDF to about 1e-4.
        """
        x = self._knot_values()
        p = np.where(x >= self.bounds[1], self._cdf(x, True), self._cdf(x, False))
        p = np.maximum.accumulate(p, axis=1)
        return np.pad(x, ((0, 0), (1, 1)), "edge"), np.pad(
            p, ((0, 0), (1, 1)), constant_values=(0, 1)
        )

    # A form implements these for checked input: u and y are (n, k), but (n,) in _crps.

    @abstractmethod
    def _ppf(self, u: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _cdf(self, y: FloatArray, strict: bool) -> FloatArray: ...

    @abstractmethod
    def _pdf(self, y: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _mean(self) -> FloatArray: ...

    @abstractmethod
    def _variance(self) -> FloatArray: ...

    @abstractmethod
    def _crps(self, y: FloatArray) -> FloatArray: ...

    def _scaled(self, factor: FloatArray) -> "Distribution":
        return ADJUSTED_FORMS["scaled"]._unchanged(self)._scaled(factor)

    def _clipped(self, lower: FloatArray, upper: FloatArray) -> "Distribution":
        return ADJUSTED_FORMS["clipped"]._unchanged(self)._clipped(lower, upper)

    def _support(self) -> tuple[FloatArray, FloatArray]:
        """Limits of each row, on which any point mass at its ends lies."""
        return np.full(len(self), self.bounds[0]), np.full(len(self), self.bounds[1])

    def _as_censored_normal(self) -> tuple[FloatArray, ...] | None:
        """Each row's location, scale and two limits, if that is all there is to this form."""
        return None

    @property
    def _row_size(self) -> int:
        """About how many values the work on one row holds at once."""
        return 4

    @property
    def _is_piecewise_linear(self) -> bool:
        return False

    def _knot_values(self) -> FloatArray:
        return self._ppf(np.broadcast_to(DENSE_LEVELS, (len(self), DENSE_LEVELS.size)))

    def _in_chunks(self, work: Callable[[Self, slice], FloatArray], width: int = 1) -> FloatArray:
        return map_row_chunks(
            lambda rows: work(self._take(rows), rows), len(self), max(self._row_size, width)
        )

    def _at(self, work: Callable[[Self, FloatArray], FloatArray], at: Any, name: str) -> FloatArray:
        check_same_order(at, self.index, name)
        given = as_floats(at, name)
        n_rows = len(self)
        if (
            given.shape[:1] not in ((), (n_rows,)) and not (given.ndim == 2 and len(given) == 1)
        ) or given.ndim > 2:
            raise ValueError(
                f"{name} has shape {given.shape} and the forecast has shape ({n_rows},). Give a "
                f"scalar, ({n_rows},) or ({n_rows}, k); for the same k values in every row, (1, k)."
            )
        if missing := np.count_nonzero(np.isnan(given)):
            raise ValueError(f"{name} has NaN in {missing} values. Drop those rows.")
        shape = (n_rows, given.shape[1] if given.ndim == 2 else 1)
        check_memory(shape, "Ask for fewer values, or for a slice of rows at a time.")
        points = np.broadcast_to(given if given.ndim == 2 else given.reshape(-1, 1), shape)
        result = self._in_chunks(lambda part, rows: work(part, points[rows]), shape[1])
        return result if given.ndim == 2 else result[:, 0]

    def _observed(self, y: Any) -> FloatArray:
        """One finite observation a row. It may be a view of `y`, which cannot be written to."""
        observed = self._for_each_row(y, "y", copy=False)
        check_finite(observed, "y", "Select the measured rows: y[known] and forecast[known].")
        return observed

    def _summary(self) -> dict[str, Any]:
        return {"bounds": self.bounds} if np.isfinite(self.bounds).any() else {}


def enclosing_bounds(lower: FloatArray, upper: FloatArray) -> tuple[float, float]:
    """Bounds round the limits of all rows; open above if they would leave no room."""
    if not len(lower):
        return -np.inf, np.inf
    least, most = float(lower.min()), float(upper.max())
    return least, most if most > least else np.inf


def scaled_bounds(bounds: tuple[float, float], factor: FloatArray) -> tuple[float, float]:
    """Bounds that hold after each row is multiplied by its factor."""
    return enclosing_bounds(times(bounds[0], factor), times(bounds[1], factor))


def times(values: FloatArray | float, factor: FloatArray) -> FloatArray:
    """The product, in which a factor of 0 makes 0 even of infinity."""
    return np.where(factor > 0, values, 0.0) * factor


def with_ends(inside: FloatArray, y: FloatArray, lower: Any, upper: Any, *, strict: bool) -> Any:
    """The CDF at `y`, from its values between the limits."""
    passes = np.greater if strict else np.greater_equal
    return np.where(passes(y, upper), 1.0, inside * passes(y, lower))


def same_in_all_rows(points: FloatArray) -> bool:
    """Whether `points` is one row broadcast to several, as the levels of `quantile` are."""
    return len(points) > 1 and points.strides[0] == 0


def per_row_parameters(**parameters: ArrayLike) -> list[FloatArray]:
    """Finite ``(n,)`` copies of parameters that are each a scalar or ``(n,)``."""
    first = row_index(next(iter(parameters.values())))
    for name, value in parameters.items():
        check_same_order(value, first, name)
    arrays = [np.atleast_1d(as_floats(value, name)) for name, value in parameters.items()]
    if any(a.ndim != 1 for a in arrays) or len({len(a) for a in arrays} - {1}) > 1:
        shapes = " and ".join(
            f"{name} {a.shape}" for name, a in zip(parameters, arrays, strict=True)
        )
        raise ValueError(f"Each parameter must be a scalar or one value a row; got {shapes}.")
    for name, array in zip(parameters, arrays, strict=True):
        check_finite(array, name)
    return [array.copy() for array in np.broadcast_arrays(*arrays)]


def row_by_row(given: ArrayLike, name: str, shape: tuple[int, ...]) -> FloatArray:
    """A view of `shape`, ``(n, m)``, of values that have it or that all rows share."""
    array = as_floats(given, name)
    if array.shape not in (shape, shape[1:]):
        raise ValueError(f"{name} has shape {array.shape}; expected {shape} or {shape[1:]}.")
    return np.broadcast_to(array, shape)


def row_weights(weights: ArrayLike, shape: tuple[int, ...], present: Any = True) -> FloatArray:
    """Weights of `shape` from ``(m,)`` or ``(n, m)``; rows sum to 1 over what is `present`."""
    used = np.where(present, row_by_row(weights, "weights", shape), 0.0)
    check_finite(used, "weights", "Use 0 to leave a member out.")
    largest = used.max(axis=1, keepdims=True)
    if (used < 0).any() or not largest.all():
        raise ValueError("weights must not be negative, and each row needs a positive one.")
    used = np.ldexp(used, -np.frexp(largest)[1])  # exact, and the sum cannot overflow
    used /= used.sum(axis=1, keepdims=True)
    return used
