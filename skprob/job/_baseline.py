"""What a backtest is compared with: each farm's own past, and that of their sum."""

from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from skprob._data.validation import FloatArray
from skprob._desk.forecast import Issue
from skprob._desk.labels import farms_of
from skprob.distributions import Distribution, Quantiles
from skprob.forecasters import Climatology


class Past(NamedTuple):
    """All that the baseline needs of the history of some farms."""

    climates: dict[str, Climatology]
    """Of each farm's shares of its capacity, or of its power if it has none."""
    sums: pd.DataFrame
    """At each time, the ``power``, any ``capacity``, and the number of ``farms`` measured."""

    @classmethod
    def of(cls, X: pd.DataFrame, y: pd.Series) -> Self:
        """From the rows that a model was fitted on."""
        rows = X.filter(["capacity"]).assign(power=y.to_numpy(), farms=1)
        by_farm = rows.groupby(farms_of(X).to_numpy())
        climates = {farm: found for farm, own in by_farm if (found := _climate(own))}
        return cls(climates, rows.groupby(level=0).sum())


class Baseline(Issue):
    """Climatology for the rows of some issues. It is worked out when it is asked for."""

    def __init__(self, pasts: Sequence[Past], issues: Sequence[Issue]) -> None:
        self.model, self._issues = issues[0].model, issues
        self._climates = {farm: own for past in pasts for farm, own in past.climates.items()}
        self._sums = reduce(lambda a, b: a.add(b, fill_value=0), (past.sums for past in pasts))

    @cached_property
    def X(self) -> pd.DataFrame:
        return pd.concat(each.X for each in self._issues)

    @property
    def inputs(self) -> pd.DataFrame:
        return self._issues[0].inputs[:0]

    @property
    def farms(self) -> Distribution:  # type: ignore[override]
        known = {farm: climate.quantiles_ for farm, climate in self._climates.items()}
        usual = np.mean(list(known.values()), axis=0)
        codes, farms = pd.factorize(farms_of(self.X))
        values = np.array([known.get(farm, usual) for farm in farms])[codes]
        return self._forecast(values, self.X)

    @property
    def total(self) -> Distribution | None:  # type: ignore[override]
        if self._issues[0].total is None:
            return None
        climate: Any = _climate(self._sums[self._sums["farms"] == self._sums["farms"].max()])
        coming = self.X.filter(["capacity"]).groupby(level=0).sum()
        return self._forecast(np.tile(climate.quantiles_, (len(coming), 1)), coming)

    def _forecast(self, values: FloatArray, rows: pd.DataFrame) -> Distribution:
        levels, is_scaled = next(iter(self._climates.values())).levels_, "capacity" in rows
        forecast: Distribution = Quantiles(values, levels, (0, 1 if is_scaled else None))
        forecast = forecast.scale(rows["capacity"].to_numpy()) if is_scaled else forecast
        return forecast.clip(upper=rows["limit"].to_numpy()) if "limit" in rows else forecast


def _climate(rows: pd.DataFrame) -> Climatology | None:
    power = rows["power"].clip(0)
    if "capacity" in rows:
        power = (power / rows["capacity"].replace(0, np.nan)).clip(upper=1).dropna()
    return Climatology().fit(np.zeros((len(power), 1)), power.to_numpy()) if len(power) else None
