"""Trajectories of power from trajectories of wind speed."""

import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, check_scalar
from sklearn.utils.validation import check_is_fitted
from tqdm import tqdm

from skprob._data.tables import Column, Table, as_table, check_features, row_index
from skprob._data.time import time_order
from skprob._data.validation import (
    Bounds,
    FloatArray,
    Seed,
    check_bounds,
    check_choice,
    check_enough_rows,
    check_memory,
    check_target,
    draw_seed,
    weights_or_ones,
)
from skprob._runtime.parallel import map_row_chunks
from skprob._runtime.warnings import users_level
from skprob.base import ForecasterMixin
from skprob.distributions import Scenarios
from skprob.multivariate._bayesian._banded import correlate, marginal_scales, mean_precision
from skprob.multivariate._bayesian._gibbs import copula_chain, regression_chain, split_r_hat
from skprob.multivariate._bayesian._path_shape import fit_path_shape, reshaped
from skprob.multivariate._bayesian._profile import fit_profile, read_profile
from skprob.multivariate._bayesian._speeds import (
    POWERS,
    fit_speed_smoothing,
    lead_speeds,
    present_leads,
    speed_columns,
)
from skprob.multivariate._drawing import row_keys, shuffle_scenarios
from skprob.multivariate._marginals import output_names
from skprob.multivariate._smoothing import along_leads

# The priors add one observation of variance 1. In a unit where errors are this large, that is
# little even beside the step from one hour's error to the next.
_ERROR_IN_PRIOR_UNITS = 3.0
_MIXED_BELOW = 1.1
_MIN_ROWS = 5
# With one earlier lead, the correlation that suits neighbours fades too slowly over a day.
_FURTHER_LEADS = 2
_TRIAL_SCENARIOS, _TRIAL_ROWS, _TRIAL_GROUP = 200, 400, 25


class BayesianTrajectoryForecaster(ForecasterMixin, BaseEstimator):
    r"""Scenarios of power over lead times, from a Bayesian regression on wind speed.

    A row is one weather run. With the speed :math:`x_t` at lead :math:`t`,

    .. math:: y_t^{1/3} = \beta_{0t} + \beta_{1t} x_t + \beta_{2t} x_t^3 + \epsilon_t,
              \qquad \epsilon \sim N(0, K^{-1}).

    The errors' precision :math:`K`, and the prior precision of the coefficients along the leads,
    are banded and have G-Wishart priors. A Gibbs sampler draws from the posterior. Power at a
    bound counts as censored there, and a missing measurement as unknown. The priors are set in
    units taken from the data, so the units of `X` and `y` do not matter.

    Parameters
    ----------
    structure : {"independent_errors", "full", "independent"}, default="independent_errors"
        "full" links neighbouring leads in both coefficients and errors, "independent_errors"
        in the coefficients only, and "independent" in neither. "full" learns much of its slopes
        from the changes between leads, which weather forecasts often mistime, so its single
        leads tend to be less accurate.
    copula : bool, default=True
        Take the dependence from a second stage: a banded Gaussian copula of the training rows'
        normal scores. Without it, only "full" gives realistic paths.
    recalibrate : bool, default=True
        Mend what makes the paper's sums too wide and its ramps too frequent, as far as the
        training rows ask for it. Speeds are averaged along the leads, and the errors' bias and
        spread change along the power curve. The copula looks two leads further back, and its
        paths are made as smooth as the measured ones. False gives the model of the paper.
    band_width : int, default=1
        How many earlier leads each lead depends on.
    bounds : tuple of (float or None), optional
        The limits of power, such as ``(0, capacity)``.
    columns : dict, optional
        ``{lead: [columns of X]}``, whose mean is the lead's speed, as over ensemble members. By
        default `X` has one column for each column of `y`, in the same order.
    n_draws : int, default=1000
        Posterior draws kept.
    n_burn_in : int, default=300
        Draws discarded before them.
    n_scenarios : int, default=1000
    random_state : int, RandomState or Generator, optional
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    names_ : list
        The leads: the columns of ``y``.
    coef_ : ndarray of shape (n_leads, 3)
        The posterior mean of the coefficients of 1, :math:`x` and :math:`x^3`.
    coef_draws_ : ndarray of shape (n_draws, n_leads, 3)
    precision_ : ndarray of shape (n_leads, n_leads)
        The posterior mean of :math:`K`.
    error_profile_ : ndarray of shape (3, n_knots) or None
        With `recalibrate`: values of the expected cube root, and the errors' bias and log spread
        at each, in the regression's standard deviations.
    speed_smoothing_, smoothing_ : float
        Speeds, and the copula's scores, are averaged with the weight ``smoothing ** k`` at ``k``
        leads away.
    damping_ : float
        The share of a path's mean score that is taken away, so that smoothing does not widen sums.
    max_speeds_ : ndarray of shape (n_leads,)
        The highest speed in training. A stronger wind is forecast as this one.
    r_hat_ : float
        The largest split R-hat of the coefficients and log precisions. Above 1.1, `fit` warns
        that the chain has not mixed.

    See Also
    --------
    CopulaForecaster : Paths from any forecaster and features.
    skprob.preprocessing.to_wide : Makes the tables that it takes.

    References
    ----------
    Thorarinsdottir, Løland and Lenkoski, "Probabilistic forecasting of temporal trajectories of
    regional power production, part 1: wind", section 3.

    Examples
    --------
    >>> import numpy as np
    >>> from skprob import BayesianTrajectoryForecaster
    >>> from skprob.datasets import make_wind_farms
    >>> from skprob.preprocessing import to_wide
    >>> X, y = make_wind_farms(n_days=100, return_X_y=True, random_state=0)
    >>> speed, power = to_wide(np.hypot(X["u100"], X["v100"]), y, closed="right")
    >>> model = BayesianTrajectoryForecaster(bounds=(0, 1), random_state=0).fit(speed, power)
    >>> model.predict_dist(speed[:2])
    Scenarios(rows=2, scenarios=1000, outputs=24)
    """

    def __init__(
        self,
        structure: str = "independent_errors",
        *,
        copula: bool = True,
        recalibrate: bool = True,
        band_width: int = 1,
        bounds: Bounds = None,
        columns: Mapping[Hashable, Sequence[Column]] | None = None,
        n_draws: int = 1000,
        n_burn_in: int = 300,
        n_scenarios: int = 1000,
        random_state: Seed = None,
        verbose: bool = False,
    ) -> None:
        self.structure = structure
        self.copula = copula
        self.recalibrate = recalibrate
        self.band_width = band_width
        self.bounds = bounds
        self.columns = columns
        self.n_draws = n_draws
        self.n_burn_in = n_burn_in
        self.n_scenarios = n_scenarios
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Sample the posterior. `X` is wind speed and `y` power, NaN allowed, by lead time."""
        check_choice(self.structure, "structure", ["full", "independent_errors", "independent"])
        check_choice(self.copula, "copula", [True, False])
        check_choice(self.recalibrate, "recalibrate", [True, False])
        for name, least in {"band_width": 1, "n_draws": 4, "n_burn_in": 0}.items():
            check_scalar(getattr(self, name), name, Integral, min_val=least)
        table = as_table(X)
        features = check_features(self, table, reset=True, allow_nan=True)
        target = check_target(y, table, self.bounds, multi_output=True, sample_weight=sample_weight)
        self.names_ = output_names(y, target.shape[1], self.columns)
        self.columns_ = speed_columns(table, self.columns, self.names_)
        self.bounds_ = check_bounds(self.bounds)
        self.seed_ = draw_seed(self.random_state)

        target, speeds = self._padded(table, target), self._speeds(table, features)
        weights = weights_or_ones(sample_weight, table)
        measured = ~np.isnan(target) & (weights[:, np.newaxis] > 0)
        scarce = measured.sum(axis=0).argmin()
        check_enough_rows(measured[:, scarce].sum(), _MIN_ROWS, f"Lead {self.names_[scarce]!r}")
        order = time_order(table)
        used = order[measured[order].any(axis=1)]
        speeds, target, weights = speeds[used], target[used], weights[used]
        self.speed_smoothing_ = self.smoothing_ = self.damping_ = 0.0
        if self.recalibrate:
            self.speed_smoothing_ = fit_speed_smoothing(speeds, np.cbrt(target), weights)
        speeds = along_leads(speeds, self.speed_smoothing_)
        self.max_speeds_ = np.where(measured[used], speeds, 0).max(axis=0)
        self._sample(speeds, target, weights)
        if self.recalibrate and self.copula:
            trial = slice(None, None, -(-len(used) // _TRIAL_ROWS))
            self.smoothing_, self.damping_ = fit_path_shape(
                partial(self._trial_paths, speeds[trial]),
                np.clip(target[trial], *self.bounds_),
                weights[trial],
            )
        return self

    def predict_dist(self, X: Any) -> Scenarios:
        """Scenarios over the leads, for each row of wind speeds."""
        check_is_fitted(self, "coef_draws_")
        check_scalar(self.n_scenarios, "n_scenarios", Integral, min_val=1)
        table = as_table(X)
        speeds = self._speeds(table, check_features(self, table, reset=False, allow_nan=True))
        # Beyond the data the cubic turns down, and would forecast no power for a strong wind.
        speeds = np.minimum(along_leads(speeds, self.speed_smoothing_), self.max_speeds_)
        present, keys = self._present(table), row_keys(table)
        shape = (self.n_scenarios, len(self.names_))
        check_memory((len(table), *shape), "Use fewer scenarios, or a slice of rows at a time.")

        paths = self._paths(self.seed_, self.n_scenarios, self.smoothing_, self.damping_)

        def forecast(rows: slice) -> FloatArray:
            power = paths(speeds[rows]) * present[rows, np.newaxis]
            return shuffle_scenarios(power, self.seed_, keys[rows])

        values = map_row_chunks(forecast, len(table), shape[0] * shape[1])
        return Scenarios(values, self.names_, present=present, index=row_index(table), kind="lead")

    def _paths(
        self, seed: Any, n_scenarios: int, smoothing: float, damping: float
    ) -> Callable[[FloatArray], FloatArray]:
        """The map from speeds to power, ``(n_rows, n_scenarios, n_leads)``."""
        rng, shape = np.random.default_rng(seed), (n_scenarios, len(self.names_))
        draws = np.arange(n_scenarios) * len(self.coef_draws_) // n_scenarios
        coefficients = self.coef_draws_[draws]
        errors = correlate(self.error_roots_[draws], rng.standard_normal(shape))
        ranks = None
        if self.copula_roots_ is not None:
            roots = self.copula_roots_[draws]
            scores = correlate(roots, rng.standard_normal(shape)) / marginal_scales(roots)
            ranks = reshaped(scores, smoothing, damping).argsort(axis=0).argsort(axis=0)

        def power(speeds: FloatArray) -> FloatArray:
            bias, spread = self._error_shape(speeds)
            paths = _regression(coefficients, speeds) + bias + spread * errors
            if ranks is not None:
                paths = np.take_along_axis(np.sort(paths, axis=1), ranks[np.newaxis], axis=1)
            return np.clip(paths * paths * paths, *self.bounds_)

        return power

    def _trial_paths(self, speeds: FloatArray, smoothing: float, damping: float) -> FloatArray:
        """Paths of training rows. Each group has its own draws, so that their luck evens out."""
        groups = np.array_split(speeds, -(-len(speeds) // _TRIAL_GROUP))
        return np.vstack(
            [
                self._paths([self.seed_, 1, number], _TRIAL_SCENARIOS, smoothing, damping)(group)
                for number, group in enumerate(groups)
            ]
        )

    def _migrate_from_1(self, state: dict[str, Any]) -> None:
        if "coef_draws_" in state:
            state.update(error_profile_=None, speed_smoothing_=0.0, smoothing_=0.0, damping_=0.0)

    def _present(self, table: Table) -> np.ndarray:
        return present_leads(table, self.names_)

    def _speeds(self, table: Table, features: FloatArray) -> FloatArray:
        speeds = lead_speeds(table, features, self.columns_, self._present(table))
        return self._padded(table, speeds)

    def _padded(self, table: Table, values: FloatArray) -> FloatArray:
        """An hour that a day lacks repeats the one before, so that a rare 25th hour has a model."""
        last = np.maximum.accumulate(self._present(table) * np.arange(len(self.names_)), axis=1)
        return np.take_along_axis(values, last, axis=1)

    def _sample(self, speeds: FloatArray, power: FloatArray, weights: FloatArray) -> None:
        rng = np.random.default_rng([self.seed_, 0])
        width = min(self.band_width, speeds.shape[1] - 1)
        side = 1.0 * (power <= self.bounds_[0]) - (power >= self.bounds_[1])
        roots, measured = np.cbrt(power), ~np.isnan(power)

        speed_unit = speeds.mean() or 1.0
        terms = (speeds / speed_unit) ** POWERS[:, np.newaxis, np.newaxis]
        pooled = np.linalg.lstsq(terms[:, measured].T, roots[measured], rcond=None)[0]
        spread = np.std(roots[measured] - pooled @ terms[:, measured])
        unit = max(spread, 1e-4 * np.nanmax(np.abs(roots))) / _ERROR_IN_PRIOR_UNITS or 1e-12

        chain = regression_chain(
            terms, roots / unit, side, weights, pooled / unit, self.structure, width, rng
        )
        coefficients, error_roots = zip(*self._kept(chain, "regression"), strict=True)
        self.coef_draws_ = np.swapaxes(coefficients, 1, 2) * (unit / speed_unit**POWERS)
        self.error_roots_ = np.array(error_roots) / unit
        self.coef_ = self.coef_draws_.mean(axis=0)
        self.precision_ = mean_precision(self.error_roots_)
        self.error_profile_ = None
        if self.recalibrate:
            expected = _regression(self.coef_[np.newaxis], speeds)[:, 0]
            self._error_scales = marginal_scales(self.error_roots_).mean(axis=0)
            errors = (roots - expected) / self._error_scales
            self.error_profile_ = fit_profile(expected, errors, side, weights)
        self.copula_roots_ = None
        if self.copula:
            width = min(width + _FURTHER_LEADS * self.recalibrate, speeds.shape[1] - 1)
            second = copula_chain(self._normal_scores(speeds, roots), side, weights, width, rng)
            self.copula_roots_ = np.array(self._kept(second, "copula"))

        watched = np.dstack([self.coef_draws_, np.log(self.error_roots_[:, :, -1])])
        self.r_hat_ = float(split_r_hat(watched).max())
        if self.r_hat_ > _MIXED_BELOW:
            warnings.warn(
                f"The chain has not mixed: R-hat is {self.r_hat_:.2f}, above {_MIXED_BELOW}. Raise "
                "n_draws and n_burn_in, or give more rows with power between the bounds.",
                ConvergenceWarning,
                stacklevel=users_level(),
            )

    def _error_shape(self, speeds: FloatArray) -> tuple[FloatArray | float, FloatArray | float]:
        """What is added to the regression's errors, and their factor: ``(n_rows, 1, n_leads)``."""
        if self.error_profile_ is None:
            return 0.0, 1.0
        expected = _regression(self.coef_[np.newaxis], speeds)
        bias, spread = read_profile(self.error_profile_, expected)
        return bias * self._error_scales, spread

    def _kept(self, chain: Iterator[Any], label: str) -> list[Any]:
        total = self.n_burn_in + self.n_draws
        draws = tqdm(islice(chain, total), label, total, disable=not self.verbose)
        return list(draws)[self.n_burn_in :]

    def _normal_scores(self, speeds: FloatArray, roots: FloatArray) -> FloatArray:
        """Each measurement's place in its posterior predictive distribution."""
        step = max(1, self.n_draws // 100)
        coefficients, scales = self.coef_draws_[::step], marginal_scales(self.error_roots_[::step])

        def levels(rows: slice) -> FloatArray:
            errors = roots[rows, np.newaxis] - _regression(coefficients, speeds[rows])
            bias, spread = self._error_shape(speeds[rows])
            return ndtr((errors - bias) / (spread * scales)).mean(axis=1)

        return ndtri(np.clip(map_row_chunks(levels, len(roots), scales.size), 1e-9, 1 - 1e-9))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        tags.input_tags.positive_only = True
        tags.regressor_tags.poor_score = True
        return tags


def _regression(coefficients: FloatArray, speeds: FloatArray) -> FloatArray:
    """The mean cube root of power, ``(n_rows, n_draws, n_leads)``."""
    return np.einsum("dti,nti->ndt", coefficients, speeds[:, :, np.newaxis] ** POWERS)
