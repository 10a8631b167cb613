"""A backtest: the job's own steps, each with no more than it would have known on its day."""

import sys
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from skprob._desk.forecast import Issue
from skprob._desk.notes import tell, telling
from skprob._desk.settings import Settings
from skprob._runtime.parallel import run_tasks
from skprob._runtime.problems import count
from skprob._runtime.warnings import held_warnings, pass_on_each
from skprob.io import spill
from skprob.job._baseline import Baseline, Past
from skprob.job._coming import Request
from skprob.job._fleet._alone import history_of
from skprob.job._fleet._archive import Archive, first_feeds, later_feeds
from skprob.job._fleet._daily import issue_of_group, learn
from skprob.job._fleet._groups import Inputs, Work, collect, here
from skprob.job._fleet._growing import fit, split
from skprob.job._fleet._issues import NO_FORECAST, StoredIssue, whole_issue
from skprob.job._origins import Stretch, plan
from skprob.operation import Fleet


class Replayed(NamedTuple):
    """The forecasts of a `Stretch`, those of climatology, and the warnings of each step."""

    settings: Settings
    issues: list[Issue]
    baseline: Issue
    said: list[dict[str, str]]


def replay(inputs: Inputs, **origins: Any) -> list[Replayed]:
    """Live through each stretch, and give each cause's first warning with how often it came."""
    pool, rest = split(inputs)
    if rest:
        inputs.archive.stage(inputs.settings, inputs.place)
    own = inputs.settings.of_farms(pool) if rest else inputs.settings
    meter = here(inputs._replace(settings=own)).meter
    assert meter
    read = first_feeds(inputs.archive.of(pool), meter, own)
    stretches = plan(meter, read.feeds, own, **origins)
    tell(f"Replaying from {count(len(stretches), 'origin')} ...")
    if rest:  # The workers take the groups of each stretch.
        results = [_live_through(inputs, stretch) for stretch in stretches]
    else:
        task = partial(_live_through, inputs._replace(archive=Archive(read)))
        results = run_tasks(task, stretches, label="refits", verbose=sys.stderr.isatty())
    pass_on_each([held for result in results for held in result.said], "steps of the replay")
    return results


def _live_through(inputs: Inputs, stretch: Stretch) -> Replayed:
    inputs = inputs._replace(settings=(settings := deepcopy(inputs.settings)))
    assert inputs.meters
    history = inputs.meters.between(stretch.first_known, stretch.forecasts[0][0])
    with held_warnings() as held:
        model = fit(inputs._replace(meters=history))
        folder = inputs.place.scratch if isinstance(model, Fleet) else None
        lives = collect(partial(_live, stretch, folder), model, inputs, NO_FORECAST)
    days = list(zip(*(made for made, _, _ in lives), strict=True))
    if isinstance(model, Fleet):
        light, kept = model.with_groups([]), inputs.place.kept
        stored = run_tasks(partial(_store_whole, light, settings, kept.path), days)
        issues: list[Issue] = [StoredIssue(light, *each, kept) for each in stored]
    else:
        issues = [whole_issue(parts, model, settings) for parts in days]
    baseline = Baseline([past for _, past, _ in lives if past], issues)
    return Replayed(settings, issues, baseline, [held, *(h for *_, said in lives for h in said)])


def _live(stretch: Stretch, folder: Path | None, work: Work) -> tuple[list, Past | None, list]:
    """One group's forecast of each day, in the `folder` if it is one of several."""
    settings, meter, weather, model = work
    feeds, past = later_feeds(weather, meter, settings), None
    learned = stretch.forecasts[0][0]
    if meter is not None:
        with held_warnings(), telling(aloud=False):
            history = history_of(meter.between(stretch.first_known, learned), feeds, settings)
        past = history and Past.of(*history)
    issues, said = [], []
    for last_known, times in stretch.forecasts:
        with held_warnings() as held, telling(aloud=False):
            if meter is not None and last_known > learned:
                new = meter.between(learned, last_known, inclusive="right")
                learn(model, new, lambda _: feeds, settings, {})
            learned = last_known
            made = issue_of_group(model, settings, Request(times, feeds, {}), {}, meter)
        issues.append(made if folder is None else spill([made], folder)[0])
        said.append(held)
    return issues, past, said


def _store_whole(model: Fleet, settings: Settings, folder: Path, parts: Any) -> tuple[Any, Any]:
    made = whole_issue([location.open() for location in parts], model, settings)
    return made.total, StoredIssue.write(made, folder)
