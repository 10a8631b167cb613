"""PCSGE on the wind track of GEFCom2014 (Hong et al., 2016), beside the competition's winner.

Each member is refitted monthly, and its forecasts go into an archive from which the next member
takes features and PCSGE takes errors. The archive begins with out-of-fold forecasts of 2012.
"""

import pandas as pd
from _common import data_folder, finish, show, target
from _gefcom import FARMS, default_pipeline, farm_table
from _stored import Stored
from joblib import Parallel, delayed
from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline

from skprob import PCSGE, AnalogEnsemble, WindFeatures
from skprob.distributions import Quantiles, concat
from skprob.metrics import pinball_loss
from skprob.model_selection import backtest, cross_val_predict_dist

START = pd.Timestamp("2013-01-01 01:00")
MONTHLY = {"start": START, "step": "MS", "missing": "skip"}
LEVELS = [percent / 100 for percent in range(1, 100)]
FIRST = "QuantileGBT"


def months(hours: pd.DatetimeIndex) -> pd.Index:
    """A timestamp ends its hour, so 00:00 on the 1st belongs to the month before."""
    return (hours - pd.Timedelta("1h")).to_period("M")


def archive(model: BaseEstimator, X: pd.DataFrame, y: pd.Series) -> Quantiles:
    """A forecast of every hour, made without its power or any from a later month of the test."""
    past = X.index < START
    parts = [
        cross_val_predict_dist(model, X[past], y[past], cv=3, missing="skip"),
        backtest(model, X, y, **MONTHLY),
    ]
    return concat(
        Quantiles(part.quantile(LEVELS), LEVELS, (0, 1), index=part.index) for part in parts
    )


def power_features(means: pd.DataFrame, farm: str) -> pd.DataFrame:
    """All farms' mean forecasts, and this farm's for the three hours either side."""
    own = means[farm]
    # Next month's forecasts come from a model that has seen this month's power.
    by_month = own.groupby(months(own.index))
    beside = {f"{-lag:+d}h": by_month.shift(lag).fillna(own) for lag in (3, 2, 1, -1, -2, -3)}
    return means.assign(**beside).add_prefix("power_")


def score_farm(farm: str, first: Quantiles, means: pd.DataFrame) -> pd.DataFrame:
    """The pinball loss of each member and of the ensemble in each measured hour of the test."""
    X, y = farm_table(farm)
    power, wind = power_features(means, farm), X[[f"u100_{farm}", f"v100_{farm}"]]
    features = WindFeatures(lags=[], windows=[])
    analogs = make_pipeline(features, AnalogEnsemble(bounds=(0, 1)))
    forecasts = {
        FIRST: first,
        "stacked QuantileGBT": archive(default_pipeline(), X.join(power), y),
        "stacked AnalogEnsemble": archive(analogs, wind.join(power), y),
    }
    members = [(name, Stored(forecast)) for name, forecast in forecasts.items()]
    forecasts["PCSGE"] = backtest(PCSGE(members, cv="prefit"), wind, y, **MONTHLY)
    observed = y[START:].dropna()
    losses = {
        name: pinball_loss(observed, Stored(forecast).predict_dist(observed), per_row=True)
        for name, forecast in forecasts.items()
    }
    return pd.DataFrame(losses, index=months(observed.index).astype(str))


def main() -> None:
    with Parallel(n_jobs=-1) as parallel:
        archives = parallel(delayed(archive)(default_pipeline(), *farm_table(f)) for f in FARMS)
        first = dict(zip(FARMS, archives, strict=True))
        means = pd.DataFrame({farm: first[farm].mean() for farm in FARMS}, archives[0].index)
        losses = parallel(delayed(score_farm)(farm, first[farm], means) for farm in FARMS)

    table = pd.concat(losses).groupby(level=0).mean().rename_axis("month")
    teams = pd.read_csv(data_folder("gefcom2014") / "leaderboard.csv", index_col="month")
    table["kPower"], table["best of the top five"] = teams["kPower"], teams.min(axis=1)
    won = table["PCSGE"] < table["best of the top five"]
    table.loc["without February"] = eleven = table[table["kPower"].notna()].mean()
    show("Pinball loss over 99 levels and ten farms", table)

    ours, gain = eleven["PCSGE"], 1 - eleven["PCSGE"] / eleven[FIRST]
    for claim, holds in (
        (f"PCSGE beats QuantileGBT alone: by {gain:.1%}", gain > 0),
        (f"PCSGE scores at most 0.0360 over the eleven months: {ours:.5f}", ours <= 0.036),
        (f"PCSGE beats the top five teams in every month: {won.sum()} of {len(won)}", won.all()),
    ):
        target(claim, holds, required=False)
    finish()


if __name__ == "__main__":
    main()
