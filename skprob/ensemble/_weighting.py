"""From the members' errors to their weights (Gensler 4.8 to 4.31), and the best etas (4.32)."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from skprob._data.validation import FloatArray, IntArray
from skprob._kernels import gating
from skprob._runtime.parallel import map_row_chunks
from skprob.ensemble._factors import by_aspect

_MAX_TUNED_ETA = 100.0
# An error counts as at least this share of the largest that it competes with.
_ERROR_FLOOR = 1e-8
_CHUNK_ROWS = 4000


class Loss(NamedTuple):
    """All that the ensemble's loss needs of its members, computed once.

    `terms` is `(n_terms, n_members, n)` in C order; `gating.loss` says what each form makes of it.
    """

    form: gating.Form
    terms: FloatArray
    levels: FloatArray = np.zeros(1)


class Weighting:
    """The errors that decide the weights of some rows, laid out for the kernels.

    Parameters
    ----------
    overall, lead : ndarray of shape (n_situations, n_members)
        The global and the lead time errors. Rows in the same situation have the same members
        and lead times.
    situation : ndarray of shape (n,)
    local : ndarray of shape (n, n_members)
        Like the other errors, NaN for an absent member.
    starts : ndarray of shape (n_weather_models + 1,)
        Where each weather model's members begin, and then their number.
    even : bool
        Let equally good weather models count the same, however many members each has.
    """

    def __init__(
        self,
        overall: FloatArray,
        lead: FloatArray,
        situation: IntArray,
        local: FloatArray,
        starts: IntArray,
        even: bool = False,
    ) -> None:
        self.shared = np.stack([_log_errors(overall, starts), _log_errors(lead, starts)])
        self.situation = np.ascontiguousarray(situation, dtype=np.intp)
        self.local = _log_errors(local, starts)
        self.starts = starts
        counts = np.add.reduceat(~np.isnan(overall), starts[:-1], axis=1, dtype=np.intp)
        self.peers = np.repeat(counts, np.diff(starts), axis=1)
        self.shares = -np.log(self.peers.clip(1)) * even

    def weights(self, eta: FloatArray) -> FloatArray:
        """The members' weights (4.8), `(n, n_members)`; zeros in a row with no member."""
        logs = self._shared_factors(eta)[0]

        def weigh(rows: slice) -> FloatArray:
            out = logs[self.situation[rows]]
            gating.weights(self.local, rows.start, self.starts, by_aspect(eta), out)
            return out

        return map_row_chunks(weigh, len(self.situation), len(self.local))

    def loss(self, eta: FloatArray, loss: Loss, weights: FloatArray) -> tuple[float, FloatArray]:
        """The sum of the rows' losses times `weights`, and its gradient in `eta`.

        Every row needs a member.
        """
        logs, slopes = self._shared_factors(eta)
        priors = np.ascontiguousarray((softmax(logs, axis=1) * self.peers).T)
        factors = (by_aspect(eta), self.situation, priors, self.starts)

        def add_up(rows: slice) -> FloatArray:
            pulls = np.zeros_like(priors)
            value, *local = gating.loss(
                self.local, rows.start, rows.stop, *factors, *loss, weights, pulls
            )
            return np.array([[value, *np.einsum("js,sej->e", pulls, slopes), *local]])

        chunk_rows = max(_CHUNK_ROWS, len(logs))
        sums = map_row_chunks(add_up, len(self.situation), 1, chunk_rows).sum(axis=0)
        return sums[0], sums[1:]

    def _shared_factors(self, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The logs of the global (4.13, 4.15) and lead (4.27, 4.29) factors, and their slopes."""
        logs: FloatArray = np.array(self.shares, order="C")
        slopes = np.empty((len(logs), 4, logs.shape[1]))
        gating.shared_factors(self.shared, self.starts, by_aspect(eta), logs, slopes)
        return logs, slopes

    def tune(
        self, eta: FloatArray, loss: Loss, weights: FloatArray, regularization: float
    ) -> FloatArray:
        """`eta` with each NaN replaced by the value that minimises the penalised loss (4.32).

        The loss counts in units of its value at the start, where the free etas are 1.
        """
        free = np.isnan(eta)
        tuned = np.where(free, 1.0, eta)
        unit = self.loss(tuned, loss, weights)[0]
        if not unit > 0:
            return tuned

        def objective(values: FloatArray) -> tuple[float, FloatArray]:
            tuned[free] = values
            value, gradient = self.loss(tuned, loss, weights)
            # In percent, so that the optimiser's first steps are of a useful size.
            return (
                100 * (value / unit + regularization * values.sum()),
                100 * (gradient[free] / unit + regularization),
            )

        tuned[free] = minimize(
            objective,
            tuned[free],
            jac=True,
            method="L-BFGS-B",
            bounds=[(0, _MAX_TUNED_ETA)] * free.sum(),
            options={"ftol": 1e-8, "gtol": 1e-4, "maxfun": 200},
        ).x
        return tuned


def _log_errors(errors: FloatArray, starts: IntArray) -> FloatArray:
    """Of each member, and then of each weather model: its members' mean (4.16, 4.23, 4.30)."""
    errors = np.ascontiguousarray(errors.T)
    worst = np.fmax(np.fmax.reduce(errors), np.finfo(float).tiny)
    errors = np.maximum(errors / worst, _ERROR_FLOOR)
    members, means = [], []
    for group in np.split(errors, starts[1:-1]):
        count = np.count_nonzero(~np.isnan(group), axis=0)
        members.append(group / np.fmin.reduce(group))
        means.append(np.nansum(group, axis=0) / np.where(count, count, np.nan))
    logs = np.log(np.vstack([*members, means / np.fmin.reduce(means)]))
    return np.ascontiguousarray(np.where(np.isnan(logs), gating.ABSENT, logs))
