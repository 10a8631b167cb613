"""Every form against its CDF, written independently and integrated numerically."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skprob.distributions import cramer_distances
from tests.distributions.forms import FORMS, integrate, observations

every_form = pytest.mark.parametrize("form", FORMS)


@every_form
@given(data=st.data(), y=observations)
def test_crps(form, data, y):
    known = data.draw(FORMS[form])
    expected = integrate(lambda t: (known.cdf(t) - (t >= y)) ** 2, np.r_[known.breaks, y])
    assert known.forecast.crps(y)[0] == pytest.approx(expected, abs=known.tolerance)


@every_form
@given(data=st.data(), y=observations)
def test_cdf_and_point_mass(form, data, y):
    known = data.draw(FORMS[form])
    at, below = known.cdf(np.array([y, np.nextafter(y, -9)]))
    assert known.forecast.cdf(y)[0] == pytest.approx(at, abs=1e-9)
    assert known.forecast.point_mass(y)[0] == pytest.approx(at - below, abs=1e-6)


@every_form
@given(data=st.data())
def test_mean_and_variance(form, data):
    known = data.draw(FORMS[form])
    least = known.breaks.min()
    first = integrate(lambda t: 1 - known.cdf(t), known.breaks)
    second = integrate(lambda t: 2 * (t - least) * (1 - known.cdf(t)), known.breaks)
    assert known.forecast.mean()[0] == pytest.approx(least + first, abs=1e-7)
    assert known.forecast.std()[0] ** 2 == pytest.approx(second - first**2, abs=1e-6)


@every_form
@given(data=st.data(), u=st.integers(1, 199).map(lambda n: n / 200))
def test_ppf_inverts_the_cdf(form, data, u):
    known = data.draw(FORMS[form])
    y = known.forecast.ppf(u)[0]
    below, above = known.cdf(np.array([y - 1e-9, y + 1e-9]))
    assert below - 1e-6 <= u <= above + 1e-6


@pytest.mark.parametrize("form", ["quantiles", "normals", "betas", "densities"])
@given(data=st.data(), y=st.integers(-5, 15).map(lambda n: n / 10 + 0.0137))
def test_pdf_is_the_slope_of_the_cdf(form, data, y):
    known = data.draw(FORMS[form])
    slope = np.diff(known.cdf(np.array([y - 1e-6, y + 1e-6])))[0] / 2e-6
    assert known.forecast.pdf(y)[0] == pytest.approx(slope, rel=1e-5, abs=1e-6)


@given(first=st.one_of(*FORMS.values()), second=st.one_of(*FORMS.values()))
def test_cramer_distance(first, second):
    breaks = np.r_[first.breaks, second.breaks]
    expected = integrate(lambda t: (first.cdf(t) - second.cdf(t)) ** 2, breaks)
    distances = cramer_distances([first.forecast, second.forecast])[0]
    np.testing.assert_allclose(distances, [[0, expected], [expected, 0]], atol=3e-4)
