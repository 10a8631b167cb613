"""How `make bench` judges figures, on small scripts that stand in for the benchmarks."""

import importlib
import math
import re
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "benchmarks"
pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="needs a checkout")


@pytest.fixture
def figures(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    return importlib.import_module("_figures")


@pytest.fixture
def run_all(figures):
    return importlib.import_module("run_all")


@pytest.mark.parametrize(
    ("fields", "verdict"),
    [
        ((0.02, ">", 0, "change", True), "met"),
        ((0.0002, ">", 0, "change", False), "tie"),
        ((-0.0002, ">", 0, "change", False), "tie"),
        ((-0.0002, ">", 0, "change", True), "MISSED"),
        ((0.0371, "<", 0.03711, "loss", True), "tie"),
        ((0.0367, "<", 0.03711, "loss", True), "met"),
        ((0.0367, "<=", 0.0365, "loss", False), "not reached"),
        ((86, "between", (75, 85), "percent", True), "MISSED"),
        ((math.nan, "<=", 1, "number", True), "MISSED"),
    ],
)
def test_verdicts(figures, fields, verdict):
    assert figures.Figure(*fields).verdict == verdict


@pytest.mark.parametrize(
    ("recorded", "tolerated", "worse", "rest"),
    [
        (0.04, 0.0402, 0.041, ("<=", None, "loss", True)),
        (0.04, 0.03, math.nan, ("<=", None, "loss", True)),
        (10, 18, 21, ("<", 300, "seconds", True)),
        (20, 11, 9, (">=", 5, "ratio", True)),
        (79, 82.5, 76, ("between", (75, 85), "percent", True)),
        (0.021, 0.0205, 0.019, (">=", 0.02, "change", True)),
        (0.012, 0.011, 0.001, (">=", 0.02, "change", False)),
    ],
)
def test_only_a_regression_fails(figures, recorded, tolerated, worse, rest):
    def failures(value):
        now, then = ({"a": figures.Figure(each, *rest)} for each in (value, recorded))
        return figures.compare(now, then)[0]

    assert not failures(tolerated)
    assert len(failures(worse)) == 1


def test_misses_old_or_new_and_lost_figures_fail_and_aims_are_listed(figures):
    miss, ambition = (figures.Figure(3, ">=", 5, "ratio", required) for required in (True, False))
    failures, unreached = figures.compare(
        {"new": miss, "old": miss, "hope": ambition}, {"old": miss, "gone": ambition}
    )
    assert [line.split(": ")[:2] for line in failures] == [
        ["no longer measured", "gone"],
        ["MISSED", "new"],
        ["MISSED", "old"],
    ]
    assert [line.split(": ")[:2] for line in unreached] == [["not reached", "hope"]]


def test_the_recorded_run_misses_only_the_check_that_the_manual_explains(run_all, figures):
    recorded = figures.load(run_all.RECORD).values()
    missed = [name for own in recorded for name in own if own[name].verdict == "MISSED"]
    assert missed == ["Hornsea 1, % above"]


def test_a_run_outlives_a_crash_and_records_the_rest(run_all, figures, tmp_path, monkeypatch):
    (tmp_path / "crash.py").write_text("print('half a table'); 1 / 0")
    (tmp_path / "sound.py").write_text(
        "from _common import check, finish\n"
        "print('| table |'); check('loss', 0.5, '<=', 0.4, 'loss', required=False); finish()"
    )
    page, record = tmp_path / "page.md", tmp_path / "recorded.json"
    marks = "<!-- output: crash -->\nold\n<!-- end -->\n<!-- output: sound -->\n{}<!-- end -->"
    page.write_text(marks.format(""))
    monkeypatch.setenv("PYTHONPATH", str(FOLDER))
    places = {"FOLDER": tmp_path, "PAGES": tmp_path, "RECORD": record}
    for name, value in (places | {"UNTIMED": ["crash", "sound"]}).items():
        monkeypatch.setattr(run_all, name, value)

    assert not run_all.run_and_report(["crash", "sound"], jobs=2, write=True)
    assert page.read_text() == marks.format("\n| table |\n\n")
    assert figures.load(record) == {
        "sound": {"loss": figures.Figure(0.5, "<=", 0.4, "loss", False)}
    }

    worse = run_all.Run("sound", "", "", {"loss": figures.Figure(0.6, "<=", 0.4, "loss", False)}, 0)
    assert run_all.judge(worse, write=False)[0][0].startswith("WORSE: loss: 0.6")
    assert figures.load(record)["sound"]["loss"].value == 0.5


def test_each_script_has_one_place_in_the_manual(run_all):
    text = "".join(page.read_text("utf-8") for page in run_all.PAGES.glob("*.md"))
    assert sorted(re.findall(r"<!-- output: (\w+) -->", text)) == sorted(run_all.all_names())
