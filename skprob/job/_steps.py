"""Learning from tables that have been read. A backtest replays these very steps."""

from typing import Any

from skprob._desk.labels import farms_of
from skprob._desk.meter import Meter
from skprob._desk.notes import in_job_terms, tell
from skprob._desk.settings import Amount, Settings
from skprob._desk.wind import hub_speed
from skprob._runtime.problems import count, quote
from skprob.job._history import Rows, later_rows, remember_capacity
from skprob.job._models import make_model
from skprob.job._weather import Feeds
from skprob.preprocessing import flag_measurements


def fit(rows: Rows, settings: Settings) -> Any:
    """The model of a job."""
    X, y = rows
    tell(f"Fitting on {count(len(y), 'row')} ...")
    with in_job_terms():
        return make_model(settings).fit(X, y)


def update(
    model: Any, meter: Meter, feeds: Feeds, settings: Settings, given: dict[str, Amount]
) -> None:
    """Teach the model the measurements that are new or have changed."""
    X, y = later_rows(meter, feeds, settings, model, given)
    if len(y):
        remember_capacity(settings, X[X.index > model.learned_until_])
        with in_job_terms():
            model.partial_fit(X, y)


def tell_of_flags(rows: Rows, settings: Settings) -> None:
    """Count each farm's stops, curtailment and faults of the meter."""
    X, y = rows
    for farm, own in X.groupby(farms_of(X).to_numpy()).indices.items():
        counts = flag_measurements(y.iloc[own], hub_speed(X[settings.columns].iloc[own])).sum()
        if found := [f"{n:,} {kind.replace('_', ' ')}" for kind, n in counts.items() if n]:
            place = f" at {quote(farm)}" if farm else ""
            tell(f"Measurements that look bad{place}: {', '.join(found)}.")
