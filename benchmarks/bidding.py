"""Bidder under the trading protocol of HEFTCom24, and on the years that chose its settings."""

import numpy as np
import pandas as pd
from _common import check, data_folder, finish, show

from skprob.decisions import Bidder
from skprob.distributions import Beta, Normal
from skprob.metrics import bootstrap_difference

ZONE = "Europe/Berlin"  # The competition's market days start at midnight CET.
PRICE_EFFECT = 0.07
LARGEST_BID = 1800
RULE = "the simple rule"


def read(folder: str, name: str) -> pd.DataFrame:
    table = pd.read_csv(data_folder(folder) / name).rename(columns={"da_price": "day_ahead"})
    times = pd.DatetimeIndex(pd.to_datetime(table.pop("time"), utc=True)).tz_convert(ZONE)
    return table.set_axis(times).rename(columns={"imbalance_price": "imbalance"})


def market_days(times: pd.DatetimeIndex):
    """Each day's periods, and the end of the day two days before, up to which all is known."""
    for midnight, periods in times.groupby(times.normalize()).items():
        yield periods, midnight - pd.DateOffset(days=1)


def around(point: pd.Series, past: pd.DataFrame) -> Beta:
    """A distribution whose mean is the point forecast, as wide as its past errors."""
    share, seen = (
        (each / LARGEST_BID).clip(1e-4, 1 - 1e-4) for each in (point, past["geb_forecast_mwh"])
    )
    errors = past["total_mwh"] / LARGEST_BID - seen
    size = (seen * (1 - seen)).sum() / (errors**2).sum() - 1 if len(past) else 2
    return Beta(share * size, (1 - share) * size, (0, LARGEST_BID)).with_index(point.index)


def simple_rule(point: pd.Series, prices: pd.DataFrame, known_until: pd.Timestamp) -> pd.Series:
    year = prices[known_until - pd.Timedelta(days=365) : known_until - pd.Timedelta("1s")]
    spread = (year["day_ahead"] - year["imbalance"]).clip(-60, 60).groupby(year.index.hour).mean()
    return (point + spread[point.index.hour].to_numpy() / (2 * PRICE_EFFECT)).clip(0, LARGEST_BID)


def earlier_years(history: pd.DataFrame) -> None:
    """What the prices alone are worth: the output is taken as known."""
    history = history[:"2023"]
    output = (history["wind_mwh_credit"] + history["solar_mw"] / 2).clip(0, LARGEST_BID)
    scored = history.assign(output=output)["2021-08":].dropna(subset=["output", "imbalance"])
    bidder = Bidder("single", price_effect=PRICE_EFFECT).fit(history)
    bids: dict[str, list[pd.Series]] = {"Bidder": [], RULE: []}
    for periods, known_until in market_days(scored.index):
        certain = Normal(output[periods], 0).with_index(periods)
        bids["Bidder"].append(bidder.bid(certain, upper=LARGEST_BID, known_until=known_until))
        bids[RULE].append(simple_rule(output[periods], history, known_until))
    exact = scored["output"] * scored["day_ahead"]
    gains = pd.DataFrame(
        {name: bidder.settle(output, pd.concat(bid), history) - exact for name, bid in bids.items()}
    )
    halves = [f"{time.year} H{1 + (time.month > 6)}" for time in gains.index]
    table = gains.groupby(halves).mean().round().astype(int).rename_axis("half-year")
    show("Before 2024: GBP gained in a half-hour over bidding the output", table)
    check("gain in a half-hour before 2024", gains["Bidder"].mean(), ">", 0, "number")


def competition(history: pd.DataFrame) -> None:
    days = read("heftcom2024", "data.csv.gz")
    point, output = days["geb_forecast_mwh"], days["total_mwh"]
    prices = days[["day_ahead", "imbalance"]].combine_first(history[["day_ahead", "imbalance"]])
    bidder, learned, by_rule = Bidder("single", price_effect=PRICE_EFFECT), [], []
    for periods, known_until in market_days(days.index):
        bidder.partial_fit(prices[prices.index < known_until])
        learned.append(bidder.bid(around(point[periods], days[days.index < known_until])))
        by_rule.append(simple_rule(point[periods], prices, known_until))
    bids = {
        "GEB's forecast": point,
        f"moved by {RULE}": pd.concat(by_rule),
        "moved by Bidder": pd.concat(learned),
        "a perfect forecast": output,
    }
    earned = pd.DataFrame({name: bidder.settle(output, bid, prices) for name, bid in bids.items()})
    daily, rows = earned.groupby(earned.index.date).sum() / 1e6, {}
    for name, own in daily.items():
        lead = bootstrap_difference(daily["moved by Bidder"], own, random_state=0)
        ends = len(daily) * np.array([lead.lower, lead.upper])
        rows[name] = [own.sum(), "{:.2f} to {:.2f}".format(*ends) if ends.any() else ""]
    leaders = pd.read_csv(data_folder("heftcom2024") / "leaderboard.csv").nlargest(3, "revenue_gbp")
    for team in leaders.itertuples():
        rows[f"the leaderboard: {team.team}"] = [team.revenue_gbp / 1e6, ""]
    table = pd.DataFrame(rows, ["GBP m", "Bidder's lead, 95 % interval"]).T.rename_axis("bid")
    show(f"HEFTCom24, {len(days):,} half-hours", table)
    total = daily["moved by Bidder"].sum()
    check("HEFTCom24, GBP m", total, ">=", 88.1, "number")
    check("HEFTCom24, GBP m, the aim", total, ">=", 88.5, "number", required=False)


def main() -> None:
    history = read("hornsea1", "energy.csv.gz")
    earlier_years(history)
    competition(history)
    finish()


if __name__ == "__main__":
    main()
