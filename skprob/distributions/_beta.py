"""The beta distribution."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from skprob._data.tables import row_index
from skprob._data.validation import Bounds, FloatArray, check_bounds
from skprob.distributions._base import Distribution, per_row_parameters
from skprob.distributions._extremes import unless_extreme
from skprob.distributions._normal import Normal

# With both shapes above this the beta is normal to 1e-5, and its own functions lose more.
_NORMAL_FROM = 1e10
_SHAPE_RANGE = (1e-100, 1e100)  # Beyond it SciPy's incomplete beta function fails.


class Beta(Distribution):
    """A beta distribution stretched over the bounds. Its CRPS is in closed form.

    It has no point masses; a `Mixture` with `Samples` at the bounds adds them.

    Parameters
    ----------
    a, b : float or array-like of shape (n,)
        The positive shape parameters; the mean lies ``a / (a + b)`` of the way up.
    bounds : tuple of float, default=(0, 1)
        Both limits of the quantity.
    index : pandas.Index, optional
        Labels of the rows; by default those of `a`.

    See Also
    --------
    Normal : Can put mass on the bounds.

    Examples
    --------
    >>> from skprob.distributions import Beta
    >>> Beta(2, 6, bounds=(0, 50)).mean()
    array([12.5])
    """

    _per_row = ("a", "b")
    _shared = ("bounds",)

    def __init__(
        self, a: ArrayLike, b: ArrayLike, bounds: Bounds = (0, 1), *, index: pd.Index | None = None
    ) -> None:
        self.a, self.b = per_row_parameters(a=a, b=b)
        if (self.a <= 0).any() or (self.b <= 0).any():
            raise ValueError("The shape parameters a and b must be positive.")
        if (np.clip([self.a, self.b], *_SHAPE_RANGE) != [self.a, self.b]).any():
            raise ValueError(
                f"The shape parameters a and b must lie within {_SHAPE_RANGE}. Beyond that a beta "
                "is point masses: use Samples."
            )
        self.bounds = check_bounds(bounds)
        if not np.isfinite(self.bounds).all():
            raise ValueError(f"Beta needs both bounds, such as (0, capacity); got {bounds!r}.")
        self._set_index(row_index(a) if index is None else index)

    @property
    def _span(self) -> float:
        return self.bounds[1] - self.bounds[0]

    @property
    def _shapes(self) -> tuple[FloatArray, FloatArray]:
        return self.a[:, np.newaxis], self.b[:, np.newaxis]

    @property
    def _extreme(self) -> np.ndarray:
        return np.minimum(self.a, self.b) > _NORMAL_FROM

    def _stand_in(self) -> Normal:
        return Normal(self._mean(), np.sqrt(self._variance()), self.bounds)

    def _share(self, y: FloatArray) -> FloatArray:
        return np.clip((y - self.bounds[0]) / self._span, 0, 1)

    def _stretch(self, share: FloatArray) -> FloatArray:
        return np.minimum(self.bounds[0] + self._span * share, self.bounds[1])

    @unless_extreme
    def _ppf(self, u: FloatArray) -> FloatArray:
        return self._stretch(special.betaincinv(*self._shapes, u))

    @unless_extreme
    def _cdf(self, y: FloatArray, strict: bool) -> FloatArray:
        return special.betainc(*self._shapes, self._share(y))

    @unless_extreme
    def _pdf(self, y: FloatArray) -> FloatArray:
        (a, b), x = self._shapes, self._share(y)
        log_pdf = special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b)
        with np.errstate(over="ignore"):
            return np.where(y == np.clip(y, *self.bounds), np.exp(log_pdf) / self._span, 0.0)

    def _mean(self) -> FloatArray:
        return self._stretch(self.a / (self.a + self.b))

    def _variance(self) -> FloatArray:
        total = self.a + self.b
        return self._span**2 * (self.a / total) * (self.b / total) / (total + 1)

    @unless_extreme
    def _crps(self, y: FloatArray) -> FloatArray:
        a, b, x = self.a, self.b, self._share(y)
        # 2 B(2a, 2b) / (a B(a, b)^2), by the duplication formula: large logarithms would cancel.
        pairs = special.poch(b, 0.5) / special.poch(a + b, 0.5) / special.poch(a + 0.5, 0.5)
        pairs /= np.sqrt(np.pi)
        inside = x * (2 * special.betainc(a, b, x) - 1)
        inside += a / (a + b) * (1 - 2 * special.betainc(a + 1, b, x) - pairs)
        return self._span * inside + np.abs(y - np.clip(y, *self.bounds))

    def _knot_values(self) -> FloatArray:
        # The inverse CDF is slow, so place knots by the mean and spread of the logit instead.
        # The even ones serve U shapes, whose logit is very wide.
        a, b = self._shapes
        centre = special.digamma(a) - special.digamma(b)
        spread = np.sqrt(special.polygamma(1, a) + special.polygamma(1, b))
        fitted = centre + spread * np.sinh(np.linspace(-3.7, 3.7, 321))
        even = np.broadcast_to(np.linspace(-8, 8, 129), (len(self), 129))
        return self._stretch(special.expit(np.sort(np.hstack([fitted, even]), axis=1)))
