"""The analog ensemble."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Tags

from skprob._data.tables import Column, Table, check_table, row_index, row_labels
from skprob._data.time import Duration
from skprob._data.validation import Bounds, FloatArray, check_choice, check_memory
from skprob._fitting.point_model import fit_point_model, own_point
from skprob._neighbors import Neighbors
from skprob.base import inherit_tags
from skprob.distributions import Samples
from skprob.forecasters._history import HistoryForecaster, check_count


class AnalogEnsemble(HistoryForecaster):
    r"""Forecasts by the power that was measured in the most similar past weather.

    The distance between two rows is :math:`d^2 = \sum_f (w_f (x_f - x'_f) / \sigma_f)^2`, with
    the feature weights :math:`w_f` and the features' standard deviations :math:`\sigma_f`.
    Unlike categories count as one standard deviation apart.

    Settings chosen by CRPS come from forecasting each training row without itself and the
    twelve hours on either side. Rows without timestamps are taken to be an hour apart.

    Parameters
    ----------
    n_analogs : int, "crps" or "rule", default="crps"
        The number of members: given, the one with the lowest CRPS (up to 200, or 500 with
        `estimator`), or the square root of the number of rows.
    weights : {"distance", "uniform"}, default="distance"
        Members count by :math:`1 - d^2 / r^2`, with :math:`r` just beyond the last analog, or
        equally. Either is multiplied by their ``sample_weight``.
    feature_weights : {"crps", "rrelieff"}, array-like, dict or None, default="crps"
        Learned by minimising the analogs' CRPS or with RReliefF, or given. Columns that a dict
        leaves out have weight 1, as all have with None.
    circular : dict, optional
        The period of each column that wraps round, such as ``{"direction": 360, "hour": 24}``.
    lead_time : str or int, optional
        The column of lead times. Analogs then come from leads within `lead_window` or, if
        there are none, from the nearest lead. Where those rows are few, so are the members.
    lead_window : float or duration, default=0
        A number is in the unit of `lead_time`; for a duration, that unit must be hours.
    estimator : regressor, optional
        Search on this model's forecast alone: out of fold for the history, and from a fit to
        all rows for new ones. `partial_fit` does not refit it.
    cv : int or splitter, optional
        The folds for `estimator`, as in :func:`~skprob.model_selection.out_of_fold`.
    bounds : tuple of (float or None), optional
        The limits of the target, ``(0, capacity)`` for power.
    n_jobs : int, optional
        Folds of `estimator` fitted at once.
    verbose : bool, default=False
        Show a progress bar over the folds.

    Attributes
    ----------
    n_analogs_ : int
    feature_weights_ : ndarray of shape (n_features,)
        The largest is 1. With `estimator`, its forecast is the only feature.
    estimator_ : regressor
        Only with `estimator`.
    n_features_in_ : int
    feature_names_in_ : ndarray of str

    See Also
    --------
    KDEForecaster : A smooth density from the same rows.
    QuantileGBT : The usual first choice.

    References
    ----------
    Gensler (2019), *Wind power ensemble forecasting*, 4.5.2 and 5.6.3. Gilbert, Browell and
    McMillan (2019), *Leveraging turbine-level data for improved probabilistic wind power
    forecasting*, II-B.

    Examples
    --------
    >>> from skprob import AnalogEnsemble
    >>> wind, power = [[3.0], [7.0], [8.0], [14.0]], [0.0, 0.3, 0.5, 1.0]
    >>> model = AnalogEnsemble(2, weights="uniform").fit(wind, power)
    >>> model.predict([[7.2]])
    array([0.4])
    >>> model.find_analogs([[7.2]]).round(2)
       rank  row  target  distance  weight
    0     1    1     0.3      0.05     0.5
    0     2    2     0.5      0.20     0.5
    """

    def __init__(
        self,
        n_analogs: int | str = "crps",
        *,
        weights: str = "distance",
        feature_weights: Any = "crps",
        circular: Mapping[Column, float] | None = None,
        lead_time: Column | None = None,
        lead_window: Duration = 0,
        estimator: Any = None,
        cv: Any = None,
        bounds: Bounds = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_analogs = n_analogs
        self.weights = weights
        self.feature_weights = feature_weights
        self.circular = circular
        self.lead_time = lead_time
        self.lead_window = lead_window
        self.estimator = estimator
        self.cv = cv
        self.bounds = bounds
        self.n_jobs = n_jobs
        self.verbose = verbose

    def predict_dist(self, X: Any) -> Samples:
        """The measurements of each row's analogs, nearest first."""
        found, shares = self._analogs(X)
        return Samples(found.take(self._targets), shares, index=row_index(X))

    def find_analogs(self, X: Any) -> pd.DataFrame:
        """Which past rows each forecast is made of.

        Returns
        -------
        DataFrame
            A line for each analog, under the label (or position) of its row of `X`. ``rank`` is
            1 for the nearest; ``row`` is its position in the training data, counting on through
            `partial_fit`; then come its ``target``, ``distance`` and ``weight``.
        """
        found, shares = self._analogs(X)
        queries, ranks = present = np.nonzero(found.rows >= 0)
        columns = {
            "rank": ranks + 1,
            "row": self._given_positions[found.rows[present]],
            "target": self._targets[found.rows[present]],
            "distance": found.distances[present],
            "weight": shares[present],
        }
        return pd.DataFrame(columns, index=row_labels(X, queries))

    def _analogs(self, X: Any) -> tuple[Neighbors, FloatArray]:
        features, leads = self._queries(X)
        shape = (len(features), self.n_analogs_)
        check_memory((*shape, 4), "Use fewer analogs, or forecast a slice of rows at a time.")
        found = Neighbors.gather(self._similar(features, leads), shape)
        return found, self._shares(found, by_distance=self.weights == "distance")

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_count(self.n_analogs, "n_analogs")
        check_choice(self.weights, "weights", ["distance", "uniform"])
        given_weights = not isinstance(self.feature_weights, str | None)
        if self.estimator is not None and (given_weights or self.circular):
            raise ValueError(
                "With estimator=, the search is on its forecast alone. Leave out feature_weights "
                "and circular."
            )

    def _fit_features(self, table: Table, y: FloatArray, weights: FloatArray | None) -> FloatArray:
        if self.estimator is None:
            return super()._fit_features(table, y, weights)
        check_table(self, table, reset=True)
        self.estimator_, rows, point = fit_point_model(self, table, y, weights)
        features = np.full((len(table), 1), np.nan)
        features[rows, 0] = point
        return features

    def _new_features(self, table: Table) -> FloatArray:
        if self.estimator is None:
            return super()._new_features(table)
        return own_point(self, check_table(self, table, reset=False))[:, np.newaxis]

    def _distance(self, table: Table) -> dict[str, Any]:
        return super()._distance(table) if self.estimator is None else {}

    @property
    def _count(self) -> int:
        return self.n_analogs_

    def _chooses_count(self) -> bool:
        return self.n_analogs == "crps"

    def _tune(self) -> None:
        # Along one forecast, more rows are near and the search is cheap.
        self.n_analogs_ = self._choose_count(
            self.n_analogs,
            by_distance=self.weights == "distance",
            most=200 if self.estimator is None else 500,
        )

    def __sklearn_tags__(self) -> Tags:
        return inherit_tags(super().__sklearn_tags__(), self.estimator)
