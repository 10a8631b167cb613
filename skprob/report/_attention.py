"""The farms of a fleet that someone should look at."""

import re

import numpy as np
import pandas as pd

from skprob._desk.settings import TOTAL
from skprob.report._verified import Verified

_MOST_MISSING = 0.05
_LONGEST_SILENCE = pd.Timedelta("1D")
# A farm stands out by this ratio to the fleet's median CRPS, and by so many deviations.
_RATIO, _DEVIATIONS = 1.5, 3
_FEWEST_ROWS = 24
_QUOTED = re.compile(r"(?<!\w)'([^']+)'")


def attention(
    verified: Verified, scores: pd.DataFrame, alarms: pd.DataFrame, notes: pd.DataFrame
) -> pd.DataFrame:
    """Each such farm: silent meters first, then by the number of reasons and the score."""
    meters = verified.meters.drop(index=[TOTAL, ""], errors="ignore")
    scores = scores.set_axis(scores.index.astype(object)).reindex(meters.index)
    missing = meters["missing"] / meters["rows"]
    own = alarms[alarms["forecast"] == verified.best].set_index("farm")["verdict"]
    found = pd.DataFrame(
        {
            "alarm": ("forecasts " + own.astype(object)).reindex(meters.index),
            "missing": _silences(meters, missing),
            "score": _outliers(scores["crps"].where(scores["rows"] >= _FEWEST_ROWS)),
            "notes": _noted(notes, meters.index),
        },
        meters.index,
        dtype=object,
    )
    table = scores[["crps", "bias"]].assign(missing=missing, last_measured=meters["last"])
    table.insert(0, "reasons", ["; ".join(filter(pd.notna, row)) for row in found.to_numpy()])
    # A silent meter stops the total from being scored and settled.
    is_silent = ~(meters["last"].max() - meters["last"] < _LONGEST_SILENCE)
    table["urgency"] = found.notna().sum(axis=1) + found.shape[1] * is_silent
    table = table[table["urgency"] > 0]
    table = table.sort_values(["urgency", "crps"], ascending=False, na_position="first")
    return table.drop(columns="urgency").rename_axis("farm")


def _silences(meters: pd.DataFrame, missing: pd.Series) -> pd.Series:
    texts = {farm: f"{share:.0%} not measured" for farm, share in missing.items()}
    texts = {farm: text for farm, text in texts.items() if missing[farm] > _MOST_MISSING}
    last = meters["last"]
    for farm, moment in last[last.max() - last >= _LONGEST_SILENCE].items():
        texts[farm] = f"not measured since {moment:%Y-%m-%d %H:%M}"
    return pd.Series(texts | dict.fromkeys(last.index[last.isna()], "no measurement"), dtype=object)


def _outliers(crps: pd.Series) -> pd.Series:
    known = crps[crps > 0]
    if len(known) < 2:
        return pd.Series(dtype=object)
    ratios = known / known.quantile(0.5, interpolation="lower")
    deviation = 1.4826 * np.abs(np.log(ratios)).quantile(0.5, interpolation="lower")
    worst = ratios[ratios > max(_RATIO, np.exp(_DEVIATIONS * deviation))]
    texts = {farm: f"CRPS {ratio:.1f} times the usual" for farm, ratio in worst.items()}
    return pd.Series(texts, dtype=object)


def _farms_in(subject: str, message: str, farms: pd.Index) -> list[str]:
    """The farms that a note is about: its subject, or else those that it names."""
    named = [subject] if subject in farms else _QUOTED.findall(message)
    return [farm for farm in named if farm in farms]


def _noted(notes: pd.DataFrame, farms: pd.Index) -> pd.Series:
    codes: dict[str, dict[str, None]] = {}
    for code, subject, message in notes[notes["code"] != "drift"].to_numpy():
        for farm in _farms_in(subject, message, farms):
            codes.setdefault(farm, {})[code.replace("_", " ")] = None
    return pd.Series({farm: "; ".join(own) for farm, own in codes.items()}, dtype=object)
