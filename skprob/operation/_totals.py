"""The one place where the forecasts of farms become their total, and paths through time."""

from collections.abc import Hashable, Iterable
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.utils import check_scalar
from sklearn.utils.validation import check_is_fitted

from skprob._data.sites import PLACE, check_sites
from skprob._data.tables import Column, Table, take_rows
from skprob._data.time import HOUR, row_times, to_seconds
from skprob._data.validation import TAILED_PERCENTILES, FloatArray, IntArray, check_memory
from skprob._online.turns import in_turn
from skprob._runtime.parallel import row_chunks
from skprob._runtime.problems import listing
from skprob._runtime.warnings import one_warning, warn
from skprob.distributions import Distribution, Quantiles, Samples, Scenarios
from skprob.operation._dependence import Dependence
from skprob.operation._long_table import (
    moments,
    overlapping_runs,
    read_sites,
    site_names,
    site_values,
)

# So many quantiles of each farm, and so many farms, show what any one farm may produce.
_N_SHOWN = 50


class _Layout(NamedTuple):
    """The rows of a long table that are asked for, with their farm, time and forecast."""

    forecast: Distribution
    sites: list[str]
    labels: list[Hashable]
    site: IntArray
    times: pd.DatetimeIndex
    runs: pd.DatetimeIndex | None
    """Only where runs overlap."""


class TotalsMixin:
    """Totals and scenarios for whatever has the attributes below, and forecasts of rows."""

    n_scenarios: int
    _dependence: Dependence
    _seed: int
    _site: Column | None
    _farms: list[str]
    """Those that a total is expected to have."""
    _retired: tuple[str, ...] = ()
    _sizes: dict[str, float]
    """The highest power of each farm."""

    @property
    def farms_(self) -> list[str]:
        """The names, as text, of the farms that make up the total."""
        if not hasattr(self, "_farms"):
            check_is_fitted(self)
        return list(self._farms)

    @in_turn
    def retire_farms(self, names: Hashable | Iterable[Hashable]) -> Self:
        """Leave these farms out of totals and scenarios. `add_farms` brings one back as it was."""
        farms, retired = self.farms_, as_names(names)
        if unknown := sorted(set(retired) - {*farms, *self._retired}):
            raise ValueError(
                f"The portfolio has no farm {listing(unknown)}. It has {listing(farms)}."
            )
        if not (left := sorted(set(farms) - set(retired))):
            raise ValueError("That would retire every farm. Keep one, or add the new ones first.")
        self._farms, self._retired = left, tuple(sorted({*self._retired, *retired}))
        return self

    def _enlist(
        self, farms: list[str], sizes: dict[str, float], places: pd.DataFrame | None = None
    ) -> None:
        """Take farms into the total. `places` has their coordinates, and those of the others."""
        self._farms = sorted({*self._farms, *farms})
        self._retired = tuple(farm for farm in self._retired if farm not in farms)
        self._sizes = self._sizes | sizes
        self._dependence = self._dependence.placed(places)

    def predict_total(
        self,
        X: Any,
        names: Iterable[Hashable] | None = None,
        *,
        forecast: Distribution | None = None,
        stand_in: bool = False,
    ) -> Samples:
        """The distribution of the sum of all farms, or of those in `names`, at each time.

        Its index is the times in rising order, or ``(issue_time, time)`` where runs overlap.
        If you have the `forecast` of the rows of `X` already, pass it to save making it again.

        A farm that `X` lacks is named in a warning. With `stand_in` it counts all the same, as a
        farm of its size that is like any one of the others.
        """
        layout = self._layout(X, names, forecast, stand_in)
        moment, index = moments(layout.times, layout.runs)
        check_memory((len(index), self.n_scenarios), "Forecast a shorter period at a time.")
        rng = np.random.default_rng(self._seed)
        levels = self._dependence.levels_at_once(layout.sites, self.n_scenarios, rng)
        total = np.zeros((len(index), self.n_scenarios))
        by_site = pd.Series(layout.site).groupby(layout.site).indices
        for site, at in enumerate(levels):
            own = by_site[site]
            for chunk in row_chunks(len(own), self.n_scenarios):
                total[moment[own[chunk]]] += layout.forecast[own[chunk]].quantile(at)
        # In order, the members of two hours cannot be mistaken for paths.
        return Samples(np.sort(total), index=index)

    def predict_scenarios(
        self,
        X: Any,
        names: Iterable[Hashable] | None = None,
        *,
        forecast: Distribution | None = None,
        stand_in: bool = False,
        summed: bool = False,
    ) -> Scenarios:
        """Paths of all farms, or of those in `names`, through all the times of `X`.

        A given `forecast` of the rows of `X` takes the place of `predict_dist`. For `stand_in`,
        see `predict_total`. With `summed`, they are the paths of the total alone, which take
        little memory however many farms there are.

        Returns
        -------
        Scenarios
            One row, labelled with the first time, whose outputs are ``(site, hours later)``, or
            the hours alone for a total or one farm. Where runs overlap, a row for each run.
        """
        layout = self._layout(X, names, forecast, stand_in)
        first = layout.times[[layout.times.argmin()]].rename("start")
        starts = first.repeat(len(layout.times)) if layout.runs is None else layout.runs
        run, index = starts.factorize(sort=True)
        seconds = np.rint(to_seconds(layout.times) - to_seconds(starts))
        hours, lead = np.unique(seconds / HOUR, return_inverse=True)
        shape = (len(index), self.n_scenarios, (1 if summed else len(layout.sites)) * len(hours))
        check_memory((2, *shape), "Use summed=True for the total, or ask for a day at a time.")
        values, present = np.zeros(shape), np.zeros(shape[::2], dtype=bool)
        output = lead if summed else layout.site * len(hours) + lead
        present[run, output] = True
        for row, start in enumerate(to_seconds(index)):
            rng = np.random.default_rng([self._seed, int(start) % 2**32])
            in_run = np.flatnonzero(run == row)
            steps = self._dependence.levels(layout.sites, hours, self.n_scenarios, rng)
            for step, levels in enumerate(steps):
                if len(own := in_run[lead[in_run] == step]):
                    drawn = layout.forecast[own].ppf(levels[layout.site[own]])
                    if summed:
                        values[row, :, step] = drawn.sum(axis=0)
                    else:
                        values[row, :, output[own]] = drawn
        leads = (hours.astype(int) if (hours % 1 == 0).all() else hours).tolist()
        pairs = [(label, hour) for label in layout.labels for hour in leads]
        outputs, kind = (leads, "lead") if self._site is None or summed else (pairs, None)
        return Scenarios(
            values, outputs, present=present, index=index.rename(starts.name), kind=kind
        )

    def _fitted_table(self, X: Any) -> Table:
        raise NotImplementedError

    def _forecast(self, X: Table) -> Distribution:
        raise NotImplementedError

    def _layout(self, X: Any, names: Any, forecast: Distribution | None, stand_in: bool) -> _Layout:
        table = self._fitted_table(X)
        check_scalar(self.n_scenarios, "n_scenarios", Integral, min_val=1)
        if forecast is not None and len(forecast) != len(table):
            raise ValueError(f"forecast has {len(forecast)} rows, and X has {len(table)}.")
        sites, expected = read_sites(table, self._site), self._farms
        asked = ~np.isin(sites, self._retired)
        if names is not None:
            expected = as_names(names)
            if not expected or not set(expected) <= set(sites.tolist()):
                raise ValueError(
                    f"names must be among {listing(np.unique(sites))}; got {listing(expected)}."
                )
            asked = np.isin(sites, expected)
        if not asked.any():
            raise ValueError("X has only retired farms. Choose among them with names=.")
        if not asked.all():
            table, sites = take_rows(table, asked), sites[asked]
            forecast = None if forecast is None else forecast[asked]
        times = row_times(table)
        if times is None:
            raise ValueError("Totals and scenarios need each row's time. Give X a column 'time'.")
        runs = overlapping_runs(table, times, sites)
        farms, first, site = np.unique(sites, return_index=True, return_inverse=True)
        labels = farms if self._site is None else site_values(table, self._site)[first]
        with one_warning():
            forecast = (self._forecast(table) if forecast is None else forecast).with_index(None)
            layout = _Layout(forecast, farms.tolist(), labels.tolist(), site, times, runs)
            return self._with_missing(layout, expected, stand_in)

    def _with_missing(self, layout: _Layout, expected: list[str], stand_in: bool) -> _Layout:
        """Warn where a total would lack a farm that is `expected`, or that has other rows."""
        absent = sorted(set(expected) - set(layout.sites))
        farms, (moment, index) = layout.sites + absent, moments(layout.times, layout.runs)
        lacking = np.ones((len(farms), len(index)), dtype=bool)
        lacking[layout.site, moment] = False
        if not lacking.any():
            return layout
        sizes = sizes_of(farms, self._sizes)
        named = [farms[site] for site in np.flatnonzero(lacking.any(axis=1))]
        share = f"up to {100 * (sizes @ lacking).max() / sizes.sum():.2g} % of the farms' size"
        outcome = (
            f"stands in for them ({share}) with the other farms' output. Add the rows."
            if stand_in
            else f"lacks their power ({share}). Add the rows, pass stand_in=True, or choose the "
            "farms with names=."
        )
        warn(
            "missing farm",
            f"At {lacking.any(axis=0).sum()} of {len(index)} times X has no row for some of the "
            f"farms [{listing(named)}], so the total {outcome}",
        )
        if not stand_in:
            return layout
        site, when = np.nonzero(lacking)
        values = layout.forecast.quantile(TAILED_PERCENTILES)
        shares = shares_of_any_farm(layout.forecast, sizes[layout.site], moment)
        values = np.vstack([values, shares[when] * sizes[site, np.newaxis]])
        rows = np.append(np.arange(len(moment)), np.unique(moment, return_index=True)[1][when])
        return _Layout(
            Quantiles(values, TAILED_PERCENTILES, (layout.forecast.bounds[0], None)),
            farms,
            layout.labels + absent,
            np.append(layout.site, site),
            layout.times[rows],
            None if layout.runs is None else layout.runs[rows],
        )


def shares_of_any_farm(forecast: Distribution, sizes: FloatArray, moment: IntArray) -> FloatArray:
    """At each moment, the `TAILED_PERCENTILES` of the share of its size that any one farm makes."""
    even, found = (np.arange(_N_SHOWN) + 0.5) / _N_SHOWN, []
    for _, rows in sorted(pd.Series(moment).groupby(moment).indices.items()):
        shown = rows[:: -(-len(rows) // _N_SHOWN)]
        shares = forecast[shown].quantile(even) / sizes[shown, np.newaxis]
        found.append(np.quantile(shares, TAILED_PERCENTILES))
    return np.minimum(found, 1)


def sizes_of(farms: list[str], known: dict[str, float]) -> FloatArray:
    """Each farm's size. One that has never produced is taken to be of the usual size."""
    usual = np.median([size for size in known.values() if size > 0] or [1.0])
    return np.array([known[farm] if known.get(farm, 0) > 0 else usual for farm in farms])


def highest_power(sites: NDArray[np.str_], y: FloatArray) -> dict[str, float]:
    """By farm, apart from a few faulty values."""
    return pd.Series(y).groupby(sites).quantile(0.999).dropna().to_dict()


def as_names(names: Any) -> list[str]:
    """One farm or several, as text."""
    listed = list(names) if pd.api.types.is_list_like(names) else [names]
    return site_names(pd.Index(listed)).tolist()


def places_of(sites: Any, farms: list[str]) -> pd.DataFrame | None:
    """The coordinates in `sites` by name, if it has any. It must then have all `farms`."""
    if sites is None:
        return None
    table = check_sites(sites, required=())
    if not any(column in table for column in PLACE):
        return None
    table = table.set_axis(site_names(table.index))
    check_sites(table, farms, required=PLACE)
    return table[list(PLACE)].sort_index()
