"""What all forecasts share: rows, an index, slicing and joining."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from copy import copy
from typing import Any, ClassVar, NoReturn, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skprob._data.containers import as_pandas
from skprob._data.validation import FloatArray, as_floats, check_finite, check_same_order
from skprob._runtime.pickling import VersionedPickle


class Forecast(VersionedPickle, ABC):
    """Rows of forecasts: the base of :class:`Distribution` and :class:`Scenarios`.

    ``forecast[rows]`` takes positions, a slice or a boolean mask, and always gives a forecast
    of the same form.

    Attributes
    ----------
    index : pandas.Index or None
        The index of the ``X`` that the forecast came from, if it had one.
    """

    index: pd.Index | None = None

    # Attributes whose first axis is the row (or that are None), and those common to all rows.
    _per_row: ClassVar[tuple[str, ...]]
    _shared: ClassVar[tuple[str, ...]] = ()
    # A form can join its own kind with the forms of less depth, which it wraps.
    _depth: ClassVar[int] = 0

    @abstractmethod
    def mean(self) -> FloatArray:
        """The expected value of each row."""

    @abstractmethod
    def quantile(self, levels: ArrayLike) -> FloatArray:
        """The quantiles of each row, with the levels on the last axis."""

    def __len__(self) -> int:
        return len(getattr(self, self._per_row[0]))

    def __getitem__(self, rows: Any) -> Self:
        if not isinstance(rows, slice):
            if np.ma.is_masked(rows):
                raise IndexError("Some of the rows to select are masked. Use rows.filled(False).")
            given = np.atleast_1d(rows)
            if (
                isinstance(rows, tuple)
                or given.ndim > 1
                or (given.size and given.dtype.kind not in "biu")
            ):
                raise IndexError(
                    "Select rows by position, slice or boolean mask. For labels, use "
                    "forecast[forecast.index.isin(labels)]."
                )
            if given.dtype == bool:
                check_same_order(rows, self.index, "The mask")
            rows = given if given.size else given.astype(np.intp)
        part = self._take(rows)
        part.index = None if self.index is None else self.index[rows]
        return part

    def __array__(self, dtype: Any = None, copy: Any = None) -> NoReturn:
        raise TypeError(
            f"{type(self).__name__} is a forecast, not an array. Take numbers from it with "
            "mean() or quantile(levels)."
        )

    def __repr__(self) -> str:
        details = "".join(f", {name}={value}" for name, value in self._summary().items())
        return f"{type(self).__name__}(rows={len(self)}{details})"

    def with_index(self, index: Any) -> Self:
        """The same forecasts on another index, or on none."""
        twin = copy(self)
        twin._set_index(index)
        return twin

    def _set_index(self, index: Any) -> None:
        if index is not None and len(index) != len(self):
            raise ValueError(f"index has {len(index)} labels for {len(self)} rows of forecasts.")
        is_ready = index is None or isinstance(index, pd.Index)
        self.index = index if is_ready else pd.Index(as_pandas(index))

    def _for_each_row(self, given: Any, name: str, *, copy: bool = True) -> FloatArray:
        """``(n,)`` from a number, one value a row or a single column; None is NaN."""
        check_same_order(given, self.index, name)
        values = as_floats(np.nan if given is None else given, name)
        if values.shape not in ((), (len(self),), (len(self), 1)):
            raise ValueError(
                f"{name} has shape {values.shape} and the forecast has shape ({len(self)},). "
                "Give one value for each row of the forecast."
            )
        each = np.broadcast_to(values.reshape(-1), len(self))
        return each.copy() if copy else np.ascontiguousarray(each)

    def _summary(self) -> dict[str, Any]:
        return {}

    def _take(self, rows: Any) -> Self:
        """A copy with some rows and no index."""
        part = object.__new__(type(self))
        part.__dict__.update(self.__dict__, index=None)
        for name in self._per_row:
            if (array := getattr(self, name)) is not None:
                setattr(part, name, array[rows])
        return part

    @classmethod
    def _join(cls, parts: Sequence[Self]) -> Self:
        joined = copy(parts[0])
        for name in cls._shared:
            for part in parts:
                if getattr(part, name) != getattr(joined, name):
                    raise ValueError(
                        f"Cannot join {cls.__name__} forecasts whose {name} differ: "
                        f"{getattr(joined, name)} and {getattr(part, name)}."
                    )
        for name in cls._per_row:
            setattr(joined, name, np.concatenate([getattr(part, name) for part in parts]))
        return joined


def check_factor(factor: FloatArray) -> FloatArray:
    """Refuse factors that are missing or negative."""
    check_finite(factor, "factor", "Give 1 to leave a row as it is, or 0 for no output.")
    if negative := np.count_nonzero(factor < 0):
        raise ValueError(
            f"factor is negative in {negative} of {factor.size} values. To change the sign of a "
            "forecast, use skprob.distributions.transform."
        )
    return factor


def check_limits(lower: FloatArray, upper: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Limits that leave room for a value, with infinity in place of NaN."""
    lower = np.where(np.isnan(lower), -np.inf, lower)
    upper = np.where(np.isnan(upper), np.inf, upper)
    if crossed := np.count_nonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf)):
        raise ValueError(
            f"No value lies between lower and upper in {crossed} of {lower.size} places. Keep "
            "lower at or below upper, and give NaN where there is no limit."
        )
    return lower, upper


AnyForecast = TypeVar("AnyForecast", bound=Forecast)


def concat(forecasts: Iterable[AnyForecast]) -> AnyForecast:
    """Join forecasts of one form, row after row.

    `Quantiles` may differ in levels and bounds, and `Samples` in their number of members.
    A form joins with what `scale` and `clip` make of it. The result has an index if every
    part has one.

    Examples
    --------
    >>> from skprob.distributions import Normal, concat
    >>> concat([Normal([1, 2], 1), Normal(3, 2)]).mean()
    array([1., 2., 3.])
    """
    parts = list(forecasts)
    forms = sorted({type(part).__name__ for part in parts})
    outer = max(parts, key=lambda part: getattr(part, "_depth", 0), default=None)
    if (
        outer is None
        or not all(isinstance(part, Forecast) for part in parts)
        or (len(forms) > 1 and not (outer._depth and all(hasattr(p, "ppf") for p in parts)))
    ):
        raise ValueError(
            f"concat needs one or more forecasts of the same form; got {forms}. To mix forms, "
            "convert each with Quantiles(forecast.quantile(levels), levels)."
        )
    indexes = [part.index for part in parts if part.index is not None]
    joined = outer._join(parts)
    joined.index = indexes[0].append(indexes[1:]) if len(indexes) == len(parts) else None
    return joined
