"""Fitting a job, and adding farms to it.

Farms share one pooled model as long as that fits in a worker. Of more farms, some form the pool.
Each of the others gets the model that it would have on its own or, while its history is short,
borrows from a copy of the pool.
"""

import zlib
from functools import partial
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from skprob._desk.files import stamp_step
from skprob._desk.labels import farms_of
from skprob._desk.meter import Meter
from skprob._desk.notes import in_job_terms, tell
from skprob._desk.settings import Settings
from skprob._runtime.problems import count, listing, quote
from skprob._runtime.warnings import held_warnings, of_farm, pass_on_each, warn
from skprob.io import Location, Packed, pack
from skprob.job import _steps
from skprob.job._fleet._alone import OWN_HISTORY, by_farm, history_of, note_borrower, note_fit
from skprob.job._fleet._archive import first_feeds, later_feeds
from skprob.job._fleet._daily import NOT_UPDATED, learn
from skprob.job._fleet._groups import (
    GROUP_SIZE,
    Inputs,
    Work,
    as_group,
    failing,
    here,
    run_groups,
    sparing,
)
from skprob.job._history import Rows, first_rows
from skprob.operation import Fleet, Group, as_lender, fit_alone

# Ten farms for a year of hours, which take about 1 GB to fit.
POOL_ROWS = 90_000
# Fewer cannot show how much one farm differs from another.
_FEWEST_POOLED = 4
# A shorter history may be all calm, and would be taken for one in the wrong unit.
_TELLING_HISTORY = pd.Timedelta("28D")
_RECENT_ROWS = 100
_BORROWS = "has no model of its own, and is forecast like the fleet's other farms"


def fit(inputs: Inputs, check: Any = None) -> Any:
    """The model of a job. `check` is called before the long part, and may refuse to go on."""
    settings = inputs.settings
    pool, rest = split(inputs)
    if not rest:
        return _fit_pool(here(inputs), check)[0]
    tell(f"Fitting a pool of {len(pool)} farms, and then {count(len(rest), 'more farm')} ...")
    inputs.archive.stage(settings, inputs.place)
    (pooled,) = run_groups(_fit_pool, [(pool, None)], inputs, _BORROWS, writes=True)
    assert pooled.settings
    settings.take_in(pooled.settings, with_all_found=True)
    first = as_group(pool, pooled, inputs.place)
    groups, errors = _new_groups(_chunks(rest), first.packed.location, inputs)
    fleet = Fleet.of([first, *groups], [pooled.value, *errors], settings.places)
    fleet._enlist(settings.farms, settings.sizes)
    _doubt_sizes(rest, settings)
    return fleet


def split(inputs: Inputs) -> tuple[list[str], list[str]]:
    """The farms of the pool, and the others with the young ones last."""
    assert inputs.meters
    farms, spans = inputs.settings.farms, inputs.meters.spans
    spans = spans[spans.index.isin(farms)]  # The meter may still have a retired farm.
    lengths = spans["last"] - spans["first"]
    rows = (lengths.dt.total_seconds() / spans["seconds"] + 1).to_dict()
    if len(farms) <= (GROUP_SIZE if sum(rows.values()) <= POOL_ROWS else _FEWEST_POOLED):
        return farms, []
    # Farms with like names often lie together, so a hash chooses among the oldest.
    months = (lengths.dt.days // 30).to_dict()
    ranked = sorted(rows, key=lambda farm: (-months[farm], zlib.crc32(farm.encode())))
    n_fitting = np.count_nonzero(np.cumsum([rows[farm] for farm in ranked]) <= POOL_ROWS)
    pool = sorted(ranked[: np.clip(n_fitting, _FEWEST_POOLED, GROUP_SIZE)])
    old = set(lengths.index[lengths >= OWN_HISTORY])
    return pool, sorted(set(farms) - set(pool), key=lambda farm: (farm not in old, farm))


def add(model: Any, farms: list[str], inputs: Inputs) -> Any:
    """The model with these farms too. One that was retired comes back as it was."""
    settings, place = inputs.settings, inputs.place
    new = [farm for farm in farms if farm not in model._retired]
    if not isinstance(model, Fleet):
        known = sorted({*model._farms, *model._retired})
        if len(known) + len(new) <= GROUP_SIZE:
            own = settings.of_farms(new)
            _grow(here(inputs._replace(settings=own), model))
            settings.take_in(own)
            model._enlist(farms, settings.sizes, settings.places)
            _doubt_sizes(new, settings)
            return model
        packed = Packed(pack(model, place.kept.path), place.kept)
        model = Fleet.around(model, Group(known, packed, model.learned_until_))
    inputs.archive.stage(settings.of_farms(new), place)
    groups = list(model.groups)
    # Farms that come one at a time must not leave a group each.
    has_room = len(groups) > 1 and 0 < len(new) <= GROUP_SIZE - len(groups[-1].farms)
    last = groups.pop() if has_room else None
    added, _ = _new_groups(_chunks(new), groups[0].packed.location, inputs, last)
    fleet = model.with_groups(groups + added)
    fleet._enlist(farms, settings.sizes, settings.places)
    _doubt_sizes(new, settings)
    return fleet


def _doubt_sizes(farms: list[str], settings: Settings) -> None:
    """Without capacities, a farm that borrows starts out as large as the pool's farms."""
    peaks = pd.Series(settings.peaks, dtype=float)
    borrowers = [farm for farm in farms if "fitted_until" not in settings.fits[farm]]
    ratios = peaks.reindex(borrowers) / peaks.drop(farms, errors="ignore").median()
    if not settings.has_capacity and len(odd := ratios.index[~ratios.between(1 / 1.5, 1.5)]):
        warn(
            "farm sizes",
            f"The model that {listing(odd)} must borrow is of farms that may be of another size. "
            "Fit the job with each farm's capacity in sites=.",
        )


def _doubt_steps(meter: Meter, settings: Settings) -> None:
    """All farms are forecast in one step, and their values are added up as they are."""
    for farm, own in meter.farms.groupby(meter.farms.to_numpy()):
        step = stamp_step(own.index[-_RECENT_ROWS:]) if len(own) >= _RECENT_ROWS else None
        if step not in (None, settings.step):
            warn(
                f"changed step: {farm}",
                f"The rows of {quote(farm)} are {step.total_seconds() / 60:g} minutes apart, and "
                f"the job forecasts every {settings.step_minutes}. If they hold energy, give all "
                "farms in one step.",
            )


def _chunks(farms: list[str]) -> list[list[str]]:
    n_groups = ceil(len(farms) / GROUP_SIZE)
    return [sorted(part.tolist()) for part in np.array_split(farms, n_groups)] if farms else []


def _new_groups(
    chunks: list[list[str]], pool: Location, inputs: Inputs, joining: Group | None = None
) -> tuple[list[Group], list[Any]]:
    shares = [(farms, joining and joining.packed.location) for farms in chunks]
    results = run_groups(partial(_fit_group, pool), shares, inputs, _BORROWS, writes=True)
    groups, errors = [], []
    for farms, done in zip(chunks, results, strict=True):
        if done.error:  # Each farm's own fault has been dealt with.
            raise done.error
        groups.append(
            as_group(sorted(farms + (joining.farms if joining else [])), done, inputs.place)
        )
        errors += done.value
    return groups, errors


def _fit_pool(work: Work, check: Any = None) -> tuple[Any, Any]:
    settings, meter = work.settings, work.meter
    assert meter
    feeds, unusable = first_feeds(work.weather, meter, settings)

    def read(farms: list[str]) -> Rows:
        return first_rows(meter.of(farms), feeds, settings, unusable)

    def fit_farms(farms: list[str]) -> Any:
        own = farms_of(X).isin(farms).to_numpy()
        return _steps.fit((X[own], y[own]), settings)

    X, y = sparing(read, sorted(meter.farms.unique()), _BORROWS)
    _doubt_steps(meter, settings)
    _steps.tell_of_flags((X, y), settings)
    if check:
        check()
    model = sparing(fit_farms, sorted(farms_of(X).unique()), _BORROWS)
    for farm in settings.farms:
        if farm in model._farms:
            note_fit(settings, farm, y.index[(farms_of(X) == farm).to_numpy()])
        else:
            note_borrower(settings, farm, model.learned_until_)
    model._enlist(settings.farms, settings.sizes | model._sizes)
    return model, model._dependence.errors


def _fit_group(pool: Location, work: Work) -> tuple[Any, list[Any]]:
    lender = as_lender(pool.open())
    model = work.model or lender
    model.estimators_ = lender.estimators_ | model.estimators_
    errors = _grow(work._replace(model=model))
    model._farms = sorted([*model._farms, *work.settings.farms])
    if set(model._farms) <= set(model.estimators_):
        del model.estimators_[None]
    return model, errors


def _grow(work: Work) -> list[Any]:
    """Give the farms of the settings their own models, or else teach the shared one of them."""
    settings, meter, weather, model = work
    errors: list[Any] = []
    model._expect_farms(settings.farms)
    starts = dict.fromkeys(settings.farms, model.learned_until_)
    if settings.has_capacity:  # Until a history shows more, a wrong unit is told by this.
        settings.peaks |= {farm: size for farm, size in settings.sizes.items() if farm in starts}
    if meter is not None:
        _doubt_steps(meter, settings)
        stamps = meter.power.index.to_series().groupby(meter.farms.to_numpy())
        starts |= stamps.min().to_dict()
        n_rows = stamps.size()
        judged = n_rows.index[n_rows * settings.step >= min(_TELLING_HISTORY, OWN_HISTORY)]
        feeds = None
        with failing(n_rows.index, _BORROWS, settings):
            feeds = later_feeds(weather, meter, settings)
        if feeds:
            rows = history_of(meter.of(judged), feeds, settings, _BORROWS)
            errors = _fit_each(model, rows, settings)
            unsound = set(judged).difference(farms_of(rows[0]).unique() if rows else ())
            young = sorted(set(n_rows.index) - unsound - set(model.estimators_))
            with failing(young, NOT_UPDATED, settings):
                learn(model, meter.of(young), lambda _: feeds, settings, {})
    for farm in set(settings.farms) - set(model.estimators_):
        note_borrower(settings, farm, starts[farm])
    return errors


def _fit_each(model: Any, rows: Rows | None, settings: Settings) -> list[Any]:
    errors, said = [], []
    for farm, X, y in by_farm(rows):
        if len(y) * settings.step >= OWN_HISTORY:
            with failing([farm], _BORROWS, settings):
                with held_warnings() as held, in_job_terms():
                    model.estimators_[farm], own = fit_alone(model, X, y)
                note_fit(settings, farm, y.index)
                errors.append(own)
                said.append(of_farm(farm, held))
    pass_on_each(said, "models of farms")
    return errors
