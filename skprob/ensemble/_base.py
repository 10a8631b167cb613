"""The gating that the point and the probabilistic ensemble share."""

import warnings
from abc import abstractmethod
from collections.abc import Mapping
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import check_scalar
from sklearn.utils.validation import check_is_fitted

from skprob._data.experience import learning
from skprob._data.tables import (
    Table,
    check_numbers,
    check_table,
    numeric_column,
    row_index,
    take_rows,
)
from skprob._data.time import Duration, decay_factor, duration_hours, row_hours, time_order
from skprob._data.validation import (
    FloatArray,
    check_choice,
    check_non_negative,
    check_target,
    check_weights,
    relative_weights,
)
from skprob._online.learned_rows import LearnedRows
from skprob._online.turns import in_turn
from skprob._runtime.warnings import one_warning, users_level
from skprob.base import fit_clone
from skprob.ensemble._factors import (
    FACTORS,
    GLOBAL,
    LEAD,
    LOCAL,
    POWER,
    WEATHER,
    by_aspect,
    check_eta,
)
from skprob.ensemble._local_skill import LocalSettings, build_neighborhoods, read_features
from skprob.ensemble._member_fitting import MemberFitting
from skprob.ensemble._members import model_starts, on_all_rows
from skprob.ensemble._records import SkillRecords
from skprob.ensemble._weighting import Loss

# Plenty for six numbers, and it caps the search for neighbours and the members' terms.
_MAX_TUNING_ROWS = 20_000


class SoftGatingEnsemble(MemberFitting):
    """Learns the members' skill and the etas, and weights the members row by row."""

    eta: Any
    regularization: float
    n_neighbors: int | None
    radius: Any
    feature_weights: Any
    local_columns: Any
    gap: Duration
    lead_smoothing: float
    forgetting_factor: float
    half_life: Duration | None
    fallback: Any
    bounds: Any

    @abstractmethod
    def _check_own_parameters(self, models: list[Any]) -> None: ...

    @abstractmethod
    def _errors(self, forecasts: list[Any], y: FloatArray) -> FloatArray:
        """Each member's score in each row."""

    @abstractmethod
    def _loss(self, forecasts: list[Any], y: FloatArray, errors: FloatArray) -> Loss:
        """The terms of the pooled forecast's score."""

    def _fit_tails(
        self, forecasts: list[Any], present: np.ndarray, y: FloatArray, weights: FloatArray
    ) -> None:
        """Learn what the pooled forecast needs beyond its levels, if it has any."""

    def _observed(self, forecasts: list[Any], y: FloatArray) -> FloatArray:
        return y

    @learning
    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the members, record their out-of-sample errors, and tune the etas on those."""
        table = check_table(self, X, reset=True)
        target = check_target(y, table, self.bounds, sample_weight=sample_weight)
        given_weights = check_weights(sample_weight, table)
        learned, counted = LearnedRows.of_history(table, target, given_weights, self.time)
        weights = np.where(counted, 1.0 if given_weights is None else given_weights, 0.0)
        if given_weights is not None or not counted.all():
            given_weights = weights
        named = self._set_members(table)
        self._check_parameters()
        self._check_own_parameters(
            [*named.values(), *[self.fallback] * (self.fallback is not None)]
        )
        starts = model_starts(self._members)
        leads, hours = self._leads(table), row_hours(table, self.time)
        eta = self._starting_eta(starts)
        self._even = bool(by_aspect(eta)[GLOBAL, WEATHER] != 0)
        self._warn_of_bare_rows(table)

        forecasts, present = self._fit_members(named, table, target, given_weights)
        self.fallback_ = None
        if self.fallback is not None:
            self.fallback_ = fit_clone(self._seeded(self.fallback), table, target, given_weights)
        target = self._observed(forecasts, target)
        errors = self._errors(forecasts, target)
        order = time_order(table, self.time)
        recorded = tuned = order[(present.any(axis=1) & (weights > 0))[order]]
        if self.cv == "three_way":
            recorded, tuned = (tuned[np.isin(tuned, third)] for third in self._thirds(table)[1:])
            if not (len(recorded) and len(tuned)):
                raise ValueError("A third of the rows has no member's forecast. Use another cv.")
        self._records = SkillRecords(
            np.where(present, errors, np.nan)[recorded],
            leads[recorded],
            weights[recorded],
            hours[recorded],
            starts,
            self.lead_smoothing,
        )
        self._records.numbers = recorded
        if (by_aspect(eta)[LOCAL] != 0).any():
            settings = LocalSettings(*(getattr(self, name) for name in LocalSettings._fields))
            self._records.neighborhoods = build_neighborhoods(
                settings, self._members, self._records, take_rows(table, recorded), target[recorded]
            )
        present &= ~np.isnan(self._records.overall)
        tuned = tuned[present[tuned].any(axis=1)]
        if np.isnan(eta).any():
            # Not every k-th row, which could fall in step with the lead times.
            tuned = np.sort(np.random.default_rng(0).permutation(tuned)[:_MAX_TUNING_ROWS])
            weighting = self._records.weighting(
                present[tuned],
                leads[tuned],
                self._features(take_rows(table, tuned)),
                hours[tuned],
                self._even,
            )
            loss = self._loss([f[tuned] for f in forecasts], target[tuned], errors[tuned])
            eta = weighting.tune(eta, loss, weights[tuned], self.regularization)
        self._fit_tails(forecasts, present, target, weights)
        self._learned = learned
        check_numbers(self, table, reset=True)
        self.eta_ = dict(zip(FACTORS, eta.tolist(), strict=True))
        self._records.age(decay_factor(self.forgetting_factor, self.half_life))
        return self

    @in_turn
    @one_warning()
    def partial_fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Add the members' errors on new measurements to their records.

        The members and the etas stay as they are. An unfitted ensemble is fitted. A row that
        was learned is skipped, and one that comes again with another value replaces the old one.
        The oldest records make room for new ones, beyond as many as `fit` had or a year's hours.
        `sample_weight` compares the rows of one call, whose mean weight is that of the earlier
        rows.
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X, y, sample_weight)
        self._check_parameters()
        table = self._check_later_table(X)
        target = check_target(y, table, self.bounds, sample_weight=sample_weight)
        weights = relative_weights(sample_weight, table)
        forecasts, present = self._member_forecasts(table)
        # A row without weather waits, to be learned if it comes again with it.
        news = self._learned.news(table, target, weights * present.any(axis=1), self.time)
        if not news.any():
            self._learned = news.learned
            return self
        errors = self._errors(forecasts, self._observed(forecasts, target))
        hours = row_hours(table, self.time, first=self._records.hours.max() + 1)
        order = time_order(table, self.time)
        rows = order[news.counts[order]]
        forgotten = self._records.add(
            news.numbers[rows],
            np.where(present, errors, np.nan)[rows],
            self._leads(table)[rows],
            weights[rows],
            hours[rows],
            self._features(take_rows(table, rows)),
        )
        self._learned = news.learned.forgetting(*forgotten)
        self._records.age(decay_factor(self.forgetting_factor, self.half_life))
        return self

    def predict_weights(self, X: Any, factor: str | None = None) -> pd.DataFrame:
        """The weight of each member in each row.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
        factor : str, optional
            A key of `eta_`, for the weights that this factor would give on its own. The six
            multiplied and normalised are the whole weights.

        Returns
        -------
        DataFrame of shape (n, n_members)
            On the index of `X`, with `member_names_` as columns, and a last one called
            ``"fallback"`` if there is a fallback. Each row sums to 1.
        """
        check_choice(factor, "factor", [None, *FACTORS])
        weights = self._weigh(X, factor)[1]
        names = self.member_names_ + ["fallback"] * (self.fallback_ is not None)
        return pd.DataFrame(weights, index=row_index(X), columns=names)

    @property
    def member_errors_(self) -> pd.Series:
        """Each member's out-of-sample error, from which its global weight follows."""
        check_is_fitted(self)
        return pd.Series(self._records.overall, index=self.member_names_, name="error", copy=True)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "eta_")

    @one_warning()
    def _weigh(self, X: Any, factor: str | None = None) -> tuple[list[Any], FloatArray]:
        """The forecasts and weights of the members, and last of the fallback."""
        check_is_fitted(self)
        table = self._check_later_table(X)
        check_numbers(self, table, reset=False, missing=False)
        forecasts, present = self._member_forecasts(table)
        present &= ~np.isnan(self._records.overall)
        eta = np.array([self.eta_[name] if factor in (None, name) else 0.0 for name in FACTORS])
        features = self._features(table) if by_aspect(eta)[LOCAL].any() else None
        even = self._even and factor in (None, "weather_global")
        weights = self._records.weighting(present, self._leads(table), features, even=even).weights(
            eta
        )
        bare = ~np.asarray(present.any(axis=1))
        if self.fallback_ is not None:
            rows = np.flatnonzero(bare) if bare.any() else np.zeros(1, dtype=np.intp)
            spare = self._tidy(self._forecast(self.fallback_, take_rows(table, rows)))
            spare, covered = on_all_rows([(rows, spare)], len(table))
            forecasts = [*forecasts, forecasts[0] if spare is None else spare]
            weights, bare = np.column_stack([weights, bare]), bare & ~covered
        if bare.any():
            raise ValueError(
                f"No member can forecast {_name_rows(table, bare)}: in them every weather model "
                "has NaN or is absent, or its members return NaN. Drop those rows, or set a "
                "fallback that needs no weather, such as Climatology()."
            )
        return forecasts, weights

    def _check_parameters(self) -> None:
        for name in ("regularization", "lead_smoothing"):
            check_non_negative(getattr(self, name), name)
        check_non_negative(duration_hours(self.gap, "gap"), "gap")
        if self.n_neighbors is not None:
            check_scalar(self.n_neighbors, "n_neighbors", Integral, min_val=1)
        if self.radius not in (None, "auto"):
            check_non_negative(self.radius, "radius, unless it is None or 'auto',")
        decay_factor(self.forgetting_factor, self.half_life)

    def _migrate_from_1(self, state: dict[str, Any]) -> None:
        if (records := state.get("_records")) is not None:
            state["_learned"] = LearnedRows(records.hours[records.weights > 0])
            state["_even"] = False

    def _starting_eta(self, starts: np.ndarray) -> FloatArray:
        """The user's etas, 0 for the factors with nothing to decide, and NaN for those to tune."""
        eta = by_aspect(check_eta(self.eta))
        members_by_model = np.diff(starts)
        if len(members_by_model) == 1:
            eta[:, WEATHER] = 0
        if members_by_model.max() == 1:
            eta[:, POWER] = 0
        if self.lead_time is None:
            eta[LEAD] = 0
        return eta.ravel()

    def _leads(self, X: Table) -> FloatArray:
        """Each weather model's lead time in each row, NaN if it has none."""
        members = self._members
        models = [members[start].weather_model for start in model_starts(members)[:-1]]
        given = self.lead_time
        columns = given if isinstance(given, Mapping) else dict.fromkeys(models, given)
        leads = np.full((len(X), len(models)), np.nan)
        for number, model in enumerate(models):
            if (column := columns.get(model)) is not None:
                leads[:, number] = numeric_column(X, column, "lead_time")
        if np.isinf(leads).any():
            raise ValueError("The lead times hold infinity. Mark an unknown one with NaN.")
        return leads

    def _features(self, X: Table) -> list[FloatArray]:
        return [read_features(X, place["columns"]) for place in self._records.neighborhoods]

    def _warn_of_bare_rows(self, X: Table) -> None:
        missing = np.asarray(pd.isna(X))
        bare = ~np.any([member.has_weather(missing) for member in self._members], axis=0)
        if bare.any() and not bare.all() and self.fallback is None:
            warnings.warn(
                f"Every weather model has NaN in {_name_rows(X, bare)}, so no member is trained "
                "on them. To forecast such rows, set a fallback.",
                stacklevel=users_level(),
            )


def _name_rows(X: Table, chosen: np.ndarray) -> str:
    index = row_index(X)
    labels = np.flatnonzero(chosen) if index is None else index[chosen]
    shown = ", ".join(map(str, labels[:5])) + (", ..." if len(labels) > 5 else "")
    return f"{len(labels)} of {len(X)} rows ({shown})"
