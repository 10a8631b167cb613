"""What a job returns: the distributions, and how they came about."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skprob._data.validation import DECILES, TAILED_PERCENTILES, check_levels
from skprob._desk.files import list_tables
from skprob._desk.labels import farms_of
from skprob._desk.notes import notes_table
from skprob._desk.schedules import Schedule
from skprob._desk.settings import TOTAL, Settings
from skprob._desk.wind import hub_speed
from skprob._runtime.pickling import VersionedPickle
from skprob._runtime.problems import count, decimals
from skprob.decisions import optimal_bid
from skprob.distributions import Distribution, Quantiles, Scenarios, concat

_OF_THE_TOTAL = {"issue_time": "min", "lead_hours": "max", "capacity": "sum", "wind_speed": "mean"}


@dataclass
class Issue(VersionedPickle):
    """One call of `predict`: a row of `X` for each farm and time."""

    model: Any
    """For the dependence between the rows. It may have learned more since."""
    X: pd.DataFrame
    inputs: pd.DataFrame
    farms: Distribution
    total: Distribution | None


class Forecast(VersionedPickle):
    """The result of :meth:`Job.predict` or :meth:`Job.backtest`.

    Attributes
    ----------
    distribution : Distribution
        The forecast of each period, on the times. That of a portfolio is on ``(time, site)``.
    total : Distribution
        The sum of the farms in each period. For one farm it is `distribution`.
    inputs : DataFrame
        The ``issue_time`` and ``lead_hours`` of the run that each period had from each ``feed``.
        They are missing where no run covered it.
    notes : DataFrame
        The warnings, with their ``code``, ``subject`` and ``message``. See :doc:`/warnings`.
    climatology : Forecast or None
        Of a backtest, what each farm's own past would have forecast.

    See Also
    --------
    Job : Makes it.
    skprob.report.Report : Judges it.
    """

    def __init__(self, settings: Settings, issues: Sequence[Issue], held: dict[str, str]) -> None:
        self._settings, self._issues = settings, list(issues)
        self.notes = notes_table(held)
        self.climatology: Forecast | None = None
        # What was done, and with which files, for a report to show.
        self._told: list[str] = []
        self._files: list[Path] = []

    def __repr__(self) -> str:
        sizes = count(len(self.total), "period"), count(len(self._settings.farms), "farm")
        return f"Forecast({', '.join(sizes)}, {count(len(self.notes), 'note')})"

    @cached_property
    def _rows(self) -> pd.DataFrame:
        return pd.concat(issue.X for issue in self._issues)

    @cached_property
    def distribution(self) -> Distribution:
        """The forecast of each farm and period."""
        index = self._rows.index
        if self._settings.site:
            index = pd.MultiIndex.from_arrays([index, self._rows["site"]], names=["time", "site"])
        return joined([issue.farms for issue in self._issues]).with_index(index)

    @cached_property
    def total(self) -> Distribution:
        """The forecast of the farms' sum in each period."""
        totals = [issue.total for issue in self._issues if issue.total is not None]
        return joined(totals).with_index(self._rows.index.unique()) if totals else self.distribution

    @property
    def inputs(self) -> pd.DataFrame:
        """The run and the lead time of each row and feed."""
        return pd.concat(issue.inputs for issue in self._issues)

    def to_frame(
        self, levels: ArrayLike | None = None, *, details: bool = False, bid: Any = None
    ) -> pd.DataFrame:
        """The table that ``skprob predict`` writes: a row for each period and farm.

        A portfolio has one more row in each period, for the ``total``. Values have six digits.

        Parameters
        ----------
        levels : array-like, optional
            Of the quantiles. By default 0.1, 0.2, ... 0.9.
        details : bool, default=False
            Add the run, the lead time, the capacity and the wind speed.
        bid : pair of floats, path or DataFrame, optional
            Add the best ``bid`` for these costs of a unit of shortfall and of surplus, or for a
            schedule with the columns ``shortfall`` and ``surplus``.
        """
        levels = check_levels(np.unique(DECILES if levels is None else levels))
        site, tables = self._settings.site, []
        for forecast, facts in self._described():
            table = pd.DataFrame(forecast.quantile(levels), facts.index, levels.astype(object))
            if bid is not None:
                shortfall, surplus = self._costs(bid, facts["farm"])
                table["bid"] = optimal_bid(forecast, shortfall_cost=shortfall, surplus_cost=surplus)
            ceiling = facts.reindex(columns=["capacity", "limit"]).min(axis=1).fillna(np.inf)
            table = self._rounded(table, ceiling.to_numpy(), is_total=bool(tables))
            if site:
                table.insert(0, site, facts["farm"].to_numpy())
            for name in facts.columns.intersection(list(_OF_THE_TOTAL)) if details else ():
                table[name] = facts[name].array
            tables.append(table)
        return pd.concat(tables).sort_index(kind="stable") if site else tables[0]

    def scenarios(self, n: int) -> Scenarios:
        """`n` paths over the farms and periods, with their dependence.

        There is a row for each forecast that was issued, so a backtest has one a day. Its
        ``to_long()`` has a row for each time, farm and path.
        """
        parts = [
            copy(each.model)
            .set_params(n_scenarios=n)
            .predict_scenarios(each.X, forecast=each.farms)
            for each in self._issues
        ]
        # Days differ in length where the clocks change.
        names = pd.Index(
            sorted({name for part in parts for name in part.names}), tupleize_cols=False
        )
        values = np.zeros((len(parts), n, len(names)))
        present = np.zeros((len(parts), len(names)), dtype=bool)
        for row, part in enumerate(parts):
            outputs = names.get_indexer(pd.Index(part.names, tupleize_cols=False))
            values[row][:, outputs], present[row, outputs] = part.values[0], part.present[0]
        index = parts[0].index.append([part.index for part in parts[1:]])
        return Scenarios(values, names.tolist(), present=present, index=index, kind=parts[0].kind)

    def plot(self, ax: Any = None) -> Any:
        """Draw a fan chart of the `total`, and return its axes."""
        from skprob.plotting import plot_fan

        ax, settings = plot_fan(self.total, ax=ax), self._settings
        ax.set_ylabel(settings.target + f", {TOTAL}" * bool(settings.site), parse_math=False)
        return ax

    def _paths(self, n: int) -> pd.DataFrame:
        """The scenarios as the command writes them."""
        paths = self.scenarios(n).to_long().set_index("time")
        paths["value"] = self._rounded(paths["value"])
        return paths.rename(columns={"site": self._settings.site, "value": self._settings.target})

    def _described(self) -> list[tuple[Distribution, pd.DataFrame]]:
        """The farms' forecast and then any total, each with what is known of its rows."""
        X = self._rows
        facts = X.filter(["issue_time", "lead_hours", "capacity", "limit"])
        if (speed := hub_speed(X[self._settings.columns])) is not None:
            facts = facts.assign(wind_speed=speed.round(2))
        parts = [(self.distribution, facts.assign(farm=farms_of(X).to_numpy()))]
        if self._settings.site:
            rules = {name: rule for name, rule in _OF_THE_TOTAL.items() if name in facts}
            sums = facts.groupby(level=0).agg(rules) if rules else facts.loc[X.index.unique(), []]
            sums = sums[~sums.index.duplicated()].round({"wind_speed": 2})
            parts.append((self.total, sums.assign(farm=TOTAL)))
        return parts

    def _costs(self, given: Any, farms: pd.Series) -> Any:
        if isinstance(given, list | tuple | np.ndarray):
            if len(given) != 2:
                raise ValueError("bid= takes the costs of shortfall and of surplus, such as 30,10.")
            return given
        schedule = Schedule(list_tables(given, "costs")[0], "the costs", self._settings)
        costs = [
            schedule.values(schedule.column(name, alone=False), farms)
            for name in ("shortfall|short", "surplus|long")
        ]
        if (unknown := np.isnan(costs).any(axis=0)).any():
            raise ValueError(
                f"{schedule.name} has no costs for {count(unknown.sum(), 'row')}, first "
                f"{farms.index[unknown][0]}."
            )
        return costs

    def _rounded(self, table: Any, ceiling: Any = None, *, is_total: bool = False) -> Any:
        """Six digits of the smallest farm's power, but never above the ceiling by rounding."""
        peaks = self._settings.peaks.values()
        scale = sum(peaks) if is_total else min(filter(None, peaks), default=1)
        return table.round(decimals(scale, digits=6)).clip(0, ceiling, axis=0) + 0.0


def joined(parts: Sequence[Distribution]) -> Distribution:
    """`concat` without an index. Forms that it cannot join are joined as quantiles."""
    parts, levels = [part.with_index(None) for part in parts], TAILED_PERCENTILES
    try:
        return concat(parts) if len(parts) > 1 else parts[0]
    except ValueError:
        return concat(Quantiles(part.quantile(levels), levels, (0, None)) for part in parts)
