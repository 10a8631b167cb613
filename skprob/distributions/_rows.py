"""What all forecasts share: rows, an index, slicing and joining."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from copy import copy
from typing import Any, ClassVar, NoReturn, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skprob._pickling import VersionedPickle
from skprob._validation import FloatArray, check_same_order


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
        self.index = index if index is None or isinstance(index, pd.Index) else pd.Index(index)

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


AnyForecast = TypeVar("AnyForecast", bound=Forecast)


def concat(forecasts: Iterable[AnyForecast]) -> AnyForecast:
    """Join forecasts of one form, row after row.

    `Quantiles` may differ in levels and bounds, and `Samples` in their number of members.
    The result has an index if every part has one.

    Examples
    --------
    >>> from skprob.distributions import Normal, concat
    >>> concat([Normal([1, 2], 1), Normal(3, 2)]).mean()
    array([1., 2., 3.])
    """
    parts = list(forecasts)
    forms = sorted({type(part).__name__ for part in parts})
    if len(forms) != 1 or not isinstance(parts[0], Forecast):
        raise ValueError(
            f"concat needs one or more forecasts of the same form; got {forms}. To mix forms, "
            "convert each with Quantiles(forecast.quantile(levels), levels)."
        )
    indexes = [part.index for part in parts if part.index is not None]
    joined = parts[0]._join(parts)
    joined.index = indexes[0].append(indexes[1:]) if len(indexes) == len(parts) else None
    return joined
