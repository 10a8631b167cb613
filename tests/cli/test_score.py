"""Scores, warnings and the report, of forecasts whose truth is known."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import norm
from sklearn.metrics import mean_pinball_loss

from skprob.report import Report

TIMES = pd.date_range("2024-01-01 00:00", periods=24 * 60 + 1, freq="h", tz="UTC", name="time")
LEVELS = np.array([0.1, 0.5, 0.9])
CENTRE = 50 + 20 * np.sin(np.arange(len(TIMES)) / 30)
FORECAST = pd.DataFrame(CENTRE[:, None] + 5 * norm.ppf(LEVELS), TIMES, LEVELS)
SCORE = "score f.csv m.csv --target power --capacity 100"


def errors(seed):
    """Standard normal, and as lasting as those of day-ahead forecasts."""
    noise = np.random.default_rng(seed).normal(size=len(TIMES))
    return lfilter([0.6], [1, -0.8], noise)


POWER = pd.Series(CENTRE + 5 * errors(0), TIMES, name="power")


def report(y, table=FORECAST):
    return Report(pd.DataFrame(table, y.index, LEVELS), y, capacity=100)


@pytest.fixture
def score(skprob):
    def score(line=SCORE, forecast=FORECAST, meter=POWER, status=0):
        forecast.to_csv("f.csv")
        meter.to_csv("m.csv")
        return skprob(line, status)

    return score


def test_scores(score):
    result = score(f"{SCORE} --strict")
    amounts, shares = (line.split() for line in result.out.splitlines() if line.startswith("f "))
    pinball = np.mean([mean_pinball_loss(POWER, FORECAST[q], alpha=q) for q in LEVELS])
    mae = (POWER - FORECAST[0.5]).abs().mean()
    assert amounts[2:4] == [f"{pinball:.2f}", f"{mae:.2f}"]
    tails = (FORECAST[0.1] > POWER).mean(), (FORECAST[0.9] < POWER).mean()
    assert [shares[2], *shares[-2:]] == [f"{share:.1%}" for share in (mae / 100, *tails)]


@pytest.mark.parametrize(
    ("names", "option"),
    [
        (["q10", "q50", "q90"], ""),
        (["P10", "P50", "P90"], ""),
        (["P90", "P50", "P10"], ""),
        (["10%", "50%", "90%"], ""),
        (["low", "mid", "high"], "--quantiles low=0.1 mid=0.5 high=0.9"),
    ],
)
def test_a_vendors_columns(score, names, option):
    ours = FORECAST[:48]
    vendor = ours.set_axis(names, axis=1).tz_convert("Europe/Berlin")
    assert score(f"{SCORE} {option}", vendor).out == score(forecast=ours).out


def test_daily_files_are_joined_and_rivals_compared(score, skprob):
    Path("ours").mkdir()
    for day in range(10):
        FORECAST[24 * day : 24 * day + 24].to_csv(f"ours/{day}.csv")
    score(forecast=FORECAST[24:] + 10)
    lines = skprob("score f.csv ours m.csv --target power").out.splitlines()
    assert lines[0].startswith("Scores of 216 rows")
    assert [line.split()[0] for line in lines[3:5]] == ["ours", "f"]


@pytest.mark.parametrize(
    ("change", "verdict"),
    [(lambda e: e - 1.5, "too high"), (lambda e: e + 1.5, "too low"), (lambda e: 4 * e, "narrow")],
)
def test_drift_is_found(score, change, verdict):
    recent = TIMES > "2024-02-15"
    meter = POWER.mask(recent, CENTRE + 5 * change(errors(0))).clip(0, 100)
    assert re.search(f"has drifted.*{verdict}", score(meter=meter).warnings[0])


def test_no_drift_is_found_in_calibrated_forecasts():
    series = (pd.Series(CENTRE + 5 * errors(seed), TIMES) for seed in range(40))
    assert sum(len(report(y).alarms) for y in series) <= 1
    assert report(pd.Series(CENTRE, TIMES)).alarms["verdict"].tolist() == ["too wide"]


def test_measurements_on_a_point_mass_count_by_their_share():
    zeros = pd.Series(0.0, TIMES[:2])
    # Between a half and nine tenths of the first forecast lie on 0.
    hours = report(zeros, [[0, 0, 10], [1, 2, 3]]).scores_by("hour")
    np.testing.assert_allclose(hours["below"], [0.1 / 0.7, 1])


def test_ramps():
    def steps(*ups):
        values = np.zeros(200)
        for start in ups:
            values[start : start + 15] = 30
        return pd.Series(values, TIMES[:200])

    # One in time, one an hour late, one missed; and two that never came.
    forecast = steps(10, 51, 130, 170).to_numpy()[:, None] + [0, 1, 2]
    table = report(steps(10, 50, 90), forecast).ramps
    np.testing.assert_allclose(table.loc["Up by 20%"], [3, 2 / 3, 4, 0.5])
    np.testing.assert_allclose(table.loc["Down by 40%"], [0, np.nan, 0, np.nan])


def test_report(score):
    pytest.importorskip("matplotlib")
    forecast = FORECAST.assign(lead_hours=24 + TIMES.hour, wind_speed=CENTRE / 6)
    meter = POWER.copy()
    meter["2024-01-20":"2024-01-21"] = 12.345
    score(f"{SCORE} --report r.html", forecast, meter)
    page = Path("r.html").read_text(encoding="utf-8")
    cells = {
        name: (bool(few), re.findall("<td>(.*?)</td>", rest))
        for few, name, rest in re.findall(r"<tr( class=few)?><th>(.*?)</th>(.*)", page)
    }
    assert cells["2024-03"][0]
    assert (cells["2024-02"][0], cells["2024-02"][1][0]) == (False, str(29 * 24))
    assert cells["26 to 28 h"][1][0] == "120"
    assert cells["6 to 8 m/s"][1][0] == str(((CENTRE >= 36) & (CENTRE < 48)).sum())
    assert ["2024-01-20 00:00", "2024-01-21 23:00", "48"] in [row for _, row in cells.values()]
    assert re.search(r"worst days.*?<tbody><tr><th>2024-01-2[01]<", page, re.S)


@pytest.mark.parametrize(
    ("files", "status", "message"),
    [
        ({"forecast": FORECAST.shift(freq="1000D")}, 1, "No row of 'f' has a measurement"),
        ({"forecast": FORECAST.tz_localize(None)}, 1, "--forecast-timezone"),
        ({"forecast": FORECAST.set_axis(list("abc"), axis=1)}, 1, "--quantiles LOW=0.1"),
        ({"forecast": FORECAST.set_axis(LEVELS[::-1], axis=1)}, 1, "fall as the level rises"),
        ({"forecast": FORECAST * 1000}, 0, "in one unit"),
        ({"forecast": FORECAST[::3]}, 0, "180 minutes apart"),
    ],
)
def test_files_that_do_not_fit(score, files, status, message):
    assert message in score(**files, status=status).err


def test_three_sets_of_an_operator(skprob, data_folder):
    path = data_folder / "elia_offshore" / "data.csv.gz"
    lines = skprob(f"score '{path.as_posix()}' --target measured_mw").out.splitlines()
    table = pd.read_csv(path)
    for name, _, _, mae, *_ in map(str.split, lines[3:6]):
        expected = (table[f"{name}_q50"] - table["measured_mw"]).abs().mean()
        assert float(mae) == pytest.approx(expected, rel=0.01)
