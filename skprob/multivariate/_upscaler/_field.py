"""A random field on the globe: what makes a farm differ from its neighbours."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from skprob._data.sites import EARTH_RADIUS, PLACE
from skprob._data.validation import FloatArray
from skprob._runtime.parallel import map_row_chunks

_N_WAVES = 1000
_SHORTEST_SCALE = 1e-3  # km


def gaussian_field(
    sites: pd.DataFrame, length_scale: float, n_scenarios: int, seed: int
) -> FloatArray:
    """Draws ``(n_sites, n_scenarios)`` with correlation about ``exp(-distance / length_scale)``.

    The field is a sum of plane waves with random amplitudes. So a site's values depend on its
    place alone, whatever other sites there are, and the work grows only with their number.
    """
    # A stream apart from the copula's, which has the same seed.
    rng = np.random.default_rng(seed).spawn(1)[0]
    # The spectrum of the exponential is Cauchy: a normal vector over a half-normal number.
    divisors = ndtri(0.5 + (np.arange(_N_WAVES) + 0.5) / (2 * _N_WAVES))
    waves = rng.standard_normal((3, _N_WAVES)) / divisors / max(length_scale, _SHORTEST_SCALE)
    amplitudes = rng.standard_normal((2 * _N_WAVES, n_scenarios)) / np.sqrt(_N_WAVES)
    north, east = np.radians(sites[list(PLACE)].to_numpy()).T
    points = EARTH_RADIUS * np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )

    def draw(rows: slice) -> FloatArray:
        phases = points[rows] @ waves
        return np.hstack([np.cos(phases), np.sin(phases)]) @ amplitudes

    return map_row_chunks(draw, len(points), _N_WAVES, 2**18)
