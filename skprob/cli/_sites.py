"""The file that ``--sites`` names: where the farms are, and how large."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from skprob._data.names import fold
from skprob._data.sites import PLACE, check_sites
from skprob._runtime.problems import listing
from skprob.cli._console import Notes
from skprob.cli._files import about, label, matched
from skprob.io import read_table

_HEADINGS = {
    "site": r"site|(site|farm|windfarm|park|plant)?(name|id)?",
    "latitude": r"lat(itude)?\b.*|lat(itude)?deg.*",
    "longitude": r"(lon|long|lng|longitude)(\b.*|deg.*)",
    "capacity": r"(installed|rated|nominal)?capacity.*",
}


def read_sites(
    path: Path, site: str | None, where: list[list[str]], capacity: Any
) -> tuple[dict[str, dict[str, float]], Any]:
    """The facts of each farm, and what is left of ``--capacity``, which may name a column here."""
    names = [site] if site else [name for name, _ in where]
    with about(path, Notes()):
        try:
            table = read_table(path, time=False, text_columns=[*names, "site"])
        except ValueError as error:
            statement = getattr(error, "statement", error)
            raise ValueError(f"{path}: {statement} Save it as plain CSV.") from error
    asked = {"site": names}
    if isinstance(capacity, dict) and fold(capacity.get("column")) in map(fold, table):
        asked["capacity"], capacity = [capacity["column"]], None
    columns = {}
    for part, pattern in _HEADINGS.items():
        found = [name for name in table if fold(name) in map(fold, asked.get(part, []))]
        found = found or [name for name in table if re.fullmatch(pattern, fold(name))]
        if len(found) > 1 and part == "capacity":
            raise ValueError(f"{path}: name one of {listing(found)} in --capacity.")
        if found:
            columns[part] = table[found[0]]

    labels = columns.pop("site", pd.Series([""] * len(table)))
    if not columns or (site and (labels == "").all()):
        raise ValueError(
            f"{path} needs the column site, with latitude and longitude or capacity. It has "
            f"{listing(table)}."
        )
    sites = pd.DataFrame(columns).set_axis(labels.map(label))
    if not site and len(sites) > 1:
        sites = sites[matched(labels, [value for _, value in where]).notna().to_numpy()]
        if len(sites) != 1:
            raise ValueError(
                f"{path} has the farms {listing(labels)}. Pass --site COLUMN for all of them, or "
                f"--where site={labels.iloc[0]} for one."
            )
    try:
        sites = check_sites(sites, required=PLACE if set(PLACE) & set(sites) else ())
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    return sites.to_dict("index"), capacity
