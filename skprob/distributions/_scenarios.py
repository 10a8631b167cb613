"""The joint forecast of several outputs."""

from collections.abc import Callable, Hashable, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import check_scalar

from skprob._parallel import map_row_chunks, row_chunks
from skprob._validation import (
    FloatArray,
    as_floats,
    check_choice,
    check_finite,
    check_probabilities,
)
from skprob.distributions._base import DECILES
from skprob.distributions._rows import Forecast, check_same_order
from skprob.distributions._samples import Samples


class Scenarios(Forecast):
    """Equally likely joint outcomes of several outputs: sites, turbines or lead times.

    Parameters
    ----------
    values : array-like of shape (n, n_scenarios, n_outputs)
        A float array is kept, not copied: do not change it afterwards.
    names : sequence, optional
        The name of each output; by default their positions.
    index : pandas.Index, optional
        Labels of the rows.

    Attributes
    ----------
    values : ndarray of shape (n, n_scenarios, n_outputs)
    names : list

    Examples
    --------
    >>> from skprob.distributions import Scenarios
    >>> forecast = Scenarios([[[1.0, 2.0], [3.0, 6.0]]], ["north", "south"])
    >>> forecast.total().values
    array([[3., 9.]])
    >>> forecast.marginal("south").mean()
    array([4.])
    """

    _per_row = ("values",)
    _shared = ("names", "n_scenarios")

    def __init__(
        self,
        values: ArrayLike,
        names: Iterable[Hashable] | None = None,
        *,
        index: pd.Index | None = None,
    ) -> None:
        self.values = as_floats(values, "values")
        shape = self.values.shape
        if len(shape) != 3 or 0 in shape[1:]:
            raise ValueError(
                f"values must have shape (n_rows, n_scenarios, n_outputs); got {shape}."
            )
        chunks = row_chunks(shape[0], shape[1] * shape[2])
        if not all(np.isfinite(self.values[rows]).all() for rows in chunks):
            check_finite(self.values, "values", "Every scenario needs a value for each output.")
        self.names = list(range(shape[2]) if names is None else names)
        if len(self.names) != shape[2] or len(set(self.names)) != shape[2]:
            raise ValueError(f"names must be {shape[2]} distinct labels; got {self.names}.")
        self._set_index(index)

    @property
    def n_scenarios(self) -> int:
        """The number of scenarios in each row."""
        return self.values.shape[1]

    def marginal(self, name: Hashable) -> Samples:
        """The distribution of one output."""
        return Samples(self.values[:, :, self._positions([name])[0]], index=self.index)

    def select(self, names: Iterable[Hashable]) -> "Scenarios":
        """The joint forecast of some outputs, in the order given."""
        positions = self._positions(names)
        chosen = [self.names[position] for position in positions]
        return Scenarios(self.values[:, :, positions], chosen, index=self.index)

    def total(self, names: Iterable[Hashable] | None = None) -> Samples:
        """The distribution of the sum of some or all outputs: a portfolio, or a day's energy."""
        return Samples(self._reduce(lambda paths: paths.sum(axis=2), names), index=self.index)

    def maximum(self, names: Iterable[Hashable] | None = None) -> Samples:
        """The distribution of the largest of some or all outputs, such as a day's peak."""
        return Samples(self._reduce(lambda paths: paths.max(axis=2), names), index=self.index)

    def ramp_probability(
        self,
        size: float,
        *,
        within: int = 1,
        direction: str = "either",
        names: Iterable[Hashable] | None = None,
    ) -> FloatArray:
        """The probability of a ramp in each row, where the outputs are consecutive lead times.

        Parameters
        ----------
        size : float
            The least change that counts, in the unit of the values.
        within : int, default=1
            The most steps that the change may take.
        direction : {"either", "up", "down"}, default="either"
        names : sequence, optional
            The lead times to look at, in order; by default all.

        Returns
        -------
        ndarray of shape (n,)
        """
        check_scalar(size, "size", Real, min_val=0, include_boundaries="neither")
        check_scalar(within, "within", Integral, min_val=1)
        signed = {"either": np.abs, "up": np.positive, "down": np.negative}
        check_choice(direction, "direction", signed)

        def share_with_ramp(paths: FloatArray) -> FloatArray:
            found = np.zeros(paths.shape[:2], dtype=bool)
            for lag in range(1, min(within + 1, paths.shape[2])):
                change = signed[direction](paths[:, :, lag:] - paths[:, :, :-lag])
                found |= (change >= size).any(axis=2)
            return found.mean(axis=1)

        return self._reduce(share_with_ramp, names)

    def mean(self) -> FloatArray:
        """The expected value of each output, ``(n, n_outputs)``."""
        return self.values.mean(axis=1)

    def quantile(self, levels: ArrayLike) -> FloatArray:
        """Each output's quantiles: ``(n, n_outputs, k)``, or ``(n, n_outputs)`` for a scalar."""
        return np.stack([self.marginal(name).quantile(levels) for name in self.names], axis=1)

    def crps(self, y: ArrayLike) -> FloatArray:
        """The CRPS of each output, ``(n, n_outputs)``; NaN where `y` is NaN."""
        observed = self._observed(y)
        scores = [
            self.marginal(name).crps(column)
            for name, column in zip(self.names, np.nan_to_num(observed).T, strict=True)
        ]
        return np.where(np.isnan(observed), np.nan, np.column_stack(scores))

    def to_frame(self, levels: ArrayLike = DECILES) -> pd.DataFrame:
        """A DataFrame of quantiles on `index`, with a column for each output and level."""
        chosen = np.atleast_1d(check_probabilities(levels, "levels"))
        outputs = pd.Index(self.names, tupleize_cols=False)
        columns = pd.MultiIndex.from_product([outputs, chosen], names=["output", "level"])
        table = self.quantile(chosen).reshape(len(self), len(columns))
        return pd.DataFrame(table, index=self.index, columns=columns)

    def _observed(self, y: Any) -> FloatArray:
        """Observations as ``(n, n_outputs)``, NaN where missing. Named columns match by name."""
        check_same_order(y, self.index, "y")
        if isinstance(y, pd.DataFrame) and self.names != list(range(len(self.names))):
            if unknown := [name for name in y.columns if name not in self.names]:
                raise ValueError(
                    f"y has the columns {unknown}, which are not among the forecast's outputs "
                    f"{self.names}. Drop or rename them."
                )
            y = y.reindex(columns=self.names)
        observed = as_floats(y, "y")
        shape = (len(self), len(self.names))
        if observed.ndim == 1 and shape[1] == 1:
            observed = observed[:, np.newaxis]
        if observed.shape != shape:
            raise ValueError(
                f"y has shape {observed.shape} and the forecast has shape {shape}. Give a column "
                "for each output, or score forecast.total() or forecast.marginal(name)."
            )
        check_finite(observed[~np.isnan(observed)], "y", "Mark a missing measurement with NaN.")
        return observed

    def _positions(self, names: Iterable[Hashable]) -> list[int]:
        wanted = (
            [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
        )
        position = {name: i for i, name in enumerate(self.names)}
        if not wanted or len(set(wanted)) < len(wanted) or not position.keys() >= set(wanted):
            raise ValueError(
                f"Name one or more of the outputs {self.names}, once each; got {wanted}."
            )
        return [position[name] for name in wanted]

    def _reduce(
        self, summarise: Callable[[FloatArray], FloatArray], names: Iterable[Hashable] | None
    ) -> FloatArray:
        outputs = slice(None) if names is None else self._positions(names)
        return map_row_chunks(
            lambda rows: summarise(self.values[rows][:, :, outputs]),
            len(self),
            self.n_scenarios * len(self.names),
        )

    def _summary(self) -> dict[str, Any]:
        return {"scenarios": self.n_scenarios, "outputs": len(self.names)}
