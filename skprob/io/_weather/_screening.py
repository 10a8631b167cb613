"""Of the files that were read, leave out and name those that cannot be used."""

import warnings
from collections import Counter

import numpy as np
import pandas as pd

from skprob._runtime import warnings as _warnings
from skprob._runtime.problems import TableError, TableWarning, listing, quote
from skprob.io._weather._cut_short import CUT_SHORT
from skprob.io._weather._join import clash, differences, traits_of
from skprob.io._weather._keys import KEYS
from skprob.io._weather._request import Reading, Request, RequestError

SAME_KM = 0.01
_MOST_SHOWN = 5


class BrokenFileWarning(TableWarning, _warnings.ForecastWarning):
    """Files were left out. That concerns those who watch the readers, and the forecasts too."""


def screen(results: list[Reading | TableError], request: Request, lenient: bool) -> list[Reading]:
    """The readings to join. A faulty file is an error, unless `lenient` and others will do."""
    readings = [result for result in results if isinstance(result, Reading)]
    errors = [result for result in results if isinstance(result, TableError)]
    filled = [reading for reading in readings if len(reading.table)]
    if errors and not (lenient and filled):
        # If the options fit no file, that is the news.
        raise next((e for e in errors if lenient and isinstance(e, RequestError)), errors[0])
    faults = {getattr(error, "file", error.statement): error for error in errors}
    if lenient and filled:
        faults |= {r.name: fault for r in readings if (fault := emptiness(r, request))}
        readings = [r for r in readings if len(r.table) or r.name not in faults]
        faults |= _drop_cut_runs(filled)
    models: dict[str, list[Reading]] = {}
    for reading in filter(lambda reading: len(reading.table), filled):
        models.setdefault(str(reading.table.get("model", pd.Series([""])).iloc[0]), []).append(
            reading
        )
    for own in models.values():
        if lenient:
            faults |= _drop_unlike(own)
        keep_nearest([reading for reading in own if len(reading.table)])
        if lenient:
            faults |= _drop_contradictions([reading for reading in own if len(reading.table)])
    name_faults(faults, len(results))
    spent = {id(reading) for reading in filled if reading.table.empty}
    return [reading for reading in readings if id(reading) not in spent]


def emptiness(reading: Reading, request: Request) -> TableError | None:
    """Why a file gave no rows, if that is its fault."""
    if len(reading.table):
        return None
    if reading.misses_sites:
        held = "; and ".join(dict.fromkeys(filter(None, reading.extents)))
        asked = listing(() if request.sites is None else request.sites.index, 3)
        return TableError(f"{reading.name} has no weather at {asked}. It holds {held}.")
    if request.variables is None:
        held = listing(dict.fromkeys(reading.offered)) or "no variables"
        return TableError(f"{reading.name} has no weather near the ground. It holds {held}.")
    return None


def _drop_cut_runs(readings: list[Reading]) -> dict[str, TableError]:
    """Of a file that is cut short, leave out the last run, unless there is no other."""
    faults = {}
    has_others = not all(reading.is_cut_short for reading in readings)
    for reading in readings:
        if reading.is_cut_short and "issue_time" in reading.table:
            issued = reading.table["issue_time"]
            if len(earlier := reading.table[issued < issued.max()]) or has_others:
                reading.table = earlier
                reading.doubts = [doubt for doubt in reading.doubts if doubt[0] != CUT_SHORT]
                faults[reading.name] = TableError(
                    f"{reading.name} is cut short in the middle of a row of its run of "
                    f"{issued.max()}.{' Its other runs were used.' * bool(len(earlier))} "
                    "Download it again."
                )
    return faults


def _drop_unlike(readings: list[Reading]) -> dict[str, TableError]:
    """Empty the files that lack what most have, such as issue times, or have what most lack."""
    traits = [traits_of(reading.table) for reading in readings]
    votes = Counter(tuple(each.values()) for each in traits)
    usual = max(votes, key=lambda kind: (votes[kind], kind))
    faults = {}
    for reading, own in zip(readings, traits, strict=True):
        for (trait, has), others_have in zip(own.items(), usual, strict=True):
            if has != others_have:
                faults[reading.name] = TableError(
                    f"{reading.name} {'has' if has else 'lacks'} {trait}, unlike the other files."
                )
                reading.table = reading.table.iloc[:0]
    return faults


def _stacked(
    readings: list[Reading], keys_only: bool
) -> tuple[pd.DataFrame, list[str], np.ndarray]:
    """The rows of all files, the names of their keys, and the position of each row's file."""
    tables = [reading.table for reading in readings]
    table = pd.concat([t.filter(KEYS) if keys_only else t for t in tables], ignore_index=True)
    if "member" in table:
        table["member"] = table["member"].fillna(0)
    origin = np.repeat(np.arange(len(tables)), [len(part) for part in tables])
    return table, [key for key in KEYS if key in table], origin


def keep_nearest(readings: list[Reading]) -> None:
    """Where files of single places, such as one for each farm, reach a site, the nearest serves."""
    readings = [r for r in readings if r.distances and "site" in r.table]
    if len({tuple(reading.distances.items()) for reading in readings}) < 2:
        return
    table, keys, origin = _stacked(readings, keys_only=True)
    km = pd.Series(np.concatenate([r.table["site"].map(r.distances) for r in readings]))
    least = km.groupby([table[key] for key in keys], dropna=False, observed=True).transform("min")
    # On a day when a farm's own file is missing, its neighbour's must not stand in unseen.
    by_place = (km > least + SAME_KM).groupby([table["site"], km], dropna=False, observed=True)
    is_farther = by_place.transform("any").to_numpy()
    for reading, farther in zip(
        readings, np.split(is_farther, np.flatnonzero(np.diff(origin)) + 1), strict=True
    ):
        reading.table = reading.table[~farther]


def _drop_contradictions(readings: list[Reading]) -> dict[str, TableError]:
    """Of files with different values for one run, keep that which was there first.

    A model may have learned from it already, and a store has taken it.
    """
    readings = sorted(readings, key=lambda reading: (reading.changed, len(reading.name)))
    if len(readings) < 2:
        return {}
    table, keys, origin = _stacked(readings, keys_only=True)
    if not (repeats := table.duplicated(keys, keep=False).to_numpy()).any():
        return {}
    table, origin = _stacked(readings, keys_only=False)[0][repeats], origin[repeats]
    values = table.drop(columns=keys)
    same = table.groupby(keys, sort=False, dropna=False, observed=True).ngroup().to_numpy()
    differs = differences(values, values.groupby(same).transform("first"))
    faults, involved = {}, set()
    for later in np.unique(origin[differs.any(axis=1)]):
        own = differs & (origin == later)[:, None]
        row, column = np.argwhere(own)[0]
        first = origin[(same == same[row]) & values.iloc[:, column].notna().to_numpy()][0]
        reading, names = readings[later], [readings[first].name, readings[later].name]
        involved |= {first, later}
        if "issue_time" not in keys and 2 * len(involved) > len(readings):
            raise clash(table[keys].iloc[row], values.columns[column], names)
        runs = table[own.any(axis=1)].get("issue_time")
        is_sound = False if runs is None else ~reading.table["issue_time"].isin(runs)
        reading.table = reading.table[np.broadcast_to(is_sound, len(reading.table))]
        part = " Its other runs were used." if len(reading.table) else ""
        faults[reading.name] = TableError(
            f"{names[1]} contradicts {names[0]}, which is older: they have different values of "
            f"{quote(values.columns[column])} for {table['time'].iloc[row]}.{part} Remove the "
            "wrong one, or, if they are of two weather models, give each model a name."
        )
    return faults


def name_faults(faults: dict[str, TableError], n_files: int) -> None:
    """A note for each file in a job, and otherwise one warning."""
    statements = {name: error.statement.rstrip(".") + "." for name, error in faults.items()}
    if _warnings.is_held():
        for name, statement in statements.items():
            advice = " Fetch it again, or mend it." * bool(faults[name].settings)
            _warnings.warn(f"broken file: {name}", f"A file was left out. {statement}{advice}")
    elif statements:
        shown, rest = list(statements.values())[:_MOST_SHOWN], list(statements)[_MOST_SHOWN:]
        message = f"{len(faults)} of {n_files} files were left out. {' '.join(shown)}"
        message += f" The others are {', '.join(rest)}." if rest else ""
        warnings.warn(BrokenFileWarning(message), stacklevel=_warnings.users_level())
