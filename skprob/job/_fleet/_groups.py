"""One step for each group of farms. A farm or a group that fails does not stop the others."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import pandas as pd
from joblib import parallel_config

from skprob._desk.meter import Meter
from skprob._desk.notes import telling
from skprob._desk.settings import Settings
from skprob._runtime.parallel import run_tasks
from skprob._runtime.problems import describe, quote
from skprob._runtime.warnings import held_warnings, pass_on_each, warn
from skprob.io import Location, Packed, pack
from skprob.job._fleet._archive import Archive
from skprob.job._fleet._meters import Meters, opened
from skprob.job._workers import Workplace
from skprob.operation import Fleet, Group

# Enough farms to share the cost of reading their weather, and few enough to fit in any worker.
GROUP_SIZE = 25

Result = TypeVar("Result")


class Inputs(NamedTuple):
    """What a step of the whole job works on."""

    settings: Settings
    meters: Meters | None
    archive: Archive
    place: Workplace


class Work(NamedTuple):
    """What the step of one group works on. It may change the model and the settings."""

    settings: Settings
    meter: Meter | None
    weather: Any
    model: Any


class Done(NamedTuple):
    """The end of one group's task."""

    value: Any = None
    settings: Settings | None = None
    location: Location | None = None
    learned_until: pd.Timestamp | None = None
    error: Exception | None = None


def here(inputs: Inputs, model: Any = None) -> Work:
    """The work of a job whose farms are one group, for this process."""
    settings, meters = inputs.settings, inputs.meters
    meter = opened(meters.of(settings.farms)) if meters else None
    return Work(settings, meter, inputs.archive.given, model)


def change(step: Callable[[Work], Any], model: Any, inputs: Inputs, farms: Any, loss: str) -> Any:
    """The model after `step` in each group that has any of the `farms`.

    `step` returns whether it has changed the group's model. `loss` says what a farm that fails
    must do without.
    """
    if not isinstance(model, Fleet):
        step(here(inputs, model))
        return model
    groups, wanted = list(model.groups), set(farms)
    numbers = [n for n, group in enumerate(groups) if wanted.intersection(group.farms)]
    shares = [(groups[n].farms, groups[n].packed.location) for n in numbers]
    results = run_groups(partial(_changed, step), shares, inputs, loss, writes=True)
    for number, done in zip(numbers, results, strict=True):
        if done.location:
            groups[number] = as_group(groups[number].farms, done, inputs.place)
    return model.with_groups(groups)


def collect(step: Callable[[Work], Result], model: Any, inputs: Inputs, loss: str) -> list[Result]:
    """What `step` gives in each group that does not fail."""
    if not isinstance(model, Fleet):
        return [step(here(inputs, model))]
    active = set(inputs.settings.farms)
    shares = [(g.farms, g.packed.location) for g in model.groups if active.intersection(g.farms)]
    return [done.value for done in run_groups(step, shares, inputs, loss) if not done.error]


def run_groups(
    step: Callable[[Work], Any],
    shares: Sequence[tuple[list[str], Location | None]],
    inputs: Inputs,
    loss: str,
    *,
    writes: bool = False,
) -> list[Done]:
    """A task for each share of farms, with their model. It raises only if every task fails.

    A `step` that `writes` returns the model to store, or None, and then any other result.
    """
    settings, meters, archive, place = inputs
    own = [settings.of_farms(farms) for farms, _ in shares]
    items = [
        (each, meters and meters.of(each.farms), archive.of(each.farms), location)
        for each, (_, location) in zip(own, shares, strict=True)
    ]
    task = partial(_run, step, place.kept.path if writes else None)
    results = run_tasks(task, items, label="groups of farms", verbose=sys.stderr.isatty())
    pass_on_each([said for _, said in results], "groups of farms")
    if results and all(done.error for done, _ in results):
        raise results[0][0].error  # type: ignore[misc]
    for each, (done, _) in zip(own, results, strict=True):
        if done.settings:
            settings.take_in(done.settings)
        for farm in each.farms if done.error else ():
            warn_of_failure(farm, done.error, loss)
    return [done for done, _ in results]


def as_group(farms: list[str], done: Done, place: Workplace) -> Group:
    """The group that a task has written."""
    assert done.location
    return Group(farms, Packed(done.location, place.kept), done.learned_until)


def _changed(step: Callable[[Work], Any], work: Work) -> tuple[Any, None]:
    return work.model if step(work) else None, None


def _run(step: Callable[[Work], Any], folder: Path | None, item: Any) -> tuple[Done, Any]:
    settings, meter, weather, location = item
    # A damaged file or a full disk is no fault of these farms, and stops the step.
    work = Work(settings, opened(meter), weather, location and location.open())
    # A task that waits for tasks of its own cannot simply be run again if its worker dies.
    with held_warnings() as said, telling(aloud=False), parallel_config(backend="sequential"):
        try:
            value = step(work)
        except Exception as error:
            return Done(error=error), said
    model, value = value if folder else (None, value)
    if model is None or folder is None:
        return Done(value, settings), said
    return Done(value, settings, pack(model, folder), model.learned_until_), said


def sparing(
    step: Callable[[list[str]], Result], farms: list[str], loss: str, *, quietly: bool = True
) -> Result:
    """`step` of the farms or, if that fails, of those that pass it on their own.

    The others are named in a warning. If all fail or none does, the fault is not a farm's.
    """
    try:
        return step(farms)
    except Exception:
        if len(farms) == 1:
            raise
        failures = {}
        for farm in farms:
            try:
                with held_warnings() if quietly else nullcontext(), telling(aloud=False):
                    step([farm])
            except Exception as error:
                failures[farm] = error
        if len(failures) in (0, len(farms)):
            raise
    for farm, failure in failures.items():
        warn_of_failure(farm, failure, loss)
    return step([farm for farm in farms if farm not in failures])


@contextmanager
def failing(farms: Iterable[str], loss: str, settings: Settings) -> Iterator[None]:
    """An error in the block is a warning for each of the farms, unless the job has only one."""
    try:
        yield
    except Exception as error:
        if not settings.site:
            raise
        for farm in farms:
            warn_of_failure(farm, error, loss)


def warn_of_failure(farm: str, error: Any, loss: str) -> None:
    """Say what one farm must do without, and why."""
    warn(f"failed farm: {farm}", f"{quote(farm)} {loss}. The other farms go on. {describe(error)}")
