"""Forecasts for farms that have no meter."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skprob._data.sites import check_sites, site_distances
from skprob._data.tables import Column, check_table, column_names, row_index, take_rows
from skprob._data.time import time_order
from skprob._data.validation import (
    FloatArray,
    Seed,
    check_choice,
    check_memory,
    check_target,
    check_weights,
    output_positions,
)
from skprob.base import ForecasterMixin
from skprob.copulas import Copula
from skprob.distributions import Samples, Scenarios
from skprob.multivariate._capacities import as_shares, row_capacities, site_columns
from skprob.multivariate._copula_forecaster import CopulaForecaster
from skprob.multivariate._drawing import ScenarioDraw
from skprob.multivariate._marginals import joint_tags, named_target, output_columns, output_names
from skprob.multivariate._upscaler._field import gaussian_field
from skprob.multivariate._upscaler._leave_one_out import LeaveOneOut, learning_rows
from skprob.multivariate._upscaler._references import forecast_blocks, usable_references
from skprob.multivariate._upscaler._targets import Calibration, Upscaling, power_length_scale


class CopulaUpscaler(ForecasterMixin, BaseEstimator):
    r"""Scenarios for farms with no meter, and for portfolios, from metered reference farms.

    A :class:`CopulaForecaster` draws scenarios of the references, as shares of capacity. A target
    gets their mean, weighted by :math:`\exp(-d / r)` in the great-circle distance :math:`d`.
    That is too narrow, so its quantiles :math:`q` are calibrated to

    .. math:: \theta_0 + \theta_1 q + \theta_2 q^2 + \theta_3 \bar d + \theta_4 \bar d q,

    where the effective distance :math:`\bar d` is the weighted mean of :math:`d`. Quantile
    regression learns :math:`\theta` for each level from the references, each upscaled from the
    others out of fold. The scenarios take the calibrated values in the order of their ranks.

    Parameters
    ----------
    estimator : forecaster or dict
        Cloned for each reference, or ``{reference: forecaster}``; a ``FrozenEstimator`` is used
        as it is. It works on power as a share of capacity, so its bounds are ``(0, 1)``.
    sites : DataFrame
        ``latitude``, ``longitude`` and ``capacity`` by name. The columns of ``y`` are the
        references, and the other rows the targets.
    radius : float or "auto", default=50
        :math:`r` in km. "auto" takes the radius with the lowest leave-one-out CRPS.
    calibrate : bool, default=True
        It takes two references or more.
    local_variation : bool, default=True
        Rank a target's scenarios after adding its own departure from the references, which is
        alike only at nearby targets. With False they keep the ranks of the weighted mean, as in
        the paper. Each target's distribution is the same either way, but with False the spread
        that calibration adds is common to all targets, and a total of many is too wide.
    columns : dict, optional
        ``{reference: [columns of X]}``; by default all but those of `status`. A reference drops
        out of a row where all the features that it alone uses are NaN.
    status : dict, optional
        ``{reference: column of X}`` with 1 or True where it is sound. Elsewhere it drops out:
        its measurement is not learned from, and it is upscaled from the others like a target.
    capacity : dict, optional
        ``{site: column of X}`` with the capacity that is available in each row, for references
        and targets. It replaces that in `sites`, and is no feature. A reference that is shut
        down teaches nothing, but its forecast of the wind still serves the others.
    copula, n_scenarios, cv, random_state, n_jobs, verbose
        As in :class:`CopulaForecaster`, which forecasts the references.

    Attributes
    ----------
    forecaster_ : CopulaForecaster
        The references' models and copula.
    references_ : list
    sites_ : DataFrame
    radius_ : float
    radius_scores_ : Series or None
        The leave-one-out CRPS by radius, for "auto".
    calibration_ : DataFrame or None
        :math:`\theta` by level. :math:`\bar d` is held within ``distance_range_``, the effective
        distances that it was learned from, and the result within ``bounds_``.
    length_scale_ : float
        The distance in km over which the correlation of measured power falls to 1/e.
    status_ : dict
        The position in ``X`` of each flag.

    See Also
    --------
    PooledForecaster : For an unmetered farm that has a weather forecast of its own.

    References
    ----------
    Henze, Siefert, Bremicker-Trübelhorn, Asanalieva and Sick (2020), "Probabilistic upscaling and
    aggregation of wind power forecasts", equations 8 to 14.

    Examples
    --------
    >>> from skprob import Climatology, CopulaUpscaler
    >>> from skprob.datasets import make_wind_farms
    >>> farms = make_wind_farms(6, n_days=10, capacity="random", random_state=1)
    >>> model = CopulaUpscaler(Climatology(bounds=(0, 1)), farms.sites)
    >>> model = model.fit(farms.X, farms.y[["farm1", "farm2", "farm3", "farm4"]])
    >>> model.predict_dist(farms.X[:24])
    Scenarios(rows=24, scenarios=1000, outputs=6)
    >>> model.predict_total(farms.X[:24], ["farm1", "farm6"])
    Samples(rows=24, members=1000)
    """

    def __init__(
        self,
        estimator: Any,
        sites: pd.DataFrame,
        *,
        radius: float | str = 50,
        calibrate: bool = True,
        local_variation: bool = True,
        copula: Copula | None = None,
        columns: Mapping[Hashable, Sequence[Column]] | None = None,
        status: Mapping[Hashable, Column] | None = None,
        capacity: Mapping[Hashable, Column] | None = None,
        n_scenarios: int = 1000,
        cv: Any = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.sites = sites
        self.radius = radius
        self.calibrate = calibrate
        self.local_variation = local_variation
        self.copula = copula
        self.columns = columns
        self.status = status
        self.capacity = capacity
        self.n_scenarios = n_scenarios
        self.cv = cv
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to the references' power `y`, in the unit of their capacity; NaN is allowed."""
        automatic = self._check_parameters()
        table = check_table(self, X, reset=True)
        weights = check_weights(sample_weight, table)
        target = check_target(y, table, multi_output=True, sample_weight=weights)
        self.sites_ = check_sites(self.sites)
        labelled = self.sites_, self.columns, self.estimator
        names = self.references_ = output_names(y, target.shape[1], *labelled)
        references = check_sites(self.sites_, names)
        self.status_ = site_columns(table, self.status, names, "status")
        columns = output_columns(table, self.columns, names)
        self._changing = site_columns(table, self.capacity, list(self.sites_.index), "capacity")
        others = [
            *self._changing.values(),
            *(self.status_.values() if self.columns is None else ()),
        ]
        columns = {name: [c for c in columns[name] if c not in others] for name in names}
        power = np.where(usable_references(table, columns, self.status_), target, np.nan)
        capacities = row_capacities(table, self._changing, references["capacity"], allow_nan=True)
        shares = as_shares(power, capacities, names, self._changing)
        rows = None
        if self.calibrate or automatic:
            order = time_order(table)
            rows = order[learning_rows(shares[order], take_rows(weights, order))]

        shared = ("estimator", "copula", "n_scenarios", "cv", "random_state", "n_jobs", "verbose")
        labels = column_names(table)
        forecaster = CopulaForecaster(
            columns={name: [labels[c] for c in columns[name]] for name in names},
            sites=references,
            capacity={name: labels[c] for name, c in self._changing.items() if name in names},
            **{name: getattr(self, name) for name in shared},
        )
        measured = pd.DataFrame(power, row_index(table), pd.Index(names))
        unseen = forecaster.fit_predict_marginals(
            table, measured, weights, rows=[] if rows is None else rows
        )
        distances = site_distances(references)
        self.length_scale_ = power_length_scale(shares, distances, weights)
        self.radius_scores_ = self.calibration_ = self.distance_range_ = self.bounds_ = None
        self.radius_ = 0.0 if automatic else float(self.radius)
        if rows is not None:
            draw = ScenarioDraw(forecaster.copula_, self.n_scenarios, forecaster.seed_, table[:1])
            left_out = LeaveOneOut(
                list(unseen.values()), rows, shares, weights, distances, draw.levels
            )
            if automatic:
                self.radius_scores_ = left_out.radius_scores(self.calibrate)
                self.radius_ = float(self.radius_scores_.idxmin())
            if self.calibrate:
                self.calibration_, self.distance_range_ = left_out.calibration(self.radius_)
                self.bounds_ = left_out.bounds
        self.forecaster_ = forecaster
        return self

    @available_if(lambda self: self.copula is None or hasattr(self.copula, "partial_fit"))
    def partial_fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Update the copula with later rows, and keep all else. The first call is `fit`."""
        if not hasattr(self, "forecaster_"):
            return self.fit(X, y, sample_weight)
        table = check_table(self, X, reset=False)
        target = named_target(y, table, self.references_, sample_weight)
        usable = usable_references(table, self.forecaster_.columns_, self.status_)
        self.forecaster_.partial_fit(table, np.where(usable, target, np.nan), sample_weight)
        return self

    def predict_dist(self, X: Any, sites: pd.DataFrame | None = None) -> Scenarios:
        """The joint forecast of all sites, in the unit of their capacity.

        `sites` replaces the fitted table, with no refit. It may add farms, change capacities and
        leave out any; a reference that it leaves out still serves the others.
        """
        upscaling = self._upscaling(sites, None)
        values = self._draw(X, upscaling, total=False)
        return Scenarios(values, upscaling.sites.index, index=row_index(X), kind="site")

    def predict_total(
        self, X: Any, names: Iterable[Hashable] | None = None, *, sites: pd.DataFrame | None = None
    ) -> Samples:
        """The distribution of the sum of some or all sites, metered or not.

        It is ``predict_dist(X, sites).total(names)``, scenario by scenario, in bounded memory.
        """
        values = self._draw(X, self._upscaling(sites, names), total=True)
        return Samples(values[:, :, 0], index=row_index(X))

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """R² of the means, averaged over the sites that `y` has measurements of."""
        check_is_fitted(self, "forecaster_")
        target = check_target(y, check_table(self, X, reset=False), multi_output=True)
        names = output_names(y, target.shape[1], pd.Index(self.references_), self.sites_)
        means = self.predict_dist(X, check_sites(self.sites_, names)).mean()
        weights = check_weights(sample_weight, len(target))
        scores = [
            r2_score(power[known], mean[known], sample_weight=take_rows(weights, known))
            for power, mean, known in zip(target.T, means.T, ~np.isnan(target.T), strict=True)
            if known.any()
        ]
        return float(np.mean(scores))

    def _migrate_from_1(self, state: dict[str, Any]) -> None:
        state["_changing"] = {}

    def _check_parameters(self) -> bool:
        """Whether the radius is to be chosen."""
        check_choice(self.calibrate, "calibrate", [True, False])
        check_choice(self.local_variation, "local_variation", [True, False])
        if isinstance(self.radius, str) and self.radius == "auto":
            return True
        if not (isinstance(self.radius, Real) and 0 < float(self.radius) < np.inf):
            raise ValueError(f"radius must be 'auto' or above 0, in km; got {self.radius!r}.")
        return False

    def _upscaling(self, sites: Any, names: Iterable[Hashable] | None) -> Upscaling:
        check_is_fitted(self, "forecaster_")
        table = self.sites_ if sites is None else check_sites(sites)
        labels = list(table.index)
        table = table.iloc[output_positions(labels, labels if names is None else names)]
        references = self.sites_.loc[self.references_]
        calibration = field = None
        if self.calibration_ is not None:
            calibration = Calibration(self.calibration_, self.distance_range_, self.bounds_)
            if self.local_variation:
                places, seed = pd.concat([references, table]), self.forecaster_.seed_
                field = gaussian_field(places, self.length_scale_, self.n_scenarios, seed)
        return Upscaling(references, table, self.radius_, calibration, field)

    def _draw(self, X: Any, upscaling: Upscaling, *, total: bool) -> FloatArray:
        table, fitted = check_table(self, X, reset=False), self.forecaster_
        usable = usable_references(table, fitted.columns_, self.status_)
        if (blind := ~usable.any(axis=1)).any():
            raise ValueError(
                f"In {blind.sum()} rows of X, first at position {blind.argmax()}, every reference "
                "is flagged or has only NaN for its features. Drop those rows."
            )
        upscaling.warn_of_far_targets()
        shape = (len(table), self.n_scenarios, 1 if total else len(upscaling.sites))
        check_memory(shape, "Use predict_total for sums, or a slice of rows or sites at a time.")
        capacities = row_capacities(table, self._changing, upscaling.sites["capacity"])
        values = np.empty(shape)
        for rows, marginals in forecast_blocks(table, fitted.estimators_, fitted.columns_, usable):
            block = take_rows(table, rows)
            draw = ScenarioDraw(fitted.copula_, self.n_scenarios, fitted.seed_, block)
            power = partial(
                upscaling.power, usable[rows], capacities[rows[0] : rows[-1] + 1], total
            )
            values[rows] = draw.scenarios(marginals, power, width=shape[2])
        return values

    def __sklearn_tags__(self) -> Tags:
        return joint_tags(super().__sklearn_tags__(), self.estimator)
