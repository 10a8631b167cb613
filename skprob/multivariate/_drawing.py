"""Scenarios from marginal forecasts and a copula.

One stratified draw of the copula gives each output a level in each scenario, and serves every
row. A row reads its marginals at those levels, and puts the scenarios in an order of its own. So
its scenarios do not depend on the other rows, and a total can be summed in any chunks.
"""

from collections.abc import Callable, Iterable, Sequence
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils import check_scalar

from skprob._data.tables import Table, row_index
from skprob._data.time import issue_times, row_times
from skprob._data.validation import FloatArray, as_floats, check_memory
from skprob._runtime.parallel import map_threads, row_chunks
from skprob.copulas import Copula, GaussianCopula
from skprob.distributions import Distribution

# Large enough that a call for each output costs little beside its work.
_CHUNK_VALUES = 2**21

# A column of the copula, its marginal, and its weight in each row or in all.
Term: TypeAlias = tuple[int, Distribution, FloatArray | float]


def check_copula(copula: Any) -> Copula:
    """An unfitted clone of the copula; a Gaussian one for None."""
    if copula is not None and not isinstance(copula, Copula):
        raise TypeError(
            f"copula must be one of skprob.copulas, such as GaussianCopula(); got {copula!r}."
        )
    return GaussianCopula() if copula is None else clone(copula)


class ScenarioDraw:
    """The random numbers behind the scenarios of the rows of `X`. It is not fitted state.

    Attributes
    ----------
    levels : ndarray of shape (n_outputs, n_scenarios)
    """

    def __init__(self, copula: Copula, n_scenarios: int, seed: int, X: Table) -> None:
        check_scalar(n_scenarios, "n_scenarios", Integral, min_val=1)
        self.levels = copula.sample(n_scenarios, random_state=seed, stratified=True).T.copy()
        self.seed = seed
        self.keys = row_keys(X)

    def scenarios(
        self,
        marginals: Sequence[Distribution],
        reduce: Callable[[FloatArray, slice], FloatArray] | None = None,
        *,
        outputs: Sequence[int] | None = None,
        width: int | None = None,
    ) -> FloatArray:
        """Scenarios ``(n, n_scenarios, n_outputs)``, or what `reduce` makes of them.

        `marginals` are those of the copula's columns `outputs`, by default of all. In chunks,
        ``reduce(values, rows)`` maps ``(n_rows, n_scenarios, n_outputs)``, which it may overwrite,
        to ``(n_rows, n_scenarios, width)``. It must not rely on the order of the scenarios.
        """
        levels = self.levels if outputs is None else self.levels[list(outputs)]
        n_outputs, n_scenarios = levels.shape
        result = self._allocate(width or n_outputs)
        unlabelled = [marginal.with_index(None) for marginal in marginals]

        def fill(rows: slice) -> None:
            values = np.empty((rows.stop - rows.start, n_outputs, n_scenarios))
            for output, (marginal, at) in enumerate(zip(unlabelled, levels, strict=True)):
                values[:, output] = marginal[rows].quantile(at)
            paths = values.transpose(0, 2, 1)
            result[rows] = paths if reduce is None else reduce(paths, rows)
            shuffle_scenarios(result[rows], self.seed, self.keys[rows])

        map_threads(fill, row_chunks(len(result), n_outputs * n_scenarios, _CHUNK_VALUES))
        return result

    def total(self, terms: Iterable[Term]) -> FloatArray:
        """Weighted sums ``(n, n_scenarios)`` of the outputs.

        Only one marginal is needed at a time, so `terms` can be a generator.
        """
        total = self._allocate(1)[:, :, 0]
        chunks = row_chunks(len(total), total.shape[1], 2**17)

        def add(output: int, marginal: Distribution, weights: FloatArray) -> None:
            def add_rows(rows: slice) -> None:
                values = marginal[rows].quantile(self.levels[output])
                values *= weights[rows]
                total[rows] += values

            map_threads(add_rows, chunks)

        for output, marginal, weight in terms:
            add(output, marginal, np.broadcast_to(weight, len(total))[:, np.newaxis])
        return shuffle_scenarios(total, self.seed, self.keys)

    def _allocate(self, width: int) -> FloatArray:
        shape = (len(self.keys), self.levels.shape[1], width)
        check_memory(
            shape, "Use predict_total for sums, fewer scenarios, or a slice of rows at a time."
        )
        return np.zeros(shape)


def shuffle_scenarios(values: FloatArray, seed: int, keys: list[int]) -> FloatArray:
    """Give each row's scenarios an order of its own, in place."""
    # In one order, the k-th scenarios of all rows would look like one path through time.
    for scenarios, key in zip(values, keys, strict=True):
        scenarios[:] = scenarios[np.random.default_rng([seed, key]).permutation(len(scenarios))]
    return values


def row_keys(X: Table) -> list[int]:
    """A number that tells each row from the others: from its times, label or values."""
    index, times = row_index(X), row_times(X)
    levels = [] if index is None else list(map(index.get_level_values, range(index.nlevels)))
    if times is not None and len(levels) <= 2:
        issued = issue_times(X)
        levels = [times] if issued is None or issued.equals(times) else [issued, times]
    # The same instant must give the same key in any resolution.
    levels = [each.as_unit("us") if isinstance(each, pd.DatetimeIndex) else each for each in levels]
    table = pd.DataFrame(dict(enumerate(levels)) if levels else as_floats(X, "X"))
    return pd.util.hash_pandas_object(table, index=False).tolist()
