"""The daily job. The command only parses its flags, calls this, and prints."""

import datetime
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from copy import copy, deepcopy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import pandas as pd
from sklearn.exceptions import NotFittedError

from skprob._data.validation import check_choice
from skprob._desk.files import paths_in
from skprob._desk.forecast import Forecast
from skprob._desk.market import Market, split_price_reading
from skprob._desk.meter import has_no_rows
from skprob._desk.notes import notes_table, noting, refuse_warnings, tell, telling
from skprob._desk.prices import learn_prices, published_by
from skprob._desk.settings import (
    Amount,
    Settings,
    as_amount,
    as_conditions,
    as_names,
    check_zone,
    span_text,
    split_reading,
)
from skprob._desk.sites import read_sites
from skprob._online.turns import in_turn
from skprob._runtime.locking import lock
from skprob._runtime.pickling import VersionedPickle
from skprob._runtime.problems import count, listing
from skprob.base import check_forecaster
from skprob.job import _one_step, _replay, _stored
from skprob.job._fleet import _alone, _daily, _growing, _roster
from skprob.job._fleet._archive import Archive
from skprob.job._fleet._groups import Inputs
from skprob.job._fleet._meters import read_meters
from skprob.job._measurements import first_meter, later_meter
from skprob.job._models import MODELS
from skprob.job._workers import Workplace, workers


class Job(VersionedPickle):
    """The daily job of a farm or a portfolio: fit once, then update and predict every morning.

    Each measurement gets the weather run that had arrived by its gate closure, so the model learns
    the errors that it will really have. The keywords are the flags of ``skprob fit``. See the
    :doc:`guide </daily-job>`.

    A `meter` is a file, a folder, a pattern, a pandas or polars table, or a list of these; where
    they overlap, the later one wins. `weather` is whatever :func:`~skprob.io.read_weather` reads,
    or a dict of such feeds by name. Progress goes to the logger ``skprob``.

    Parameters
    ----------
    target : str
        The meter's column of power.
    capacity, limit : float, str, path or DataFrame, optional
        The most that the farm can produce, and an export limit, in the target's unit. Each is a
        number, a column of the meter or the weather, or a schedule. A file is read again each run.
        A capacity may also be outage (REMIT) messages, of which each row knows those that were
        published by its cut-off.
    cutoff : str, optional
        Gate closure: a time on the day before, such as ``"09:20"``, or a duration before each
        period. By default ``"12:00"``, or ``"0h"`` if the meter holds the weather.
    delay : duration or dict, default="0h"
        How long a run takes to arrive, for all feeds or for each.
    market_timezone : str, optional
        The zone of days, of the cut-off and of the forecast. By default the meter's.
    site : str, optional
        The column that names the farm, in a meter of several.
    sites : path, DataFrame or dict, optional
        Each ``site`` with its ``latitude`` and ``longitude``, its ``capacity``, or both.
    where : dict, optional
        Use only the rows with these values, such as ``{"site": "north"}``.
    columns, ignore : list of str, optional
        The only weather to learn from, and columns not to learn from.
    power_forecasts : list of str, optional
        The columns of the weather, or its feeds, that are someone else's forecast of the power.
    grid_method, issue_time : str, optional
        The `method` and `issue_time` of :func:`~skprob.io.read_weather`.
    preset : {"fast", "accurate"}, default="fast"
        That of :class:`~skprob.WindFarmForecaster`.
    estimator : forecaster, pipeline or str, optional
        It learns from the wind features in place of the preset's. With a capacity, its target is
        a share from 0 to 1. A name of ``--model``, such as ``"analogs"``, stands for one.
    unit : {"kW", "MW", "kWh", "MWh"}, optional
        The meter's. By default what the target's name says, or else MW.
    stamp : {"start", "end"}, optional
        The end of its period at which the meter stamps a value. By default what its header says,
        or else the start.
    period, market_unit : optional
        The forecast's periods, such as ``"15min"`` or ``"1D"``, and its unit. By default the
        meter's. With prices or any of these four, a forecast is on the start of each period, and
        its table states the start, the end and the unit. See the :doc:`guide </trading>`.
    settlement, price_effect, max_deviation, risk_aversion : optional
        Those of :class:`~skprob.decisions.Bidder`, for volumes in MWh a period. By default the
        settlement is the one that the prices show.
    price_delay : duration, default="1h"
        How long after a period its prices are published, unless they have a column ``published``.
    until : timestamp, optional
        Fit on earlier measurements only.
    strict : bool, default=False
        Raise an error in place of any warning, and leave the job as it was.
    jobs : int, optional
        Processes to work on; -1 for one on each core.
    scheduler : str, optional
        The address of a Dask cluster to work on.
    workdir : path, optional
        Where a :doc:`fleet </fleet>` keeps its working files, by default the system's temporary
        folder. All workers must share it. These last five are not saved.
    **reading
        Options of :func:`~skprob.io.read_table` for the meter, such as ``timezone``. Each has a
        twin for the weather, such as ``weather_timezone``. Those of
        :func:`~skprob.io.read_prices` are ``price_columns``, ``price_timezone``, ``price_stamp``,
        ``price_auction`` and ``price_area``, and twins such as ``price_missing``.

    Attributes
    ----------
    notes_ : DataFrame
        The warnings of the last step that changed the job, like those of a :class:`Forecast`.

    See Also
    --------
    Forecast : What `predict` and `backtest` return.
    skprob.report.Report : Judges it.

    Examples
    --------
    >>> from skprob.datasets import make_wind_farms
    >>> from skprob.job import Job
    >>> weather, power = make_wind_farms(n_days=100, capacity=50, return_X_y=True, random_state=0)
    >>> job = Job(target="power", capacity=50).fit(weather.assign(power=power)[:"2023-04-01"])
    >>> job.predict(weather, day="2023-04-03").to_frame([0.1, 0.5, 0.9]).shape
    (24, 3)
    """

    def __init__(
        self,
        target: str,
        *,
        capacity: Any = None,
        limit: Any = None,
        cutoff: Any = None,
        delay: Any = "0h",
        market_timezone: Any = None,
        site: str | None = None,
        sites: Any = None,
        where: Any = None,
        columns: Any = None,
        ignore: Any = None,
        power_forecasts: Any = None,
        grid_method: str = "nearest",
        issue_time: str | None = None,
        preset: str = "fast",
        estimator: Any = None,
        unit: str | None = None,
        stamp: str | None = None,
        period: Any = None,
        market_unit: str | None = None,
        settlement: str | None = None,
        price_effect: float = 0,
        max_deviation: float | None = None,
        risk_aversion: float = 0,
        price_delay: Any = "1h",
        until: Any = None,
        strict: bool = False,
        jobs: int | None = None,
        scheduler: str | None = None,
        workdir: str | os.PathLike[str] | None = None,
        **reading: Any,
    ) -> None:
        check_choice(preset, "preset", ("fast", "accurate"))
        if isinstance(estimator, str):
            check_choice(estimator, "estimator", ["gbt", *MODELS])
        elif estimator is not None:
            check_forecaster(estimator)
        price_reading, reading = split_price_reading(reading)
        market = Market(
            unit=unit,
            stamp=stamp,
            period=period,
            market_unit=market_unit,
            settlement=settlement,
            price_effect=price_effect,
            max_deviation=max_deviation,
            risk_aversion=risk_aversion,
            price_delay=price_delay,
            price_reading=price_reading,
        )
        meter_reading, weather_reading = split_reading(reading, "weather")
        settings = Settings(
            target,
            site=site,
            where=as_conditions(where),
            ignore=as_names(ignore),
            variables=as_names(columns),
            power_forecasts=as_names(power_forecasts),
            capacity=as_amount(capacity, "capacity", zero=False),
            limit=as_amount(limit, "limit"),
            cutoff=_as_cutoff(cutoff),
            delay=_as_delay(delay),
            zone=check_zone(market_timezone, "market_timezone"),
            grid_method=grid_method,
            issue_time=issue_time,
            preset=preset,
            estimator=estimator,
            meter_reading=meter_reading,
            weather_reading=weather_reading,
            market=market,
        )
        if sites is not None:
            read_sites(sites, settings)
        self._given = self._settings = settings
        self.until, self.strict, self.jobs, self.scheduler = until, strict, jobs, scheduler
        self.workdir = workdir

    def __repr__(self) -> str:
        state = f"learned until {self._model.learned_until_}" if self._is_fitted else "not fitted"
        return f"Job(target={self._settings.target!r}, {state})"

    @property
    def model_(self) -> Any:
        """The fitted :class:`~skprob.WindFarmForecaster`.

        That of several farms forecasts like a :class:`~skprob.PortfolioForecaster`.
        """
        self._check_fitted()
        return self._model if self._settings.site else self._model.estimators_[None]

    @property
    def farms_(self) -> pd.DataFrame:
        """For each farm, when its model was fitted, whether a `refit` is due, and the last one.

        ``fitted_until`` is missing while a farm borrows from the others. ``old_loss`` and
        ``new_loss`` are the two models' CRPS on the days that decided the ``last_refit``.
        """
        self._check_fitted()
        table = _alone.farms_table(self._settings, self._model.learned_until_)
        return table.rename({"": self._settings.target})

    @in_turn
    def fit(
        self,
        meter: Any,
        weather: Any = None,
        *,
        prices: Any = None,
        until: Any = None,
        now: Any = None,
    ) -> Self:
        """Learn from a history. Without `weather`, that is the meter's other columns.

        Measurements from `until` on are not learned. Nor are those stamped after `now`, which
        is the present unless this is a replay. With `prices`, in any form that
        :func:`~skprob.io.read_prices` reads, forecasts have a bid.
        """
        settings = self._unfitted(prices)
        with self._step() as (held, place):
            inputs = _first_inputs(meter, weather, settings, place, until or self.until, now)
            settings.prices = learn_prices(prices, settings)
            # Strictness is checked before the long part too.
            model = _growing.fit(inputs, partial(refuse_warnings, held) if self.strict else None)
            self._keep(settings, model, held)
        return self

    @in_turn
    def update(
        self,
        meter: Any,
        weather: Any = None,
        *,
        prices: Any = None,
        until: Any = None,
        now: Any = None,
        capacity: Any = None,
        limit: Any = None,
        **files: Any,
    ) -> Self:
        """Learn the measurements and `prices` that are new or corrected. It is safe to repeat.

        `until` and `now` are those of `fit`. `capacity` and `limit` replace the job's own for
        this call, and so do ``target``, ``site``, ``where`` and the reading options in `files`.
        """
        kept, model = self._copies(is_risky=self.strict)
        settings = kept.for_other_files(**files)
        with self._step() as (held, place):
            inputs = _later_inputs(meter, weather, settings, place, until, now)
            kept.prices = learn_prices(prices, settings)
            if inputs.meters:
                model = _daily.update(model, inputs, _amounts(capacity, limit))
            self._keep(kept, model, held)
        if n_due := self.farms_["is_due"].sum():
            tell(f"A refit is due for {count(n_due, 'farm')}.")
        return self

    @in_turn
    def refit(
        self,
        meter: Any,
        weather: Any = None,
        *,
        farms: Any = None,
        until: Any = None,
        now: Any = None,
        **files: Any,
    ) -> Self:
        """Fit anew the farms that are due, and keep the old model where the new one is worse.

        `meter` and `weather` hold the whole history. The last four weeks of it, at most, are not
        fitted on: they judge the two models. `farms` names others than those that `farms_` has as
        due, or is ``"all"``. The rest is as in `update`.
        """
        kept, model = self._copies(is_risky=True)
        settings = kept.for_other_files(**files)
        with self._step() as (held, place):
            if chosen := _roster.to_refit(farms, settings, model):
                inputs = _later_inputs(meter, weather, settings, place, until, now)
                model = _alone.refit(model, chosen, inputs)
            self._keep(kept, model, held)
        return self

    @in_turn
    def add_farms(
        self,
        meter: Any = None,
        weather: Any = None,
        *,
        sites: Any = None,
        farms: Any = None,
        until: Any = None,
        now: Any = None,
        **files: Any,
    ) -> Self:
        """Take farms into the portfolio and its total. No other farm's forecast changes.

        The new farms are those in `farms`, or else those of `sites` that the job does not have,
        or else those of the `meter`. `sites` has what the job's own has of each farm. A farm with
        150 days of history gets its own model. One with less or none borrows from the others, and
        is tracked from its first measurement. The rest is as in `update`.
        """
        kept, model = self._copies(is_risky=True)
        with self._step() as (held, place):
            named = _roster.named(farms, sites, kept)
            settings = kept.for_other_files(**files)
            if not named and not has_no_rows(meter):
                found = replace(settings, sites={}, n_fitted=0)
                _first_inputs(meter, weather, found, place, until, now)
                named = _roster.unknown(found.farms, kept)
            _roster.enter(named, kept)
            inputs = _later_inputs(meter, weather, kept.for_other_files(**files), place, until, now)
            self._keep(kept, _growing.add(model, named, inputs), held)
        return self

    @in_turn
    def retire_farms(self, farms: Any) -> Self:
        """Leave farms out of forecasts and the total. `add_farms` brings one back as it was."""
        kept, model = self._copies(is_risky=False)
        self._keep(kept, copy(model).retire_farms(_roster.retire(farms, kept)), {})
        return self

    @in_turn
    def predict(
        self,
        weather: Any,
        *,
        day: Any = None,
        horizon: Any = None,
        now: Any = None,
        period: Any = None,
        market_unit: str | None = None,
        capacity: Any = None,
        limit: Any = None,
        **files: Any,
    ) -> Forecast:
        """Forecast every period of a day, or from now on. It changes nothing in the job.

        Parameters
        ----------
        weather : path, DataFrame, list or dict
        day : date or str, optional
            A date or ``"tomorrow"``. It is forecast from the runs that had come by its cut-off.
        horizon : duration, optional
            Without a `day`, how far to forecast from now on with the newest runs. By default, as
            far as they reach and the model has learned to look.
        now : timestamp, optional
            The present, for a replay.
        period, market_unit : optional
            They replace the job's own for this call.
        capacity, limit, **files
            As in `update`.
        """
        self._check_fitted()
        settings = self._settings.for_other_files(**files)
        settings.market = settings.market.delivered_in(period, market_unit)
        settings.prices = published_by(now, settings)
        with self._step() as (held, place):
            inputs = Inputs(settings, None, Archive(weather), place)
            made = _daily.predict(self._model, inputs, _amounts(capacity, limit), day, horizon, now)
            forecast = Forecast(settings, [made], held)
        forecast._files = paths_in([weather, settings.capacity, settings.limit])
        return forecast

    def fit_predict(
        self,
        meter: Any,
        weather: Any,
        *,
        archive: Any = None,
        prices: Any = None,
        day: Any = None,
        horizon: Any = None,
        now: Any = None,
    ) -> Forecast:
        """`fit` and `predict` in one, as ``skprob forecast`` does.

        The past weather is the `archive`, or else in `weather` itself or beside the measurements.
        Only the columns that `weather` has too are learned from. By default, the times to
        forecast are those of `weather` or, if that is an archive, those after the measurements.
        """
        settings = self._unfitted(prices)
        with self._step() as (held, place):
            history = first_meter(meter, settings, self.until)
            _roster.leave_out_retired(settings)
            settings.prices = learn_prices(prices, settings)
            model, made = _one_step.fit_predict(
                history, weather, archive, settings, place, (day, horizon, now)
            )
            forecast = Forecast(replace(settings, prices=published_by(now, settings)), [made], held)
            self._keep(settings, model, held)
        return forecast

    def backtest(
        self,
        meter: Any,
        weather: Any = None,
        *,
        prices: Any = None,
        start: Any = None,
        update: Any = None,
        step: Any = None,
        window: Any = None,
        gap: Any = None,
        end: Any = None,
    ) -> Forecast:
        """Replay `fit`, `update` and `predict` on a history. It changes nothing in the job.

        Parameters
        ----------
        meter, weather, prices
            As in `fit`. Each bid knows only the prices that were published by its gate closure.
        start, end : timestamp, optional
            The first time to forecast, by default the middle day, and the first not to.
        update : duration, optional
            How often the model is updated, such as ``"1D"``. By default never.
        step : duration, optional
            How often it is fitted anew, such as ``"MS"`` for each month. By default never if it
            is updated, and otherwise three times.
        window : duration, optional
            How much history each fit gets. By default all.
        gap : duration, optional
            From the last measurement that is known to the first time that is forecast. By default
            it reaches back past the cut-off: Wednesday's forecast knows Monday's power.
        """
        settings = self._unfitted(prices)
        timing = {"update": update, "step": step, "window": window, "gap": gap}
        with self._step() as (held, place), telling() as told:
            inputs = _first_inputs(meter, weather, settings, place, self.until, None)
            all_prices = learn_prices(prices, settings)
            results = _replay.replay(inputs, start=start, end=end, **timing)
            settings = results[-1].settings
            issues = [made for each in results for made in each.issues]
            forecast = Forecast(replace(settings, prices=all_prices), issues, held)
            forecast.climatology = Forecast(settings, [each.baseline for each in results], {})
        forecast._told, forecast._files = (
            told,
            paths_in([meter, weather, prices, settings.capacity, settings.limit]),
        )
        return forecast

    def info(self) -> dict[str, str]:
        """The settings and how far the job has learned, as ``skprob info`` prints them."""
        self._check_fitted()
        return _stored.facts(self._settings, self._model)

    @in_turn
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file, whole or not at all. Opening it runs no code."""
        self._check_fitted()
        Path(path).expanduser().parent.stat()  # or the error would name the lock
        is_held = vars(self).get("_locked") == Path(path).expanduser().resolve()
        with nullcontext() if is_held else lock(Path(path), tell):
            _stored.save(Path(path), self._settings, self._model)
        tell(f"Wrote {path}, which has learned until {self._model.learned_until_:%Y-%m-%d %H:%M}.")

    @classmethod
    def load(cls, path: str | os.PathLike[str], **how: Any) -> Self:
        """Open a model file. To update it, use `open`.

        `how` takes the keywords that are not saved, such as ``strict`` and ``scheduler``.
        """
        if unknown := how.keys() - {"strict", "jobs", "scheduler", "workdir"}:
            raise TypeError(f"The model file settles {listing(sorted(unknown))}.")
        job = cls("", **how)
        job._settings, job._model = _stored.load(Path(path), job.workdir)
        job._given, job.notes_ = job._settings, notes_table({})
        return job

    @classmethod
    @contextmanager
    def open(cls, path: str | os.PathLike[str], **how: Any) -> Iterator[Self]:
        """Load a job and make other jobs wait. Any change is saved unless the block raises."""
        file = Path(path).expanduser()
        file.stat()  # or the error would name the lock
        with lock(file, tell):
            job = cls.load(file, **how)
            before = _stored.fingerprint(job._settings, job._model)
            job._locked = file.resolve()
            try:
                yield job
            finally:
                del job._locked
            if has_changed := _stored.fingerprint(job._settings, job._model) != before:
                _stored.save(file, job._settings, job._model)
        outcome = f"Updated {path}, which" if has_changed else f"Nothing is new. {path}"
        tell(f"{outcome} has learned until {job._model.learned_until_:%Y-%m-%d %H:%M}.")

    _locked: Path

    @property
    def _is_fitted(self) -> bool:
        return hasattr(self, "_model")

    def _unfitted(self, prices: Any) -> Settings:
        settings = self._given.unfitted()
        settings.market.has_prices = prices is not None
        return settings

    def _check_fitted(self) -> None:
        if not self._is_fitted:
            raise NotFittedError("This job is not fitted. Call fit, or Job.load with its file.")

    def _copies(self, *, is_risky: bool) -> tuple[Settings, Any]:
        """What a step may change. If it fails, the job must be as it was."""
        self._check_fitted()
        return deepcopy(self._settings), deepcopy(self._model) if is_risky else self._model

    @contextmanager
    def _step(self) -> Iterator[tuple[dict[str, str], Workplace]]:
        with workers(self.jobs, self.scheduler, self.workdir) as place, noting(self.strict) as held:
            yield held, place

    def _keep(self, settings: Settings, model: Any, held: dict[str, str]) -> None:
        if self.strict:
            refuse_warnings(held)
        self._settings, self._model, self.notes_ = settings, model, notes_table(held)
        self._given = replace(self._given, sites=settings.sites, retired=settings.retired)


def _first_inputs(
    meter: Any, weather: Any, settings: Settings, place: Workplace, until: Any, now: Any
) -> Inputs:
    meters = read_meters(meter, settings, partial(first_meter, until=until, now=now), place)
    _roster.leave_out_retired(settings)
    return Inputs(settings, meters, Archive(weather), place)


def _later_inputs(
    meter: Any, weather: Any, settings: Settings, place: Workplace, until: Any, now: Any
) -> Inputs:
    if has_no_rows(meter):
        return Inputs(settings, None, Archive(weather), place)
    if weather is None and not settings.is_joined:
        raise ValueError("The model needs the runs for these measurements: pass weather='RUNS'.")
    # A retired farm's rows are no misspelling.
    known = replace(settings, farms=settings.all_farms, prices=None)
    meters = read_meters(meter, known, partial(later_meter, until=until, now=now), place)
    return Inputs(settings, meters, Archive(weather), place)


def _as_cutoff(cutoff: Any) -> str:
    text = f"{cutoff:%H:%M}" if isinstance(cutoff, datetime.time) else cutoff
    if isinstance(text, str) and ":" in text:
        if not re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d", text):
            raise ValueError(f"cutoff={text!r} is not a time of day like '09:20', or like '24h'.")
        return text.zfill(5)
    return "" if text is None else span_text(text, "cutoff")


def _as_delay(delay: Any) -> str | dict[str, str]:
    if isinstance(delay, Mapping):
        return {str(feed): span_text(own, "delay") for feed, own in delay.items()}
    return span_text(delay or "0h", "delay")


def _amounts(capacity: Any, limit: Any) -> dict[str, Amount]:
    return {"capacity": as_amount(capacity, "capacity"), "limit": as_amount(limit, "limit")}
