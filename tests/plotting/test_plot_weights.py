import numpy as np
import pandas as pd
import pytest

from skprob.plotting import plot_weights

pyplot = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def table(first, index=None):
    return pd.DataFrame({"_icon/$gbt$": first, "gfs/gbt": 1 - np.asarray(first)}, index=index)


def top_of_first_band(ax):
    corners = pd.DataFrame(ax.collections[0].get_paths()[0].vertices)
    return corners.groupby(0)[1].max()


def test_weights_are_averaged_at_each_value():
    by = pd.Series(pd.to_timedelta([24, 1, 1, 2, None], unit="h"), name="lead")
    ax = plot_weights(table([0.1, 0.9, 0.7, 0.5, 0.0]), by=by)
    assert top_of_first_band(ax).to_dict() == pytest.approx({1: 0.8, 2: 0.5, 24: 0.1})
    assert ax.get_xlabel() == "lead"
    assert [t.get_text() for t in ax.get_legend().texts] == ["gfs/gbt", r"_icon/\$gbt\$"]


def test_many_values_are_binned():
    wind = np.random.default_rng(0).uniform(size=500)
    top = top_of_first_band(plot_weights(table(wind), by=wind))
    assert len(top) == 20
    np.testing.assert_allclose(top, top.index)


def test_nothing_is_drawn_across_a_gap_and_a_lone_row_shows():
    hours = pd.Timestamp("2024-01-01") + pd.to_timedelta([0, 1, 2, 10, 20, 21], unit="h")
    ax = plot_weights(table([0.2, 0.2, 0.2, 0.7, 0.2, 0.2], hours))
    assert sum(len(path.vertices) > 0 for path in ax.collections[0].get_paths()) >= 2
    assert ax.collections[2].get_segments()[0][:, 1].tolist() == [0, 0.7]


@pytest.mark.parametrize(
    ("weights", "by", "message"),
    [
        (table([0.1, 0.2], [5, 5]), None, "lead_hours"),
        (table([0.1, 0.2]), [1, 2, 3], "each of the 2 rows"),
        (table([10, 20]), None, "between 0 and 1"),
        (np.ones((2, 1)), None, "predict_weights"),
    ],
)
def test_bad_input(weights, by, message):
    with pytest.raises((ValueError, TypeError), match=message):
        plot_weights(weights, by=by)
