"""The scores' speed beside properscoring and scoringrules, and the size of the significance tests.

All data is simulated. Every time is on one thread. Run it on a quiet machine.
"""

import os
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import properscoring
import scoringrules
from _common import check, finish, show, timed
from scipy import integrate, stats
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from skprob import EnsembleDressing, metrics
from skprob.distributions import Normal, Samples, Scenarios

RNG = np.random.default_rng(0)


def race(ours, peers, y, members):
    """Our time, the fastest peer's, and our largest difference from any peer."""
    scores, seconds = timed(partial(ours, y, members), repeats=7)
    results = {}
    for name, peer in peers.items():
        peer(y[:2], members[:2])  # numba compiles on the first call
        results[name] = timed(partial(peer, y, members), repeats=3)
    fastest = min(results, key=lambda name: results[name][1])
    tracemalloc.start()
    ours(y, members)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "skprob (s)": seconds,
        "fastest peer": fastest,
        "peer (s)": results[fastest][1],
        "speed-up": results[fastest][1] / seconds,
        "difference": max(np.abs(scores - theirs).max() for theirs, _ in results.values()),
        "input (MB)": members.nbytes / 1e6,
        "extra (MB)": peak / 1e6,
    }


def speed():
    rows = {}
    leads = {(800_000, 11): (6, 10), (200_000, 50): (3, 5), (20_000, 1000): (1.4, 2)}
    for shape, (lead, aim) in leads.items():
        name = f"CRPS, {shape[0]:,} x {shape[1]:,}"
        rows[name] = row = race(
            lambda y, members: metrics.crps(y, Samples(members), per_row=True),
            {
                "properscoring": properscoring.crps_ensemble,
                "scoringrules": partial(
                    scoringrules.crps_ensemble, estimator="qd", backend="numba"
                ),
            },
            RNG.normal(size=shape[0]),
            RNG.normal(size=shape),
        )
        check(f"{name}: speed over both peers'", row["speed-up"], ">=", lead, "ratio")
        check(f"{name}: a wide lead", row["speed-up"], ">=", aim, "ratio", required=False)
        check(f"{name}: difference", row["difference"], "<=", 1e-10, "number")
        extra = (row["extra (MB)"] - 8 * shape[0] / 1e6) / row["input (MB)"]
        check(f"{name}: memory beside the scores, over the input's", extra, "<", 0.1, "share")

    y, paths = RNG.normal(size=(200, 24)), RNG.normal(size=(200, 500, 24))
    for kind, score, peer in [
        ("Energy", metrics.energy_score, scoringrules.es_ensemble),
        ("Variogram", metrics.variogram_score, partial(scoringrules.vs_ensemble, p=0.5)),
    ]:
        name = f"{kind} score, 200 x 500 x 24"
        rows[name] = row = race(
            lambda y, paths, score=score: score(y, Scenarios(paths), per_row=True),
            {"scoringrules": partial(peer, backend="numba")},
            y,
            paths,
        )
        check(f"{name}: difference", row["difference"], "<=", 1e-10, "number")
        if score is metrics.energy_score:
            check(f"{name}: speed over the peer's", row["speed-up"], ">=", 10, "ratio")
    show("Speed", pd.DataFrame.from_dict(rows, orient="index").rename_axis("score"), digits=3)


def mixtures():
    truth = RNG.uniform(size=800)
    members = np.clip(truth[:, np.newaxis] + RNG.normal(0, 0.1, (800, 51)), 0, 1)
    y = np.clip(truth + RNG.normal(0, 0.1, 800), 0, 1)
    model = EnsembleDressing(bounds=(0, 1)).fit(members[:500], y[:500])
    forecast, y, levels = model.predict_dist(members[500:]), y[500:], np.arange(1, 100) / 100
    work = {
        "CRPS": lambda: forecast.crps(y),
        "99 quantiles": lambda: forecast.quantile(levels),
        "coverage": lambda: metrics.coverage(y, forecast, 0.8),
    }
    results = {name: timed(function, repeats=3) for name, function in work.items()}
    table = pd.DataFrame({"seconds": {name: seconds for name, (_, seconds) in results.items()}})
    show("A dressed ensemble of 51 members, 300 rows", table.rename_axis("operation"), digits=2)

    def by_integration(row):
        cdf = forecast[row].cdf
        below = integrate.fixed_quad(lambda t: cdf([t])[0] ** 2, 0, y[row], n=200)[0]
        return below + integrate.fixed_quad(lambda t: (1 - cdf([t])[0]) ** 2, y[row], 1, n=200)[0]

    error = max(abs(by_integration(row) - results["CRPS"][0][row]) for row in range(0, 300, 10))
    check("the mixture's CRPS against integration", error, "<=", 1e-10, "number")
    quantiles = results["99 quantiles"][0]
    reached = np.clip(levels, forecast.cdf(quantiles, strict=True), forecast.cdf(quantiles))
    check("its quantiles against its CDF", np.abs(reached - levels).max(), "<=", 1e-12, "number")
    for name, seconds in table["seconds"].items():
        check(f"the mixture's {name}", seconds, "<=", None, "seconds")


def rejections(rng, n_rows, correlation, with_ranks):
    """Whether each test rejects at 5 %, on errors for which its null hypothesis holds."""
    shocks = rng.normal(size=(3, n_rows + 300))
    errors = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], shocks)[:, 300:]
    a, b, _ = scores = np.abs(errors)
    forecast = Normal(np.zeros(n_rows), 1, bounds=(stats.norm.ppf(0.3), None))
    y = errors[0].clip(forecast.bounds[0])
    counts = np.histogram(forecast.pit(y, random_state=rng), 10, (0, 1))[0]
    band = metrics.reliability_curve(y, forecast, 0.5, confidence=0.95).iloc[0]
    pvalues = {
        "diebold_mariano": metrics.diebold_mariano(a, b).pvalue,
        "bootstrap_difference": metrics.bootstrap_difference(
            a, b, n_resamples=99, random_state=rng
        ).pvalue,
        "pit_test": metrics.pit_test(y, forecast).pvalue,
        "plain t test": stats.ttest_rel(a, b).pvalue,
        "plain chi-squared test": stats.chisquare(counts).pvalue,
    }
    result = {name: pvalue <= 0.05 for name, pvalue in pvalues.items()}
    result["consistency band"] = not band["lower"] <= band["observed"] <= band["upper"]
    if with_ranks:
        ranks = metrics.friedman_nemenyi(scores.T, autocorrelated=True)
        result["Friedman"] = ranks.pvalue <= 0.05
        result["Nemenyi"] = np.ptp(ranks.mean_ranks) > ranks.critical_difference
    return result


def size():
    rng, columns = np.random.default_rng(0), {}
    for n_rows, correlation in [(180, 0.3), (720, 0.9), (4400, 0.9)]:
        trials = [rejections(rng, n_rows, correlation, trial < 400) for trial in range(1000)]
        columns[f"{n_rows} rows, {correlation}"] = 100 * pd.DataFrame(trials).astype(float).mean()
    table = (
        pd.DataFrame(columns)
        .rename_axis("test")
        .sort_index(key=lambda i: i.str.startswith("plain"), kind="stable")
    )
    show("False alarms at a nominal 5 % (%), by rows and lag-1 correlation", table, digits=3)
    ours = table[~table.index.str.startswith("plain")]
    for name, rate in {"fewest": ours.stack().min(), "most": ours.stack().max()}.items():
        check(f"the {name} false alarms at a nominal 5 %", rate, "between", (2, 8), "percent")


if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = "1"
    with threadpool_limits(1):
        speed()
        mixtures()
    size()
    finish()
