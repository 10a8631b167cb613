"""Checks of single settings."""

from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skprob._data.validation._numbers import FloatArray, as_floats


def check_choice(value: Any, name: str, options: Collection[Any]) -> None:
    """Refuse a parameter that is none of its options."""
    if not any(type(value) is type(option) and value == option for option in options):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}.")


def check_probabilities(values: ArrayLike, name: str) -> FloatArray:
    """An array of any shape with values from 0 to 1."""
    array = as_floats(values, name)
    if array.size and not (array.min() >= 0 and array.max() <= 1):
        wrong = array[~((array >= 0) & (array <= 1))][0]
        raise ValueError(f"{name} must lie between 0 and 1 (write 0.9 for 90 %); got {wrong:g}.")
    return array


def check_share(value: Any, name: str) -> float:
    """One probability strictly between 0 and 1."""
    array = check_probabilities(value, name)
    if array.ndim or not 0 < array < 1:
        raise ValueError(f"{name} must be one number strictly between 0 and 1; got {value}.")
    return float(array)


def check_enough_rows(n_rows: int, needed: int, purpose: str) -> None:
    """Refuse too few rows."""
    if n_rows < needed:
        raise ValueError(
            f"{purpose} needs at least {needed} rows; got n_samples={n_rows}. Give more history."
        )


def check_non_negative(value: Any, name: str, *, allow_infinity: bool = False) -> None:
    """Refuse all but a number of zero or more."""
    if not (isinstance(value, Real) and float(value) >= 0 and (allow_infinity or value < np.inf)):
        kind = "number" if allow_infinity else "finite number"
        raise ValueError(f"{name} must be a {kind} of zero or more; got {value!r}.")
