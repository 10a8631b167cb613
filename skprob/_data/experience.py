"""What a model saw in training, and the warnings for input that lies beyond it."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import wraps
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob._data.keys import facts_of
from skprob._data.time import HOUR, row_times, to_seconds
from skprob._data.validation import FloatArray, as_floats
from skprob._runtime.pickling import VersionedPickle
from skprob._runtime.warnings import held_warnings, pass_on, warn

MISSING, OUT_OF_RANGE, SHORT_HISTORY = "missing input", "out of range", "short history"

Fit = TypeVar("Fit", bound=Callable[..., Any])

_FEWEST_DAYS = 10
_FEWEST_ROWS = 50
_SMALL_SHARES = np.array([0.001, 0.003, 0.01, 0.03])
_ROWS_OF_ONE_WEATHER = 12


class Experience(VersionedPickle):
    """The range of each training column, and how often it was missing.

    `in_target_unit` marks forecasts or measurements of the target, which may also be too small.
    """

    def __init__(
        self, values: FloatArray, names: Sequence[Hashable], *, in_target_unit: bool = False
    ) -> None:
        missing = ~np.isfinite(values)
        self.names = [repr(name) for name in names]
        self.n_rows, self.n_missing = len(values), missing.sum(axis=0)
        self.n_mostly_missing = int(np.count_nonzero(_mostly(missing)))
        known = ~missing if self.n_missing.any() else True  # A mask slows the search.
        self.low = values.min(axis=0, where=known, initial=np.inf)
        self.high = values.max(axis=0, where=known, initial=-np.inf)
        self.small: FloatArray | None = None
        if in_target_unit and (sizes := _sizes(values)).size:
            limits = _SMALL_SHARES * sizes.max()
            self.small = np.array([limits, (sizes[:, np.newaxis] <= limits).mean(axis=0)])

    def widen(self, values: FloatArray) -> None:
        """Take in the range of rows that were learned later."""
        self.low = np.fmin(self.low, np.fmin.reduce(values))
        self.high = np.fmax(self.high, np.fmax.reduce(values))

    def check(self, values: FloatArray, source: Any = None, *, missing: bool = True) -> None:
        """Warn of rows unlike the history, unless the step that made the table `source` has."""
        warned, erratic = facts_of(source).warned, set(map(repr, facts_of(source).erratic))
        if missing and MISSING not in warned:
            self._check_missing(np.isnan(values))
        if self.n_rows >= _FEWEST_ROWS and OUT_OF_RANGE not in warned:
            self._check_range(values, np.array([name not in erratic for name in self.names], bool))
            self._check_size(values)

    def _check_missing(self, missing: NDArray[np.bool_]) -> None:
        if not missing.any():
            return
        unlearned = missing & is_rare(self.n_missing, self.n_rows)
        if is_rare(self.n_mostly_missing, self.n_rows):
            unlearned |= missing & _mostly(missing)[:, np.newaxis] & (self.n_missing < self.n_rows)
        if unlearned.any():
            warn(
                MISSING,
                f"{_count(unlearned)} lack {self._listing(unlearned)} (NaN, or a new category), "
                "which was seldom or never so in training. Their forecasts may be far too sure. "
                "Fill the gaps, or use WindFarmForecaster, which falls back without wind.",
            )

    def _check_range(self, values: FloatArray, judged: NDArray[np.bool_]) -> None:
        low, high = (np.where(np.isfinite(end), end, np.nan) for end in (self.low, self.high))
        size = np.maximum(np.abs(low), np.abs(high))
        # A wind's component may come from a side that a short history has not seen.
        excess = np.where(
            low * high < 0, np.abs(values) - size, np.maximum(values - high, low - values)
        )
        # Weather sets a record now and then, but not by this much in this many rows.
        outside = (excess > size / 2) & judged
        outside &= (outside.mean(axis=0) > 0.2) | ((excess > 10 * size) & (size > 0))
        if outside.any():
            first = int(outside.any(axis=0).argmax())
            warn(
                OUT_OF_RANGE,
                f"In {_count(outside)}, values of {self._listing(outside)} lie far outside the "
                f"training range: {self.names[first]} has "
                f"{values[outside[:, first], first][0]:.4g}, and ran from {low[first]:.4g} to "
                f"{high[first]:.4g}. Check its unit and its marks for missing values, or fit on a "
                "history that covers such values.",
            )

    def _check_size(self, values: FloatArray) -> None:
        sizes = _sizes(values)
        if self.small is None or len(np.unique(sizes)) < _ROWS_OF_ONE_WEATHER:
            return
        limits, shares = self.small
        chances = shares[sizes.max() <= limits] ** (len(values) / _ROWS_OF_ONE_WEATHER)
        if (chances < 1e-4).any():
            warn(
                OUT_OF_RANGE,
                f"In all {len(values)} rows, {_listing(self.names)} is at most {sizes.max():.4g}, "
                f"where it reached {self.high.max():.4g} in training. Unless this is a long calm, "
                "convert it to the unit that it had then.",
            )

    def _listing(self, flags: NDArray[np.bool_]) -> str:
        return _listing([self.names[column] for column in np.flatnonzero(flags.any(axis=0))])


def check_experience(
    estimator: Any,
    values: FloatArray,
    names: Sequence[Hashable],
    *,
    reset: bool,
    source: Any = None,
    missing: bool = True,
    in_target_unit: bool = False,
) -> None:
    """Record (`reset`) what the estimator sees in training, or check new rows against that."""
    if reset:
        estimator._experience = Experience(values, names, in_target_unit=in_target_unit)
    # Format 1 kept no such record.
    elif (known := getattr(estimator, "_experience", None)) is not None:
        known.check(values, source, missing=missing)


def is_rare(count: Any, n_rows: int) -> Any:
    """Whether so many training rows are too few to learn what they mean."""
    return (count < 100) & (count < 0.05 * n_rows)


def learning(fit: Fit) -> Fit:
    """Make `fit` give one warning at most, and one for a history of a few days.

    What the models of its folds say of their share of the rows is not passed on.
    """

    @wraps(fit)
    def checked(self: Any, *args: Any, **kwargs: Any) -> Any:
        with held_warnings() as held:
            fitted = fit(self, *args, **kwargs)
            for cause in MISSING, OUT_OF_RANGE, SHORT_HISTORY:
                held.pop(cause, None)
            given = dict(zip(("X", "y", "sample_weight"), args, strict=False)) | kwargs
            _check_length(self, given.get("X"), given.get("y"), given.get("sample_weight"))
        pass_on(held)
        return fitted

    return checked  # type: ignore[return-value]


def _check_length(estimator: Any, X: Any, y: Any, weights: Any) -> None:
    times = None
    # Times that cannot be read are for the estimator to refuse, if it needs them.
    with suppress(ValueError, TypeError):
        times = row_times(X, getattr(estimator, "time", None))
    if times is None:
        return
    counted = np.ones(len(times), dtype=bool)
    with suppress(ValueError):
        counted &= ~np.isnan(as_floats(y, "y").reshape(len(times), -1)).all(axis=1)
        counted &= weights is None or as_floats(weights, "sample_weight") > 0
    n_days = len(pd.unique(to_seconds(times[counted]) // (24 * HOUR)))
    if n_days < _FEWEST_DAYS:
        warn(
            SHORT_HISTORY,
            f"The history has {np.count_nonzero(counted)} measured rows, on only {n_days} "
            f"day{'s' * (n_days != 1)}. That shows little of the weather to come, so forecasts "
            "may be too sure. Give some weeks or months, or pool the farm with others.",
        )


def _mostly(missing: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return 2 * np.count_nonzero(missing, axis=1) > missing.shape[1]


def _sizes(values: FloatArray) -> FloatArray:
    sizes = np.abs(values[np.isfinite(values)])
    return sizes[sizes > 0]


def _count(flags: NDArray[np.bool_]) -> str:
    return f"{np.count_nonzero(flags.any(axis=1))} of {len(flags)} rows"


def _listing(names: list[str]) -> str:
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    return f"column{'s' * (len(names) > 1)} {', '.join(names[:3])}{more}"
