"""Join the rows of several variables and files, and finish what needs all of them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob._runtime.problems import listing, quote, warn
from skprob.io._weather._keys import KEYS
from skprob.io._weather._request import RequestError

# Beside a component that follows a grid's axis, a column with the grid's angle; inf if unknown.
# The other component may be in another file.
TURN = "\0turn "


def merge_rows(
    tables: Sequence[pd.DataFrame], names: Sequence[str] = (), *, first_wins: bool = False
) -> pd.DataFrame:
    """One row for each key. Two values for the same key and variable must agree."""
    _check_alike(tables, names)
    table = pd.concat(tables, ignore_index=True)
    origin = np.repeat(np.arange(len(tables)), [len(part) for part in tables])
    if "member" in table:
        # A run that is no member stands with the control run.
        table["member"] = table["member"].fillna(0)
    keys = [key for key in KEYS if key in table]
    if not table.duplicated(keys).any():
        return table
    groups = table.groupby(keys, sort=False, dropna=False, observed=True)
    if not first_wins:
        values = table.drop(columns=keys)
        if (differs := differences(values, groups.transform("first"))).any():
            row, column = np.argwhere(differs)[0]
            same = (groups.ngroup() == groups.ngroup()[row]) & values.iloc[:, column].notna()
            files = list(dict.fromkeys(names[i] for i in origin[same])) if names else []
            raise clash(table.loc[row, keys], values.columns[column], files)
    return groups.first().reset_index()


def differences(values: pd.DataFrame, others: pd.DataFrame) -> NDArray[np.bool_]:
    """Where both have a value, and these differ by more than packing explains."""
    ours, theirs = values.to_numpy(float), others.to_numpy(float)
    return ~(np.isclose(ours, theirs, rtol=1e-4, atol=1e-3) | np.isnan(ours) | np.isnan(theirs))


def traits_of(table: pd.DataFrame) -> dict[str, bool]:
    """What tables must all have, or all lack, to be joined."""
    return {
        "issue times": "issue_time" in table,
        "names of sites": "site" in table,
        "names of weather models": "model" in table,
        "a time zone": table["time"].dt.tz is not None,
    }


def _check_alike(tables: Sequence[pd.DataFrame], names: Sequence[str]) -> None:
    traits = [traits_of(table) for table in tables]
    for trait in traits[0]:
        has = [each[trait] for each in traits]
        if len(set(has)) > 1:
            one, other = (repr(names[has.index(b)]) if names else "a part" for b in (True, False))
            settings = [("timezone", "UTC")] if trait == "a time zone" else []
            raise RequestError(
                f"{one} has {trait}, but {other} has not. Read them apart.", *settings
            )


def clash(key: pd.Series, variable: str, files: list[str]) -> RequestError:
    """The error for two values of a variable in the row with this `key`."""
    where = f" in {' and '.join(map(repr, files[:2]))}" if files else ""
    statement = (
        f"There are different values of {quote(variable)} for {key['time']}{where}. Weather models "
        "need a name each, as in {'gfs': 'gfs/', 'icon': 'icon/'}, and places need sites."
    )
    if "issue_time" in key:
        return RequestError(statement)
    return RequestError(
        f"{statement} Runs need their issue times.",
        *(("issue_time", how) for how in (("%Y%m%d%H", "first") if len(files) > 1 else ["COLUMN"])),
    )


def turn_to_north(table: pd.DataFrame) -> pd.DataFrame:
    """Turn the components that follow a grid's axes to east and north."""
    turns = {name.removeprefix(TURN): table[name] for name in table if name.startswith(TURN)}
    table, unturned = table.drop(columns=[TURN + name for name in turns]), []
    for name, turn in turns.items():
        u, v = "u" + name[1:], "v" + name[1:]
        if u not in turns or v not in turns or np.isinf(turn).any():
            unturned.append(name)
        elif name == u:
            wind = (table[u] + 1j * table[v]).to_numpy() * np.exp(1j * turn.fillna(0).to_numpy())
            table[u], table[v] = wind.real, wind.imag
    if unturned:
        warn(
            f"{listing(unturned)} follow the axes of the grid, and were not turned to true north. "
            "That needs both components, and a site in a grid of at least two rows and columns."
        )
    return table
