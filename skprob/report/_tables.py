"""Scores as text, under headings for people."""

import pandas as pd

from skprob._runtime.problems import count, decimals, printable
from skprob.report import _scores
from skprob.report._money import Ledger
from skprob.report._verified import NOMINAL, Verified

SHARE, COUNT = "{:z.1%}", "{:z,.0f}"
_MOST_SHOWN = 10
MOST_FARMS = 20
_ERRORS = {"crps": "CRPS", "mae": "MAE", "rmse": "RMSE", "bias": "Bias"}


def as_text(table: pd.DataFrame, columns: dict[str, tuple[str, str]]) -> pd.DataFrame:
    """Those of the `columns` that the table has, each under its heading and in its format."""
    texts = {
        heading: ["" if pd.isna(value) else form.format(value) for value in table[key]]
        for key, (heading, form) in columns.items()
        if key in table
    }
    return pd.DataFrame(texts, table.index, dtype=object).rename_axis(None)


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


def money(ledger: Ledger) -> pd.DataFrame:
    """A row for each bidder."""
    table = ledger.totals
    spans = [
        None if pd.isna(low) else f"{COUNT.format(low)} to {COUNT.format(high)}"
        for low, high in table[["lower", "upper"]].to_numpy()
    ]
    columns = {
        "revenue": ("Revenue", COUNT),
        "imbalance_cost": ("Cost of imbalance", COUNT),
        "cost_per_mwh": ("Per MWh", "{:z,.2f}"),
        "advantage": ("First row's lead", COUNT),
        "span": ("95% interval", "{}"),
    }
    return as_text(table.assign(span=spans), columns)


def settled(ledger: Ledger) -> str:
    """How many periods were settled, and how."""
    is_settled, effect = ledger.is_settled, ledger.bidder.price_effect
    return (
        f"{ledger.produced[is_settled].sum():,.0f} MWh in {count(is_settled.sum(), 'period')}, "
        f"with {ledger.bidder.settlement} imbalance pricing"
        + f" and a price effect of {effect:g}" * bool(effect)
        + f"; {ledger.n_unsettled:,} more could not be settled" * bool(ledger.n_unsettled)
    )


def costliest_days(ledger: Ledger, n: int = _MOST_SHOWN) -> pd.DataFrame:
    """The days on which imbalance cost most."""
    headings = {
        "periods": "Periods",
        "produced_mwh": "Produced, MWh",
        "bid_mwh": "Bid, MWh",
        "revenue": "Revenue",
        "imbalance_cost": "Cost of imbalance",
    }
    return as_text(ledger.days[:n], {key: (text, COUNT) for key, text in headings.items()})


def pooling(ledger: Ledger) -> pd.DataFrame:
    """The portfolio beside its farms."""
    headings = {"revenue": "Revenue", "imbalance_mwh": "Imbalance, MWh", "saved": "Saved"}
    return as_text(ledger.pooling, {key: (text, COUNT) for key, text in headings.items()})


def feeds(table: pd.DataFrame) -> pd.DataFrame:
    """What each weather feed was worth."""
    columns = {
        "weight": ("Mean weight", "{:.0%}"),
        "used": ("Rows that used it", "{:.0%}"),
        "pinball": ("Pinball loss", "{:.4g}"),
        "pinball_without": ("Without it", "{:.4g}"),
        "change": ("Change", "{:+z.1%}"),
    }
    return as_text(table, columns)


def attention(table: pd.DataFrame) -> pd.DataFrame:
    """The farms that need attention."""
    columns = {"crps": ("CRPS", SHARE), "bias": ("Bias", SHARE), "reasons": ("Reasons", "{}")}
    return as_text(table, columns)


def worst_farms(verified: Verified) -> pd.DataFrame:
    """`by_farm`, of a fleet only for those with the highest CRPS."""
    table = _scores.by_farm(verified)
    return groups(
        verified, table.nlargest(MOST_FARMS, "crps") if len(table) > MOST_FARMS else table
    )


def for_the_terminal(
    summary: str, verified: Verified, ledger: Ledger | None, needy: pd.DataFrame
) -> str:
    """Money, the farms that need attention, the main scores, and those of each farm."""
    sections = {}
    if ledger is not None:
        sections[f"Money from {settled(ledger)}"] = money(ledger)
        sections["The costliest days"] = costliest_days(ledger, 3)
        sections["What pooling saved"] = pooling(ledger)
    some = f"The first {MOST_FARMS} of {len(needy):,} farms" if len(needy) > MOST_FARMS else "Farms"
    sections[f"{some} that need attention"] = attention(needy[:MOST_FARMS])
    whole = ", for the total" * (verified.headline is not verified)
    sections[f"Scores of {summary}{whole}"] = main_scores(verified.headline)
    if not verified.reference:
        sections[f"As shares of {size_name(verified)}"] = share_scores(verified.headline)
    if len(verified.farms) > 1 and (needy.empty or len(verified.farms) <= MOST_FARMS):
        which = f"The {MOST_FARMS} worst farms" if len(verified.farms) > MOST_FARMS else "By farm"
        sections[f"{which}, as shares of {size_name(verified)}"] = worst_farms(verified)
    return "\n\n".join(
        f"{heading}\n\n{table.rename(index=printable, columns=printable).to_string()}"
        for heading, table in sections.items()
        if len(table)
    )


def size_name(verified: Verified) -> str:
    """What `Verified.size` is."""
    return "capacity" if verified.facts["capacity"].notna().any() else "the highest measurement"
