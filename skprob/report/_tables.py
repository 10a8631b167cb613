"""Scores as text, under headings for people."""

import pandas as pd

from skprob._runtime.problems import decimals, printable
from skprob.report import _scores
from skprob.report._verified import NOMINAL, Verified

SHARE, COUNT = "{:z.1%}", "{:,.0f}"
_MOST_SHOWN = 10
_ERRORS = {"crps": "CRPS", "mae": "MAE", "rmse": "RMSE", "bias": "Bias"}


def as_text(table: pd.DataFrame, columns: dict[str, tuple[str, str]]) -> pd.DataFrame:
    """Those of the `columns` that the table has, each under its heading and in its format."""
    texts = {
        heading: table[key].map(form.format, na_action="ignore").fillna("")
        for key, (heading, form) in columns.items()
        if key in table
    }
    return pd.DataFrame(texts, dtype=object).rename_axis(None)


def _tail_headings(verified: Verified) -> dict[str, tuple[str, str]]:
    low, high = verified.tails
    return {"below": (f"Below {low:g}", SHARE), "above": (f"Above {high:g}", SHARE)}


def main_scores(verified: Verified) -> pd.DataFrame:
    """A row for each forecast, in the target's unit. The best CRPS has three digits."""
    table = _scores.main_scores(verified)
    amount = f"{{:z.{decimals(table['crps'].min(), 3)}f}}"
    columns = {"crps": ("CRPS", amount), "pinball": ("Pinball", amount), "skill": ("Skill", SHARE)}
    columns |= {key: (heading, amount) for key, heading in _ERRORS.items()}
    columns["coverage"] = (f"{NOMINAL:.0%} coverage", SHARE)
    columns["width"] = (f"{NOMINAL:.0%} width", amount)
    return as_text(table.drop(columns=["pinball"] * (verified.levels is None)), columns)


def share_scores(verified: Verified) -> pd.DataFrame:
    """A row for each forecast, as shares of capacity."""
    columns = {key: (heading, SHARE) for key, heading in _ERRORS.items()}
    return as_text(_scores.share_scores(verified), columns | _tail_headings(verified))


def groups(verified: Verified, table: pd.DataFrame) -> pd.DataFrame:
    """A table of `scores_by`."""
    rivals = {f"crps {name}": (f"CRPS {name}", SHARE) for name in verified.rows}
    columns = {"rows": ("Rows", COUNT)} | (rivals if len(rivals) > 1 else {"crps": ("CRPS", SHARE)})
    columns |= {"mae": ("MAE", SHARE), "bias": ("Bias", SHARE)}
    return as_text(table, columns | _tail_headings(verified))


def worst_days(verified: Verified) -> pd.DataFrame:
    """The days, of one farm each, that added most to the CRPS of the best forecast."""
    table, (low, high) = _scores.days(verified)[:_MOST_SHOWN], verified.tails
    table.index = [
        f"{day}, {farm}" if len(verified.farms) > 1 else day for day, farm in table.index
    ]
    columns = {
        "rows": ("Rows", COUNT),
        "crps": ("CRPS", SHARE),
        "median": ("Forecast", SHARE),
        "measured": ("Measured", SHARE),
        "outside": (f"Outside {low:g} to {high:g}", "{:.0%}"),
    }
    return as_text(table, columns)


def ramps(table: pd.DataFrame) -> pd.DataFrame:
    """The ramps that came, and those that were forecast."""
    forms = {"measured": COUNT, "hit_rate": "{:.0%}", "forecast": COUNT, "false_alarms": "{:.0%}"}
    return as_text(table, {key: (_heading(key), form) for key, form in forms.items()})


def flagged(stretches: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The number of bad measurements of each kind and farm, and their longest stretches."""
    kinds, farms = stretches["kind"].map(_heading), stretches["farm"]
    counts = stretches["rows"].groupby([farms.replace("", "Rows"), kinds]).sum()
    longest = stretches.set_axis(kinds + (", " + farms).where(farms != "", ""))[:_MOST_SHOWN]
    moment = "{:%Y-%m-%d %H:%M}"
    columns = {"first": ("From", moment), "last": ("To", moment), "rows": ("Rows", COUNT)}
    return counts.unstack(fill_value=0), as_text(longest, columns)


def _heading(key: str) -> str:
    return key.replace("_", " ").capitalize()


def for_the_terminal(summary: str, verified: Verified) -> str:
    """The main scores, as amounts and as shares of capacity, and those of each farm."""
    whole = ", for the total" * (verified.headline is not verified)
    sections = {f"Scores of {summary}{whole}": main_scores(verified.headline)}
    if not verified.reference:
        sections[f"As shares of {size_name(verified)}"] = share_scores(verified.headline)
    if len(verified.farms) > 1:
        by_farm = groups(verified, _scores.by_farm(verified))
        sections[f"By farm, as shares of {size_name(verified)}"] = by_farm
    return "\n\n".join(
        f"{heading}\n\n{table.rename(index=printable, columns=printable).to_string()}"
        for heading, table in sections.items()
    )


def size_name(verified: Verified) -> str:
    """What `Verified.size` is."""
    return "capacity" if verified.facts["capacity"].notna().any() else "the highest measurement"
