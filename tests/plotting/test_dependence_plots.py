import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError

from skprob import Climatology, CopulaForecaster
from skprob.copulas import GaussianCopula, IndependenceCopula
from skprob.datasets import make_wind_farms
from skprob.multivariate import site_distances
from skprob.plotting import plot_correlation, plot_correlation_by_distance, plot_sites

pyplot = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def model():
    farms = make_wind_farms(3, n_days=20, capacity=[10, 20, 40], random_state=0)
    names = {"farm1": r"$\broken{$"}
    model = CopulaForecaster(Climatology(), sites=farms.sites.rename(names), cv=2)
    return model.fit(farms.X, farms.y.rename(columns=names))


def test_the_matrix_is_drawn_with_names_as_text(model):
    ax = plot_correlation(model)
    ax.figure.canvas.draw()
    np.testing.assert_array_equal(ax.images[0].get_array(), model.copula_.correlation_)
    assert [label.get_text() for label in ax.get_yticklabels()][1:] == ["farm2", "farm3"]


def test_pairs_and_the_fitted_curve(model):
    ax = plot_correlation_by_distance(model)
    pairs = np.triu_indices(3, 1)
    distances, correlations = ax.collections[0].get_offsets().T
    np.testing.assert_allclose(distances, site_distances(model.sites)[pairs])
    np.testing.assert_allclose(correlations, model.copula_.sample_correlations_["sites"][pairs])
    x, y = ax.lines[0].get_data()
    np.testing.assert_allclose(y, np.exp(-x / model.copula_.length_scale_))


def test_choice_between_sites_and_leads():
    U = np.random.default_rng(0).random((30, 6))
    copula = GaussianCopula().fit(U, sites=["a", "b"], leads=[1, 2, 3])
    assert plot_correlation(copula, between="leads").images[0].get_array().shape == (3, 3)
    assert plot_correlation_by_distance(copula, between="leads").get_xlabel() == "Lag (h)"
    with pytest.raises(ValueError, match="knows no distances"):
        plot_correlation_by_distance(copula)


def test_the_map_tells_references_from_targets(model):
    _, ax = pyplot.subplots()
    assert plot_sites(model.sites, ["farm2", "farm3"], ax=ax) is ax
    references, targets = ax.collections
    np.testing.assert_allclose(references.get_offsets(), model.sites[["longitude", "latitude"]][1:])
    np.testing.assert_allclose(references.get_sizes() / targets.get_sizes(), [2, 4])
    with pytest.raises(ValueError, match="no row for"):
        plot_sites(model.sites, ["farm9"])


def test_the_names_of_close_sites_do_not_overlap():
    places = {"latitude": [0, 0, 0.01, -0.2, -0.21, 5], "longitude": [0, 0, 0.02, 0, -0.3, 5]}
    ax = plot_sites(pd.DataFrame(places, [f"long name {number}" for number in range(6)]))
    ax.figure.canvas.draw()
    boxes = [pyplot.Text.get_window_extent(text) for text in ax.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 6


@pytest.mark.parametrize("longitudes", [[179, -179], [359, 1]])
def test_neighbours_across_a_meridian_stay_together(longitudes):
    ax = plot_sites(pd.DataFrame({"latitude": [0, 1], "longitude": longitudes}))
    assert np.ptp(ax.collections[0].get_offsets()[:, 0]) == 2


def test_models_without_a_matrix(model):
    with pytest.raises(TypeError, match="no correlation matrix"):
        plot_correlation(model.with_copula(IndependenceCopula()))
    with pytest.raises(NotFittedError):
        plot_correlation(GaussianCopula())
