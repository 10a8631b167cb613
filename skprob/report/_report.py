"""The verdict on forecasts. ``skprob score`` only parses its flags, calls this, and prints."""

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from skprob._data.validation import check_choice
from skprob._desk.files import paths_in, period, without_folders
from skprob._desk.forecast import Forecast
from skprob._desk.notes import notes_table, noting, tell, telling
from skprob._desk.settings import (
    Settings,
    as_amount,
    as_conditions,
    as_names,
    check_zone,
    split_reading,
)
from skprob._desk.sites import read_sites
from skprob._runtime.problems import count
from skprob._runtime.writing import write_atomically
from skprob.report import _drift, _events, _inputs, _scores, _tables
from skprob.report._matching import Stated, verify

_BASELINE = "climatology"


class Report:
    """Forecasts judged by the measurements: all that ``skprob score`` knows.

    Only the rows that all forecasts have are scored. A portfolio is judged by its total first.
    ``print(report)`` shows the main scores. See the :doc:`guide </daily-job>`.

    Parameters
    ----------
    forecast : Forecast, Distribution, DataFrame, path, list or dict
        Tables and files have a column for each quantile. A dict names several forecasts.
    measured : Series, DataFrame, path or list
        The meter, in any form that a :class:`~skprob.job.Job` takes.
    target, capacity, site, sites, where, ignore, market_timezone : optional
        As for a job. A :class:`~skprob.job.Forecast` brings those of its own.
    quantiles : dict, optional
        The level of each column that is not named like ``0.1`` or ``q10``.
    reference : str, optional
        The forecast against which ``skill`` is measured. A backtest brings its climatology.
    **reading
        Options of :func:`~skprob.io.read_table` for the meter, such as ``timezone``. Each has a
        twin for the forecasts, such as ``forecast_timezone``.

    Attributes
    ----------
    notes : DataFrame
        The warnings about the inputs, and the `alarms`, with the columns of a forecast's notes.

    See Also
    --------
    skprob.metrics : The scores themselves, also for rows that have no times.

    Examples
    --------
    >>> import pandas as pd
    >>> from skprob.report import Report
    >>> times = pd.date_range("2026-01-15", periods=4, freq="h")
    >>> vendor = pd.DataFrame({"q10": 10.0, "q50": 20.0, "q90": 30.0}, times)
    >>> Report({"vendor": vendor}, pd.Series([18.0, 22, 25, 19], times)).scores["mae"].to_dict()
    {'vendor': 2.5}
    """

    def __init__(
        self,
        forecast: Any,
        measured: Any,
        *,
        target: str | None = None,
        capacity: Any = None,
        site: str | None = None,
        sites: Any = None,
        where: Any = None,
        ignore: Any = None,
        market_timezone: Any = None,
        quantiles: Any = None,
        reference: str | None = None,
        **reading: Any,
    ) -> None:
        named = dict(forecast) if isinstance(forecast, Mapping) else {None: forecast}
        if not named:
            raise ValueError("forecast= is empty. Give at least one forecast.")
        self._made = [each for each in named.values() if isinstance(each, Forecast)]
        if self._made and self._made[0].climatology and reference in (None, _BASELINE):
            named.setdefault(reference := _BASELINE, self._made[0].climatology)
        first = next(iter(named.values()))
        measured = _inputs.as_table(measured, first)
        own = self._made[0]._settings if self._made else Settings("power")
        evident_target, evident_site = _inputs.evident_columns(measured)
        for_meter, for_forecasts = split_reading(reading, "forecast")
        settings = Settings(
            target or evident_target or own.target,
            site=site or evident_site or own.site,
            where=as_conditions(where) or own.where,
            ignore=as_names(ignore) or own.ignore,
            capacity=as_amount(capacity, "capacity", zero=False),
            zone=check_zone(market_timezone, "market_timezone") or own.zone,
            meter_reading=own.meter_habits | own.meter_reading | for_meter,
        )
        if forecast is measured or (
            paths_in(forecast) and paths_in(forecast) == paths_in(measured)
        ):
            for_forecasts = for_meter | for_forecasts

        with noting() as held, telling() as self._told:
            if sites is not None:
                read_sites(sites, settings)
            meter = _inputs.read_measured(measured, first, settings)
            stated: dict[str, Stated] = {}
            for name, given in named.items():
                options = {"reading": for_forecasts, "stated": dict(quantiles or {})}
                title = None if name is None else str(name)
                stated |= _inputs.read_stated(title, given, measured, settings, **options)
            if reference is not None:
                check_choice(reference, "reference", list(stated))
            self._verified = verify(stated, meter, settings, reference)
        self._files = paths_in([forecast, measured, sites, settings.capacity])
        by_farm = self.alarms.groupby("farm", sort=False)["message"]
        self._drifts = {f"drift: {farm}": " ".join(messages) for farm, messages in by_farm}
        self.notes = notes_table(held | self._drifts)

    def __repr__(self) -> str:
        return _tables.for_the_terminal(self._summary, self._verified)

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A row for each forecast, the best first, in the target's unit.

        ``pinball`` is at the stated levels or the deciles. ``mae`` judges the median, and ``rmse``
        and ``bias`` the mean. ``coverage`` and ``width`` are of the central 80 % interval, and
        ``below`` and ``above`` are the shares of the measurements in its tails.
        """
        return _scores.main_scores(self._verified.headline)

    @cached_property
    def shares(self) -> pd.DataFrame:
        """The `scores` as shares of the capacity, or else of the highest measurement."""
        return _scores.share_scores(self._verified.headline)

    @cached_property
    def alarms(self) -> pd.DataFrame:
        """Each ``forecast`` and ``farm`` whose latest days fall too often or seldom in a tail."""
        return _drift.alarms(self._verified)

    @cached_property
    def farms(self) -> pd.DataFrame:
        """The best forecast's `shares` for each farm."""
        return _scores.by_farm(self._verified)

    @cached_property
    def days(self) -> pd.DataFrame:
        """The best forecast's days, the worst first, as shares of capacity."""
        return _scores.days(self._verified.headline)

    @cached_property
    def ramps(self) -> pd.DataFrame:
        """How many changes by 20 % and 40 % of capacity in four hours came, and were forecast."""
        return _events.ramps(_events.newest(self._verified).headline)

    @cached_property
    def flagged(self) -> pd.DataFrame:
        """The stretches of stops, curtailment and faults of the meter. They are scored too."""
        return _events.flagged(_events.newest(self._verified))

    def scores_by(self, group: str) -> pd.DataFrame:
        """The best forecast's `shares` in groups of rows.

        `group` is ``"lead_time"``, ``"hour"``, ``"wind_speed"``, ``"forecast_power"`` or
        ``"month"``.
        """
        check_choice(group, "group", _scores.GROUPS)
        if (labels := _scores.labels(self._verified.headline, group)) is None:
            raise ValueError(f"The forecasts state no {group}. Write them with details=True.")
        return _scores.scores_by(self._verified.headline, labels).rename_axis(group)

    def to_html(self, path: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Write one page with all tables and charts. It needs no other file, and matplotlib."""
        from skprob.report._page import page  # the tables need no plotting

        files = [self._files, *(each._files for each in self._made)]
        said = [text for each in (*self._made, self) for text in each.notes["message"]]
        told = [line for each in (*self._made, self) for line in each._told]
        said, told = (without_folders(dict.fromkeys(texts), files) for texts in (said, told))
        title = title or f"Scores of {', '.join(self._verified.rows)}"
        html = page(title, f"{self._summary}.", self._verified, said, told)
        write_atomically(html.encode(errors="replace"), Path(path))
        tell(f"Wrote {path}.")

    @property
    def _summary(self) -> str:
        times = self._verified.headline.y.index
        return f"{count(len(times), 'row')}, {period(times)}"
