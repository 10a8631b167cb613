"""A model of all feeds for skill and one of each for safety, weighted by PCSGE's gate."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import clone

from skprob._data.experience import OUT_OF_RANGE
from skprob._data.filled_gaps import INTERPOLATED
from skprob._data.tables import Table, check_table, row_index, take_columns, take_rows
from skprob._data.time import LEAD_NAME, row_hours
from skprob._data.validation import (
    TAILED_PERCENTILES,
    FloatArray,
    as_floats,
    check_weights,
    widest_bounds,
)
from skprob._runtime.warnings import held_warnings, pass_on
from skprob.distributions import Distribution, Quantiles
from skprob.ensemble import Gate
from skprob.model_selection import OutOfFold
from skprob.operation._learner import check_measurements
from skprob.operation._weather_model import WeatherModel
from skprob.preprocessing import WindFeatures

LEVELS = TAILED_PERCENTILES
_MIDDLE = int(np.searchsorted(LEVELS, 0.5 - 1e-9))
_FEWEST_ROWS = 100


def trust_columns(feeds: Any) -> list[str]:
    """The columns with a factor on the weight of each feed's member, and last of the joint one."""
    return [f"<trust in member {number}>" for number in range(len(feeds) + 1)]


class Members(NamedTuple):
    """The members' quantiles `(n_members, n, n_levels)`, and the rows in which each has any."""

    values: FloatArray
    present: NDArray[np.bool_]


class FeedPool(WeatherModel):
    """`joint` on the columns of all feeds and `single` on those of each, with averaged quantiles.

    `feeds` has each feed's columns. `X` has the `trust_columns`, and where a feed's is 0 its
    columns hold a guess, which only the joint member sees. Where that member's is 0, the others
    cannot both be right, and the forecast is their mixture.
    """

    def __init__(
        self, joint: WeatherModel, single: WeatherModel, feeds: dict[str, list[str]]
    ) -> None:
        self.joint = joint
        self.single = single
        self.feeds = feeds

    @property
    def features_(self) -> WindFeatures:
        return self.members_[-1].features_

    @property
    def estimator_(self) -> Any:
        return self.members_[-1].estimator_

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the members, and the gate on their out-of-fold forecasts."""
        self.fit_out_of_fold(X, y, sample_weight)
        return self

    def fit_out_of_fold(self, X: Any, y: ArrayLike, sample_weight: Any = None) -> OutOfFold:
        table = check_table(self, X, reset=True)
        target, weights = check_measurements(y, table), check_weights(sample_weight, table)
        joint = clone(self.joint)
        with self._of_real_weather(table):
            tested, unseen, _ = joint.fit_out_of_fold(self._inputs(table), target, weights)
        self._bounds = widest_bounds([unseen])
        if joint._bounds is not None and not isinstance(unseen, Quantiles):
            self._bounds = joint._bounds
        values = np.repeat(unseen.quantile(LEVELS)[np.newaxis], len(self.feeds) + 1, axis=0)
        present = np.zeros((len(table), len(values)), dtype=bool)
        present[tested, -1] = True
        self.members_: list[Any] = [None] * len(self.feeds) + [joint]
        trust = self._trust(table)
        for number, name in enumerate(self.feeds):
            own = np.flatnonzero(trust[:, number] > 0)
            if np.count_nonzero(~np.isnan(target[own])) < min(_FEWEST_ROWS, len(tested) / 2):
                continue
            # A user's estimator may name the columns of several feeds, and then has no such member.
            with held_warnings(), suppress(KeyError, ValueError):
                member = self.single.without(self._others(name))
                inputs = take_rows(self._inputs(table, name), own)
                rows, forecast, _ = member.fit_out_of_fold(
                    inputs, target[own], take_rows(weights, own)
                )
                both, there, here = np.intersect1d(tested, own[rows], return_indices=True)
                values[number, there] = forecast.quantile(LEVELS)[here]
                self.members_[number], present[both, number] = member, True
        table, members = take_rows(table, tested), Members(values, present[tested])
        self.gate_ = Gate(
            [self._distribution(own) for own in values],
            [0, len(self.feeds)],
            members.present,
            target[tested],
            np.ones(len(tested)) if weights is None else weights[tested],
            row_hours(table),
            self._leads(table),
            _situation(members),
        )
        self._situations = np.quantile(_situation(members), np.linspace(0.05, 0.95, 10), axis=0)
        # A row's own errors are among those of its similar weather.
        return OutOfFold(tested, self.pooled(table, members, is_local=False), [])

    def predict_dist(self, X: Any) -> Distribution:
        """The forecast distribution of each row of `X`."""
        table = check_table(self, X, reset=False)
        return self.pooled(table, self.members(table))

    def members(self, table: Table, singles: Members | None = None) -> Members:
        """The members' forecasts. Those of the `singles` are not made again."""
        with self._of_real_weather(table):
            joint = self.members_[-1].predict_dist(self._inputs(table)).quantile(LEVELS)
        present = (self._trust(table) > 0) & ~np.isnan(self.gate_.errors)
        present[:, -1] = True
        if singles is not None:
            return Members(np.vstack([singles.values[:-1], [joint]]), present)
        values = np.repeat(joint[np.newaxis], len(self.members_), axis=0)
        for number, name in enumerate(self.feeds):
            if (own := present[:, number]).any():
                with held_warnings():  # The joint member has judged these columns.
                    inputs = take_rows(self._inputs(table, name), own)
                    values[number, own] = (
                        self.members_[number].predict_dist(inputs).quantile(LEVELS)
                    )
        return Members(values, present)

    def weights(self, table: Table, members: Members, is_local: bool = True) -> FloatArray:
        """``(n, n_members)``, with each row summing to 1."""
        trust, singles = self._trust(table), members.present[:, :-1]
        situation = _situation(members) if is_local else None
        present = members.present & ~np.isnan(self.gate_.errors)
        weights = self.gate_.weights(present, self._leads(table), situation) * trust
        # The joint member takes its guesses for forecasts, and is too sure when most are.
        n_used = np.count_nonzero(trust[:, :-1], axis=1)
        weights[:, -1] *= (n_used > 1) * n_used / singles.shape[1]
        weights[weights.sum(axis=1) == 0, -1] = 1
        return weights / weights.sum(axis=1, keepdims=True)

    def usual_weights(self, trust: FloatArray) -> FloatArray:
        """The members' weights for each row of `trust`, as their mean over all kinds of weather."""
        n_kinds = len(self._situations)
        present = np.repeat((trust > 0) & ~np.isnan(self.gate_.errors), n_kinds, axis=0)
        situations = np.tile(self._situations, (len(trust), 1))
        weights = self.gate_.weights(present, np.full(len(present), np.nan), situations)
        return weights.reshape(len(trust), n_kinds, -1).mean(axis=1) * trust

    def pooled(self, table: Table, members: Members, is_local: bool = True) -> Quantiles:
        """The forecast from those of the members."""
        weights, joint = self.weights(table, members, is_local), members.values[-1]
        # As steps from one member, values on which all agree stay exactly on their bound.
        values = joint + np.einsum("nm,mnk->nk", weights, members.values - joint)
        for row in np.flatnonzero((self._trust(table)[:, -1] == 0) & (weights[:, -1] == 0)):
            values[row] = _mixed(members.values[:, row], weights[row])
        return self._distribution(values).with_index(row_index(table))

    def errors(self, members: Members, y: FloatArray) -> FloatArray:
        """``(n, n_members)``: each member's CRPS, NaN where there is none."""
        scores = [self._distribution(own).crps(np.nan_to_num(y)) for own in members.values]
        return np.where(members.present & ~np.isnan(y)[:, None], np.transpose(scores), np.nan)

    def transform(self, X: Any) -> Table:
        return self.members_[-1].transform(self._inputs(X))

    @contextmanager
    def _of_real_weather(self, table: Table) -> Iterator[None]:
        """A guess is smooth, and must not be told of as a feed that was interpolated."""
        with held_warnings() as said:
            yield
        trust = self._trust(table)
        unsaid = (f"{INTERPOLATED}:",) * bool((trust[:, :-1] == 0).any())
        # Feeds that disagree have had their warning, and the joint member has no say there.
        unsaid += (OUT_OF_RANGE,) * bool((trust[:, -1] == 0).any())
        pass_on({cause: text for cause, text in said.items() if not cause.startswith(unsaid)})

    def _inputs(self, table: Any, feed: str | None = None) -> Table:
        """The columns of one feed's member, or else of the joint one."""
        unseen = {*trust_columns(self.feeds), *(() if feed is None else self._others(feed))}
        return take_columns(table, [p for p, name in enumerate(table) if name not in unseen])

    def _others(self, feed: str) -> list[str]:
        return [column for name, own in self.feeds.items() if name != feed for column in own]

    def _trust(self, table: Any) -> FloatArray:
        return np.column_stack([table[name].to_numpy(float) for name in trust_columns(self.feeds)])

    def _leads(self, table: Any) -> FloatArray:
        if LEAD_NAME in table and table[LEAD_NAME].dtype.kind in "iuf":
            return as_floats(table[LEAD_NAME], LEAD_NAME)
        return np.full(len(table), np.nan)

    def _distribution(self, values: FloatArray) -> Quantiles:
        lower, upper = (None, None) if self._bounds is None else self._bounds
        values = np.maximum.accumulate(values, axis=1)
        values = values.clip(
            -np.inf if lower is None else lower, np.inf if upper is None else upper
        )
        return Quantiles(values, LEVELS, self._bounds)


def _situation(members: Members) -> FloatArray:
    """Similar weather is that in which as much power is expected, which any feed can tell."""
    medians = members.values[:, :, _MIDDLE].T
    return np.average(medians, axis=1, weights=members.present, keepdims=True)


def _mixed(quantiles: FloatArray, weights: FloatArray) -> FloatArray:
    """The quantiles of the mixture of one row's members."""
    masses = np.outer(weights[weights > 0], np.gradient(LEVELS)).ravel()
    values = quantiles[weights > 0].ravel()
    order = np.argsort(values, kind="stable")
    below = (np.cumsum(masses[order]) - masses[order] / 2) / masses.sum()
    return np.interp(LEVELS, below, values[order])
