"""How the errors' bias and spread change along the power curve.

The regression gives the cube root of power one spread in any wind. In truth it is about twice as
large in light wind as near full power, and a cubic cannot follow the curve's flat top.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr

from skprob._data.validation import FloatArray

_KNOT_LEVELS = np.linspace(0.03, 0.97, 7)
# The pull of each knot towards the regression's own errors, in runs.
_PRIOR_RUNS = 3.0


def fit_profile(
    expected: FloatArray, errors: FloatArray, side: FloatArray, weights: FloatArray
) -> FloatArray:
    """Three rows: knots in `expected`, and the bias and the log spread of `errors` there.

    The arguments have a row for each run. `errors` are in the regression's standard deviations,
    NaN where unmeasured, and censored from below where `side` is 1 and from above where it is -1.
    """
    known = ~np.isnan(errors)
    shares = np.broadcast_to(weights[:, np.newaxis] / errors.shape[1], errors.shape)[known]
    expected, errors, side = expected[known], errors[known], side[known]
    knots = np.unique(np.quantile(expected, _KNOT_LEVELS))
    basis = np.array([np.interp(expected, knots, hat) for hat in np.eye(len(knots))])
    censored = side != 0

    def misfit(point: FloatArray) -> tuple[float, FloatArray]:
        bias, log_spread = point.reshape(2, -1) @ basis
        spread = np.exp(log_spread)
        z = (errors - bias) / spread
        loss, slope = z**2 / 2 + log_spread, z.copy()
        inward = (side * z)[censored]
        loss[censored] = -log_ndtr(inward)
        hazard = np.exp(loss[censored] - inward**2 / 2) / np.sqrt(2 * np.pi)
        slope[censored] = -side[censored] * hazard
        gradient = np.array([-slope / spread, ~censored - slope * z]) * shares @ basis.T
        prior = _PRIOR_RUNS * point
        return shares @ loss + prior @ point / 2, gradient.ravel() + prior

    start = np.zeros(2 * len(knots))
    best = minimize(misfit, start, jac=True, method="L-BFGS-B", bounds=[(-3, 3)] * len(start))
    return np.vstack([knots, best.x.reshape(2, -1)])


def read_profile(profile: FloatArray, expected: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The bias and the spread at each expected value."""
    knots, bias, log_spread = profile
    return np.interp(expected, knots, bias), np.exp(np.interp(expected, knots, log_spread))
