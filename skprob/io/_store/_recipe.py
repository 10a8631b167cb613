"""The sites and options that a store remembers, and what a later call may change of them."""

import datetime
import inspect
import json
import re
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.sites import PLACE
from skprob._data.validation import check_choice
from skprob._runtime.problems import listing, quote
from skprob.io._read import read_table
from skprob.io._store_layout import Manifest
from skprob.io._weather._request import METHODS, UNNAMED, Request, match_names, read_sites
from skprob.io._weather._stored import is_same_place
from skprob.io._zones import get_zone

# With another value, the same file would give other rows than those that are stored.
_FIXED = ("method", "variables", "issue_time", "site", "timezone", "time", "date_order")


def plain_options(options: dict[str, Any]) -> dict[str, Any]:
    """The options that were given, checked, and as JSON has them."""
    known = {*_FIXED, *inspect.signature(read_table).parameters} - {"path"}
    if window := {"start", "end"} & set(options):
        raise TypeError(f"A store takes whole files. Give {listing(window)} to read_weather.")
    if unknown := set(options) - known:
        raise TypeError(f"Neither read_weather nor read_table has the option {listing(unknown)}.")
    given = {name: value for name, value in options.items() if value is not None}
    check_choice(given.get("method", "nearest"), "method", METHODS)
    if given.get("issue_time") is False:  # It only silences a warning.
        del given["issue_time"]
    if not isinstance(issue_time := given.get("issue_time", ""), str):
        raise ValueError(f"issue_time must be a name, a pattern or 'first', got {issue_time!r}.")
    if "variables" in given:
        given["variables"] = sorted(pd.Series(given["variables"], dtype=object))
    if "timezone" in given:
        given["timezone"] = _zone_name(get_zone(given["timezone"]))
    return dict(json.loads(json.dumps(given, default=lambda value: value.tolist())))


def _zone_name(zone: datetime.tzinfo) -> str:
    if (offset := zone.utcoffset(None)) is not None:
        return str(datetime.timezone(offset))
    name = re.sub(r"tzfile\('(.*zoneinfo/)?(.*)'\)", r"\2", str(zone))
    return str(get_zone(name))


def adopt_options(manifest: Manifest, given: dict[str, Any]) -> bool:
    """Remember `given`. Whether files must be read again."""
    if not manifest.parts:
        manifest.options = given
        return True
    kept = {"method": "nearest"} | manifest.options
    if manifest.columns["time"] == "utc" and "timezone" not in kept:
        kept["timezone"] = given.get("timezone")  # The files state their own.
    changed = {name: value for name, value in given.items() if kept.get(name) != value}
    for name in changed.keys() & _FIXED:
        raise ValueError(
            f"The store was made with {name}={kept.get(name)!r}, not {changed[name]!r}. Leave the "
            "option out, or make a new store."
        )
    manifest.options |= changed
    return bool(changed)


def adopt_sites(manifest: Manifest, sites: Any) -> list[Any]:
    """Remember `sites` beside those that the store has, and return the names of the new ones."""
    table, names_sites = read_sites(sites)
    if table is None:
        return []
    places = table[list(PLACE)].to_numpy().tolist() if "latitude" in table else [[]] * len(table)
    given = [[plain_label(name), *place] for name, place in zip(table.index, places, strict=True)]
    if not manifest.parts:
        manifest.sites, manifest.takes_all_sites, manifest.names_sites = given, False, names_sites
        return []
    names = pd.Index([site[0] for site in manifest.sites], dtype=object)
    known = match_names(pd.Index([site[0] for site in given], dtype=object), names)
    if manifest.takes_all_sites:
        if not len(names):
            raise ValueError("The store was made without sites. Leave them out, or make a new one.")
        return []
    has_places = len(manifest.sites[0]) == 3
    for name, *place in given:
        stored = manifest.sites[known[name]][1:] if name in known else []
        if place and stored and not is_same_place(np.array(stored), np.array(place)):
            raise ValueError(
                f"The store has {quote(name)} at latitude {stored[0]:g}, longitude {stored[1]:g}, "
                f"not at {place[0]:g}, {place[1]:g}. Give the new place a new name."
            )
    new = [site for site in given if site[0] not in known]
    if new and UNNAMED in (*names, new[0][0]):
        raise ValueError(
            "Several sites in a store need a name each, as in sites={'north': (54.1, 8.2)}. If "
            "the store was made for one site with no name, make a new store."
        )
    if new and has_places and len(new[0]) == 1:
        raise ValueError(
            f"The store has no site {listing(site[0] for site in new)}. Give the latitude and "
            "longitude of each new site."
        )
    manifest.sites += [site if has_places else site[:1] for site in new]
    manifest.names_sites |= bool(new)
    return [site[0] for site in new]


def plain_label(label: Any) -> str | int:
    """A name as JSON and Parquet can hold it."""
    is_number = isinstance(label, int | float | np.number) and not isinstance(label, bool)
    return int(label) if is_number and float(label).is_integer() else str(label)


def request_of(manifest: Manifest) -> Request:
    """How the store's files are read."""
    options = dict(manifest.options)
    if "timezone" in options:
        options["timezone"] = get_zone(options["timezone"])
    sites = None
    if not manifest.takes_all_sites:
        columns = list(PLACE) if len(manifest.sites[0]) == 3 else []
        names = [site[0] for site in manifest.sites]
        sites = pd.DataFrame([site[1:] for site in manifest.sites], names, columns)
        if any(re.fullmatch(r"0\d+", str(name)) for name in names):
            options.setdefault("text_columns", [options.get("site", "site")])
    method = options.pop("method", "nearest")
    own = (options.pop(name, None) for name in ("variables", "issue_time", "site"))
    return Request(sites, method, *own, options)  # type: ignore[call-arg]
