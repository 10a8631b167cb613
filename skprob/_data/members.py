"""An ensemble's members as one forecast of the weather."""

import re
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from skprob._data.keys import keyed, keys_of
from skprob._data.validation import as_floats
from skprob._data.winds import find_winds

_MEMBER = re.compile(
    r"(?:^|[_. -])(?P<word>(?:ens(?:emble)?_?)?member|mem|mbr|ens|ensemble|realization|pf|m)_?"
    r"(?P<number>\d+)(?=$|[_. -])",
    re.IGNORECASE,
)
_MOST_MODELS = 8
_DECIMALS = 9  # The order of the members must not show in the last digit.


def ensemble_mean(runs: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The members' mean. That of components would be slower than every member's wind."""
    runs = runs.drop(columns="member")
    groups = runs.groupby(keys, observed=True)
    mean, rows = groups.mean(), groups.ngroup().to_numpy()
    for wind in find_winds([name for name in runs if name not in keys]):
        speed, bearing = wind.read(runs)
        values = {}
        if bearing is not None:
            east, north = (
                pd.Series(part).groupby(rows).mean().to_numpy()
                for part in (bearing.imag, bearing.real)
            )
            angle = np.arctan2(east, north)
            values["direction"] = np.degrees(angle) % 360
            values["direction_towards"] = np.degrees(angle + np.pi) % 360
        if speed is not None:
            speeds = pd.Series(speed).groupby(rows)
            values["speed"] = speeds.mean().to_numpy()
            mean[f"wind_spread_{wind.name}".rstrip("_")] = speeds.std(ddof=0).to_numpy()
        if "u" in wind.columns:
            values |= {"u": -values["speed"] * np.sin(angle), "v": -values["speed"] * np.cos(angle)}
        for role, column in wind.columns.items():
            mean[column] = values[role]
    return mean.round(_DECIMALS).reset_index()


def without_member(column: object) -> str | None:
    """The name of what a column holds for one member, such as ``u100`` for ``u100_member07``."""
    found = _MEMBER.search(column) if isinstance(column, str) else None
    return found and ((found.string[: found.start()] + found.string[found.end() :]).strip("_. -"))


def ensemble_variables(columns: Iterable[object]) -> list[str]:
    """The names that stand in several columns, one for each member, if a wind is among them."""
    members: dict[str, list[re.Match[str]]] = {}
    for column in columns:
        if (name := without_member(column)) and (found := _MEMBER.search(str(column))):
            members.setdefault(name, []).append(found)
    names = sorted(name for name, own in members.items() if len(own) >= _fewest(own[0]))
    return names if find_winds(names) else []


def _fewest(found: re.Match[str]) -> int:
    # A few columns such as m1_u and m2_u are weather models.
    if found["word"].lower() == "m" and found.start() == 0 and len(found["number"]) == 1:
        return _MOST_MODELS + 1
    return 2 if "mem" in found["word"].lower() else 3


def with_members_joined(table: pd.DataFrame, variables: Collection[str]) -> pd.DataFrame:
    """`table` with the `ensemble_mean` in place of the members' columns of these `variables`."""
    members: dict[int, dict[str, str]] = {}
    for column in table.columns:
        if (name := without_member(column)) in variables and (found := _MEMBER.search(column)):
            members.setdefault(int(found["number"]), {})[str(name)] = column
    if not members:
        return table
    members[-1] = {name: name for name in variables if name in table}  # The control run.
    given = sorted({name for own in members.values() for name in own})
    gap = np.full(len(table), np.nan)
    long = {
        name: np.concatenate(
            [as_floats(table[own[name]], name) if name in own else gap for own in members.values()]
        )
        for name in given
    }
    rows = np.tile(np.arange(len(table)), len(members))
    mean = ensemble_mean(pd.DataFrame({"member": 0, "row": rows, **long}), ["row"])
    rest = table.drop(columns=[column for own in members.values() for column in own.values()])
    joined = rest.assign(**{name: mean[name].to_numpy() for name in mean if name != "row"})
    return keyed(joined, keys_of(table))
