"""What each model of a joint forecast is given, and how its forecast returns to the unit of y."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.tables import Table, take_columns, take_rows
from skprob._data.validation import FloatArray
from skprob.base import predict_dist
from skprob.multivariate._capacities import as_shares, row_capacities
from skprob.multivariate._drawing import Term
from skprob.multivariate._marginals import pit_values
from skprob.multivariate._outputs import Rows


@dataclass
class ModelInputs:
    """Some `rows`, with the positions of each model's `columns` and of its `changing` capacity."""

    rows: Rows
    columns: dict[Hashable, list[int]]
    sites: pd.DataFrame | None
    changing: dict[Hashable, int]

    @property
    def in_shares(self) -> bool:
        """Whether the models work on shares of capacity."""
        return bool(self.changing) or (self.sites is not None and "capacity" in self.sites)

    def features(self, key: Hashable) -> Table:
        """One model's columns."""
        return take_columns(self.rows.table, self.columns[key])

    def targets(self, y: FloatArray) -> dict[Hashable, FloatArray]:
        """Each model's target."""
        keys = list(self.columns)
        by_site = y.reshape(len(y), len(keys), -1).swapaxes(0, 1)
        power = np.column_stack([self.rows.gather(own) for own in by_site])
        if self.in_shares:
            power = as_shares(power, self._capacities(keys, allow_nan=True), keys, self.changing)
        return dict(zip(keys, power.T.copy(), strict=True))

    def pits(self, models: Mapping, y: FloatArray, rng: np.random.Generator) -> Iterator[Any]:
        """Each fitted model's PIT values of `y`, NaN where it is not measured."""
        for key, own in self.targets(y).items():
            if (measured := np.flatnonzero(~np.isnan(own))).size:
                forecast = predict_dist(models[key], take_rows(self.features(key), measured))
                own = pit_values(forecast, measured, own, rng)
            yield own

    def terms(self, models: Mapping, outputs: Iterable[int]) -> Iterator[Term]:
        """Each output's marginal, and its factor to the unit of y: zero if a day lacks the hour."""
        keys, n_leads = list(models), self.rows.slots.shape[1]
        for site, own in groupby(outputs, lambda output: output // n_leads):
            forecast = predict_dist(models[keys[site]], self.features(keys[site])).with_index(None)
            capacity = self._capacities([keys[site]])[:, 0]
            for output in own:
                slots = self.rows.slots[:, output % n_leads]
                yield output, forecast[slots], capacity[slots] * (slots >= 0)

    def _capacities(self, keys: list[Hashable], allow_nan: bool = False) -> FloatArray:
        fixed = pd.Series(1.0, pd.Index(list(self.columns), dtype=object, tupleize_cols=False))
        if self.sites is not None and "capacity" in self.sites:
            fixed[:] = self.sites["capacity"].to_numpy()
        elif self.changing and (lacking := [k for k in self.columns if k not in self.changing]):
            raise ValueError(f"capacity has no column for {lacking[:10]}. Add it, or give sites.")
        chosen = fixed.iloc[[list(self.columns).index(key) for key in keys]]
        return row_capacities(self.rows.table, self.changing, chosen, allow_nan=allow_nan)
