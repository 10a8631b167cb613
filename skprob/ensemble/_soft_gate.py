"""The weighting function of soft gating."""

import numpy as np
from numpy.typing import ArrayLike

from skprob._data.validation import FloatArray, as_floats, check_non_negative


def soft_gate(errors: ArrayLike, eta: float) -> FloatArray:
    r"""Turn the errors of competing models into weights that sum to one.

    .. math:: w_j = e_j^{-\eta} \Big/ \sum_k e_k^{-\eta}

    It is computed in logs, so the unit of the errors does not matter and no `eta` is too large.
    With `eta` above zero, models without error share all the weight.

    Parameters
    ----------
    errors : array-like of shape (..., n_models)
        Zero or more. NaN or infinity marks an absent model, which gets weight zero.
    eta : float
        0 gives equal weights, 1 weights by the inverse error, and infinity picks the best model.

    Returns
    -------
    ndarray of the shape of `errors`

    References
    ----------
    Gensler (2019), *Wind Power Ensemble Forecasting*, equation 4.5.

    Examples
    --------
    >>> from skprob.ensemble import soft_gate
    >>> soft_gate([0.2, 0.3, 0.38, 0.42], eta=2).round(2)
    array([0.51, 0.23, 0.14, 0.12])
    """
    check_non_negative(eta, "eta", allow_infinity=True)
    values = as_floats(errors, "errors")
    if values.ndim == 0 or (values < 0).any():
        raise ValueError("errors must hold a value of zero or more for each model, such as a CRPS.")
    present = np.isfinite(values)
    if empty := np.count_nonzero(~present.any(axis=-1)):
        raise ValueError(f"{empty} rows of errors have no finite value, so no model to weight.")
    least = np.min(values, axis=-1, keepdims=True, where=present, initial=np.inf)
    with np.errstate(all="ignore"):
        excess = np.log(values) - np.log(least)
        shares = present * np.where((excess > 0) & (eta > 0), np.exp(-eta * excess), 1.0)
    return shares / shares.sum(axis=-1, keepdims=True)
