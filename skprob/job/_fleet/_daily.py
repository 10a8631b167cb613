"""Each morning's steps: learn the new measurements, and forecast."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from skprob._desk.forecast import Issue
from skprob._desk.meter import Meter
from skprob._desk.notes import telling
from skprob._desk.settings import Amount, Settings, span
from skprob._runtime.warnings import held_warnings
from skprob.job import _steps
from skprob.job._coming import Request, _day, issue, request
from skprob.job._fleet._archive import later_feeds
from skprob.job._fleet._groups import Inputs, Work, change, collect, sparing
from skprob.job._fleet._issues import NO_FORECAST, whole_issue
from skprob.job._history import unlearned
from skprob.job._weather import Feeds, Window
from skprob.operation import Fleet

NOT_UPDATED = "has not learned its new measurements"
# A meter that spans more is likely to be the whole history again.
_FEW_DAYS = pd.Timedelta("7D")


def update(model: Any, inputs: Inputs, given: dict[str, Amount]) -> Any:
    """The model after the measurements that are new or have changed."""
    assert inputs.meters
    spans = inputs.meters.spans
    if spans.empty:
        return model
    if isinstance(model, Fleet) and not inputs.archive.is_stored:
        first, last = spans["first"].min(), spans["last"].max()
        if last - first > _FEW_DAYS:
            windows = list(filter(None, collect(_window_of_news, model, inputs, NOT_UPDATED)))
            first = min((start for start, _ in windows), default=last)
        inputs.archive.fetch(inputs.settings, (first, last))
    return change(partial(_update_group, given), model, inputs, spans.index, NOT_UPDATED)


def _update_group(given: dict[str, Amount], work: Work) -> bool:
    settings, meter, weather, model = work

    def feeds_for(news: Meter) -> Feeds:
        return later_feeds(weather, meter, settings, _window(news))

    return meter is not None and learn(model, meter, feeds_for, settings, given)


def learn(
    model: Any,
    meter: Meter,
    feeds_for: Callable[[Meter], Feeds],
    settings: Settings,
    given: dict[str, Amount],
) -> bool:
    """Teach one group's model, and say whether there was any news. Only news needs weather."""
    news = unlearned(meter, model, settings)
    if not len(news.power):
        return False
    feeds = feeds_for(news)

    def teach(farms: list[str]) -> None:
        _steps.update(model, news.of(farms), feeds, settings, given)

    sparing(teach, sorted(news.farms.unique()), NOT_UPDATED, quietly=False)
    return True


def _window_of_news(work: Work) -> Window:
    if work.meter is None:
        return None
    with held_warnings():  # The update itself gives them.
        return _window(unlearned(work.meter, work.model, work.settings, peek=True))


def _window(meter: Meter) -> Window:
    times = meter.power.index
    return (times.min(), times.max()) if len(times) else None


def predict(
    model: Any, inputs: Inputs, given: dict[str, Amount], day: Any, horizon: Any, now: Any
) -> Issue:
    """The forecast of all farms, with their total."""
    settings, archive = inputs.settings, inputs.archive
    window = _coming_window(settings, day, horizon, now)

    def ask(weather: Any, settings: Settings) -> Request:
        return request(settings, later_feeds(weather, None, settings, window), day, horizon, now)

    times = None
    if isinstance(model, Fleet):
        archive.fetch(settings, window)
        times = _times_for_all(ask, model, inputs)
    return forecast(model, inputs, ask, given, times)


def _coming_window(settings: Settings, day: Any, horizon: Any, now: Any) -> Window:
    present = settings.in_zone(pd.Timestamp.now("UTC") if now is None else now)
    if day is not None:
        times = _day(day, present, settings)
        return (times[0], times[-1]) if len(times) else None
    return present, None if horizon is None else present + span(horizon, "horizon")


def _times_for_all(ask: Callable[..., Request], model: Fleet, inputs: Inputs) -> pd.DatetimeIndex:
    """The clock moves on while the groups work, and their runs may differ in reach."""
    failures = []
    for group in model.groups:
        settings = inputs.settings.of_farms(group.farms)
        try:
            with held_warnings(), telling(aloud=False):
                return ask(inputs.archive.of(group.farms), settings).times
        except ValueError as error:
            failures.append(error)
    raise failures[0]


def forecast(
    model: Any, inputs: Inputs, ask: Callable[..., Request], given: dict[str, Amount], times: Any
) -> Issue:
    """`ask` gives a group's `Request` from its weather and settings. `times` replace its own."""
    step = partial(_predict_group, ask, given, times)
    return whole_issue(collect(step, model, inputs, NO_FORECAST), model, inputs.settings)


def _predict_group(ask: Any, given: dict[str, Amount], times: Any, work: Work) -> Issue:
    asked = ask(work.weather, work.settings)
    asked = asked if times is None else asked._replace(times=times)
    return issue_of_group(work.model, work.settings, asked, given)


def issue_of_group(
    model: Any, settings: Settings, asked: Request, given: Any, meter: Meter | None = None
) -> Issue:
    """The forecast of those farms of one group that can be forecast, with no total."""

    def of_farms(farms: list[str]) -> Issue:
        own = settings if farms == settings.farms else settings.of_farms(farms)
        return issue(model, own, asked, given, meter)

    return replace(sparing(of_farms, settings.farms, NO_FORECAST), model=None)
