"""The likelihood of a mixture of censored normal kernels, with its derivatives."""

import numpy as np
from scipy.special import log_ndtr

from skprob._data.validation import FloatArray

# A floor under each row's likelihood, so that a few outages cannot widen every kernel.
_FLOOR = 1e-5
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


def log_likelihood(
    errors: FloatArray, scale: FloatArray, shares: FloatArray, side: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Each row's log likelihood, and its derivatives by the centres, the scale and the logits.

    `errors`, the observation less each kernel's centre, and the kernels' `shares` are
    ``(n, m)``. `side` is -1 for an observation on the lower bound, 1 on the upper and else 0.
    """
    z = errors / scale[:, np.newaxis]
    log_kernel = -(z**2) / 2 - _LOG_ROOT_TWO_PI
    pull = z.copy()
    censored = side != 0
    sign = -side[censored, np.newaxis]
    log_mass = log_ndtr(sign * z[censored])
    pull[censored] = -sign * np.exp(np.minimum(log_kernel[censored] - log_mass, 50))
    log_kernel -= np.log(scale)[:, np.newaxis]
    log_kernel[censored] = log_mass

    posterior = shares * np.exp(log_kernel)
    likelihood = posterior.sum(axis=1) + _FLOOR
    posterior /= likelihood[:, np.newaxis]
    explained = posterior.sum(axis=1)
    pull *= posterior
    by_scale = ((pull * z).sum(axis=1) - explained * ~censored) / scale
    by_logit = posterior - shares * explained[:, np.newaxis]
    return np.log(likelihood), pull / scale[:, np.newaxis], by_scale, by_logit
