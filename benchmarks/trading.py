"""A year of Hornsea 1 from its raw files to revenue, through the daily job."""

import warnings

from _common import check, data_folder, finish, show

from skprob import ForecastWarning
from skprob.job import Job
from skprob.report import Report

START = "2022-10-27"
PRICE_EFFECT = 0.07  # That of HEFTCom24's trading protocol.


def replay() -> Report:
    folder = data_folder("hornsea1")
    history = folder / "nwp_same_day.csv.gz"
    job = Job("wind_mwh", capacity=600, market_timezone="Europe/London", price_effect=PRICE_EFFECT)
    made = job.backtest(
        history, prices=folder / "energy.csv.gz", start=START, update="7D", gap="1D"
    )
    return Report(made, history)


def main() -> None:
    # The files have gaps in the weather and the prices, of which the job rightly warns.
    with warnings.catch_warnings(action="ignore", category=ForecastWarning):
        money = replay().money
    lead = money.loc["median"]
    table = (money[["revenue", "imbalance_cost"]] / 1e6).assign(
        per_mwh=money["cost_per_mwh"],
        lead=[
            f"{row.advantage / 1e6:.2f} ({row.lower / 1e6:.2f} to {row.upper / 1e6:.2f})"
            if name != "bid"
            else ""
            for name, row in money.iterrows()
        ],
    )
    table.columns = [
        "revenue, GBP m",
        "cost of imbalance, GBP m",
        "GBP for each MWh",
        "the bid's lead, GBP m, with its 95 % interval",
    ]
    counts = f"{lead['periods']:,.0f} half-hours settled and {lead['unsettled']:,.0f} not"
    show(f"Hornsea 1 from {START}, {counts}", table)
    check("Hornsea 1, GBP m more than the median", lead["advantage"] / 1e6, ">", 0, "number")
    finish()


if __name__ == "__main__":
    main()
