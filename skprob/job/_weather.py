"""The weather of a job: read each feed's runs for its farms."""

import sys
import tempfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skprob._data.members import ensemble_mean
from skprob._data.winds import PREVIOUS_DAY
from skprob._desk.files import (
    about,
    name_of,
    period,
)
from skprob._desk.labels import label, matched, select
from skprob._desk.notes import in_job_terms, tell
from skprob._desk.settings import Settings
from skprob._runtime.problems import count, describe, listing, quote
from skprob._runtime.warnings import warn
from skprob.io import TableError, is_store, read_weather, store_weather, stored_sites

KEYS = ("model", "site", "member", "issue_time", "lead_hours", "time")
# The runs of each feed, as `read_weather` gives them. One that has no name has the empty one.
Feeds = dict[str, pd.DataFrame]
# The first and the last time for which runs are needed; None for all runs.
Window = tuple[Any, Any] | None


class Fetched(NamedTuple):
    """One source, read once for all the groups of a fleet; or why it could not be."""

    runs: Any

    def of(self, farms: Collection[str]) -> "Fetched":
        """The runs of these farms."""
        if isinstance(self.runs, Exception) or "site" not in self.runs:
            return self
        return Fetched(self.runs[self.runs["site"].isin(farms)])


def read_feeds(
    given: Any, settings: Settings, *, to_fit: bool = False, window: Window = None
) -> Feeds:
    """The runs of each feed for the job's farms. Of several feeds, some may be lost."""
    sources = dict(given) if isinstance(given, Mapping) else {"": given}
    if settings.n_fitted and isinstance(given, Mapping):  # A download that failed is a lost feed.
        sources = {feed: source for feed, source in sources.items() if source is not None}
    if not sources:
        raise ValueError("weather= is empty. Give at least one feed.")
    feeds: Feeds = {}
    failures = {}
    for feed, source in sources.items():
        try:
            runs = _read_runs(source, str(feed), settings, window, to_fit=to_fit)
            feeds |= _by_model(str(feed), runs)
        except (ValueError, OSError) as error:
            is_empty = isinstance(error, FileNotFoundError) and Path(error.filename).is_dir()
            if len(sources) == 1 or not (settings.n_fitted or is_empty):
                raise
            failures[feed] = error
    if not feeds:
        raise next(iter(failures.values()))
    feeds = _as_fitted(feeds, sources, settings)
    for feed in dict.fromkeys([*failures, *(name for name in settings.feeds if name not in feeds)]):
        cause = describe(failures[feed]) if feed in failures else "It is not in the weather given."
        warn(f"lost feed: {feed}", f"The job goes on without the feed {quote(feed)}. {cause}")
    return feeds


def joined_feeds(table: pd.DataFrame, settings: Settings) -> Feeds:
    """The weather that stands beside the measurements."""
    with in_job_terms(), about(""):
        runs = read_weather(table, issue_time=False, site=settings.site)
    return _by_model("", _tidied("The history's weather", runs, settings))


def fetch_runs(source: Any, feed: str, settings: Settings, window: Window) -> Fetched:
    """Read a source for all farms. Whether the job can do without it is decided later."""
    try:
        return Fetched(_read_runs(source, feed, settings, window, to_fit=not settings.n_fitted))
    except (ValueError, OSError) as error:
        return Fetched(error)


def store_runs(source: Any, feed: str, settings: Settings, folder: Path) -> Path:
    """Put a source into a new store in the folder."""
    store = Path(tempfile.mkdtemp(prefix="copy-of-weather-", dir=folder))
    tell(f"{_name_of(source, feed)}: taking the farms' points, as a store would keep them ...")
    with in_job_terms(feed=feed), about("", "weather"):
        store_weather(source, store, **_options(source, settings))
    return store


def _name_of(source: Any, feed: str) -> str:
    return name_of(
        source if isinstance(source, list) and source else [source], feed or "the weather"
    )


def _options(source: Any, settings: Settings) -> dict[str, Any]:
    labels = [*settings.ignore, settings.site or "site", "site"]
    reading: dict[str, Any] = settings.weather_reading | {"text_columns": labels}
    if settings.meter_reading.get("timezone", "").upper() == "UTC":
        reading = {"timezone": "UTC"} | reading
    return reading | {
        "sites": _sites_to_read(source, settings),
        "method": settings.grid_method,
        "variables": settings.variables or None,
        "issue_time": settings.issue_time,
        "site": settings.site,
        "broken": "warn",
        "verbose": sys.stderr.isatty(),
    }


def _sites_to_read(source: Any, settings: Settings) -> Any:
    """A grid is read at the farms' coordinates, and of a store only their own rows."""
    places = pd.DataFrame.from_dict(settings.sites, orient="index")
    if "latitude" in places:
        return places.drop(settings.other_farms, errors="ignore")
    source = source[0] if isinstance(source, list) and len(source) == 1 else source
    if not (is_store(source) and (stored := stored_sites(source))):
        return None
    if settings.site:
        return settings.farms
    own = matched(pd.Series(stored, dtype=object), _own_names(settings)).notna()
    return [stored[own.argmax()]] if own.sum() == 1 else None


def _own_names(settings: Settings) -> list[str]:
    """The meter of one farm may call its column of farms by another name than the weather does."""
    return [*settings.sites, *settings.aliases, *(value for _, value in settings.where)]


def _read_runs(
    source: Any, feed: str, settings: Settings, window: Window, *, to_fit: bool
) -> pd.DataFrame:
    """The rows of `read_weather`, with an ensemble reduced to one forecast."""
    if isinstance(source, Fetched):
        if isinstance(source.runs, Exception):
            raise source.runs
        if source.runs.empty:
            raise ValueError(f"{feed or 'The weather'} has no run for {listing(settings.farms)}.")
        return source.runs
    name, options = _name_of(source, feed), _options(source, settings)
    if not (to_fit or settings.issue_time):  # Hindsight is a fault of training alone.
        options["issue_time"] = False
    # Release 0.2 learned Open-Meteo's previous runs as columns, and they must stay columns.
    if not options["variables"] and sum(map(bool, map(PREVIOUS_DAY.search, settings.columns))) > 1:
        options["variables"] = settings.columns if len(settings.feeds) <= 1 else None
    start, end = window or (None, None)
    with in_job_terms({"absent site"} if settings.site else (), feed), about("", "weather"):
        try:
            runs = read_weather(source, start=start, end=end, **options)
        except TableError:
            if window is None:
                raise
            # Where no run is that early, the job says which there are, and falls back.
            runs = read_weather(source, **options)
    runs = _tidied(name, runs, settings)
    if "issue_time" in runs:
        issued = pd.DatetimeIndex(runs["issue_time"].unique())
        tell(f"{name}: read {count(len(issued), 'run')}, issued {period(issued)}.")
    else:
        tell(f"{name}: read weather for {period(pd.DatetimeIndex(runs['time']))}.")
    return runs


def _tidied(name: str, runs: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    runs = _on_the_clock(name, runs, settings)
    runs = _of_the_farms(name, select(name, runs, settings.where), settings)
    values = runs[weather_columns(runs)]
    if len(infinite := values.columns[np.isinf(values).any()]):
        warn(
            "infinite weather", f"{name}: infinite values of {listing(infinite)} are missing ones."
        )
        runs = runs.assign(**values[infinite].replace([-np.inf, np.inf], np.nan))
    if "member" in runs:
        tell(f"{name}: took the mean and spread of {runs['member'].nunique()} members.")
        runs = ensemble_mean(runs, [key for key in KEYS if key in runs and key != "member"])
    return runs


def _by_model(feed: str, runs: pd.DataFrame) -> Feeds:
    """A table that names its weather models is a feed for each."""
    if "model" not in runs:
        return {feed: runs}
    if feed and runs["model"].nunique() == 1:
        return {feed: runs.drop(columns="model")}
    return {
        f"{feed}_" * bool(feed) + str(model): own.drop(columns="model").dropna(axis=1, how="all")
        for model, own in runs.groupby("model", observed=True)
    }


def _as_fitted(feeds: Feeds, given: Collection[str], settings: Settings) -> Feeds:
    """The feeds under the names that the model knows. The only one needs no name."""
    known = list(settings.feeds)
    if len(known) == len(feeds) == len(given) == 1 and "" in [*known, *feeds]:
        return {known[0]: next(iter(feeds.values()))}
    if not known:
        return feeds
    names = matched(pd.Series(list(feeds), dtype=object), known)
    unknown = [feed for feed, name in zip(feeds, names, strict=True) if pd.isna(name)]
    statement = f"The model knows the feeds {listing(known)}, and not {listing(unknown)}."
    if len(unknown) == len(feeds):
        example = {name: f"{name}/" for name in known} if all(known) else "runs/"
        raise ValueError(f"{statement} Name them as in weather={example!r}.")
    if unknown:
        warn("unknown feed", f"{statement} Correct the name, or fit again to use a new feed.")
    return {name: runs for name, runs in zip(names, feeds.values(), strict=True) if pd.notna(name)}


def stamps(feeds: Feeds, column: str = "time") -> pd.DatetimeIndex:
    """The valid or issue times of all feeds that have them, in order."""
    found = [pd.Series(runs[column].unique()) for runs in feeds.values() if column in runs]
    return pd.DatetimeIndex(pd.concat(found) if found else []).unique().sort_values()


def weather_columns(table: pd.DataFrame) -> list[str]:
    """The columns that do not only tell rows apart."""
    return [
        name
        for name in table
        if name not in KEYS and not name.endswith(("_lead_hours", "_issue_time"))
    ]


def _on_the_clock(name: str, runs: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    if runs["time"].dt.tz is None and settings.zone:
        raise ValueError(
            f"{name}: its times state no zone. To settle it, pass weather_timezone='UTC' or "
            f"weather_timezone={'REGION/CITY' if settings.zone == 'UTC' else settings.zone!r}."
        )
    if runs["time"].dt.tz is not None and not settings.zone:
        raise ValueError(
            f"{name} has a time zone, and the meter's times have none. To settle it, fit with "
            "timezone='UTC' or timezone='REGION/CITY'."
        )
    zoned = runs.select_dtypes("datetimetz")
    return runs.assign(
        **{name: times.dt.tz_convert(settings.zone) for name, times in zoned.items()}
    )


def _of_the_farms(name: str, runs: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    if "site" not in runs:
        if len(settings.farms) > 1 and not settings.n_fitted:
            warn("shared weather", f"{name} names no sites, so all farms get the same weather.")
        return runs
    present = runs["site"].unique()
    if settings.site:
        farms = matched(runs["site"], settings.farms)
        absent = sorted(set(settings.farms) - set(farms.unique()))
        if len(absent) == len(settings.farms):
            raise ValueError(
                f"{name} has no weather for {listing(absent)}. Its sites are {listing(present)}. "
                "Spell them alike, or give the farms' coordinates with sites=."
            )
        for farm in absent:
            warn(
                f"no weather: {farm}",
                f"{name} has no weather for {quote(farm)}, whose forecast does without it. Spell "
                "the farm alike in both, or give the farms' coordinates with sites=.",
            )
        return runs.assign(site=farms)[farms.notna()]
    if len(present) > 1:
        chosen = matched(runs["site"], _own_names(settings))
        if chosen.nunique() != 1:
            raise TableError(
                f"{name} has the sites {listing(present)}.",
                ("where", {"site": label(present[0])}),
                ("site", "COLUMN"),
            )
        runs = runs[chosen.notna()]
    return runs.drop(columns="site")
