"""The members of an ensemble: which there are, what they see, and their forecasts."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skprob._data.tables import Table, column_positions, take_rows
from skprob._data.time import row_times
from skprob._data.validation import FloatArray, IntArray
from skprob.base import fit_clone
from skprob.distributions import concat
from skprob.model_selection import handed_over, out_of_fold


class Member(NamedTuple):
    """A power model on a weather model. Columns are positions in X."""

    name: str
    power_model: str
    weather_model: Hashable
    columns: list[int]
    weather_columns: list[int]

    def inputs(self, X: Table) -> Table:
        return X.iloc[:, self.columns] if isinstance(X, pd.DataFrame) else X[:, self.columns]

    def has_weather(self, missing: np.ndarray) -> np.ndarray:
        return ~np.asarray(missing[:, self.weather_columns].any(axis=1))


class Job(NamedTuple):
    """Fit an estimator on some of a member's rows, and forecast others if there are any."""

    estimator: Any
    member: int
    train: IntArray
    test: IntArray | None = None


def run_job(
    members: list[Member], method: str, X: Table, y: FloatArray, weights: Any, job: Job
) -> Any:
    """The forecast of the job's test rows, or else the fitted estimator."""
    inputs = members[job.member].inputs(X)
    with _naming(members[job.member]):
        if job.test is None:
            return fit_clone(
                job.estimator, *(take_rows(a, job.train) for a in (inputs, y, weights))
            )
        fold = [(job.train, job.test)]
        found = out_of_fold(job.estimator, inputs, y, cv=fold, method=method, sample_weight=weights)
    return found.forecast


def try_hand_over(
    members: list[Member], X: Table, y: FloatArray, weights: Any, time: Any, job: Job
) -> tuple[Any, Any] | None:
    """The fitted estimator and its own out-of-fold forecasts, if it has honest ones."""
    member = members[job.member]
    inputs, target, weights = (take_rows(a, job.train) for a in (member.inputs(X), y, weights))
    with _naming(member):
        return handed_over(
            job.estimator, inputs, target, weights, row_times(take_rows(X, job.train), time)
        )


@contextmanager
def _naming(member: Member) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        error.add_note(f"Raised by the ensemble's member {member.name!r}.")
        raise


def on_all_rows(parts: Sequence[tuple[IntArray, Any]], n_rows: int) -> tuple[Any, np.ndarray]:
    """Join forecasts of some rows into one of all rows, and say which rows really have one.

    A distribution has no empty rows, so the others repeat a real one, to be given weight zero.
    """
    rows, forecasts = zip(*parts, strict=True)
    if isinstance(forecasts[0], np.ndarray):
        forecast = np.concatenate(forecasts)
        places = np.flatnonzero(np.isfinite(forecast))
    else:
        forecast = concat([part.with_index(None) for part in forecasts])
        places = np.arange(len(forecast))
    if not len(places):
        return None, np.zeros(n_rows, dtype=bool)
    source = np.full(n_rows, -1)
    source[np.concatenate(rows)[places]] = places
    if not np.array_equal(source, np.arange(len(forecast))):
        forecast = forecast[np.where(source < 0, places[0], source)]
    return forecast, source >= 0


def check_estimators(estimators: Any, reserved: Sequence[str]) -> dict[str, Any]:
    """The power models by name, without those set to "drop"."""
    named = named_estimators(estimators)
    if not named or len(named) != len(estimators):
        raise ValueError(
            "estimators must be a list of (name, estimator) pairs with different names, such as "
            f"[('gbt', QuantileGBT())]; got {estimators!r}."
        )
    for name in named:
        if "__" in name or name in reserved:
            raise ValueError(
                f"An estimator cannot be called {name!r}: its name may neither hold '__' nor be "
                "that of a parameter."
            )
    return {name: model for name, model in named.items() if not _is_dropped(model)}


def named_estimators(estimators: Any) -> dict[str, Any]:
    """The well-formed pairs of `estimators`. Never raises, as `get_params` may not."""
    pairs = estimators if isinstance(estimators, list | tuple) else []
    return {
        pair[0]: pair[1]
        for pair in pairs
        if isinstance(pair, list | tuple)
        and len(pair) == 2
        and isinstance(pair[0], str)
        and (hasattr(pair[1], "fit") or _is_dropped(pair[1]))
    }


def _is_dropped(model: Any) -> bool:
    return isinstance(model, str) and model == "drop"


def list_members(
    X: Table, estimators: Any, weather_models: Any, power_models: Any, leads: Any
) -> list[Member]:
    """Every power model on every weather model that takes it, by weather model."""
    if weather_models is None:
        own: dict[Hashable, list[int]] = {None: []}
    elif isinstance(weather_models, Mapping) and weather_models:
        own = {
            model: column_positions(X, columns, f"weather_models[{model!r}]")
            for model, columns in weather_models.items()
        }
    else:
        raise ValueError(
            "weather_models must be None or a dict of each model's columns, such as "
            f"{{'icon': ['icon_u', 'icon_v']}}; got {weather_models!r}."
        )
    for parameter, given in ("power_models", power_models), ("lead_time", leads):
        if given is not None and not (isinstance(given, Mapping) and given.keys() <= own.keys()):
            raise ValueError(
                f"{parameter} must be a dict whose keys are among those of weather_models, "
                f"{list(weather_models or [])}; got {given!r}."
            )
    named = named_estimators(estimators)
    shared = set(range(X.shape[1])).difference(*own.values())
    members = []
    for model, columns in own.items():
        wanted = (power_models or {}).get(model, named)
        wanted = [wanted] if isinstance(wanted, str) else list(wanted)
        if unknown := [name for name in wanted if name not in named]:
            raise ValueError(
                f"power_models[{model!r}] names {unknown}, but the estimators are {list(named)}."
            )
        seen = sorted(shared.union(columns))
        if not seen:
            raise ValueError(f"The weather model {model!r} has no column of X. Give it some.")
        members += [
            Member(name if model is None else f"{model}/{name}", name, model, seen, columns)
            for name in named
            if name in wanted and not _is_dropped(named[name])
        ]
    if not members:
        raise ValueError("The ensemble has no member. Keep at least one estimator.")
    return members


def model_starts(members: list[Member]) -> IntArray:
    """Where each weather model's members begin, and then their number."""
    models = [member.weather_model for member in members]
    return np.array([*sorted({models.index(m) for m in models}), len(models)], dtype=np.intp)
