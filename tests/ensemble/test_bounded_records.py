"""The gate's records follow the one policy for later rows, in a bounded memory."""

import pickle
from copy import deepcopy

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression

from skprob import CSGERegressor
from skprob.ensemble import _records

HOURS = pd.date_range("2020-01-01", periods=4000, freq="h")
X = pd.DataFrame({"wind": np.random.default_rng(0).uniform(0, 16, len(HOURS))}, HOURS)
Y = X["wind"] / 16 + np.random.default_rng(1).normal(0, 0.1, len(HOURS))


def fitted():
    members = [("line", LinearRegression()), ("mean", DummyRegressor())]
    return CSGERegressor(members, feature_weights=None, cv=2).fit(X[:600], Y[:600])


def test_a_revised_row_replaces_the_old_one():
    right = fitted()
    wrong = deepcopy(right).partial_fit(X[600:700], Y[600:700] / 2)
    right.partial_fit(X[600:700], Y[600:700])
    assert not np.allclose(wrong.member_errors_, right.member_errors_)
    for rows in slice(650, 700), slice(590, 660):
        wrong.partial_fit(X[rows], Y[rows])
    assert_allclose(wrong.predict_weights(X[-24:]), right.predict_weights(X[-24:]))


def test_the_records_stop_growing_and_forgotten_rows_stay_forgotten(monkeypatch):
    monkeypatch.setattr(_records, "_LEAST_ROOM", 1000)
    model, sizes = fitted(), []
    for stop in 2000, 3000, 4000:
        model.partial_fit(X[stop - 1400 : stop], Y[stop - 1400 : stop])
        sizes.append(len(pickle.dumps(model)))
    assert max(sizes) < 1.01 * sizes[0]
    at_once = fitted().partial_fit(X[600:], Y[600:]).partial_fit(X[:900], Y[:900])
    assert_allclose(model.member_errors_, at_once.member_errors_)
