"""Learning by timestamp, on an estimator that only adds up what it is shown."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import BaseEstimator

from skprob._data.tables import check_table
from skprob._online.stored_table import StoredTable
from skprob.operation._learner import LearnsByTimestamp, check_measurements

pytestmark = pytest.mark.filterwarnings("ignore:The history has")


class Adder(LearnsByTimestamp, BaseEstimator):
    """Sums the measurements since fit, and a feature that needs each row's neighbours."""

    def fit(self, X, y, sample_weight=None):
        table = check_table(self, X, reset=True)
        self._begin(table, check_measurements(y, table), sample_weight)
        self.closed_ = self.total_ = np.zeros(2)
        return self

    def _note(self, update):
        wind = pd.DataFrame(update.X).iloc[:, 0]
        return wind.rolling(5, center=True, min_periods=1).max().to_numpy()[:, None]

    def _learn(self, closed, still_open):
        def total(rows):
            return np.array([rows.y @ rows.weights, rows.notes.sum()])

        self.closed_ = self.closed_ + total(closed)
        self.total_ = self.closed_ + total(still_open)


def farm(days, zone="Europe/Berlin"):
    index = pd.date_range("2024-03-20", periods=24 * days, freq="h", tz=zone)
    wind, power = np.random.default_rng(0).integers(1, 100, (2, len(index))).astype(float)
    return pd.DataFrame({"wind": wind}, index=index), pd.Series(power, index=index)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 200), st.integers(1, 90), st.booleans()), max_size=6))
def test_only_the_set_of_rows_matters(pieces):
    X, y = farm(12)
    model = Adder().fit(X[:48], y[:48])
    for start, length, patchy in pieces:
        rows = slice(start, start + length)
        model.partial_fit(X[rows], y[rows].where((y[rows] > 50) | (not patchy)))
    model.partial_fit(X[::-1], y[::-1])
    around = X["wind"].rolling(5, center=True, min_periods=1).max()
    assert model.total_.tolist() == [y[48:].sum(), around[48:].sum()]
    assert model.learned_until_ == X.index[-1]
    assert str(model.learned_until_.tz) == "Europe/Berlin"


def test_nothing_new_changes_nothing():
    X, y = farm(60)
    model = Adder().fit(X[:48], y[:48]).partial_fit(X[:-24], y[:-24])
    before = pickle.dumps(model)
    model.partial_fit(X[:-24], y[:-24]).partial_fit(X[-24:], y[-24:] * np.nan)
    model.partial_fit(X[-24:], y[-24:], sample_weight=np.zeros(24))
    assert pickle.dumps(model) == before


def test_a_gap_is_filled_months_later_and_the_size_is_bounded():
    X, y = farm(300)
    patchy = y.mask((y.index.month == 4) & (y.index.day == 9))
    model = Adder().fit(X[:48], y[:48]).partial_fit(X[:2400], patchy[:2400])
    size = len(pickle.dumps(model))
    assert model.partial_fit(X, y).partial_fit(X, y).total_[0] == y[48:].sum()
    assert len(pickle.dumps(model)) < 1.05 * size + 2 * (len(X) - 2400)  # Bytes a row.


@pytest.mark.parametrize("column", ["site", "issue_time"])
def test_sites_and_runs_at_one_time_arrive_apart(column):
    X, y = farm(4)
    labels = ["a", "b"] if column == "site" else X.index[0] - pd.to_timedelta([6, 12], unit="h")
    first, second = (X.assign(**{column: label}) for label in labels)
    model = Adder().fit(pd.concat([first[:24], second[:24]]), np.tile(y[:24], 2))
    for table in (first, second, second, first):
        model.partial_fit(table[24:], y[24:])
    assert model.total_[0] == 2 * y[24:].sum()


def test_a_run_that_turns_up_late_does_not_teach_a_measurement_again():
    X, y = farm(4)
    early, late = (X.assign(issue_time=X.index[0] - pd.Timedelta(hours=h)) for h in (12, 6))
    model = Adder().fit(early[:24], y[:24]).partial_fit(early[:48], y[:48])
    model.partial_fit(pd.concat([late, early]), np.tile(y, 2))
    assert model.total_[0] == y[24:].sum()


def test_copies_of_a_row_count_once_and_other_rows_of_its_time_count():
    X, y = farm(2)
    table = pd.concat([X[24:], X[24:], X[24:] + 1])
    model = Adder().fit(X[:24], y[:24])
    for _ in range(2):
        assert model.partial_fit(table, np.tile(y[24:], 3)).total_[0] == 2 * y[24:].sum()


def test_rows_without_timestamps_follow_each_other():
    X, y = (part.to_numpy() for part in farm(2))
    model = Adder().fit(X[:24], y[:24]).partial_fit(X[24:30], y[24:30]).partial_fit(X[30:], y[30:])
    assert model.total_[0] == y[24:].sum()
    assert model.learned_until_ is None


def test_other_clocks_are_converted_or_refused():
    X, y = farm(3)
    model = Adder().fit(X[:24], y[:24]).partial_fit(X[:48], y[:48])
    assert model.partial_fit(X.tz_convert("UTC"), y.to_numpy()).total_[0] == y[24:].sum()
    with pytest.raises(ValueError, match="time zone"):
        model.partial_fit(X.tz_localize(None), y.to_numpy())
    with pytest.raises(ValueError, match="had timestamps"):
        model.partial_fit(X.reset_index(drop=True), y.to_numpy())


def test_a_stored_table_comes_back_and_names_no_pandas_class():
    times = pd.date_range("2024-10-27", periods=4, freq="h", tz="Europe/Berlin", unit="us")
    times = pd.DatetimeIndex(times, freq=None)
    table = pd.DataFrame(
        {
            "wind": [1.0, np.nan, 3, 4],
            "state": pd.Categorical(["on", "off", None, "on"]),
            "issue_time": times.tz_convert("+02:00"),
            "lead": pd.to_timedelta([1, 2, 3, 4], unit="h").as_unit("us"),
        },
        index=pd.MultiIndex.from_arrays([list("abab"), times], names=["site", "time"]),
    )
    stored = pickle.dumps(StoredTable(table[:1]).joined(StoredTable(table[1:])))
    pd.testing.assert_frame_equal(pickle.loads(stored).restored(), table)
    assert b"pandas" not in stored
