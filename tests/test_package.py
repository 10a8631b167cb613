"""Importing the package, its layers, its thread budget and its pickles' version."""

import ast
import pickle
import re
import shutil
import subprocess
import sys
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
from joblib import parallel_config
from threadpoolctl import threadpool_info, threadpool_limits

import skprob
from skprob._runtime import pickling as _pickling
from skprob._runtime.aliases import MOVED
from skprob._runtime.optional import import_extra
from skprob._runtime.parallel import _threads, available_threads, map_threads, run_tasks
from skprob._runtime.warnings import warn
from skprob.distributions import Normal

PACKAGE = Path(skprob.__file__).parent
LAYERS = [
    ["_kernels", "_numerics"],
    ["_runtime"],
    ["_data"],
    ["_online", "_neighbors"],
    ["distributions"],
    ["base"],
    ["metrics"],
    ["model_selection", "decisions"],
    ["_fitting"],
    ["preprocessing", "datasets", "io"],
    ["forecasters", "copulas"],
    ["postprocessing", "ensemble", "multivariate"],
    ["operation"],
    ["plotting"],
    ["_desk"],
    ["report", "job"],
    ["cli", "testing"],
    ["__init__", "__main__"],
]


def module_name(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")


MODULES = {module_name(path): path for path in PACKAGE.rglob("*.py")}


@cache
def imports():
    """Each importing module, what it imports from, and the name; all without "skprob."."""
    found = []
    for module, path in MODULES.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("skprob."):
                source = node.module.removeprefix("skprob.")
                found += [(module, source, alias.name) for alias in node.names]
    return found


def part(module):
    return module.partition(".")[0]


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


def test_no_layer_imports_from_below_or_beside_it():
    depth = {name: number for number, layer in enumerate(LAYERS) for name in layer}
    across = [i for i in imports() if part(i[0]) != part(i[1])]
    assert [i for i in across if depth[part(i[1])] >= depth[part(i[0])]] == []


def test_no_subpackage_imports_what_is_private_to_another():
    foreign = [i for i in imports() if part(i[0]) != part(i[1])]
    assert [i for i in foreign if re.search(r"\._[a-z]", f"{i[1]}.{i[2]}", re.IGNORECASE)] == []


def test_imports_run_in_no_circle():
    needs = {module: set() for module in MODULES}
    for module, source, name in imports():
        needs[module].add(f"{source}.{name}" if f"{source}.{name}" in MODULES else source)
    order = list(TopologicalSorter(needs).static_order())  # raises on a circle, and names it
    assert order.index("_data.time") < order.index("base")


def test_each_alias_stands_for_a_module_that_has_moved():
    assert not {name.removeprefix("skprob.") for name in MOVED} & set(MODULES)
    homes = {home.removeprefix("skprob.") for homes in MOVED.values() for home in homes}
    assert homes <= set(MODULES)


def test_import_loads_no_optional_dependency():
    # What pandas and LightGBM load of their own accord is not ours to prevent.
    code = (
        "import sys, lightgbm, pandas; before = set(sys.modules); "
        "from skprob import *; import skprob.plotting, skprob.io; "
        "print(*(set(sys.modules) - before))"
    )
    loaded = set(python(code, PACKAGE.parent).stdout.split())
    assert "skprob.plotting" in loaded
    assert not loaded & {"matplotlib", "pyvinecopulib", "dask", "openpyxl", "pyarrow"}


def test_names_and_subpackages_are_imported_on_first_use():
    code = (
        "import sys, skprob; print('numpy' in sys.modules, {'EMOS', 'io'} <= set(dir(skprob)), "
        "skprob.distributions.Normal.__name__, hasattr(skprob, 'QuantileGTB'))"
    )
    assert python(code, PACKAGE.parent).stdout == "False True Normal False\n"


def test_an_unbuilt_checkout_says_how_to_build(tmp_path):
    kernels = tmp_path / "skprob" / "_kernels"
    kernels.mkdir(parents=True)
    (kernels.parent / "__init__.py").touch()
    (kernels / "unbuilt.pyx").touch()
    shutil.copy(PACKAGE / "_kernels" / "__init__.py", kernels)
    assert "Run 'make install'" in python("import skprob._kernels", tmp_path).stderr


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvinecopulib", None)
    with pytest.raises(ImportError, match="the 'vine' extra"):
        import_extra("pyvinecopulib", "vine")


def test_workers_share_the_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "6")
    assert map_threads(lambda _: available_threads(), range(3)) == [2, 2, 2]
    with parallel_config(backend="threading"):
        assert run_tasks(lambda _: available_threads(), range(4), n_jobs=2) == [3] * 4
    assert available_threads() == 6


def test_a_users_threadpool_limits_hold(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    monkeypatch.setattr(_threads, "_THREADS_AT_START", 2)
    for limit in 1, 2:
        with threadpool_limits(limit):
            assert available_threads() == limit


@pytest.mark.parametrize(("backend", "n_jobs"), [("loky", 2), ("threading", 2), ("loky", 1)])
def test_warnings_come_back_from_workers_as_one(backend, n_jobs):
    with parallel_config(backend=backend), pytest.warns(skprob.ForecastWarning) as given:
        run_tasks(lambda cause: warn(cause, f"No {cause}."), ["wind", "run", "wind"], n_jobs=n_jobs)
    assert [str(each.message) for each in given] == ["No wind.\nNo run."]


def test_blas_keeps_to_one_thread_inside_ours_and_gets_its_own_back(monkeypatch):
    def blas_threads(_=None):
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    monkeypatch.setenv("OMP_NUM_THREADS", "4")
    with threadpool_limits(2, user_api="blas"):
        nested = map_threads(lambda _: map_threads(blas_threads, range(2)), range(2))
        assert nested == [[{1}, {1}]] * 2
        assert blas_threads() == {2}


def test_a_pickle_from_a_later_version_is_refused(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(_pickling, "FORMAT_VERSION", 99)
        stored = pickle.dumps(Normal(0, 1))
    with pytest.raises(ValueError, match=r"format 99.*Upgrade skprob"):
        pickle.loads(stored)


class Parent(_pickling.VersionedPickle):
    def _migrate_from_1(self, state):
        state["steps"] = [("parent", 1)]

    def _migrate_from_2(self, state):
        state["steps"].append(("parent", 2))


class Child(Parent):
    def _migrate_from_1(self, state):
        state["steps"].append(("child", 1))


def test_each_class_converts_its_older_state():
    old, new = Child(), Child()
    old.__setstate__({"_skprob_format": 1})
    new.__setstate__(Child().__getstate__())
    assert vars(old) == {"steps": [("parent", 1), ("child", 1), ("parent", 2)]}
    assert vars(new) == {}
