"""A row's keys reach every step, and a parameter's name means nothing outside its own class."""

import pickle
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skprob import (
    Climatology,
    IntradayForecaster,
    ParametricForecaster,
    TrackingForecaster,
    WindFarmForecaster,
    WindFeatures,
    predict_dist,
)
from skprob._data.time import row_times
from skprob.datasets import make_wind_farms
from skprob.forecasters._temporal._sequence import Sequences

X, Y = make_wind_farms(n_days=24, return_X_y=True, random_state=0)
X, Y, N = X[["u100", "v100"]].rename_axis("time"), Y.to_numpy(), 16 * 24
LINE = ParametricForecaster(Ridge(), bounds=(0, 1), cv=2)
LEVELS = [0.1, 0.5, 0.9]


def sorted_in_place(table):
    table.sort_values("row", ascending=False, inplace=True, ignore_index=True)
    return table


KEEPING = [
    lambda table: table[5:20],
    lambda table: table[table["row"] % 3 == 0].iloc[::-1],
    lambda table: table.loc[[7, 3], ["row"]],
    lambda table: table.sort_values("wind_speed_100m").assign(extra=1).ffill(),
    lambda table: pd.concat([table, table[["row"]].add_prefix("other_")], axis=1),
    lambda table: table.reset_index(drop=True),
    lambda table: pickle.loads(pickle.dumps(table[5:])),
]
RELABELLING = [
    lambda table: table.sort_values("wind_speed_100m", ignore_index=True),
    lambda table: table.sort_values("wind_speed_100m").reset_index(drop=True),
    lambda table: table.sample(frac=1, random_state=0, ignore_index=True),
    lambda table: table[5:].reset_index(drop=True),
    lambda table: table.groupby(table["row"] // 2).first(),
    lambda table: pd.concat([table[9:], table[:9]], ignore_index=True),
    sorted_in_place,
]


@pytest.mark.filterwarnings("ignore:The inplace keyword")
@pytest.mark.parametrize("operation", KEEPING + RELABELLING)
def test_times_follow_their_rows_or_are_dropped(operation):
    table = X[:30].reset_index().assign(row=np.arange(30))
    features = WindFeatures().fit_transform(table)
    assert features.index.equals(table.index)
    assert not features.attrs
    result = operation(features)
    times = row_times(result)
    if operation in KEEPING or times is not None:
        assert times.equals(X.index[result["row"]])


def test_a_correction_behind_the_features_knows_when_its_rows_were():
    def replay(table):
        model = make_pipeline(WindFeatures(), IntradayForecaster(LINE)).fit(table[:N], Y[:N])
        model[-1].partial_fit(model[0].transform(table[N : N + 2]), Y[N : N + 2])
        return predict_dist(model, table[N + 2 : N + 4]).quantile(LEVELS)

    assert_allclose(replay(X.reset_index()), replay(X))


def test_farms_stay_apart_behind_features_that_drop_their_column():
    long = pd.concat([X.reset_index().assign(site=name) for name in "ab"], ignore_index=True)

    def levels(table):
        model = make_pipeline(WindFeatures(groups="site"), TrackingForecaster(LINE))
        model.fit(table, np.append(Y, Y / 2))
        return model[-1].changes_["level"].groupby("site").last()

    by_column = levels(long)
    assert by_column["b"] < 1 < by_column["a"]
    assert_allclose(by_column, levels(long.set_index(["site", "time"])))


def test_the_network_keeps_apart_the_farms_whose_column_was_dropped():
    long = pd.concat([X[:9].reset_index().assign(site=name) for name in "ab"], ignore_index=True)
    sequences = Sequences.of(WindFeatures(groups="site").fit_transform(long))
    assert list(sequences.number) == [0] * 9 + [1] * 9


@pytest.mark.parametrize("table", [X, X.reset_index()], ids=["index", "column"])
def test_a_step_may_come_before_the_features_of_a_farm(table):
    def forecast(*first):
        model = WindFarmForecaster(make_pipeline(*first, WindFeatures(), LINE), capacity=1)
        model.fit(table[:N], Y[:N]).partial_fit(table[N:-24], Y[N:-24])
        return model.predict_dist(table[-24:]).quantile(LEVELS)

    assert_allclose(forecast(SimpleImputer().set_output(transform="pandas")), forecast())


def with_later_wind(features):
    return features.assign(later=features["wind_speed_100m"].shift(-40).ffill().fillna(0))


@pytest.mark.parametrize(
    "steps",
    [
        [WindFeatures(lags=(1, 10), tendency=True)],
        [WindFeatures(windows=["3D"])],
        [WindFeatures(), FunctionTransformer(with_later_wind)],
    ],
)
def test_features_that_look_far_do_not_depend_on_the_batches(steps):
    at_once = TrackingForecaster(make_pipeline(*steps, LINE), cv=2).fit(X[:N], Y[:N])
    in_parts = deepcopy(at_once)
    at_once.partial_fit(X[N:], 0.7 * Y[N:])
    for start in range(N, len(X), 48):
        in_parts.partial_fit(X[start : start + 48], 0.7 * Y[start : start + 48])
    assert_allclose(in_parts.changes_, at_once.changes_, atol=1e-9)


class Idle(TransformerMixin, BaseEstimator):
    def __init__(self, site=None, limit=None, capacity=None, time=None):
        self.site, self.limit, self.capacity, self.time = site, limit, capacity, time

    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return X


@pytest.mark.parametrize("wrapper", [TrackingForecaster, IntradayForecaster])
def test_a_steps_own_parameters_are_not_taken_for_the_farms(wrapper):
    def forecast(step):
        model = wrapper(make_pipeline(step, Climatology(bounds=(0, 1))), cv=2).fit(X[:N], Y[:N])
        model.partial_fit(X[N:-6], 0.6 * Y[N:-6])
        return model.predict_dist(X[-6:]).quantile([*LEVELS, 1])

    named = Idle(site="north", limit=0.1, capacity=0.2, time="morning")
    assert_allclose(forecast(named), forecast(Idle()))


def test_five_sources_give_the_lags_of_their_average():
    speeds = {f"nwp{k}_wind_speed": np.arange(30.0) + k for k in range(5)}
    features = WindFeatures().fit_transform(pd.DataFrame(speeds, X.index[:30]))
    assert_allclose(features["wind_speed_average_3h_after"][:-3], np.arange(27) + 5)
