"""The part of an ensemble that fits its members and collects their forecasts."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, get_tags

from skprob._data.containers import as_pandas
from skprob._data.tables import Table, check_table, take_rows
from skprob._data.time import row_times, time_order
from skprob._data.validation import FloatArray, IntArray, check_choice, check_enough_rows, draw_seed
from skprob._online.folds import list_folds
from skprob._runtime.parallel import run_tasks
from skprob._runtime.warnings import users_level
from skprob.base import final_estimator, seeded
from skprob.ensemble._members import (
    Job,
    Member,
    check_estimators,
    list_members,
    named_estimators,
    on_all_rows,
    run_job,
    try_hand_over,
)
from skprob.model_selection import may_hand_over

Parts = list[tuple[IntArray, Any]]


class MemberFitting(BaseEstimator, ABC):
    """Power models on weather models, each working on the rows that its weather covers."""

    _method: ClassVar[str]

    estimators: Any
    weather_models: Any
    power_models: Any
    lead_time: Any
    time: Any
    cv: Any
    random_state: Any
    n_jobs: int | None
    verbose: bool

    @abstractmethod
    def _forecast(self, model: Any, X: Table) -> Any:
        """What a fitted member makes of some rows."""

    @abstractmethod
    def _tidy(self, forecast: Any) -> Any:
        """A member's forecast, checked and within the ensemble's bounds."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters; with `deep`, also each power model and its own, as ``gbt__levels``."""
        params = super().get_params(deep=deep)
        for name, model in named_estimators(self.estimators).items() if deep else ():
            params[name] = model
            if hasattr(model, "get_params"):
                params |= {f"{name}__{key}": value for key, value in model.get_params().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters, as from `get_params`. A power model may be replaced, or be "drop"."""
        self.estimators = params.pop("estimators", self.estimators)
        named = named_estimators(self.estimators)
        if named.keys() & params.keys():
            self.estimators = [(name, params.pop(name, model)) for name, model in self.estimators]
        return super().set_params(**params)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        models = map(final_estimator, named_estimators(self.estimators).values())
        tags.input_tags.allow_nan = self.weather_models is not None or all(
            get_tags(model).input_tags.allow_nan
            for model in models
            if hasattr(model, "__sklearn_tags__")
        )
        return tags

    def _set_members(self, X: Table) -> dict[str, Any]:
        """Lay out the members for the columns of `X`; returns the power models by name."""
        named = check_estimators(self.estimators, self._get_param_names())
        leads = self.lead_time if isinstance(self.lead_time, Mapping) else None
        members = list_members(X, self.estimators, self.weather_models, self.power_models, leads)
        self._layout = [member._asdict() for member in members]
        self.member_names_ = [member.name for member in members]
        return named

    @property
    def _members(self) -> list[Member]:
        return [Member(**fields) for fields in self._layout]

    def _seeded(self, model: Any) -> Any:
        return model if self.random_state is None else seeded(model, draw_seed(self.random_state))

    def _fit_members(
        self, named: dict[str, Any], X: Table, y: FloatArray, weights: FloatArray | None
    ) -> tuple[list[Any], np.ndarray]:
        """Fit the members; returns their out-of-sample forecasts, and where they have one."""
        members = self._members
        if isinstance(self.cv, str):
            check_choice(self.cv, "A cv that is text", ["three_way", "prefit"])
        if self.cv == "prefit":
            self.estimators_ = [named[member.power_model] for member in members]
            parts = self._member_parts(X)
        else:
            parts = self._run_jobs(named, X, y, weights)
        forecasts, present = self._join(parts, len(X))
        usable = np.asarray(present[slice(None) if weights is None else weights > 0].any(axis=0))
        if not usable.any():
            raise ValueError(
                "No member could be both trained and tested: each weather model has NaN in nearly "
                "all rows, or its members return NaN. Fill the gaps, or give more history."
            )
        if not usable.all():
            warnings.warn(
                f"The members {np.array(self.member_names_)[~usable].tolist()} made no forecast "
                "of a row outside their training rows, so they get no weight. Check their "
                "weather for NaN.",
                stacklevel=users_level(),
            )
        self.estimators_ = [
            m if ok else None for m, ok in zip(self.estimators_, usable, strict=True)
        ]
        # What holds the place of a member with no forecast: one of its own form where possible.
        blanks = {
            m.power_model: f[[0]] for m, f in zip(members, forecasts, strict=True) if f is not None
        }
        self._blanks = [blanks.get(m.power_model, next(iter(blanks.values()))) for m in members]
        return self._fill(forecasts, len(X)), present & usable

    def _run_jobs(
        self, named: dict[str, Any], X: Table, y: FloatArray, weights: FloatArray | None
    ) -> list[Parts]:
        if self.cv == "three_way":
            first, *rest = self._thirds(X)
            folds, final = [(first, np.concatenate(rest))], first
        else:
            folds, final = list_folds(self.cv, X, y, time=self.time), np.arange(len(X))
        members, missing, jobs = self._members, np.asarray(pd.isna(X)), []
        for number, member in enumerate(members):
            model, covered = self._seeded(named[member.power_model]), member.has_weather(missing)
            counted = covered if weights is None else covered & (weights > 0)
            own = [
                Job(model, number, train[covered[train]], np.sort(test[covered[test]]))
                for train, test in folds
                if counted[train].any() and covered[test].any()
            ]
            if own:
                jobs.append(Job(model, number, final[covered[final]]))
            if self.cv != "three_way":
                jobs += own
        self.estimators_ = [None] * len(members)
        parts: list[Parts] = [[] for _ in members]
        run = partial(run_tasks, n_jobs=self.n_jobs, verbose=self.verbose, label="fits")
        # Untimed rows of several lead times overlap, and only long blocks keep them apart.
        in_blocks = self.lead_time is None or row_times(X, self.time) is not None
        if self.cv is None and self._method == "predict_dist" and in_blocks:
            whole = [job for job in jobs if job.test is None and may_hand_over(job.estimator)]
            offers = (
                run(partial(try_hand_over, members, X, y, weights, self.time), whole)
                if whole
                else []
            )
            for job, offer in zip(whole, offers, strict=True):
                if offer:
                    self.estimators_[job.member], unseen = offer
                    parts[job.member].append((job.train[unseen.rows], unseen.forecast))
            jobs = [job for job in jobs if not parts[job.member]]
        results = run(partial(run_job, members, self._method, X, y, weights), jobs) if jobs else []
        for job, result in zip(jobs, results, strict=True):
            if job.test is None:
                self.estimators_[job.member] = result
            else:
                parts[job.member].append((job.test, result))
        if self.cv == "three_way":
            return self._member_parts(X, among=~np.isin(np.arange(len(X)), final))
        return parts

    def _thirds(self, X: Table) -> list[IntArray]:
        check_enough_rows(len(X), 3, "The three-way split")
        return [np.sort(rows) for rows in np.array_split(time_order(X, self.time), 3)]

    def _member_parts(self, X: Table, among: Any = True) -> list[Parts]:
        missing = np.asarray(pd.isna(X))
        parts = []
        for member, model in zip(self._members, self.estimators_, strict=True):
            rows = np.flatnonzero(member.has_weather(missing) & among)
            works = model is not None and len(rows)
            inputs = take_rows(member.inputs(X), rows)
            parts.append([(rows, self._forecast(model, inputs))] if works else [])
        return parts

    def _join(self, parts: list[Parts], n_rows: int) -> tuple[list[Any], np.ndarray]:
        joined = [
            on_all_rows([(rows, self._tidy(forecast)) for rows, forecast in own], n_rows)
            if own
            else (None, np.zeros(n_rows, dtype=bool))
            for own in parts
        ]
        return [forecast for forecast, _ in joined], np.column_stack([has for _, has in joined])

    def _fill(self, forecasts: list[Any], n_rows: int) -> list[Any]:
        return [
            blank[np.zeros(n_rows, dtype=np.intp)] if forecast is None else forecast
            for forecast, blank in zip(forecasts, self._blanks, strict=True)
        ]

    def _member_forecasts(self, X: Table) -> tuple[list[Any], np.ndarray]:
        """Each member's forecast of all rows, and `(n, n_members)` flags of the real ones."""
        forecasts, present = self._join(self._member_parts(X), len(X))
        return self._fill(forecasts, len(X)), present

    def _check_later_table(self, X: Any) -> Table:
        """`X` checked against the training columns, with NaN for an absent weather model."""
        X, names = as_pandas(X), getattr(self, "feature_names_in_", None)
        if isinstance(X, pd.DataFrame) and names is not None and X.columns.is_unique:
            weather = {names[i] for member in self._members for i in member.weather_columns}
            # A column that was not there in training may be a misspelt one, so that is refused.
            if set(names) - weather <= set(X.columns) < set(names):
                X = X.reindex(columns=names)
        return check_table(self, X, reset=False)
