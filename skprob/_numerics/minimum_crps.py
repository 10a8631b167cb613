"""Fitting a family of distributions whose two parameters are linear in some coefficients."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize

from skprob._numerics.arrays import FloatArray

# The least spread, in standard deviations of the target; a perfect forecast would drive it to 0.
MIN_SPREAD = 1e-5
_STEP = 1e-6


def centre_and_unit(values: FloatArray, weights: FloatArray | None) -> tuple[float, float]:
    """The mean and standard deviation, so that an optimiser sees no unit. The latter is never 0."""
    centre = float(np.average(values, weights=weights))
    deviation = float(np.sqrt(np.average((values - centre) ** 2, weights=weights)))
    return centre, deviation if deviation > 1e-12 * abs(centre) else abs(centre) or 1.0


def minimize_crps(
    row_crps: Callable[[FloatArray, FloatArray], FloatArray],
    designs: tuple[FloatArray, FloatArray],
    start: FloatArray,
    limits: Sequence[tuple[float | None, float | None]],
    weights: FloatArray | None,
    penalty: FloatArray | None = None,
) -> tuple[FloatArray, FloatArray]:
    """The coefficients of both `designs` that minimise the mean of `row_crps(first, second)`.

    `start`, `limits` and the quadratic form `penalty` cover both sets of coefficients, joined.
    """
    n_rows, split = designs[0].shape
    shares = np.full(n_rows, 1 / n_rows) if weights is None else weights / weights.sum()

    def objective(coefficients: FloatArray) -> tuple[float, FloatArray]:
        first, second = designs[0] @ coefficients[:split], designs[1] @ coefficients[split:]
        scores = row_crps(first, second)
        # Differences by row: two more evaluations, whatever the family and number of coefficients.
        by_first = row_crps(first + _STEP, second) - scores if split else np.zeros(n_rows)
        by_second = row_crps(first, second + _STEP) - scores
        gradient = np.append(shares * by_first @ designs[0], shares * by_second @ designs[1])
        pull = 0 * coefficients if penalty is None else penalty @ coefficients
        return shares @ scores + pull @ coefficients / 2, gradient / _STEP + pull

    options = {"ftol": 1e-8, "gtol": 1e-5, "maxiter": 200, "maxcor": 30}
    best = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=limits, options=options)
    return best.x[:split], best.x[split:]
