"""What earlier versions stored still opens, and says what it said then. The data is simulated."""

import gzip
import inspect
import io
import pickle
from importlib.util import find_spec

import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import GridSearchCV

from skprob import job, report
from skprob._runtime.pickling import FORMAT_VERSION
from skprob.base import ForecasterMixin
from skprob.copulas import Copula, VineCopula
from skprob.distributions import Distribution, Forecast
from skprob.io import read_quantiles
from skprob.metrics import crps_scorer
from tests.compatibility import public_api, specimens

pytestmark = pytest.mark.filterwarnings(
    "ignore::skprob.ForecastWarning",  # The stored models have seen little weather.
    "ignore:numpy.core.numeric is deprecated",
    "ignore::sklearn.exceptions.InconsistentVersionWarning",
)

STORED = sorted(specimens.FOLDER.glob("format*/*.pkl.gz"))
# pyvinecopulib needs NumPy 2, so a vine's pickle is too new for the oldest supported versions.
UNREADABLE = set() if find_spec("pyvinecopulib") else {"copula_vine.pkl.gz"}
READABLE = [path for path in STORED if path.name not in UNREADABLE]
each_file = pytest.mark.parametrize("path", READABLE, ids=lambda p: f"{p.parent.name}/{p.name}")


@each_file
def test_it_gives_the_stored_answers(path):
    record = specimens.load(path)
    subject = record["subject"]
    answers = specimens.answers(subject, record["X"], record["y"])
    for question, expected in record["answers"].items():
        if expected.dtype.kind == "U":
            assert_array_equal(answers[question], expected)
        else:
            assert_allclose(answers[question], expected, rtol=1e-6, atol=1e-8, err_msg=question)
    if isinstance(subject, BaseEstimator):
        # Fails on a parameter that is newer than the pickle and was given no value on loading.
        assert clone(subject).get_params().keys() == subject.get_params().keys()


@each_file
def test_it_needs_no_class_of_a_library_whose_pickles_expire(path):
    libraries = set()

    class Watcher(pickle.Unpickler):
        def find_class(self, module, name):
            libraries.add(module.partition(".")[0])
            return super().find_class(module, name)

    Watcher(io.BytesIO(gzip.decompress(path.read_bytes()))).load()
    # A search is scikit-learn's own object.
    allowed = {"builtins", "datetime", "numpy", "pandas", *["sklearn"] * ("search" in path.name)}
    assert libraries - allowed == {"skprob"}


def test_every_public_class_is_stored_in_the_present_format():
    members = [getattr(m, name) for m in public_api.public_modules() for name in m.__all__]
    classes = {m for m in members if inspect.isclass(m)} | {type(crps_scorer), GridSearchCV}
    present = [path for path in STORED if path.parent.name == f"format{FORMAT_VERSION}"]
    stored = {type(specimens.load(path)["subject"]) for path in present if path in READABLE}
    if UNREADABLE:
        classes.remove(VineCopula)
    # A job is kept as a model file, and its forecasts as tables: see tests/cli/stored.
    classes -= {job.Job, job.Forecast, report.Report}
    assert classes - {Copula, Distribution, Forecast, ForecasterMixin} <= stored
    assert {path.name.removesuffix(".pkl.gz") for path in present} == set(specimens.specimens())


def test_a_forecast_file_reads_back():
    forecast = read_quantiles(specimens.FOLDER / "format1" / "forecast.csv")
    assert [str(time) for time in forecast.index.tz_convert("UTC")] == [
        "2023-10-29 00:00:00+00:00",
        "2023-10-29 01:00:00+00:00",
    ]
    assert_array_equal(forecast.levels, [0.025, 0.5, 0.9])
    assert_array_equal(forecast.values, [[0, 1.125, 20], [12.5, 50, 50]])
