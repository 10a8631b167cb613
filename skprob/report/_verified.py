"""Forecasts with their measurements, and the scores of each row."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.validation import DECILES
from skprob._desk.settings import TOTAL
from skprob.distributions import Distribution
from skprob.metrics import coverage, pinball_loss

NOMINAL = 0.8


@dataclass
class Verified:
    """Forecasts of the rows of `y`, by name.

    `facts` has each row's ``farm``, ``lead_hours``, ``capacity`` and ``wind``, NaN where unknown.
    """

    y: pd.Series
    forecasts: dict[str, Distribution]
    facts: pd.DataFrame
    bids: pd.DataFrame
    """Each forecast's own, in the unit of `y`; NaN where it has none."""
    meters: pd.DataFrame
    """By farm, the ``rows`` to score, the ``missing`` among them and the ``last`` measured."""
    step: pd.Timedelta
    reference: str | None = None
    levels: np.ndarray | None = None
    """Those that stored forecasts state. Beyond them a distribution is only a guess."""
    points: frozenset[str] = frozenset()
    """The forecasts that have no spread, and so no calibration to judge."""

    def take(self, rows: Any) -> "Verified":
        """Some rows, by mask or by position."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        forecasts = {name: each[rows] for name, each in self.forecasts.items()}
        tables = {name: getattr(self, name).iloc[rows] for name in ("y", "facts", "bids")}
        return replace(self, forecasts=forecasts, **tables)

    @cached_property
    def by_farm(self) -> dict[str, np.ndarray]:
        """The positions of each farm's rows, with any total last."""
        found = self.facts.groupby("farm").indices
        return dict(sorted(found.items(), key=lambda item: (item[0] == TOTAL, item[0])))

    @property
    def farms(self) -> list[str]:
        """The farms, with any total last."""
        return list(self.by_farm)

    def of_farm(self, farm: str) -> "Verified":
        """The rows of one farm."""
        return self.take(self.by_farm[farm])

    @cached_property
    def headline(self) -> "Verified":
        """What is judged first: a portfolio's total if there is one, and otherwise all rows."""
        return self.of_farm(TOTAL) if TOTAL in self.farms and len(self.farms) > 1 else self

    @cached_property
    def size(self) -> np.ndarray:
        """What errors are a share of: each farm's greatest capacity, or else its greatest power."""
        farms = self.facts["farm"].to_numpy()
        greatest = self.facts["capacity"].astype(float).groupby(farms).transform("max").to_numpy()
        size = np.where(np.isnan(greatest), self.y.groupby(farms).transform("max"), greatest)
        return np.where(size > 0, size, np.nan)

    @property
    def tails(self) -> tuple[float, float]:
        """The levels beyond which measurements are counted: 0.1 and 0.9, or the nearest stated."""
        wanted = (1 - NOMINAL) / 2, (1 + NOMINAL) / 2
        levels = np.array(wanted) if self.levels is None else self.levels
        low, high = (round(float(levels[np.abs(levels - each).argmin()]), 6) for each in wanted)
        return low, high

    @cached_property
    def rows(self) -> dict[str, pd.DataFrame]:
        """For each forecast, from best to worst, the scores of each row."""
        scored = {name: self._score(forecast) for name, forecast in self.forecasts.items()}
        leading = "crps" if self.levels is None else "pinball"
        return dict(sorted(scored.items(), key=lambda item: item[1][leading].mean()))

    @property
    def best(self) -> str:
        """The best forecast, if possible neither the reference nor a point."""
        return min(self.rows, key=lambda name: (name == self.reference, name in self.points))

    @property
    def judged(self) -> list[str]:
        """The forecasts whose calibration is of interest."""
        return [name for name in self.rows if name not in {self.reference, *self.points}]

    def _score(self, forecast: Distribution) -> pd.DataFrame:
        y, (low, high) = self.y.to_numpy(), self.tails
        forecast = forecast.with_index(None)
        # An idle turbine draws power, which no forecast of output is meant to cover.
        output = np.maximum(y, 0)
        # A measurement on a point mass, as at 0, counts by the share of the mass in the tail.
        under, up_to = forecast.cdf(output, strict=True), forecast.cdf(output)
        if self.levels is not None:
            under, up_to = _likely_mass(under, up_to, self.levels)
        mass = np.maximum(up_to - under, 1e-12)
        lower, upper = forecast.interval(NOMINAL)
        median = forecast.median()
        scores = {
            "crps": forecast.crps(y),
            "median": median,
            "mae": np.abs(median - y),
            "bias": forecast.mean() - y,
            "coverage": coverage(y, forecast, NOMINAL, per_row=True),
            "width": upper - lower,
            "below": np.clip((low - under) / mass, 0, 1),
            "above": np.clip((up_to - high) / mass, 0, 1),
        }
        levels = DECILES if self.levels is None else self.levels
        scores["pinball"] = pinball_loss(y, forecast, levels, per_row=True)
        return pd.DataFrame(scores, self.y.index)


def _likely_mass(under: np.ndarray, up_to: np.ndarray, levels: np.ndarray) -> Any:
    """Quantiles that are all 0, or all at the capacity, leave open where that mass ends.

    It is taken to end halfway to the next level.
    """
    steps = np.concatenate([[0], levels, [1]])
    is_stated = np.isclose(under[:, None], levels).any(1), np.isclose(up_to[:, None], levels).any(1)
    before = steps[np.searchsorted(levels, under - 1e-9)]
    after = steps[np.searchsorted(levels, up_to + 1e-9) + 1]
    return (
        np.where((up_to == 1) & is_stated[0], (under + before) / 2, under),
        np.where((under == 0) & is_stated[1], (up_to + after) / 2, up_to),
    )
