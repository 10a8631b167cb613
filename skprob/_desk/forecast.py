"""What a job returns: the distributions, and how they came about."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skprob._data.periods import Periods
from skprob._data.units import in_megawatts
from skprob._data.validation import DECILES, TAILED_PERCENTILES, FloatArray, IntArray, check_levels
from skprob._desk.delivery import (
    Part,
    ceiling_of,
    regrouped,
    regrouped_paths,
    scaled,
    whole_periods,
)
from skprob._desk.files import list_tables
from skprob._desk.labels import farms_of
from skprob._desk.metering import check_stamps_known, doubt_unit, meter_unit
from skprob._desk.notes import notes_table, tell
from skprob._desk.prices import bids, doubt_prices
from skprob._desk.schedules import Schedule
from skprob._desk.settings import TOTAL, Settings
from skprob._desk.wind import hub_speed
from skprob._runtime.pickling import VersionedPickle
from skprob._runtime.problems import count, decimals
from skprob._runtime.warnings import held_warnings
from skprob.decisions import optimal_bid
from skprob.distributions import Distribution, Quantiles, Scenarios, concat

_OF_THE_TOTAL = {"issue_time": "min", "lead_hours": "max", "capacity": "sum", "wind_speed": "mean"}
_N_SUMMED = 1000


@dataclass
class Issue(VersionedPickle):
    """One call of `predict`: a row of `X` for each farm and time."""

    model: Any
    """For the dependence between the rows. It may have learned more since."""
    X: pd.DataFrame
    inputs: pd.DataFrame
    farms: Distribution
    total: Distribution | None
    feeds: Any = None
    """With several feeds, what the report needs to weigh them."""

    def scenarios(self, n: int, rows: Any = slice(None), *, summed: bool = False) -> Scenarios:
        """The paths of some rows or, if `summed`, those of their total."""
        model = copy(self.model).set_params(n_scenarios=n)
        return model.predict_scenarios(self.X.iloc[rows], forecast=self.farms[rows], summed=summed)

    def paths(self, rows: IntArray, *, summed: bool) -> FloatArray:
        """Scenarios with a row for each of `rows` or, if `summed`, for each of their times."""
        with held_warnings():  # some farms are left out on purpose
            made = self.scenarios(_N_SUMMED, rows, summed=summed)
        if summed:
            return made.values[0].T
        X = self.X.iloc[rows]
        output, times = X.index.factorize(sort=True)
        if "site" in X:
            farms = pd.MultiIndex.from_tuples(made.names).unique(0)
            output = output + len(times) * farms.get_indexer(X["site"])
        return made.values[0].T[output]


class Forecast(VersionedPickle):
    """The result of :meth:`Job.predict` or :meth:`Job.backtest`.

    Attributes
    ----------
    distribution : Distribution
        The forecast of each period, on the times. That of a portfolio is on ``(time, site)``.
    total : Distribution
        The sum of the farms in each period. For one farm it is `distribution`.
    bid : Series or None
        What to sell of the `total` in each period, in its unit, if the job has learned prices.
    unit : str or None
        Of all these, if the job was given prices, a unit, a stamp or a period. Times are then
        the starts of the market's periods.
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
        if self._has_periods:
            self._doubt_periods()
        self.notes = notes_table(held)
        self.climatology: Forecast | None = None
        # What was done, and with which files, for a report to show.
        self._told: list[str] = []
        self._files: list[Path] = []

    def __repr__(self) -> str:
        sizes = count(len(self.total), "period"), count(len(self._settings.farms), "farm")
        return f"Forecast({', '.join(sizes)}, {count(len(self.notes), 'note')})"

    @cached_property
    def distribution(self) -> Distribution:
        """The forecast of each farm and period."""
        forecast, facts = self._farms
        index = facts.index
        if self._settings.site:
            index = pd.MultiIndex.from_arrays([index, facts["farm"]], names=["time", "site"])
        return forecast.with_index(index)

    @cached_property
    def total(self) -> Distribution:
        """The forecast of the farms' sum in each period."""
        forecast, facts = self._total
        return forecast.with_index(facts.index) if self._settings.site else self.distribution

    @cached_property
    def bid(self) -> pd.Series | None:
        """What to sell in each period, from the prices that were published by gate closure."""
        if self._settings.prices is None:
            return None
        forecast, facts = self._total
        periods = self._periods(facts.index)
        to_energy = in_megawatts(self._unit, periods.hours) * periods.hours
        upper = ceiling_of(facts) * to_energy
        energy = bids(forecast.scale(to_energy), periods, upper, self._settings)
        return pd.Series(energy / to_energy, facts.index, name="bid")

    @property
    def unit(self) -> str | None:
        """The unit of the forecast and the bid."""
        return self._unit if self._has_periods else None

    @property
    def inputs(self) -> pd.DataFrame:
        """The run and the lead time of each row and feed."""
        return pd.concat(issue.inputs for issue in self._issues)

    def to_frame(
        self,
        levels: ArrayLike | None = None,
        *,
        details: bool = False,
        bid: Any = None,
        period: Any = None,
        unit: str | None = None,
    ) -> pd.DataFrame:
        """The table that ``skprob predict`` writes: a row for each period and farm.

        A portfolio has one more row in each period, for the ``total``. Values have six digits.
        A job with prices adds its `bid`, for a portfolio in the rows of the total. Where there is
        a `unit`, the last columns are ``start``, ``end`` and ``unit``.

        Parameters
        ----------
        levels : array-like, optional
            Of the quantiles. By default 0.1, 0.2, ... 0.9.
        details : bool, default=False
            Add the run, the lead time, the capacity and the wind speed.
        bid : pair of floats, path or DataFrame, optional
            Add the best ``bid`` for these costs of a unit of shortfall and of surplus, or for a
            schedule with the columns ``shortfall`` and ``surplus``. It replaces the job's own.
        period : duration, optional
            Other periods than the job's, such as ``"1h"``, or ``"1D"`` for market days.
        unit : {"kW", "MW", "kWh", "MWh"}, optional
            Another unit than the job's.
        """
        if period is not None or unit is not None:
            return self._delivered_in(period, unit).to_frame(levels, details=details, bid=bid)
        levels = check_levels(np.unique(DECILES if levels is None else levels))
        site = self._settings.site
        tables: list[pd.DataFrame] = []
        for forecast, facts in self._described():
            table = pd.DataFrame(forecast.quantile(levels), facts.index, levels.astype(object))
            if bid is not None:
                shortfall, surplus = self._costs(bid, facts["farm"])
                table["bid"] = optimal_bid(forecast, shortfall_cost=shortfall, surplus_cost=surplus)
            elif self.bid is not None:
                table["bid"] = np.nan if site and not tables else self.bid.to_numpy()
            ceiling = np.fmin(ceiling_of(facts), np.inf)
            table = self._rounded(table, ceiling, is_total=bool(tables))
            if site:
                table.insert(0, site, facts["farm"].to_numpy())
            for name in facts.columns.intersection(list(_OF_THE_TOTAL)) if details else ():
                table[name] = facts[name].array
            if self._has_periods:
                starts, ends = self._periods(facts.index)
                table = table.assign(start=starts, end=ends, unit=self.unit)
            tables.append(table)
        return pd.concat(tables).sort_index(kind="stable") if site else tables[0]

    def scenarios(self, n: int) -> Scenarios:
        """`n` paths over the farms and periods, with their dependence.

        There is a row for each forecast that was issued, so a backtest has one a day. Its
        ``to_long()`` has a row for each time, farm and path.
        """
        parts: list[Any] = [each.scenarios(n) for each in self._issues]
        if self._has_periods:
            steps = self._settings.step, self._settings.market.step
            whole = (regrouped_paths(part, *steps, self._factor) for part in parts)
            if not (parts := [part for part in whole if part is not None]):
                raise ValueError("No forecast fills one of the market's periods.")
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
        name = settings.target + f", {TOTAL}" * bool(settings.site)
        ax.set_ylabel(name + f" ({self.unit})" * self._has_periods, parse_math=False)
        return ax

    def _paths(self, n: int) -> pd.DataFrame:
        """The scenarios as the command writes them."""
        paths = self.scenarios(n).to_long().set_index("time")
        paths["value"] = self._rounded(paths["value"])
        if self._has_periods:
            starts, ends = self._periods(paths.index)
            paths = paths.assign(start=starts, end=ends, unit=self.unit)
        return paths.rename(columns={"site": self._settings.site, "value": self._settings.target})

    def _described(self) -> list[Part]:
        """The farms' forecast and then any total, each with what is known of its rows."""
        return [self._farms, self._total] if self._settings.site else [self._farms]

    def _facts(self, X: pd.DataFrame) -> pd.DataFrame:
        facts = X.filter(["issue_time", "lead_hours", "capacity", "limit"])
        if (speed := hub_speed(X[self._settings.columns])) is not None:
            facts = facts.assign(wind_speed=speed.round(2))
        return facts.assign(farm=farms_of(X).to_numpy())

    @cached_property
    def _farms(self) -> Part:
        parts = [(each.farms, self._facts(each.X)) for each in self._issues]
        return self._delivered(parts, summed=False)

    @cached_property
    def _total(self) -> Part:
        """Issue by issue, since a fleet's rows need not fit into memory together."""
        if not self._settings.site:
            return self._farms
        issues = (each for each in self._issues if each.total is not None)
        parts: list[Any] = [(each.total, _summed(self._facts(each.X))) for each in issues]
        return self._delivered(parts, summed=True)

    @property
    def _has_periods(self) -> bool:
        return self._settings.market.is_stated or self._settings.prices is not None

    @property
    def _unit(self) -> str:
        return self._settings.market.market_unit or meter_unit(self._settings)

    def _periods(self, starts: pd.DatetimeIndex) -> Periods:
        return Periods.of_step(starts, self._settings.market.step or self._settings.step)

    def _factor(self, periods: Periods) -> FloatArray:
        """What turns a mean of the meter's values into the forecast's unit."""
        metered = in_megawatts(meter_unit(self._settings), self._settings.step_minutes / 60)
        return np.full(len(periods.starts), metered) / in_megawatts(self._unit, periods.hours)

    def _delivered_in(self, period: Any, unit: str | None) -> "Forecast":
        market = self._settings.market.delivered_in(period, unit)
        return Forecast(replace(self._settings, market=market), self._issues, {})

    def _delivered(self, parts: Sequence[Part], *, summed: bool) -> Part:
        """Each issue's rows of the meter's step and unit, joined and in the market's."""
        sizes = [len(facts) for _, facts in parts]
        part = joined([each for each, _ in parts]), pd.concat(facts for _, facts in parts)
        if (period := self._settings.market.step) is not None:
            given, wanted = whole_periods(part[1].index, self._settings.step, period)
            paths = partial(self._paths_of_rows, np.cumsum([0, *sizes]), summed=summed)
            part = regrouped(part, given, wanted, paths)
        if not self._has_periods:
            return part
        return scaled(part, self._factor(self._periods(part[1].index)))

    def _paths_of_rows(self, firsts: IntArray, rows: IntArray, *, summed: bool) -> FloatArray:
        """For rising positions among the rows of the farms or, if `summed`, of the total.

        Each issue's rows begin at one of the `firsts`.
        """
        owners, found = np.searchsorted(firsts, rows, side="right") - 1, []
        for owner in np.unique(owners):
            issue, own = self._issues[owner], rows[owners == owner] - firsts[owner]
            if summed:
                times = issue.X.index
                own = np.flatnonzero(times.isin(times.unique()[own]))
            found.append(issue.paths(own, summed=summed))
        return np.vstack(found)

    def _doubt_periods(self) -> None:
        settings = self._settings
        check_stamps_known(settings)
        doubt_unit(settings, max(settings.peaks.values(), default=0))
        if settings.market.step is not None and settings.market.step < settings.step:
            tell(
                f"The meter's step is {settings.step_minutes} minutes, so each shorter period has "
                "the power of its whole step, and varies more than the intervals show."
            )
        if settings.prices is not None:
            doubt_prices(self._issues[-1].X.index, settings)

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
        if self._has_periods:
            scale *= self._factor(self._periods(table.index[:1]))[0]
        return table.round(decimals(scale, digits=6)).clip(0, ceiling, axis=0) + 0.0


def _summed(facts: pd.DataFrame) -> pd.DataFrame:
    """What is known of the total at each time."""
    rules = {name: rule for name, rule in _OF_THE_TOTAL.items() if name in facts}
    ceilings = facts.assign(limit=np.fmin(ceiling_of(facts), np.inf))
    sums = ceilings.groupby(level=0, sort=False).agg(rules | {"limit": "sum"})
    limit = sums["limit"].replace(np.inf, np.nan)
    return sums.assign(limit=limit, farm=TOTAL).round({"wind_speed": 2})


def joined(parts: Sequence[Distribution]) -> Distribution:
    """`concat` without an index. Forms that it cannot join are joined as quantiles."""
    parts, levels = [part.with_index(None) for part in parts], TAILED_PERCENTILES
    try:
        return concat(parts) if len(parts) > 1 else parts[0]
    except ValueError:
        return concat(Quantiles(part.quantile(levels), levels, (0, None)) for part in parts)
