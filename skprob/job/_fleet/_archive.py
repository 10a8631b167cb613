"""The weather of a step, from which each group of farms takes its own.

Workers read a store themselves. Other sources hold all farms in each file, so they are read once.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress
from importlib.util import find_spec
from typing import Any, NamedTuple

import pandas as pd

from skprob._desk.meter import Meter
from skprob._desk.metering import weather_on_starts
from skprob._desk.settings import Settings
from skprob.io import is_store
from skprob.job._measurements import own_weather, read_archive
from skprob.job._weather import Feeds, Fetched, Window, fetch_runs, read_feeds, store_runs
from skprob.job._workers import Workplace

# A table of so many rows is shared out from memory.
_MOST_HELD_ROWS = 2_000_000


class ReadFeeds(NamedTuple):
    """Weather that has been read for all farms, and why other columns are of no use."""

    feeds: Feeds
    unusable: dict[str, str]


class Archive:
    """What the user has `given` as the weather, or what stands for it once it has been read."""

    def __init__(self, given: Any) -> None:
        self.given = given

    def of(self, farms: Collection[str]) -> Any:
        """The weather of these farms, in a form that is cheap to send."""
        if isinstance(self.given, ReadFeeds):
            feeds = {feed: Fetched(runs).of(farms).runs for feed, runs in self.given.feeds.items()}
            return self.given._replace(feeds=feeds)
        return self._each(lambda _, one: one.of(farms) if isinstance(one, Fetched) else one)

    @property
    def is_stored(self) -> bool:
        """Whether the workers can read all of it themselves."""
        sources = self.given.values() if isinstance(self.given, Mapping) else [self.given]
        return all(map(_is_ready, sources))

    def fetch(self, settings: Settings, window: Window) -> None:
        """Read the few runs of a morning here."""
        self.given = self._each(
            lambda feed, one: one if _is_ready(one) else fetch_runs(one, feed, settings, window)
        )

    def stage(self, settings: Settings, place: Workplace) -> None:
        """Put a whole history into a store that lasts for this step."""

        def staged(feed: str, source: Any) -> Any:
            if _is_ready(source):
                return source
            is_small = isinstance(source, pd.DataFrame) and len(source) <= _MOST_HELD_ROWS
            if find_spec("pyarrow") and not is_small:
                with suppress(ValueError, OSError):  # reading it directly says what is wrong
                    return store_runs(source, feed, settings, place.scratch)
            return fetch_runs(source, feed, settings, None)

        self.given = self._each(staged)

    def _each(self, change: Any) -> Any:
        if isinstance(self.given, Mapping):
            return {feed: change(str(feed), source) for feed, source in self.given.items()}
        return change("", self.given)


def _is_ready(source: Any) -> bool:
    source = source[0] if isinstance(source, list) and len(source) == 1 else source
    return source is None or isinstance(source, Fetched | ReadFeeds) or is_store(source)


def first_feeds(weather: Any, meter: Meter, settings: Settings) -> ReadFeeds:
    """The weather of the first history, of which `settings` learns."""
    if isinstance(weather, ReadFeeds):
        return weather
    return ReadFeeds(*read_archive(weather, meter, settings))


def later_feeds(
    weather: Any, meter: Meter | None, settings: Settings, window: Window = None
) -> Feeds:
    """The weather for a model that has been fitted. Without any, it is beside the `meter`."""
    if isinstance(weather, ReadFeeds):
        return weather.feeds
    if weather is None:
        if meter is None:
            raise ValueError("The weather is beside the measurements, and there are none.")
        return own_weather(meter, settings)[0]
    return weather_on_starts(read_feeds(weather, settings, window=window), settings)
