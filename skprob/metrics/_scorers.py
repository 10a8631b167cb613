"""Scorers for scikit-learn's searches and cross-validation."""

from collections.abc import Callable
from copy import copy
from inspect import signature
from typing import Any, Self

from numpy.typing import ArrayLike
from sklearn.utils.metadata_routing import MetadataRequest

from skprob._runtime.pickling import VersionedPickle
from skprob.base import predict_dist
from skprob.metrics._calibration import sharpness
from skprob.metrics._joint import energy_score, total_crps
from skprob.metrics._point import bias
from skprob.metrics._scores import coverage, crps, skill_score

_MISLEADING: dict[Any, str] = {
    coverage: "Lower coverage is not better: use interval_score.",
    bias: "A lower bias is not better: use mae or rmse.",
    skill_score: "Lower skill is not better: use the score itself, which ranks models alike.",
    sharpness: "It sees no observations: use interval_score.",
}


class DistScorer(VersionedPickle):
    """The negated score of a model's distribution; an object, as a function would lose weights."""

    def __init__(self, score: Callable[..., float], kwargs: dict[str, Any]) -> None:
        self._score = score
        self._kwargs = kwargs
        self._weight_request: bool | str | None = True if self._accept_sample_weight() else None

    def __call__(
        self, estimator: Any, X: Any, y_true: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        return -self._score(y_true, predict_dist(estimator, X), **self._kwargs, **weights)

    def __repr__(self) -> str:
        name = getattr(self._score, "__name__", repr(self._score))
        options = "".join(f", {key}={value!r}" for key, value in self._kwargs.items())
        return f"make_dist_scorer({name}{options})"

    def set_score_request(self, *, sample_weight: bool | str | None) -> Self:
        """A copy that routes weights differently: not at all (False), or under another name."""
        # A copy, because the ready-made scorers are shared by everybody.
        scorer = copy(self)
        scorer._weight_request = sample_weight
        return scorer

    def get_metadata_routing(self) -> MetadataRequest:
        """What the scorer asks for when metadata routing is on."""
        request = MetadataRequest(owner=repr(self))
        request.score.add_request(param="sample_weight", alias=self._weight_request)
        return request

    def _accept_sample_weight(self) -> bool:
        # Searches ask this of their scorers when routing is off.
        return "sample_weight" in signature(self._score).parameters


def make_dist_scorer(score: Callable[..., float], **kwargs: Any) -> DistScorer:
    """Make a scorer for ``scoring=`` from a score of distributions.

    Parameters
    ----------
    score : callable
        ``score(y_true, forecast, *, sample_weight=None)``, where lower is better.
    **kwargs
        Passed to `score`.

    Returns
    -------
    callable
        ``scorer(model, X, y)`` gives the negated score. It can be pickled, and takes sample
        weights with metadata routing off or on.

    See Also
    --------
    skprob.model_selection.RollingOrigin : Folds for the search.

    Examples
    --------
    >>> from skprob.metrics import make_dist_scorer, pinball_loss
    >>> make_dist_scorer(pinball_loss, levels=[0.1, 0.9])
    make_dist_scorer(pinball_loss, levels=[0.1, 0.9])
    """
    for misleading, mend in _MISLEADING.items():
        if getattr(score, "func", score) is misleading:
            raise ValueError(f"A search would choose the wrong model by this score. {mend}")
    if kwargs.get("per_row") or "sample_weight" in kwargs:
        raise ValueError(
            "A scorer gives one number for each fold, so it takes neither per_row nor "
            "sample_weight. Pass the weights to the search's fit."
        )
    signature(score).bind(None, None, **kwargs)  # a search would turn this error into NaN scores
    return DistScorer(score, kwargs)


crps_scorer = make_dist_scorer(crps)
energy_scorer = make_dist_scorer(energy_score)
total_crps_scorer = make_dist_scorer(total_crps)
