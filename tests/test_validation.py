"""Values that only a cast would turn into real numbers are refused."""

import numpy as np
import pandas as pd
import pytest

from skprob import Climatology, CopulaForecaster, metrics
from skprob.distributions import Normal, Samples

TIMES = pd.date_range("2024-01-01", periods=30, freq="h")
X = np.ones((30, 1))
FORECAST = Normal(np.zeros(30), 1)
USES = {
    "observations": lambda values: metrics.crps(values, FORECAST),
    "point forecast": lambda values: metrics.bias(X[:, 0], values),
    "weights": lambda values: metrics.crps(X[:, 0], FORECAST, sample_weight=values),
    "members": lambda values: Samples(pd.DataFrame({"a": X[:, 0], "b": values})),
    "target": lambda values: Climatology().fit(X, values),
    "targets": lambda values: CopulaForecaster(Climatology()).fit(X, pd.DataFrame({"a": values})),
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(
    ("values", "held"),
    [
        (TIMES, "timestamps"),
        (TIMES.to_numpy(), "timestamps"),
        (pd.Series(TIMES.tz_localize("UTC")), "timestamps"),
        (TIMES - TIMES[0], "durations"),
        (np.full(30, 1j), "complex numbers"),
    ],
)
def test_values_that_are_not_real_numbers_are_refused(use, values, held):
    with pytest.raises(ValueError, match=f"holds {held}"):
        USES[use](values)
