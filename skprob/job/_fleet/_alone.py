"""A farm's own model: when it has history enough, when it is due a refit, and the refit's trial."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from skprob._desk.labels import farms_of
from skprob._desk.meter import Meter
from skprob._desk.notes import in_job_terms, tell
from skprob._desk.settings import Settings
from skprob._runtime.problems import count, listing
from skprob._runtime.warnings import held_warnings, of_farm, pass_on, pass_on_each
from skprob.job._fleet._archive import later_feeds
from skprob.job._fleet._groups import Inputs, Work, change, failing, sparing, warn_of_failure
from skprob.job._history import Rows, first_rows
from skprob.job._weather import Feeds
from skprob.metrics import crps
from skprob.operation import Fleet, fit_alone

# On GEFCom2014's farms in 2012, borrowing was the better with 90 days, and as good with 150.
OWN_HISTORY = pd.Timedelta("150D")
# A refit is due when the history has grown by half, within these limits.
_SOONEST, _LATEST = pd.Timedelta("30D"), pd.Timedelta("180D")
_SHORTEST_TRIAL, _LONGEST_TRIAL = pd.Timedelta("3D"), pd.Timedelta("28D")
_OTHER_UNIT = 5
_NOT_REFITTED = "keeps its old model, since it could not be fitted anew"
_OUTCOMES = {
    "replaced": "The new model is no worse on recent days, and takes over",
    "kept": "The old model is better on recent days, and stays",
    "too soon": "The old model stays, since too few days have passed to judge a new one",
}
_AFTER_WEATHER = ["capacity", "limit", "site"]


def note_fit(
    settings: Settings, farm: str, times: pd.DatetimeIndex, held_out: pd.Timedelta = 0 * _SOONEST
) -> None:
    """Remember that the farm's model was fitted on these times."""
    wait = min(max((times[-1] - times[0]) / 2, _SOONEST), _LATEST).floor("D")
    due = times[-1] + wait + held_out.floor("D")
    settings.fits[farm] = {"fitted_until": times[-1].isoformat(), "refit_due": due.isoformat()}


def note_borrower(settings: Settings, farm: str, since: pd.Timestamp) -> None:
    """Remember that no model has been fitted on the farm, whose measurements begin `since`."""
    settings.fits[farm] = {"refit_due": (since + OWN_HISTORY + _LONGEST_TRIAL).isoformat()}


def farms_table(settings: Settings, learned_until: pd.Timestamp) -> pd.DataFrame:
    """The ``farms_`` of a job."""
    columns = ["fitted_until", "refit_due", "last_refit", "old_loss", "new_loss"]
    rows = [settings.fits[farm] for farm in settings.farms]
    table = pd.DataFrame(rows, pd.Index(settings.farms, name="site")).reindex(columns=columns)
    for name in columns[:2]:
        table[name] = pd.to_datetime(table[name], format="ISO8601", utc=True).dt.tz_convert(
            settings.zone
        )
    table.insert(2, "is_due", table["refit_due"] <= learned_until)
    return table


def guess_fits(settings: Settings) -> dict[str, dict[str, Any]]:
    """The first model files do not say when their history ended, but how many rows it had."""
    first = settings.in_zone(settings.learned_from)
    last = first + settings.n_fitted // len(settings.peaks or [""]) * settings.step
    fit = {"fitted_until": last.isoformat(), "refit_due": (last + _LATEST).isoformat()}
    return {farm: dict(fit) for farm in settings.farms}


def history_of(meter: Meter, feeds: Feeds, settings: Settings, loss: str = "") -> Rows | None:
    """The rows of the farms whose history is sound, with the columns that the job has chosen."""

    def read(farms: list[str]) -> Rows:
        own = settings.of_farms(farms)
        with held_warnings() as held:
            X, y = first_rows(meter.of(farms), feeds, own, {})
        pass_on({cause: text for cause, text in held.items() if cause != "farm sizes"})
        if loss:
            settings.take_in(own)
        keys = ["issue_time", "lead_hours"] * settings.has_runs
        return X.reindex(columns=[*keys, *settings.columns, *X.filter(_AFTER_WEATHER)]), y

    farms = sorted(meter.farms.unique())
    with failing(farms, loss, settings):
        return sparing(read, farms, loss) if farms else None
    return None


def by_farm(rows: Rows | None) -> Iterator[tuple[str, pd.DataFrame, pd.Series]]:
    """Each farm with its rows."""
    X, y = rows or (pd.DataFrame(), pd.Series())
    for farm, own in X.groupby(farms_of(X).to_numpy()).indices.items():
        yield farm, X.iloc[own], y.iloc[own]


def refit(model: Any, farms: list[str], inputs: Inputs) -> Any:
    """The model in which each of these farms has a new one of its own, unless that is worse."""
    settings = inputs.settings
    if isinstance(model, Fleet):
        inputs.archive.stage(settings.of_farms(farms), inputs.place)
    tell(f"Refitting {count(len(farms), 'farm')} ...")
    before = dict(settings.fits)
    model = change(partial(_refit_group, farms), model, inputs, farms, _NOT_REFITTED)
    tried = pd.Series(
        {f: settings.fits[f]["last_refit"] for f in farms if settings.fits.get(f) != before.get(f)}
    )
    for outcome, names in tried.groupby(tried).groups.items():
        tell(f"{_OUTCOMES[outcome]}{f': {listing(names)}' if settings.site else ''}.")
    return model


def _refit_group(farms: list[str], work: Work) -> bool:
    settings, meter, weather, model = work
    farms = [farm for farm in settings.farms if farm in farms]
    measured = [] if meter is None else sorted(set(meter.farms.unique()) & set(farms))
    if not measured and not settings.other_farms:
        raise ValueError(f"The meter has no measurement of {listing(farms)} to refit on.")
    for farm in set(farms) - set(measured):
        warn_of_failure(farm, "The meter has no measurement of it.", _NOT_REFITTED)
    if meter is None or not measured:
        return False
    meter, said, peaks = meter.of(measured), [], dict(settings.peaks)
    feeds = later_feeds(weather, meter, settings.of_farms(measured))
    for farm, X, y in by_farm(history_of(meter, feeds, settings, _NOT_REFITTED)):
        with failing([farm], _NOT_REFITTED, settings), held_warnings() as held, in_job_terms():
            _check_unit(farm, peaks.get(farm), settings)
            _try_anew(model, farm, X, y, settings)
        said.append(of_farm(farm, held))
    pass_on_each(said, "models of farms")
    return True


def _check_unit(farm: str, peak: float | None, settings: Settings) -> None:
    """With no capacity to tell, a history in another unit would win any trial."""
    found = settings.peaks[farm]
    if peak and not settings.has_capacity and not peak / _OTHER_UNIT < found < peak * _OTHER_UNIT:
        settings.peaks[farm] = peak
        raise ValueError(
            f"Its power reaches {found:.8g}, and reached {peak:.8g} when it was fitted. Give the "
            "whole history in that unit, or fit the job again."
        )
    settings.peaks[farm] = max(found, peak or 0)  # This meter may be only a calm part of it.


def _try_anew(model: Any, farm: str, X: pd.DataFrame, y: pd.Series, settings: Settings) -> None:
    """Neither model is fitted on the days that judge them, and both have tracked those days."""
    old, end = settings.fits[farm], y.index[-1]
    trial = min((end - settings.in_zone(old.get("fitted_until", y.index[0]))) / 2, _LONGEST_TRIAL)
    recent = y.index > end - trial
    if recent.sum() * settings.step < _SHORTEST_TRIAL or recent.all():
        settings.fits[farm] = old | {"last_refit": "too soon"}
        return
    new = fit_alone(model, X[~recent], y[~recent])[0]
    weather = X[recent].drop(columns="site", errors="ignore")
    new.partial_fit(weather, y[recent])
    with held_warnings():  # Each of these days has had its warnings.
        model.partial_fit(X[recent], y[recent])
        forecasts = {
            "old_loss": model.predict_dist(X[recent]),
            "new_loss": new.predict_dist(weather),
        }
    losses = {name: float(crps(y[recent], forecast)) for name, forecast in forecasts.items()}
    if losses["new_loss"] <= losses["old_loss"]:
        model.estimators_[farm if settings.site else None] = new
        note_fit(settings, farm, y.index[~recent], trial)
        settings.fits[farm] |= losses | {"last_refit": "replaced"}
    else:
        again = (end + _SOONEST).isoformat()
        settings.fits[farm] = old | losses | {"last_refit": "kept", "refit_due": again}
