"""Join the rows of several variables and files, and finish what needs all of them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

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
        values, first = table.drop(columns=keys), groups.transform("first")
        differs = ~np.isclose(values, first, rtol=1e-4, atol=1e-3) & values.notna().to_numpy()
        if differs.any():
            row, column = np.argwhere(differs)[0]
            same = (groups.ngroup() == groups.ngroup()[row]) & values.iloc[:, column].notna()
            files = list(dict.fromkeys(names[i] for i in origin[same])) if names else []
            raise _clash(table.loc[row, keys], values.columns[column], files)
    return groups.first().reset_index()


def _check_alike(tables: Sequence[pd.DataFrame], names: Sequence[str]) -> None:
    traits = {
        "issue times": ["issue_time" in table for table in tables],
        "names of sites": ["site" in table for table in tables],
        "names of weather models": ["model" in table for table in tables],
        "a time zone": [table["time"].dt.tz is not None for table in tables],
    }
    for trait, has in traits.items():
        if len(set(has)) > 1:
            one, other = (repr(names[has.index(b)]) if names else "a part" for b in (True, False))
            settings = [("timezone", "UTC")] if trait == "a time zone" else []
            raise RequestError(
                f"{one} has {trait}, but {other} has not. Read them apart.", *settings
            )


def _clash(key: pd.Series, variable: str, files: list[str]) -> RequestError:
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
