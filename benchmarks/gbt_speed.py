"""QuantileGBT against 19 LightGBM quantile models: time, pinball loss and coverage."""

import pandas as pd
from _common import finish, show, target, timed
from _gefcom import FARMS, Split, compact_split, default_pipeline
from _lightgbm_peer import LEVELS, lightgbm_forecast
from joblib import Parallel, delayed, parallel_config

from skprob.distributions import Quantiles
from skprob.metrics import coverage, pinball_loss

NOMINAL = {"50%": 0.5, "80%": 0.8, "90%": 0.9}


def our_forecast(data: Split) -> Quantiles:
    return default_pipeline()[-1].fit(data.X_train, data.y_train).predict_dist(data.X_test)


def compare(data: Split, *, is_timed: bool) -> pd.DataFrame:
    """Both models' scores on one farm, and their seconds if `is_timed`."""
    results = {
        "QuantileGBT": timed(lambda: our_forecast(data), repeats=3 if is_timed else 1),
        "LightGBM": timed(lambda: lightgbm_forecast(*data[:3], fresh=is_timed).forecast),
    }
    rows = {
        name: {"pinball loss": pinball_loss(data.y_test, forecast, LEVELS)}
        | {label: coverage(data.y_test, forecast, nominal) for label, nominal in NOMINAL.items()}
        | {"seconds": seconds if is_timed else float("nan")}
        for name, (forecast, seconds) in results.items()
    }
    return pd.DataFrame(rows).T


def main() -> None:
    # A farm to each core, so that both models run on one thread.
    with parallel_config("loky", inner_max_num_threads=1):
        results = Parallel(n_jobs=-1)(
            delayed(compare)(compact_split(farm), is_timed=farm == FARMS[0]) for farm in FARMS
        )
    scores = pd.concat(results, keys=FARMS, names=["farm", "model"])
    means = scores.groupby("model", sort=False).mean()
    show("Pinball loss over 19 levels", scores["pinball loss"].unstack(sort=False))
    show(f"Means over the farms, and seconds on {FARMS[0]}", means)

    ours, theirs = means.loc["QuantileGBT"], means.loc["LightGBM"]
    speed_up = theirs["seconds"] / ours["seconds"]
    excess = ours["pinball loss"] / theirs["pinball loss"] - 1
    target(f"at least 20 times faster than LightGBM: {speed_up:.0f} times", speed_up >= 20)
    target(f"pinball loss at most 0.5% above LightGBM's: {excess:+.1%}", excess <= 0.005)
    for label, nominal in NOMINAL.items():
        claim = f"the {label} interval covers within 3 points: {ours[label]:.1%}"
        target(claim, abs(ours[label] - nominal) <= 0.03)
    target(f"pinball loss below LightGBM's: {excess:+.1%}", excess < 0, required=False)
    finish()


if __name__ == "__main__":
    main()
