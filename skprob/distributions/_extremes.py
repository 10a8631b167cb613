"""Rows whose parameters defeat a form's own formulas are handed to a stand-in."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from skprob._data.validation import FloatArray

Method = TypeVar("Method", bound=Callable[..., FloatArray])


def unless_extreme(formula: Method) -> Method:
    """For the rows in ``self._extreme``, use this method of ``_stand_in()``, if it has it."""

    @wraps(formula)
    def method(self: Any, *arguments: Any) -> FloatArray:
        extreme = self._extreme
        if not extreme.any():
            return formula(self, *arguments)
        other = getattr(self._take(extreme)._stand_in(), formula.__name__, None)
        if other is None:
            return formula(self, *arguments)

        def arguments_of(rows: np.ndarray) -> list[Any]:
            return [each[rows] if np.ndim(each) else each for each in arguments]

        usual = formula(self._take(~extreme), *arguments_of(~extreme))
        result = np.empty((len(self), *usual.shape[1:]))
        result[~extreme], result[extreme] = usual, other(*arguments_of(extreme))
        return result

    return cast(Method, method)
