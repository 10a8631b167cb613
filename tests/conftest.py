import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "quick",
    max_examples=40,
    derandomize=True,
    deadline=None,
    database=None,
    # Explaining a failure traces every line, which takes minutes where an example fits a model.
    phases=[Phase.explicit, Phase.generate, Phase.shrink],
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


def pytest_collection_finish():
    gc.freeze()  # Searching the libraries and thousands of tests for garbage only costs time.


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """No test writes to the user's cache folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SKPROB_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def data_folder():
    """The folder of real data; a test that asks for it is skipped without one."""
    folder = os.environ.get("SKPROB_DATA")
    if not folder:
        pytest.skip("set SKPROB_DATA to the folder of real data")
    if not Path(folder).is_dir():
        pytest.fail(f"SKPROB_DATA is {folder!r}, which is not a folder")
    return Path(folder)
