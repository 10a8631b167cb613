"""The joint forecast of several outputs."""

from collections.abc import Callable, Hashable, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import check_scalar

from skprob._data.containers import as_pandas
from skprob._data.validation import (
    DECILES,
    FloatArray,
    as_floats,
    check_choice,
    check_finite,
    check_memory,
    check_probabilities,
    check_same_order,
    goes_by_name,
    output_positions,
)
from skprob._runtime.parallel import map_row_chunks, row_chunks
from skprob.distributions._output_labels import output_labels
from skprob.distributions._rows import Forecast, check_factor, check_limits
from skprob.distributions._samples import Samples


class Scenarios(Forecast):
    """Equally likely joint outcomes of several outputs: sites, turbines or lead times.

    Parameters
    ----------
    values : array-like of shape (n, n_scenarios, n_outputs)
        A float array is kept, not copied: do not change it afterwards.
    names : sequence, optional
        The name of each output; by default their positions. Over sites and lead times they are
        pairs ``(site, lead)``, and where several are asked for, a site stands for all its leads.
    present : array-like of bool of shape (n, n_outputs), optional
        False where a row has no such output, as most days have no 25th hour. Its values must be
        0. It has no mean or quantiles, and is left out of totals, peaks, ramps and scores.
    index : pandas.Index, optional
        Labels of the rows.
    kind : {"site", "lead"}, optional
        What outputs that are named by a number stand for. A lead is in hours after the row's time.

    Attributes
    ----------
    values : ndarray of shape (n, n_scenarios, n_outputs)
    names : list
    present : ndarray of bool of shape (n, n_outputs)

    See Also
    --------
    Distribution : The forecast of one output, or of a total.
    skprob.plotting.plot_scenarios : Draws them.

    Examples
    --------
    >>> from skprob.distributions import Scenarios
    >>> forecast = Scenarios([[[1.0, 2.0], [3.0, 6.0]]], ["north", "south"])
    >>> forecast.total().values
    array([[3., 9.]])
    >>> forecast.marginal("south").mean()
    array([4.])
    """

    _per_row = ("values", "present")
    _shared = ("names", "n_scenarios")
    kind: str | None = None

    def __init__(
        self,
        values: ArrayLike,
        names: Iterable[Hashable] | None = None,
        *,
        present: ArrayLike | None = None,
        index: pd.Index | None = None,
        kind: str | None = None,
    ) -> None:
        check_choice(kind, "kind", [None, "site", "lead"])
        self.kind = kind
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
        given = np.ones(shape[::2]) if present is None else as_floats(present, "present")
        check_finite(given, "present", "Give True or False for every output.")
        self.present = given != 0
        if self.present.shape != shape[::2] or self.values.swapaxes(1, 2)[~self.present].any():
            raise ValueError(
                f"present must have shape {shape[::2]}, and values must be 0 where it is False."
            )
        self._set_index(index)

    @property
    def n_scenarios(self) -> int:
        """The number of scenarios in each row."""
        return self.values.shape[1]

    def marginal(self, name: Hashable) -> Samples:
        """The distribution of one output; certainly 0 in rows where it is not `present`."""
        position, *others = output_positions(self.names, [name])
        if others:
            raise ValueError(f"{name!r} has several leads. Name one, as in {self.names[position]}.")
        return Samples(self.values[:, :, position], index=self.index)

    def select(self, names: Iterable[Hashable]) -> "Scenarios":
        """The joint forecast of some outputs, in the order given."""
        positions = output_positions(self.names, names)
        chosen = [self.names[position] for position in positions]
        values, present = self.values[:, :, positions], self.present[:, positions]
        return Scenarios(values, chosen, present=present, index=self.index, kind=self.kind)

    def scale(self, factor: ArrayLike) -> "Scenarios":
        """The scenarios times a factor, such as the available capacity.

        Parameters
        ----------
        factor : float or array-like of shape (n,), (n, n_outputs) or (1, n_outputs)
            Not negative. A flat array has one value for each row. The columns of a table, or a
            Series labelled with the outputs, are matched to them by name.

        See Also
        --------
        clip : Hold the scenarios within limits.

        Examples
        --------
        >>> from skprob.distributions import Scenarios
        >>> Scenarios([[[0.5, 0.5], [1.0, 0.0]]]).scale([[40, 10]]).total().values
        array([[25., 40.]])
        """
        factors = check_factor(np.where(self.present, self._for_each_output(factor, "factor"), 0))
        return self._with_values(self.values * factors[:, np.newaxis] + 0.0)  # no minus zero

    def clip(self, lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> "Scenarios":
        """The scenarios with each output held within limits.

        For a limit on the sum of the outputs, use ``forecast.total().clip(upper=limit)``.

        Parameters
        ----------
        lower, upper : float or array-like of shape (n,), (n, n_outputs) or (1, n_outputs)
            As the factor of `scale`. None, NaN or a column that a table lacks is no limit.

        See Also
        --------
        scale : Multiply the scenarios.

        Examples
        --------
        >>> from skprob.distributions import Scenarios
        >>> Scenarios([[[20.0, 5.0], [40.0, 0.0]]]).clip(upper=30).total().values
        array([[25., 30.]])
        """
        limits = check_limits(
            self._for_each_output(lower, "lower"), self._for_each_output(upper, "upper")
        )
        least, most = (np.where(self.present, limit, 0)[:, np.newaxis] for limit in limits)
        return self._with_values(np.clip(self.values, least, most))

    def total_by(self, part: str) -> "Scenarios":
        """For outputs ``(site, lead)``: sums by "lead", the portfolio's path, or by "site"."""
        check_choice(part, "part", ["site", "lead"])
        if self.kind == part and not isinstance(self.names[0], tuple):
            return self
        groups: dict[Hashable, list[int]] = {}
        for position, name in enumerate(self.names):
            if not (isinstance(name, tuple) and len(name) == 2):
                raise ValueError(f"total_by needs outputs named (site, lead), not {name!r}.")
            groups.setdefault(name[part == "lead"], []).append(position)
        sums = np.stack([self.values[:, :, own].sum(axis=2) for own in groups.values()], axis=2)
        present = np.column_stack([self.present[:, own].any(axis=1) for own in groups.values()])
        return Scenarios(sums, groups, present=present, index=self.index, kind=part)

    def total(self, names: Iterable[Hashable] | None = None) -> Samples:
        """The distribution of the sum of some or all outputs: a portfolio, or a day's energy."""
        sums = self._reduce(lambda paths: paths.sum(axis=2), names, absent=0)
        return Samples(sums, index=self.index)

    def maximum(self, names: Iterable[Hashable] | None = None) -> Samples:
        """The distribution of the largest of some or all outputs, such as a day's peak."""
        peaks = self._reduce(lambda paths: np.fmax.reduce(paths, axis=2), names)
        return Samples(peaks, index=self.index)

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
        positions = output_positions(self.names, self.names if names is None else names)
        chosen = [self.names[position] for position in positions]
        if len({name[0] for name in chosen if isinstance(name, tuple)}) > 1:
            raise ValueError(
                "A ramp is along the leads of one site. Name the site with names=, or use "
                "total_by('lead') for the portfolio."
            )

        def share_with_ramp(paths: FloatArray) -> FloatArray:
            found = np.zeros(paths.shape[:2], dtype=bool)
            for lag in range(1, min(within + 1, paths.shape[2])):
                change = signed[direction](paths[:, :, lag:] - paths[:, :, :-lag])
                found |= (change >= size).any(axis=2)
            return found.mean(axis=1)

        return self._reduce(share_with_ramp, chosen)

    def mean(self) -> FloatArray:
        """The expected value of each output, ``(n, n_outputs)``."""
        return np.where(self.present, self.values.mean(axis=1), np.nan)

    def quantile(self, levels: ArrayLike) -> FloatArray:
        """Each output's quantiles: ``(n, n_outputs, k)``, or ``(n, n_outputs)`` for a scalar."""
        quantiles = np.stack([each.quantile(levels) for each in self._marginals()], axis=1)
        quantiles[~self.present] = np.nan
        return quantiles

    def crps(self, y: ArrayLike) -> FloatArray:
        """The CRPS of each output, ``(n, n_outputs)``; NaN where `y` is NaN."""
        observed = self._observed(y)
        scores = [
            marginal.crps(column)
            for marginal, column in zip(self._marginals(), np.nan_to_num(observed).T, strict=True)
        ]
        return np.where(np.isnan(observed), np.nan, np.column_stack(scores))

    def to_frame(self, levels: ArrayLike = DECILES) -> pd.DataFrame:
        """A DataFrame of quantiles on `index`, with a column for each output and level."""
        chosen = np.atleast_1d(check_probabilities(levels, "levels"))
        outputs = pd.Index(self.names, tupleize_cols=False)
        columns = pd.MultiIndex.from_product([outputs, chosen], names=["output", "level"])
        table = self.quantile(chosen).reshape(len(self), len(columns))
        return pd.DataFrame(table, index=self.index, columns=columns)

    def to_long(self, values: ArrayLike | None = None) -> pd.DataFrame:
        """A table with a row for each time, site and scenario, ready for ``to_csv``.

        Parameters
        ----------
        values : array-like of shape (n, n_outputs), optional
            Label these instead of the scenarios, such as the bids for each hour.

        Returns
        -------
        DataFrame
            The columns ``issue_time`` (for runs), ``time``, ``site``, ``scenario`` and ``value``,
            as far as they apply. Outputs that are not `present` are left out.

        See Also
        --------
        to_frame : Quantiles, with a column for each output.

        Examples
        --------
        >>> import pandas as pd
        >>> from skprob.distributions import Scenarios
        >>> day = pd.to_datetime(["2025-03-01"])
        >>> Scenarios([[[5.0, 7.0]]], [("north", 0), ("north", 1)], index=day).to_long()
                         time   site  scenario  value
        0 2025-03-01 00:00:00  north         0    5.0
        1 2025-03-01 01:00:00  north         0    7.0
        """
        table = self._labels()[self.present.ravel()].reset_index(drop=True)
        if values is not None:
            return table.assign(value=self._for_each_output(values, "values")[self.present])
        check_memory((5, len(table), self.n_scenarios), "Export a slice of rows at a time.")
        return (
            table.take(np.arange(len(table)).repeat(self.n_scenarios))
            .reset_index(drop=True)
            .assign(
                scenario=np.tile(np.arange(self.n_scenarios), len(table)),
                value=self.values.swapaxes(1, 2)[self.present].ravel(),
            )
        )

    def _with_values(self, values: FloatArray) -> "Scenarios":
        return Scenarios(values, self.names, present=self.present, index=self.index, kind=self.kind)

    def _labels(self) -> pd.DataFrame:
        return output_labels(self.names, self.kind, self.index, len(self))

    def _observed(self, y: Any) -> FloatArray:
        """Observations as ``(n, n_outputs)``, NaN where missing. Named columns match by name."""
        observed = self._in_output_order(y, "y")
        shape = (len(self), len(self.names))
        if observed.ndim == 1 and shape[1] == 1:
            observed = observed[:, np.newaxis]
        if observed.shape != shape:
            raise ValueError(
                f"y has shape {observed.shape} and the forecast has shape {shape}. Give a column "
                "for each output, or score forecast.total() or forecast.marginal(name)."
            )
        check_finite(observed[~np.isnan(observed)], "y", "Mark a missing measurement with NaN.")
        return np.where(self.present, observed, np.nan)

    def _in_output_order(self, table: Any, name: str) -> FloatArray:
        """`table` as floats. Named columns match by name, and those that it lacks are NaN."""
        table = as_pandas(table)
        check_same_order(table, self.index, name)
        if isinstance(table, pd.DataFrame) and goes_by_name(self.names, table.columns):
            if unknown := [label for label in table.columns if label not in self.names]:
                raise ValueError(
                    f"{name} has the columns {unknown}, which are not among the forecast's "
                    f"outputs {self.names}. Drop or rename them."
                )
            table = table.reindex(columns=self.names)
        return as_floats(table, name)

    def _for_each_output(self, given: Any, name: str) -> FloatArray:
        """``(n, n_outputs)`` from a number, one value a row, or a column for each output."""
        shape = (len(self), len(self.names))
        if (
            isinstance(given, pd.Series)
            and set(given.index) == set(self.names)
            and not isinstance(given.index, pd.RangeIndex)
            and not given.index.equals(self.index)
        ):
            given = given.to_frame().T.reset_index(drop=True)
        values = self._in_output_order(np.nan if given is None else given, name)
        if values.shape not in ((), shape[:1], (shape[0], 1), (1, shape[1]), shape):
            raise ValueError(
                f"{name} has shape {values.shape}. Give a number, one value for each row "
                f"({shape[0]},), for each output (1, {shape[1]}), or for both {shape}."
            )
        return np.broadcast_to(values[:, np.newaxis] if values.ndim == 1 else values, shape)

    def _marginals(self) -> list[Samples]:
        return [Samples(values) for values in np.moveaxis(self.values, 2, 0)]

    def _reduce(
        self,
        summarise: Callable[[FloatArray], FloatArray],
        names: Iterable[Hashable] | None,
        absent: float = np.nan,
    ) -> FloatArray:
        """`summarise` of the chosen outputs, in chunks of rows, with `absent` filled in."""
        outputs = slice(None) if names is None else output_positions(self.names, names)

        def summarise_rows(rows: slice) -> FloatArray:
            paths, present = self.values[rows][:, :, outputs], self.present[rows, np.newaxis]
            return summarise(
                paths if present.all() else np.where(present[..., outputs], paths, absent)
            )

        return map_row_chunks(summarise_rows, len(self), self.n_scenarios * len(self.names))

    def _summary(self) -> dict[str, Any]:
        return {"scenarios": self.n_scenarios, "outputs": len(self.names)}
