"""A forecast in the market's periods. Over several of the meter's, scenarios are added up."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from skprob._data.periods import Periods, mean_over, overlaps
from skprob._data.validation import TAILED_PERCENTILES, FloatArray, IntArray
from skprob.distributions import Distribution, Quantiles, Samples, Scenarios, concat

Part = tuple[Distribution, pd.DataFrame]
"""A forecast, and on the start of each row's period its ``farm`` and what else is known."""
_FARMS_AT_ONCE = 50
_AMOUNTS = ["capacity", "limit"]


def whole_periods(times: pd.DatetimeIndex, step: pd.Timedelta, period: pd.Timedelta) -> Any:
    """The periods of the meter that start at `times`, and those of the market that they fill."""
    given = Periods.of_step(times.unique().sort_values(), step)
    touched = given.covering(period)
    is_whole = ~np.isnan(mean_over(np.zeros(len(given.starts)), given, touched))
    return given, Periods(touched.starts[is_whole], touched.ends[is_whole])


def regrouped(
    part: Part, given: Periods, wanted: Periods, paths: Callable[[IntArray], FloatArray]
) -> Part:
    """The means over the `wanted` periods. `paths` gives the scenarios of some rows."""
    forecast, facts = part
    if wanted.starts.equals(given.starts) and wanted.ends.equals(given.ends):
        return part
    shares, keys = _shares(facts, given, wanted)
    if keys.empty:
        raise ValueError(
            f"The forecast, from {given.starts[0]:%Y-%m-%d %H:%M} to "
            f"{given.ends[-1]:%Y-%m-%d %H:%M}, fills none of the market's periods. Forecast a "
            "whole day=, or choose a shorter period=."
        )
    merged = _merged_facts(facts, shares, keys)
    if shares.nnz == len(keys):
        return forecast[shares.indices], merged
    codes, farms = pd.factorize(keys)
    groups = pd.Series(codes).groupby([keys.index.date, codes // _FARMS_AT_ONCE]).indices.values()
    found: list[Distribution] = []
    for own in groups:
        rows = np.unique(shares[own].indices)
        means = np.sort(shares[own][:, rows] @ paths(rows))
        if len(farms) == 1:
            found.append(Samples(means))
        else:  # the samples of a fleet would not fit into memory
            levels = TAILED_PERCENTILES
            found.append(Quantiles(np.quantile(means, levels, axis=1).T, levels, (0, None)))
    result = concat(found)[np.argsort(np.concatenate(list(groups)))]
    return result.clip(0, np.nan_to_num(ceiling_of(merged), nan=np.inf, posinf=np.inf)), merged


def ceiling_of(facts: pd.DataFrame) -> FloatArray:
    """The lower of capacity and limit in each row; NaN where there is neither."""
    return facts.reindex(columns=_AMOUNTS).min(axis=1).to_numpy(float)


def scaled(part: Part, factor: FloatArray) -> Part:
    """The same in another unit."""
    forecast, facts = part
    if (factor == 1).all():
        return part
    amounts = {name: facts[name] * factor for name in _AMOUNTS if name in facts}
    return forecast.scale(factor), facts.assign(**amounts)


def _shares(facts: pd.DataFrame, given: Periods, wanted: Periods) -> tuple[csr_array, pd.Series]:
    """Each row's share in the periods that its farm fills, and those periods' farms by start."""
    pairs = overlaps(given, wanted).T.tocsr()[given.starts.get_indexer(facts.index)].tocoo()
    codes, farms = pd.factorize(facts["farm"])
    cells, cell = np.unique(
        pairs.col.astype(np.int64) * len(farms) + codes[pairs.row], return_inverse=True
    )
    whole = np.flatnonzero(np.bincount(cell, pairs.data) > 1 - 1e-6)
    shares = csr_array((pairs.data, (cell, pairs.row)), (len(cells), len(facts)))[whole]
    when, farm = np.divmod(cells[whole], len(farms))
    return shares, pd.Series(farms[farm], wanted.starts[when])


def _merged_facts(facts: pd.DataFrame, shares: csr_array, farms: pd.Series) -> pd.DataFrame:
    """Means of the amounts and the wind, and the run of the last row in each period."""
    merged = facts.iloc[np.maximum.reduceat(shares.indices, shares.indptr[:-1])]
    facts = facts.assign(limit=ceiling_of(facts))
    means = {
        name: shares @ facts[name].to_numpy(float)
        for name in facts.columns.intersection([*_AMOUNTS, "wind_speed", "wind", "bid"])
    }
    return merged.set_axis(farms.index).assign(**means).round({"wind_speed": 2})


def regrouped_paths(
    paths: Scenarios,
    step: pd.Timedelta,
    period: pd.Timedelta | None,
    factor: Callable[[Periods], FloatArray],
) -> Scenarios | None:
    """One issue's paths in the whole periods that it has, times their `factor`."""
    assert paths.index is not None
    pairs = [name if isinstance(name, tuple) else (None, name) for name in paths.names]
    sites, hours = (list(dict.fromkeys(each)) for each in zip(*pairs, strict=True))
    times = paths.index[0] + pd.to_timedelta(hours, unit="h").round("s")
    given = wanted = Periods.of_step(times, step)
    if period is not None:
        given, wanted = whole_periods(times, step, period)
    if wanted.starts.empty:
        return None
    values = np.where(paths.present[0], paths.values[0], np.nan).reshape(-1, len(hours))
    means = (mean_over(values.T, given, wanted).T * factor(wanted)).reshape(paths.n_scenarios, -1)
    later = ((wanted.starts - wanted.starts[0]) / pd.Timedelta("1h")).to_numpy()
    leads = (later.astype(int) if (later % 1 == 0).all() else later).tolist()
    return Scenarios(
        np.nan_to_num(means)[np.newaxis],
        [lead if site is None else (site, lead) for site in sites for lead in leads],
        present=~np.isnan(means[:1]),
        index=wanted.starts[:1].rename(paths.index.name),
        kind=paths.kind,
    )
