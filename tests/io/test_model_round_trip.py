"""What holds only skprob's classes survives the model file. The data is simulated."""

import pytest
from numpy.testing import assert_array_equal

from skprob.io import load_model, save_model
from tests.compatibility import specimens
from tests.compatibility.test_stored_objects import READABLE

pytestmark = pytest.mark.filterwarnings(
    "ignore::skprob.ForecastWarning",  # The stored models have seen little weather.
    "ignore:metadata on a dtype",  # Unpickled timestamps have an empty one.
    "ignore:numpy.core.numeric is deprecated",
)
NEWEST = {path.name.partition(".")[0]: path for path in READABLE}
NO_MODELS = ("search", "scorer", "table_", "forecast_warning", "block_k_fold", "rolling_origin")


@pytest.mark.parametrize("name", [name for name in NEWEST if not name.startswith(NO_MODELS)])
def test_it_answers_as_before(name, tmp_path):
    record = specimens.load(NEWEST[name])
    save_model(record["subject"], tmp_path / "model.skprob")
    again = load_model(tmp_path / "model.skprob")
    assert type(again) is type(record["subject"])
    before, after = (
        specimens.answers(m, record["X"], record["y"]) for m in (record["subject"], again)
    )
    for question, expected in before.items():
        assert_array_equal(after[question], expected, err_msg=question)
