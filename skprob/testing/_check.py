"""Run all checks on one forecaster, and report every fault at once."""

import warnings
from collections.abc import Collection
from typing import Any

from skprob._data.validation import check_choice
from skprob._runtime.warnings import ForecastWarning
from skprob.base import check_forecaster as check_has_distribution
from skprob.base import final_estimator, seeded
from skprob.testing._guards import GUARDS
from skprob.testing._properties import PROPERTIES
from skprob.testing._trial import NotApplicable, Trial

CHECKS = {check.__name__: check for check in PROPERTIES + GUARDS}


def check_forecaster(
    estimator: Any, *, strict: bool = False, skip: Collection[str] = ()
) -> dict[str, str]:
    """Check that a forecaster of one output behaves as the rest of skprob expects.

    Clones are fitted about 20 times on 300 simulated hours. `y` is power from 0 to 1, and the
    three columns of `X` are rough forecasts of it. Every ``bounds`` and a ``capacity`` are set
    to match, and every ``random_state`` left at None is seeded.
    :doc:`The guide </own-forecaster>` lists the checks.

    Parameters
    ----------
    estimator : forecaster
        It stays as it is. Name any column that it needs by position, such as ``column=0``. Of a
        pipeline or a search, only the forecaster inside is checked.
    strict : bool, default=False
        Also ask for the care with bad input that skprob's own forecasters take.
    skip : collection of str, default=()
        The names of checks to leave out.

    Returns
    -------
    dict
        For each check, "passed" or why it was not run.

    Raises
    ------
    AssertionError
        Names each check that failed, and why.

    See Also
    --------
    skprob.base.ForecasterMixin : The base of a forecaster.
    sklearn.utils.estimator_checks.check_estimator : Checks scikit-learn's conventions.

    Examples
    --------
    >>> from skprob import Climatology
    >>> from skprob.testing import check_forecaster
    >>> check_forecaster(Climatology())["unit"]
    'passed'
    """
    if isinstance(estimator, type):
        raise TypeError(f"Give an instance, such as {estimator.__name__}(), not the class.")
    check_has_distribution(estimator)
    skip = [skip] if isinstance(skip, str) else list(skip)
    for name in skip:
        check_choice(name, "Each name in skip", CHECKS)
    trial = Trial(seeded(final_estimator(estimator), 0), strict=strict)
    outcomes: dict[str, str] = {}
    faults: dict[str, Exception] = {}
    # The checks give odd input on purpose, of which a forecaster is right to warn.
    with warnings.catch_warnings(action="ignore", category=ForecastWarning):
        _fit_once(trial)
        for name, check in CHECKS.items():
            if name in skip or (check in GUARDS and not strict):
                outcomes[name] = "skipped" if name in skip else "needs strict=True"
                continue
            try:
                check(trial)
                outcomes[name] = "passed"
            except NotApplicable as reason:
                outcomes[name] = f"does not apply: {reason}"
            except Exception as error:  # a crash is a fault too
                faults[name] = error
    if faults:
        lines = "".join(f"\n- {name}: {_describe(error)}" for name, error in faults.items())
        raise AssertionError(
            f"{type(trial.estimator).__name__} fails {len(faults)} of the checks:{lines}"
        ) from next(iter(faults.values()))
    return outcomes


def _fit_once(trial: Trial) -> None:
    """A model that cannot be fitted would fail every check for the same reason."""
    try:
        trial.first_fit  # noqa: B018
    except Exception as error:
        raise AssertionError(
            f"{type(trial.estimator).__name__} cannot be fitted on the checks' table, which has "
            f"the columns {list(trial.X)}. {_describe(error)}"
        ) from error


def _describe(error: Exception) -> str:
    return str(error) if isinstance(error, AssertionError) else f"{type(error).__name__}: {error}"
