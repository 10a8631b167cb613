"""Give each row of each forecast its measurement."""

from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from skprob._desk.ceilings import ceilings
from skprob._desk.doubts import without_spikes
from skprob._desk.files import about, period
from skprob._desk.labels import matched
from skprob._desk.meter import Meter, check_power
from skprob._desk.metering import in_one_step
from skprob._desk.notes import tell
from skprob._desk.settings import TOTAL, Settings
from skprob._desk.wind import hub_speed
from skprob._runtime.problems import count, listing, quote
from skprob._runtime.warnings import warn
from skprob.distributions import Distribution
from skprob.io import read_quantiles
from skprob.report._stated import FACTS, TERMS, Stated
from skprob.report._steps import in_common_periods
from skprob.report._verified import Verified


def _measured(meter: Meter, settings: Settings) -> pd.DataFrame:
    """Power, capacity and wind by time and farm."""
    table = pd.DataFrame({"farm": meter.farms, "power": meter.power, "capacity": np.nan})
    wind = hub_speed(meter.table)
    table["wind"] = np.nan if wind is None else wind
    if settings.has_capacity:
        spelling = matched(pd.Series(list(settings.sites), dtype=object), settings.farms)
        settings.sites = dict(zip(spelling.fillna(""), settings.sites.values(), strict=True))
        table["capacity"] = ceilings(settings, meter.farms, [meter.table])["capacity"]
    is_plausible = _is_plausible(table, settings.target)
    # A job's meter counts the energy of its latest step. Each row is scored with its own.
    stretched = in_one_step(pd.Series(1.0, table.index), meter.farms, meter.step, settings)
    table[["power", "capacity"]] /= stretched.to_numpy()[:, np.newaxis]
    return table[is_plausible]


def _is_plausible(table: pd.DataFrame, target: str) -> np.ndarray:
    """Neither a spike nor one farm in a wrong unit stops the others from being scored."""
    power, capacity = table["power"].rename(target).reset_index(drop=True), table["capacity"].array
    by_farm, errors = table.groupby("farm").indices, {}
    is_kept = np.zeros(len(table), dtype=bool)
    for farm, rows in by_farm.items():
        most = capacity[rows].max() if capacity[rows].max() > 0 else None
        own = without_spikes(power.iloc[rows], most)
        try:
            check_power(own, most, farm)
        except ValueError as error:
            errors[farm] = error
            continue
        is_kept[own.index] = True
        if len(wild := rows[~is_kept[rows]]):
            warn(
                f"spike: {farm}" if farm else "spike",
                f"Left out {count(len(wild), 'measurement')}{f' of {quote(farm)}' * bool(farm)} "
                f"far from all others, first {power[wild[0]]:.8g} at {table.index[wild[0]]}. Check "
                "the meter, or name the value in missing=.",
            )
    if len(errors) == len(by_farm):
        raise next(iter(errors.values()))
    for farm, cause in errors.items():
        warn(f"wrong unit: {farm}", f"The farm is not scored, and nor is the total. {cause}")
    return is_kept


def _with_farms(name: str, rows: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """The rows, with their farms named as the meter names them."""
    labels = rows["farm"].unique()
    if not settings.site:
        if len(labels) > 1 and TOTAL not in labels:
            raise ValueError(
                f"{quote(name)} has the farms {listing(labels)}. Pass site='COLUMN', or where=."
            )
        if len(labels) > 1:
            raise ValueError(
                f"{quote(name)} is a portfolio's. Pass site='COLUMN' for a meter file of its "
                f"farms, or where={ {'site': TOTAL} } for one of their sum."
            )
        return rows.assign(farm="")
    if list(labels) == [""]:
        raise ValueError(
            f"{quote(name)} has no column {quote(settings.site)}. Choose a farm with where=."
        )
    return rows.assign(farm=matched(rows["farm"], [*settings.farms, TOTAL]).fillna(rows["farm"]))


def _with_total(measured: pd.DataFrame, farms: set[str]) -> pd.DataFrame:
    """Add the sum of `farms` at the times when each of them is measured."""
    by_time = measured[measured["farm"].isin(farms)].groupby(level=0)
    total = by_time[["power", "capacity"]].sum(min_count=len(farms)).dropna(subset="power")
    return pd.concat([measured, total.assign(farm=TOTAL, wind=by_time["wind"].mean())])


def _meters(rows: pd.DataFrame, measured: pd.DataFrame) -> pd.DataFrame:
    """For each farm, its forecast's rows while any meter ran, those not measured, and the last."""
    times = measured.index.get_level_values(0)
    during = (rows.index >= times.min()) & (rows.index <= times.max())
    keys = rows[during].set_index("farm", append=True).index
    is_measured, stamps = keys.isin(measured.index), keys.get_level_values(0)
    table = pd.DataFrame({"rows": 1, "missing": ~is_measured, "last": stamps.where(is_measured)})
    return table.groupby(keys.get_level_values(1)).agg(
        {"rows": "sum", "missing": "sum", "last": "max"}
    )


def verify(
    given: dict[str, Stated], meter: Meter, settings: Settings, reference: str | None, zone: Any
) -> Verified:
    """The rows that have a measurement and every one of the forecasts, in the market's `zone`."""
    measured = _measured(meter, settings)
    if zone is not None:
        measured = measured.tz_convert(zone)
        given = {n: each._replace(rows=each.rows.tz_convert(zone)) for n, each in given.items()}
    given, measured, step = in_common_periods(given, measured, settings)
    stored = {name: _with_farms(name, each.rows, settings) for name, each in given.items()}
    forecast_farms = {farm for rows in stored.values() for farm in rows["farm"].unique()}
    if TOTAL in forecast_farms and TOTAL not in settings.farms:
        measured = _with_total(measured, forecast_farms - {TOTAL} or set(settings.farms))
    measured = measured.set_index("farm", append=True)

    keyed = {}
    for name, rows in stored.items():
        whole = rows.dropna(subset=given[name].levels)
        if len(whole) < len(rows):
            tell(f"{name}: left out {count(len(rows) - len(whole), 'row')} lacking a quantile.")
        whole = whole.set_index("farm", append=True).sort_values("lead_hours", kind="stable")
        found = whole[whole.index.isin(measured.index)]
        if found.empty:
            times = measured.index.get_level_values(0)
            raise ValueError(
                f"No row of {quote(name)} has a measurement. It covers {period(rows.index)}, and "
                f"the meter {period(times)}."
            )
        if len(found) < len(whole):
            tell(f"{name}: {count(len(whole) - len(found), 'row')} had no measurement.")
        # Several runs may have forecast one time.
        keyed[name] = found.set_index(found.groupby(level=[0, 1]).cumcount(), append=True)

    shared = reduce(pd.Index.intersection, (rows.index for rows in keyed.values())).sort_values()
    if shared.empty:
        raise ValueError(f"{listing(keyed)} have no time in common. Score them one by one.")
    if any(len(rows) > len(shared) for rows in keyed.values()):
        tell(f"Only the {count(len(shared), 'row')} that all forecasts have are scored.")
    times = shared.get_level_values(0).rename("time")
    truth = measured.reindex(shared.droplevel(2)).set_axis(shared)
    facts = truth[["capacity"]].assign(lead_hours=np.nan, wind=np.nan)
    for rows in keyed.values():
        facts = facts.fillna(rows.loc[shared, FACTS[1:]])
    facts = facts.fillna(truth[["wind"]]).assign(farm=shared.get_level_values(1)).set_axis(times)
    y = truth["power"].set_axis(times).rename(settings.target)

    forecasts: dict[str, Distribution] = {}
    levels = []
    for name, rows in keyed.items():
        table = rows.loc[shared].drop(columns=FACTS[1:] + TERMS)
        if (exact := given[name].distribution) is not None:
            forecasts[name] = exact[table["row"].to_numpy()].with_index(times)
            _doubt_unit(name, forecasts[name].quantile([0.1, 0.9]), y)
            continue
        _doubt_unit(name, table.to_numpy(float), y)
        with about(name):
            stated = read_quantiles(table.set_axis(times))
        # Tails that ran all the way to the capacity would bias the mean.
        ceiling = np.maximum(facts["capacity"].fillna(np.inf).to_numpy(), stated.values[:, -1])
        forecasts[name] = stated.clip(np.minimum(stated.values[:, 0], 0), ceiling)
        levels.append(np.array(table.columns, float))
    common = reduce(np.intersect1d, levels) if levels else None
    if common is not None and not len(common):
        common = np.unique(np.hstack(levels))
    bids = pd.DataFrame({n: rows["bid"].loc[shared].to_numpy(float) for n, rows in keyed.items()})
    meters = _meters(next(iter(stored.values())), measured)
    points = frozenset(name for name, each in given.items() if each.is_point)
    return Verified(
        y, forecasts, facts, bids.set_axis(times), meters, step, reference, common, points
    )


def _doubt_unit(name: str, quantiles: np.ndarray, y: pd.Series) -> None:
    low, high = quantiles[:, 0].mean(), quantiles[:, -1].mean()
    if len(y) > 20 and y.mean() > 0 and not low / 100 < y.mean() < 30 * high:
        warn(
            f"forecast unit: {name}",
            f"{quote(name)} lies between {low:.3g} and {high:.3g} on average, and "
            f"{quote(y.name)} at {y.mean():.3g}. Are they in one unit?",
        )
