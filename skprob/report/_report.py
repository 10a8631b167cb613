"""The verdict on forecasts. ``skprob score`` only parses its flags, calls this, and prints."""

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from skprob._data.containers import as_pandas
from skprob._data.units import STAMPS, check_unit
from skprob._data.validation import check_choice
from skprob._desk.files import paths_in, period, without_folders
from skprob._desk.forecast import Forecast
from skprob._desk.market import Market, split_price_reading
from skprob._desk.metering import meter_unit
from skprob._desk.notes import notes_table, noting, tell, telling
from skprob._desk.prices import learn_prices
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
from skprob.report import _attention, _drift, _events, _inputs, _money, _scores, _tables
from skprob.report._feeds import feed_tables
from skprob.report._matching import verify
from skprob.report._sold import read_sold
from skprob.report._stated import Stated
from skprob.report._zones import market_zone

_BASELINE = "climatology"


class Report:
    """Forecasts judged by the measurements: all that ``skprob score`` knows.

    Only the rows that all forecasts have are scored. A portfolio is judged by its total first.
    ``print(report)`` shows the main scores. See the :doc:`guide </daily-job>`.

    Parameters
    ----------
    forecast : job.Forecast, Distribution, DataFrame, path, list or dict
        Tables and files have a column for each quantile, or one for a point forecast. A dict
        names several forecasts.
    measured : Series, DataFrame, path or list
        The meter, in any form that a :class:`~skprob.job.Job` takes.
    target, capacity, site, sites, where, ignore, market_timezone : optional
        As for a job. A :class:`~skprob.job.Forecast` brings those of its own.
    quantiles : dict, optional
        The level of each column that is not named like ``0.1`` or ``q10``.
    reference : str, optional
        The forecast against which ``skill`` is measured. A backtest brings its climatology.
    prices : path, DataFrame or list, optional
        In any form that :func:`~skprob.io.read_prices` reads. The report then opens with `money`.
        A backtest brings its own.
    bids : Series, DataFrame, path or dict, optional
        What was sold, in the forecast's unit unless it states its own. A forecast's own ``bid``
        and its median are settled in any case.
    settlement, price_effect, unit, stamp : optional
        As for a job, whose forecast brings its own. The last two describe the meter.
    forecast_unit, forecast_stamp : str, optional
        Those of forecasts and bids that do not state them.
    period : duration, optional
        Score at these periods. By default, at the coarsest step of the meter and the forecasts.
    **reading
        Options of :func:`~skprob.io.read_table` for the meter, such as ``timezone``. Each has a
        twin for the forecasts, such as ``forecast_timezone``. Those for the prices are a job's.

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
        prices: Any = None,
        bids: Any = None,
        settlement: str | None = None,
        price_effect: float | None = None,
        unit: str | None = None,
        stamp: str | None = None,
        forecast_unit: str | None = None,
        forecast_stamp: str | None = None,
        period: Any = None,
        **reading: Any,
    ) -> None:
        named = dict(forecast) if isinstance(forecast, Mapping) else {None: forecast}
        if not named:
            raise ValueError("forecast= is empty. Give at least one forecast.")
        self._made = [each for each in named.values() if isinstance(each, Forecast)]
        if self._made and self._made[0].climatology and reference in (None, _BASELINE):
            named.setdefault(reference := _BASELINE, self._made[0].climatology)
        first = next(iter(named.values()))
        own = self._made[0]._settings if self._made else Settings("power")
        is_one_table = forecast is measured or paths_in(forecast) == paths_in(measured) != []
        bare, measured = as_pandas(measured), _inputs.as_table(measured, first)
        if isinstance(first, Forecast) and first.unit and type(measured) is not type(bare):
            unit, stamp = unit or first.unit, stamp or "start"  # the values of the forecast's rows
        for_prices, reading = split_price_reading(reading)
        for_meter, for_forecasts = split_reading(reading, "forecast")
        if prices is not None:
            for_prices = own.market.price_reading | for_prices
        elif self._made and self._made[0].climatology:
            prices, for_prices = own.prices, {"missing": []}  # checked when the job read them
        if bids is not None and prices is None:
            raise ValueError("bids= needs the prices to settle them at. Pass prices=.")
        check_choice(forecast_stamp, "forecast_stamp", [None, *STAMPS])
        terms = {
            "unit": forecast_unit and check_unit(forecast_unit, "forecast_unit"),
            "stamp": forecast_stamp or (stamp if is_one_table else None),
        }
        market = Market(unit, stamp, period, settlement=settlement, price_reading=for_prices)
        market.has_prices = prices is not None or any(terms.values())
        evident_target, evident_site = _inputs.evident_columns(measured)
        target = target or evident_target or own.target
        settings = Settings(
            target,
            market=_inputs.market_of(own, target, market, price_effect),
            stamp=own.stamp,
            site=site or evident_site or own.site,
            where=as_conditions(where) or own.where,
            ignore=as_names(ignore) or own.ignore,
            capacity=as_amount(capacity, "capacity", zero=False),
            zone=check_zone(market_timezone, "market_timezone") or own.zone,
            meter_reading=own.meter_habits | own.meter_reading | for_meter,
        )
        for_forecasts = for_meter | for_forecasts if is_one_table else for_forecasts
        options = {
            "reading": for_forecasts,
            "stated": dict(quantiles or {}),
            "is_meter": is_one_table,
        }

        with noting() as held, telling() as self._told:
            if sites is not None:
                read_sites(sites, settings)
            meter = _inputs.read_measured(measured, first, settings)
            stated: dict[str, Stated] = {}
            for name, given in named.items():
                title = None if name is None else str(name)
                stated |= _inputs.read_stated(title, given, measured, settings, **options)
            if reference is not None:
                check_choice(reference, "reference", list(stated))
            stated = {name: each.with_terms(**terms) for name, each in stated.items()}
            zone = self._zone = settings.zone
            if zone and not (market_timezone or own.zone):
                zone = market_zone((each.zone for each in stated.values()), zone)
            self._verified = verify(stated, meter, settings, reference, zone)
            self._ledger = None
            if (table := learn_prices(prices, settings)) is not None:
                terms["unit"] = next(iter(stated.values())).unit or meter_unit(settings)
                bids = _inputs.as_bids(bids, first)
                sold = read_sold(bids, self._verified, terms, settings, for_forecasts)
                self._ledger = _money.settle(self._verified, sold, table, settings)
        self._meter, self._settings = meter, settings
        self._files = paths_in([forecast, measured, sites, settings.capacity, prices, bids])
        by_farm = self.alarms.groupby("farm", sort=False)["message"]
        self._drifts = {f"drift: {farm}": " ".join(messages) for farm, messages in by_farm}
        self.notes = notes_table(held | self._drifts)

    def __repr__(self) -> str:
        return _tables.for_the_terminal(self._summary, self._verified, self._ledger, self.attention)

    @property
    def money(self) -> pd.DataFrame:
        """A row for each way to bid: the bids, each forecast's median, and a perfect forecast.

        ``imbalance_cost`` is the ``revenue`` lost against the perfect forecast, and
        ``cost_per_mwh`` the same for each MWh produced. ``advantage`` is how much more the first
        row earned. ``lower``, ``upper`` and ``pvalue`` judge it by a block bootstrap of the days,
        at 95 %. All rows have the same ``periods``, and leave out the ``unsettled`` ones.
        Without prices, this table and the next three are empty.
        """
        return pd.DataFrame() if self._ledger is None else self._ledger.totals

    @property
    def revenue(self) -> pd.DataFrame:
        """What each row of `money` earned in each period; NaN where that is not settled."""
        return pd.DataFrame() if self._ledger is None else self._ledger.revenue

    @property
    def costliest_days(self) -> pd.DataFrame:
        """The market days of the first row of `money`, by their cost of imbalance."""
        return pd.DataFrame() if self._ledger is None else self._ledger.days

    @property
    def pooling(self) -> pd.DataFrame:
        """What a portfolio earned, what its farms would have alone, and so what pooling ``saved``.

        Alone, each farm bids the level of its forecast that the portfolio bid of the total's.
        """
        return pd.DataFrame() if self._ledger is None else self._ledger.pooling

    @cached_property
    def attention(self) -> pd.DataFrame:
        """The farms of a portfolio that need it, the most urgent first, with their ``reasons``.

        A reason is an alarm, a CRPS far above the other farms', missing measurements, or a note.
        """
        return _attention.attention(self._verified, self.farms, self.alarms, self._all_notes)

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

    @property
    def feeds(self) -> pd.DataFrame:
        """For a job with several weather feeds, what each was worth; otherwise empty.

        It has the mean ``weight``, the share of the rows in which the feed was ``used``, and the
        ``change`` from the ``pinball`` loss to that without it, ``pinball_without``.
        """
        return pd.DataFrame() if self._feeds is None else self._feeds[0]

    @property
    def feed_weights(self) -> pd.DataFrame:
        """The weight of each of the `feeds`, day by day."""
        return pd.DataFrame() if self._feeds is None else self._feeds[1]

    @cached_property
    def _feeds(self) -> tuple[pd.DataFrame, pd.DataFrame] | None:
        if not self._made or self._made[0]._issues[0].feeds is None:
            return None
        return feed_tables(*_inputs.at_its_own_step(self._made[0], self._meter, self._settings))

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
        from skprob.report._page import Texts, page  # the tables need no plotting

        files = [self._files, *(each._files for each in self._made)]
        notes, farms = self._all_notes, self.attention.index
        said = notes.loc[~notes["subject"].isin(farms), "message"]
        of_farms = without_folders(notes.loc[notes["subject"].isin(farms), "message"], files)
        told = [line for each in self._made for line in each._told] + self._told
        said, told = (without_folders(dict.fromkeys(texts), files) for texts in (said, told))
        title = title or f"Scores of {', '.join(self._verified.rows)}"
        texts = Texts(title, self._summary, said, of_farms, told)
        html = page(texts, self._verified, self._ledger, self.attention, self._feeds)
        write_atomically(html.encode(errors="replace"), Path(path))
        tell(f"Wrote {path}.")

    @property
    def _all_notes(self) -> pd.DataFrame:
        return pd.concat([*(each.notes for each in self._made), self.notes]).drop_duplicates(
            "message"
        )

    @property
    def _summary(self) -> str:
        times = self._verified.headline.y.index
        times = times.tz_convert(self._zone) if self._zone else times
        return f"{count(len(times), 'row')}, {period(times)}"
