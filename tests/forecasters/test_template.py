"""The template for new forecasters, against a simulation whose answer is known."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.stats import norm

from templates.forecaster import MyForecaster


def test_it_finds_the_quantiles_of_a_line_with_normal_errors():
    rng = np.random.default_rng(0)
    wind = rng.uniform(4, 12, (5000, 1))
    model = MyForecaster().fit(wind, 3 * wind[:, 0] - 5 + rng.normal(0, 2, 5000))
    levels = [0.1, 0.5, 0.9]
    assert_allclose(model.predict([[10]], levels)[0], norm(25, 2).ppf(levels), atol=0.15)
