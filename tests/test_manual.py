"""The README's example runs, and the manual's lists are those of the source."""

import ast
import re
from functools import cache
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest

from skprob._runtime.warnings import REMARKS, note_of
from skprob.cli._commands import build_parser
from skprob.testing._check import CHECKS

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.skipif(not (ROOT / "doc").is_dir(), reason="needs a checkout")
WARNS = re.compile(r"_runtime\W.*warnings|_online\.policy")
# These reach the notes by neither a call of warn nor a table of causes and messages.
OTHER_CAUSES = {
    "partial run": "preprocessing",
    "repeated run": "preprocessing",
    "drift": "report",
    "error": "cli",
    "other": "cli",
}


def text(path):
    return (ROOT / path).read_text(encoding="utf-8")


def first_cells(page):
    """The names in the first column of a page's tables."""
    cells = re.findall(r"^\| (`.*?) \|", text(f"doc/{page}.md"), re.MULTILINE)
    return re.findall(r"`(\w+)`", " ".join(cells))


@cache
def sources():
    return {path: text(path) for path in (ROOT / "skprob").rglob("*.py")}


def beginnings(node, names):
    """The texts with which an expression may begin, given its module's names."""
    match node:
        case ast.Constant(str(value)):
            return [value]
        case ast.Name(name) if isinstance(names.get(name), str):
            return [names[name]]
        case ast.JoinedStr([first, *_]) | ast.FormattedValue(first) | ast.BinOp(first):
            return beginnings(first, names)
        case ast.IfExp(_, either, other):
            return beginnings(either, names) + beginnings(other, names)
    return []


def causes_in(path):
    """Those in calls of warn, and in tuples that run from a cause to its message."""
    names = vars(import_module(".".join(path.relative_to(ROOT).with_suffix("").parts)))
    for node in ast.walk(ast.parse(sources()[path])):
        match node:
            case ast.Call(called, [first, _]) if ast.unparse(called) in ("warn", "_warnings.warn"):
                yield from beginnings(first, names)
            case ast.Tuple([first, *_, ast.Constant() | ast.JoinedStr() as last]):
                if re.search(r"\w \w.*\.", ast.unparse(last)):
                    yield from beginnings(first, names)


def test_the_warnings_page_lists_each_code_of_the_source_once():
    for cause, package in OTHER_CAUSES.items():
        own = [source for path, source in sources().items() if package in path.parts]
        assert any(re.search(f'"{cause}[":]', source) for source in own), cause
    users = [path for path, source in sources().items() if WARNS.search(source)]
    found = {cause.partition(":")[0] for path in users for cause in causes_in(path)}
    causes = {cause for cause in found if re.fullmatch(r"[a-z]+( [a-z]+){0,4}", cause)}
    codes = {note_of(cause, "")["code"] for cause in {*causes, *REMARKS, *OTHER_CAUSES}}
    listed = first_cells("warnings")
    assert set(listed) == codes
    assert len(listed) == len(codes)


def test_the_reference_lists_each_command():
    commands = next(each.choices for each in build_parser()._actions if each.dest == "command")
    assert set(first_cells("command-reference")) >= set(commands)


def test_the_guide_lists_each_check_of_a_forecaster():
    assert sorted(first_cells("own-forecaster")) == sorted(CHECKS)


@pytest.mark.parametrize("page", ["README.md", "CHANGELOG.md", "CONTRIBUTING.md"])
def test_links_outside_the_built_manual_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", text(page))
    assert links
    for path, anchor in links:
        assert (ROOT / path).exists()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in text(path).lower()


@pytest.mark.filterwarnings("error::skprob.ForecastWarning")
def test_the_first_example_of_the_readme_forecasts_a_real_day(data_folder, tmp_path, monkeypatch):
    monkeypatch.setenv("SKPROB_DATA", str(data_folder.resolve()))
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", text("README.md"), re.DOTALL)[1], names)

    table = names["forecast"].to_frame([0.1, 0.5, 0.9])
    assert table.index.tolist() == list(pd.date_range("2010-07-15", periods=24, freq="h", tz="UTC"))
    meter = pd.read_csv(names["meter"], index_col="time", parse_dates=True).query("site == 'wf1'")
    measured, usual = meter["power"][table.index], meter["power"][:"2010-07-01"].median()
    assert (table[0.5] - measured).abs().mean() < (usual - measured).abs().mean()
    assert names["job"].model_.learned_until_ == pd.Timestamp("2010-07-13 23:00Z")
