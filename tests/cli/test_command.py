"""The command, run in this process on small simulated files."""

import os
import re
import subprocess
import sys
from html.parser import HTMLParser
from io import StringIO
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import skprob
from skprob import Climatology, WindFarmForecaster
from skprob.cli import _demo, main
from skprob.cli._arguments import MODEL_NAMES
from skprob.datasets import make_wind_farms
from skprob.io import read_quantiles, read_table
from skprob.metrics import crps
from skprob.model_selection import backtest
from tests.cli.farms import QuickGBT, simulate, use_quick_trees

X, y = make_wind_farms(n_days=17, capacity=50, return_X_y=True, random_state=0)
TABLE = X[["u100", "v100"]].assign(power=y).round(2).rename_axis("time")
HISTORY, WEATHER = TABLE[:-48], TABLE[-48:].drop(columns="power")
# The histories here are short, for speed, and the library warns of that.
pytestmark = pytest.mark.filterwarnings("ignore::skprob.ForecastWarning")
FORECAST = "forecast h.csv w.csv --target power --capacity 50"
BACKTEST = "backtest h.csv --target power --capacity 50"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Save the two files in an empty folder, and run a command line there."""
    monkeypatch.chdir(tmp_path)
    use_quick_trees(monkeypatch)
    monkeypatch.setattr(_demo, "QuantileGBT", QuickGBT)

    def run(line, history=HISTORY, weather=WEATHER):
        for name, table in {"h.csv": history, "w.csv": weather}.items():
            text = table if isinstance(table, str) else table.to_csv()
            Path(name).write_text(text, encoding="utf-8", newline="")
        try:
            status = main(line.split() if isinstance(line, str) else line)
        except SystemExit as stop:
            status = stop.code
        return SimpleNamespace(status=status, **capsys.readouterr()._asdict())

    return run


@pytest.fixture
def no_matplotlib(monkeypatch):
    for name in ("matplotlib", "matplotlib.figure"):
        monkeypatch.setitem(sys.modules, name, None)


def library_model():
    return WindFarmForecaster(QuickGBT(bounds=(0, 1), random_state=0), capacity=50)


def test_forecast_is_that_of_the_library(run):
    result = run(f"{FORECAST} --levels 0.9,0.05 0.5 -o f.csv")
    assert (result.status, result.out) == (0, "")
    expected = library_model().fit(HISTORY[list(WEATHER)], HISTORY["power"]).predict_dist(WEATHER)
    written = read_quantiles("f.csv")
    assert written.index.tolist() == WEATHER.index.tolist()
    np.testing.assert_allclose(written.values, expected.quantile([0.05, 0.5, 0.9]), atol=6e-5)
    assert Path("f.csv").read_text().startswith("time,0.05,0.5,0.9\n2023-01-16T01:00:00+00:00,")
    assert run(f"{FORECAST} --levels 0.05,0.5,0.9").out == Path("f.csv").read_text()


@pytest.mark.parametrize("model", [name for name in MODEL_NAMES if name != "climatology"])
def test_each_model_has_skill_despite_gaps(run, model):
    history = HISTORY.assign(temperature=np.resize([3, np.nan, 5], len(HISTORY)))
    result = run(f"{FORECAST} --model {model} -o f.csv", history, WEATHER.assign(temperature=4))
    assert result.status == 0, result.err
    baseline = Climatology().fit(HISTORY, HISTORY["power"]).predict_dist(TABLE[-48:])
    assert crps(y[-48:], read_quantiles("f.csv", bounds=(0, 50))) < 0.7 * crps(y[-48:], baseline)


def test_untidy_files_give_the_same_forecast(run):
    history = pd.concat([HISTORY, HISTORY[:2]]).sample(frac=1, random_state=0)
    history.loc[pd.Timestamp("2022-12-01", tz="UTC")] = [1, 2, np.nan]
    history.loc[pd.Timestamp("2022-12-02", tz="UTC")] = [1, np.nan, 3]
    history = history.assign(rotor=history["power"], mast=1, later=history["power"], note="a")
    history = history.tz_convert("Europe/Berlin").tz_localize(None).iloc[:, ::-1]
    history = history.reset_index().to_csv(sep=";", decimal=",")
    weather = WEATHER.assign(power=7, mast=1, later=np.nan, note="b").rename(columns=str.upper)
    weather = weather.tz_localize(None).reset_index()
    options = "--timezone Europe/Berlin --weather-timezone UTC"
    result = run(f"{FORECAST} {options}", history, weather)
    assert result.out == run(f"{FORECAST} --timezone Europe/Berlin").out
    assert "T02:00:00+01:00" in result.out.splitlines()[1]
    for text in [
        "Learning 'power' from 'u100', 'v100'.",
        "'rotor' (not in the weather file)",
        "'later' (not in the weather file)",
        "'mast' (constant)",
        "'note' (not numbers)",
        "'column 1' (row numbers)",
        "1 row with no 'power'",
        "1 row with no weather",
        "2 rows with the same time and values",
    ]:
        assert text in result.err


def test_rows_keep_the_order_of_the_weather_file(run):
    header, *rows = run(FORECAST).out.splitlines()
    assert run(FORECAST, weather=WEATHER[::-1]).out.splitlines() == [header, *rows[::-1]]


@pytest.mark.parametrize("sites", [("north", "south"), (1, 2)])
def test_one_site_of_several(run, sites):
    both = pd.concat([HISTORY.assign(site=sites[0]), HISTORY.assign(site=sites[1], power=3)])
    assert f"--where site={sites[0]}" in run(FORECAST, both).err
    assert run(f"{FORECAST} --where site={sites[0]}", both).out == run(FORECAST).out != ""


@pytest.mark.parametrize("option", ["--ignore state", "--columns u100 v100 --ignore state"])
def test_an_ignored_column_may_hold_anything(run, option):
    history = HISTORY.assign(state=np.resize(["1", "-999", "off"], len(HISTORY)))
    assert "--missing off or --ignore state" in run(FORECAST, history).err
    assert run(f"{FORECAST} {option}", history).out == run(FORECAST).out != ""


def test_the_suggested_option_settles_a_missing_value(run):
    history = HISTORY.assign(power=[-999, *HISTORY["power"][1:]])
    assert "--missing=-999 or --missing ''" in run(FORECAST, history).err
    assert run(f"{FORECAST} --missing=-999", history).out == run(FORECAST, HISTORY[1:]).out != ""
    assert "-999 is a spike" in run([*FORECAST.split(), "--missing", ""], history).err


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"weather": WEATHER.abs() + 40}, "its unit has changed"),
        ({"weather": HISTORY[:5]}, "includes 5 of these times, so do not score"),
        ({"history": HISTORY.assign(power=y / 50)}, "Is --capacity 50 in its unit"),
        ({"history": HISTORY.assign(power=y / 2)}, "For energy"),
        ({"history": HISTORY.assign(power=y * 1.08)}, "well above --capacity 50"),
        ({"history": HISTORY.assign(t=y / 4), "weather": WEATHER.assign(t=3)}, "'t' follows"),
        ({"history": HISTORY.assign(power=[6553.5, *y[1:-48]])}, "Left out 1 .*6553.5 is a spike"),
        ({"weather": WEATHER[::3]}, "180 minutes apart, but 60"),
        ({"weather": WEATHER.assign(u100=[np.inf, *WEATHER["u100"][1:]])}, "infinite.*'u100'"),
        (
            {"history": HISTORY.assign(t=y), "weather": WEATHER.assign(t=[np.nan, *y[:47]])},
            "missing in 1 of 48 rows .*'t'.*Check the weather feed",
        ),
    ],
)
def test_warnings(run, files, message):
    result = run(FORECAST, **files)
    assert result.status == 0
    assert re.search(f"^skprob: warning: .*{message}", result.err, re.MULTILINE)


@pytest.mark.parametrize(
    ("line", "files", "status", "message"),
    [
        (FORECAST.replace("h.csv", "no.csv"), {}, 1, "no.csv: No such file"),
        (FORECAST.replace("power", "pow"), {}, 1, "h.csv: .*no column 'pow'.*--target power"),
        (FORECAST.replace("50", "1"), {}, 1, "from 0 to 50, far outside 0 to 1.*--capacity"),
        (FORECAST.replace("50", "50MW"), {}, 2, "not a number above 0"),
        (f"{FORECAST} --levels 10,90", {}, 2, "between 0 and 1"),
        (f"{FORECAST} -o no/f.csv", {}, 2, "no folder 'no'"),
        (f"{FORECAST} -o ./h.csv", {}, 1, "would be overwritten"),
        (f"{FORECAST} -o f.xls", {}, 1, "cannot be written as .xls"),
        (f"{FORECAST} -o f.json.gz", {}, 1, "cannot be written as .json"),
        (f"{BACKTEST} --report r.pdf", {}, 2, "must end in .html"),
        (FORECAST, {"history": HISTORY.assign(power=-y)}, 1, "must be positive"),
        (FORECAST, {"weather": WEATHER.assign(u100=777)}, 1, r"'u100'.*777\. Name .* --.*missing"),
        (
            FORECAST,
            {"history": HISTORY.assign(u_100m=y), "weather": WEATHER.assign(u_100m=1)},
            1,
            r"would both be 'u100'.*--columns",
        ),
        (f"{FORECAST} --plot fan", {}, 2, "must end in .png"),
        (f"{FORECAST} --ignore nothing", {}, 1, "no column 'nothing'"),
        (f"{FORECAST} --timezone Berlin", {}, 1, "--timezone Europe/Berlin"),
        (f"{FORECAST} --where u100=x", {}, 1, "no row has 'x'"),
        (FORECAST, {"history": HISTORY[:9]}, 1, "9 rows with both"),
        (FORECAST, {"history": HISTORY.assign(power=np.nan)}, 1, "'power' has no values"),
        (FORECAST, {"history": HISTORY.assign(power="on")}, 1, "column of numbers"),
        (FORECAST, {"weather": WEATHER.add_prefix("x")}, 1, "No column of weather"),
        (FORECAST, {"weather": WEATHER[["u100"]]}, 1, "wind.*'v100'"),
        (FORECAST, {"weather": WEATHER.tz_localize(None)}, 1, "w.csv.*no zone.*--weather-timezone"),
        (
            FORECAST,
            {"weather": pd.concat([WEATHER, WEATHER + 1])},
            1,
            "w.csv: .*different values.*--issue-time",
        ),
        (FORECAST, {"weather": "time,u100\n01/02/2024,1"}, 1, "w.csv.*--weather-date-order dmy"),
        (f"{BACKTEST} --step 7", {}, 2, "not a duration"),
        (f"{BACKTEST} --start 01/02/2023", {}, 2, "not a date"),
        (f"{BACKTEST} --start 2030-01-01", {}, 1, "No row lies"),
        (f"{BACKTEST} --model best", {}, 2, "not among gbt"),
    ],
)
def test_errors_are_one_line(run, line, files, status, message):
    result = run(line, **files)
    assert (result.status, result.out) == (status, "")
    assert re.match(f"skprob: error: .*{message}", result.err.splitlines()[-1])
    assert sorted(path.name for path in Path().iterdir()) == ["h.csv", "w.csv"]


def test_tidy_files_give_no_warning(run):
    runs, power = simulate()
    table = runs.drop_duplicates("time").set_index("time")[["u100", "v100"]].assign(power=power)
    assert "warning" not in run(FORECAST, table[:-48], table[-48:].drop(columns="power")).err


def test_a_column_that_ends_with_the_measurements_is_not_used(run):
    sheet = TABLE.assign(power=HISTORY["power"], nacelle=HISTORY["power"] ** 0.3)
    result = run(FORECAST, sheet, sheet)
    assert "'nacelle' (empty in the weather file)" in result.err
    assert result.out == run(FORECAST, weather=TABLE).out != ""


def test_hourly_weather_after_a_history_of_quarter_hours(run):
    history = HISTORY[-120:].resample("15min").interpolate()
    result = run(f"{FORECAST} -o f.csv", history)
    assert "neighbour" not in result.err
    history, fine = read_table("h.csv"), WEATHER.resample("15min").interpolate()
    expected = library_model().fit(history[list(WEATHER)], history["power"]).predict_dist(fine)
    written = read_quantiles("f.csv")
    assert written.index.tolist() == WEATHER.index.tolist()
    np.testing.assert_allclose(written.median(), expected.median()[::4], atol=1)


def test_an_interruption_keeps_the_old_output(run, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    Path("f.csv").write_text("old")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", interrupt)
        assert run(f"{FORECAST} -o f.csv").status == 130
    assert Path("f.csv").read_text() == "old"
    assert sorted(path.name for path in Path().iterdir()) == ["f.csv", "h.csv", "w.csv"]
    assert run(f"{FORECAST} -o f.csv").status == 0
    assert len(read_quantiles("f.csv")) == 48


@pytest.mark.skipif(os.name != "posix", reason="Windows reports a closed pipe in another way.")
def test_a_closed_pipe_ends_the_command_quietly(run, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        result = run(f"{FORECAST} --model climatology")
    assert result.status == 141
    assert "error" not in result.err


def test_an_input_is_not_overwritten_under_another_name(run):
    run("--version")
    os.link("h.csv", "alias.csv")
    assert "would be overwritten" in run(f"{FORECAST} -o alias.csv").err


def test_durations_as_people_type_them(run):
    line = f"{BACKTEST} --model climatology"
    typed = run(f"{line} --step 24H --window 1w --gap 0h")
    assert typed.out == run(f"{line} --step 24h --window 7D").out != ""


def test_backtest_scores_are_those_of_the_library(run):
    result = run(f"{BACKTEST} --model gbt --start 2023-01-10 --step 3D --gap 24h --window 7D")
    table = pd.read_fwf(StringIO(result.out), skiprows=2, index_col=0)
    settings = {"start": "2023-01-10", "step": "3D", "gap": "24h", "window": "7D"}
    for name, model in {"gbt": library_model(), "climatology": Climatology(bounds=(0, 50))}.items():
        forecast = backtest(model, HISTORY[list(WEATHER)], HISTORY["power"], **settings)
        expected = crps(HISTORY["power"][forecast.index], forecast)
        assert table.loc[name, "CRPS"] == pytest.approx(expected, abs=0.005)


def test_report_is_self_contained_and_keeps_text_as_text(run):
    pytest.importorskip("matplotlib")
    name = r"<script>$\x$</script>"
    line = f"backtest h.csv --target {name} --model gbt --step 30D --report r.html"
    result = run(line, HISTORY.rename(columns={"power": name}).assign(**{"<iframe>": "x"}))
    assert result.status == 0, result.err
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed(Path("r.html").read_text(encoding="utf-8"))
    assert not {"script", "iframe", "link"} & {tag for tag, _ in tags}
    assert {found["src"][:15] for _, found in tags if "src" in found} == {"data:image/png;"}
    assert name in texts
    assert set(result.out.splitlines()[-2].split()) <= set(texts)


def test_fan_chart(run):
    pytest.importorskip("matplotlib")
    assert run(f"{FORECAST} --plot fan.png").status == 0
    assert Path("fan.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("line", [f"{FORECAST} --plot fan.png", f"{BACKTEST} --report r.html"])
def test_a_missing_extra_is_named_before_any_work(run, no_matplotlib, line):
    result = run(line)
    assert result.status == 1
    assert re.fullmatch("skprob: error: .*'plot' extra.*\n", result.err)


def test_demo(run):
    pytest.importorskip("matplotlib")
    result = run("demo")
    skill, covered = re.search(r"Skill\D+(\S+).*80 % interval +(\S+)", result.out, re.S).groups()
    assert float(skill) > 50
    assert float(covered) == pytest.approx(80, abs=6)
    assert Path("fan.png").read_bytes().startswith(b"\x89PNG")


def test_demo_without_matplotlib(run, no_matplotlib):
    result = run("demo")
    assert result.status == 0
    assert "CRPS" in result.out
    assert "'plot' extra" in result.err
    assert not Path("fan.png").exists()


@pytest.mark.parametrize("line", ["", "--help", "forecast --help", "backtest -h", "demo -h"])
def test_help_has_examples(run, line):
    result = run(line)
    assert result.status == 0
    assert re.search(r"examples?:\n  skprob ", result.out)


def test_module_runs_the_command():
    command = [sys.executable, "-m", "skprob", "--version"]
    assert subprocess.check_output(command, text=True) == f"skprob {skprob.__version__}\n"
