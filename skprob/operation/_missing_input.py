"""Which rows lack input that the training rows had, and what it might have been."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from skprob._data.keys import facts_of, keyed, keys_of
from skprob._data.tables import Table
from skprob._data.time import ISSUE_NAMES, LEAD_NAME
from skprob._data.validation import FloatArray, as_floats
from skprob._runtime.pickling import VersionedPickle

# A feature that training lacked this often, such as a 3-hourly model's wind, is no outage.
_USUAL_GAPS = 0.1
_N_GUESSES = 16
_RIDGE = 1e-3


class MissingInput(VersionedPickle):
    """The mean and covariance of the features that are normally there.

    A row that lacks all the `speeds` has no weather. Unless the forecaster `takes_gaps`, every
    numeric feature counts as normally there.
    """

    def __init__(
        self, features: Table, speeds: list[bool], measured: NDArray[np.bool_], takes_gaps: bool
    ) -> None:
        frame = pd.DataFrame(features)
        self.numeric = np.flatnonzero([dtype.kind in "biuf" for dtype in frame.dtypes])
        self.is_speed = np.array(speeds, dtype=bool)[self.numeric]
        values = self._values(features)
        values = values[measured & ~self._is_blind(values)]
        gaps = np.isnan(values).sum(axis=0)
        self.is_expected = gaps <= (_USUAL_GAPS if takes_gaps else 1) * len(values)
        whole = values[:, self.is_expected]
        whole = whole[~np.isnan(whole).any(axis=1)]
        self.mean = whole.sum(axis=0) / max(len(whole), 1)
        centred = whole - self.mean
        covariance = centred.T @ centred / max(len(whole), 1)
        self.spread = np.sqrt(np.diag(covariance))
        self.spread[self.spread == 0] = 1
        self.correlation = covariance / np.outer(self.spread, self.spread)

    def find(self, features: Table) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """The rows that have no wind speed at all, and the others that lack something."""
        values = self._values(features)
        blind = self._is_blind(values)
        return blind, ~blind & np.isnan(values[:, self.is_expected]).any(axis=1)

    def guesses(self, features: Table) -> Iterator[Table]:
        """Equally likely copies of the features, filled in from the normal distribution."""
        scores = (self._values(features)[:, self.is_expected] - self.mean) / self.spread
        patterns, kinds = np.unique(np.isnan(scores), axis=0, return_inverse=True)
        filled = np.repeat(scores[np.newaxis], _N_GUESSES, axis=0)
        for kind, lacking in enumerate(patterns):
            rows = np.flatnonzero(kinds.ravel() == kind)
            centre, offsets = self._conditional(scores[rows][:, ~lacking], lacking)
            filled[:, rows[:, np.newaxis], lacking] = centre + offsets[:, np.newaxis]
        columns = self.numeric[self.is_expected]
        for guess in filled * self.spread + self.mean:
            copy = keyed(pd.DataFrame(features).copy(), keys_of(features), facts_of(features))
            for place in np.flatnonzero(patterns.any(axis=0)):
                copy.isetitem(int(columns[place]), guess[:, place])
            yield copy if isinstance(features, pd.DataFrame) else copy.to_numpy()

    def describe(self, X: Table, blind: NDArray[np.bool_], patchy: NDArray[np.bool_]) -> str:
        """The warning for the rows that `find` found."""
        said = []
        if blind.any():
            said.append(
                f"The wind is missing in {blind.sum()} of {len(X)} rows, so their forecast is the "
                "farm's climatology."
            )
        if patchy.any():
            gaps = pd.DataFrame(X)[patchy].isna().any()
            if set(gaps.index[gaps]) <= {LEAD_NAME, *ISSUE_NAMES} and not said:
                return (
                    f"The lead time is unknown in {patchy.sum()} of {len(X)} rows, so their "
                    "forecast may be wider. Say when the weather was issued."
                )
            said.append(
                f"Some input is missing in {patchy.sum()} of {len(X)} rows (columns "
                f"{', '.join(map(repr, gaps.index[gaps][:6]))}), so their forecast rests on the "
                "other columns and may be wider."
            )
        return " ".join([*said, "Check the weather feed, and forecast again once it is whole."])

    def _conditional(
        self, known: FloatArray, lacking: NDArray[np.bool_]
    ) -> tuple[FloatArray, FloatArray]:
        """Each row's expected scores where it is `lacking`, and each guess's offset from them."""
        across = self.correlation[~lacking][:, lacking]
        among = self.correlation[~lacking][:, ~lacking] + _RIDGE * np.eye(len(across))
        slopes = np.linalg.solve(among, across)
        left = self.correlation[lacking][:, lacking] - across.T @ slopes
        variances, axes = np.linalg.eigh(left)
        # A Latin hypercube puts the few guesses evenly along every axis.
        steps = ndtri((np.arange(_N_GUESSES) + 0.5) / _N_GUESSES)
        draws = (
            np.random.default_rng(0)
            .permuted(np.tile(steps / steps.std(), (len(left), 1)), axis=1)
            .T
        )
        return known @ slopes, (draws * np.sqrt(variances.clip(0))) @ axes.T

    def _values(self, features: Table) -> FloatArray:
        if len(self.numeric) < features.shape[1]:
            features = pd.DataFrame(features).iloc[:, self.numeric]
        return as_floats(features, "X")

    def _is_blind(self, values: FloatArray) -> NDArray[np.bool_]:
        return np.asarray(np.isnan(values[:, self.is_speed]).all(axis=1) & self.is_speed.any())
