"""One warning for each feed with a fault."""

from typing import Any

import numpy as np
import pandas as pd

from skprob._data.filled_gaps import INTERPOLATED
from skprob._data.validation import FloatArray, IntArray
from skprob._runtime.warnings import warn
from skprob.operation._feeds._checks import State

_WITHOUT = "Those rows do without it."
# By state: the cause, what the feed does, and what came of it.
_FAULTS = {
    State.LOST: ("lost feed", "is missing", f"{_WITHOUT} Fetch it, and forecast again."),
    State.STALE: (
        "stale feed",
        "disagrees with the other feeds far more than it used to",
        f"It may be stale. {_WITHOUT} Check that it holds the newest run, for the right place.",
    ),
    State.REPEATING: (
        "stale feed",
        "repeats its earlier values",
        f"It is stale. {_WITHOUT} Fetch its newest run.",
    ),
    State.INTERPOLATED: (
        INTERPOLATED,
        "is stuck or runs along a straight line for half a day or more",
        f"It is stale, or a gap was filled. {_WITHOUT} Fetch the real weather.",
    ),
    State.RESCALED: (
        "rescaled feed",
        "seems to be in another unit, or to hold marks for missing values,",
        f"{_WITHOUT} Convert it to the unit that it had: 1 m/s is 3.6 km/h or 1.94 knots.",
    ),
    State.UPGRADED: (
        "upgraded feed",
        "has a new bias, which has lasted for a week or more,",
        "Its provider may have upgraded the model. It counts for less. If the bias stays, fit "
        "again.",
    ),
}
NAMES = {state: state.name.lower() for state in State} | {
    State.DRIFTING: "disagreeing",
    State.REPEATING: "stale",
}


def attributed(states: IntArray, trust: FloatArray) -> IntArray:
    """Of two feeds that have drifted apart, the one upgraded is that whose skill has fallen."""
    drifting = states == State.DRIFTING
    own = np.where(drifting, trust[:, :-1], np.nan)
    best = np.fmax.reduce(own, axis=1, keepdims=True)
    is_worse = own < 0.6 * best
    settled = drifting & is_worse.any(axis=1, keepdims=True)
    return np.where(settled, np.where(is_worse, State.UPGRADED, State.SOUND), states)


def warn_of_faults(names: list[str], states: IntArray, times: pd.Index, fewest: float = 1) -> None:
    """Name each feed that has faults in at least `fewest` rows, by its commonest fault."""

    def where(rows: Any) -> str:
        span = f", from {times[rows].min()} to {times[rows].max()}"
        return f"in {rows.sum()} of {len(rows)} rows{span * isinstance(times, pd.DatetimeIndex)}"

    # Beside a feed that is wrong for weeks, another seems so on a few days.
    is_inferred = np.isin(states, (State.STALE, State.UPGRADED))
    n_rows = is_inferred.sum(axis=0)
    states = np.where(is_inferred & (n_rows < n_rows.max() / 4), State.DOUBTED, states)
    for name, own in zip(names, states.T, strict=True):
        faulty = np.isin(own, list(_FAULTS))
        if faulty.sum() >= fewest:
            state = State(int(np.bincount(own[faulty]).argmax()))
            cause, fault, advice = _FAULTS[state]
            rows = np.isin(own, [each for each in _FAULTS if _FAULTS[each][0] == cause])
            if state == State.STALE and 2 * (own == State.REPEATING).sum() > (own == state).sum():
                _, fault, advice = _FAULTS[State.REPEATING]
            others = (faulty & ~rows).sum()
            more = f" It has other faults in {others} rows." if others else ""
            warn(f"{cause}: {name}", f"The feed {name!r} {fault} {where(rows)}. {advice}{more}")
    torn = np.isin(states, (State.DRIFTING, State.DISAGREEING))
    told = np.isin(states, [state for state in _FAULTS if state != State.LOST]).sum(axis=0)
    # Where one of the two has been named, the rows that were left open are more of the same.
    if torn.any(axis=1).sum() >= fewest and not (told[torn.any(axis=0)] >= fewest).any():
        pair = [name for name, own in zip(names, torn.T, strict=True) if own.any()]
        warn(
            f"feeds disagree: {', '.join(pair)}",
            f"The feeds {' and '.join(map(repr, pair))} disagree far more than they used to "
            f"{where(torn.any(axis=1))}, and there is no third to tell which is stale or has "
            "changed. The forecast allows for either. Check both.",
        )
