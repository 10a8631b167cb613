"""Random numbers from any kind of seed."""

from typing import TypeAlias

import numpy as np
from sklearn.utils import check_random_state

Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None


def check_rng(random_state: Seed) -> np.random.Generator:
    """A NumPy generator from any kind of seed; None follows `numpy.random.seed`."""
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(check_random_state(random_state).randint(2**31 - 1))
    return np.random.default_rng(random_state)


def draw_seed(random_state: Seed) -> int:
    """An integer to store at fit, so that predicting changes no state."""
    return int(check_rng(random_state).integers(2**31 - 1))
