"""The table of sites: where the farms are, and how large."""

import re
from typing import Any

import pandas as pd

from skprob._data.names import fold
from skprob._data.sites import PLACE, check_sites
from skprob._desk.files import (
    about,
    list_tables,
    name_of,
    read_any,
)
from skprob._desk.labels import label, matched
from skprob._desk.settings import Settings
from skprob._runtime.problems import listing

_HEADINGS = {
    "site": r"site|(site|farm|windfarm|park|plant)?(name|id)?",
    "latitude": r"lat(itude)?\b.*|lat(itude)?deg.*",
    "longitude": r"(lon|long|lng|longitude)(\b.*|deg.*)",
    "capacity": r"(installed|rated|nominal)?capacity.*",
}


def read_sites(given: Any, settings: Settings) -> None:
    """Give `settings` the facts of each farm. Its capacity may name a column here."""
    site, where, capacity = settings.site, settings.where, settings.capacity
    names = [site] if site else [name for name, _ in where]
    if isinstance(given, dict):
        places = {
            n: f if isinstance(f, dict) else dict(zip(PLACE, f, strict=True))
            for n, f in given.items()
        }
        given = pd.DataFrame.from_dict(places, orient="index")
    source = list_tables(given, "capacity")[0]
    if isinstance(source, pd.DataFrame) and source.index.inferred_type == "string":
        source = source.rename_axis(source.index.name or "site")
    path = name_of([source], "the table of sites")
    with about(path):
        try:
            table = read_any(source, time=False, text_columns=[*names, "site"])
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
            raise ValueError(f"{path}: name one of {listing(found)} in capacity=.")
        if found:
            columns[part] = table[found[0]]

    labels = columns.pop("site", pd.Series([""] * len(table)))
    if not columns or (site and (labels == "").all()):
        raise ValueError(
            f"{path} needs the column site, with latitude and longitude or capacity. It has "
            f"{listing(table)}."
        )
    sites = pd.DataFrame(columns).set_axis(labels.map(label).to_numpy())
    if not site and len(sites) > 1:
        sites = sites[matched(labels, [value for _, value in where]).notna().to_numpy()]
        if len(sites) != 1:
            raise ValueError(
                f"{path} has the farms {listing(labels)}. Pass site='COLUMN' for all of them, or "
                f"where={ {'site': label(labels.iloc[0])} } for one."
            )
    try:
        sites = check_sites(sites, required=PLACE if set(PLACE) & set(sites) else ())
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    settings.sites, settings.capacity = sites.to_dict("index"), capacity


def read_places(source: Any, site: str | None) -> dict[str, tuple[float, float]] | list[str] | None:
    """The coordinates in a table of sites, or else their names, as `store_weather` takes them."""
    settings = Settings("", site=site or "site")
    read_sites(source, settings)
    places = {
        name: (farm["latitude"], farm["longitude"])
        for name, farm in settings.sites.items()
        if "latitude" in farm
    }
    return places or list(settings.sites) or None
