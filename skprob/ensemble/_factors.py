"""The six factors of a member's weight (Gensler 4.9 and 4.10), each with an eta of its own.

As an array the etas are ``eta[aspect, contest]``. The aspect is the kind of skill, and the contest
is between the weather models or between the power models on one.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.validation import FloatArray, check_choice, check_non_negative

GLOBAL, LEAD, LOCAL = range(3)
WEATHER, POWER = range(2)
# In the kernels' order.
FACTORS = (
    "weather_global",
    "power_global",
    "weather_lead",
    "power_lead",
    "weather_local",
    "power_local",
)


def by_aspect(eta: FloatArray) -> FloatArray:
    """A view of the six etas as ``[aspect, contest]``."""
    return eta.reshape(3, 2)


def check_eta(eta: Any) -> FloatArray:
    """The six etas that the user has fixed, NaN for those to tune."""
    if eta is None:
        eta = {}
    given = eta if isinstance(eta, Mapping | pd.Series) else dict.fromkeys(FACTORS, eta)
    for name, value in given.items():
        check_choice(name, "A key of eta", FACTORS)
        check_non_negative(value, f"eta[{name!r}]" if given is eta else "eta")
    return np.minimum([given.get(name, np.nan) for name in FACTORS], 1e300)
