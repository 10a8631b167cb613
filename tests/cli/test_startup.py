"""The commands that only print must not wait for the large libraries."""

import subprocess
import sys
from pathlib import Path

import pytest

from skprob.job import Job

HERE = Path(__file__).parent
LARGE = {"numpy", "pandas", "sklearn", "scipy", "matplotlib", "lightgbm"}


@pytest.mark.parametrize("command", ["--help", "fit --help", "--version", "info"])
def test_no_large_library_is_loaded(command, tmp_path):
    arguments = command.split()
    if command == "info":
        Job.load(HERE / "stored" / "farm-file1-state2" / "model.skprob").save(tmp_path / "model")
        arguments.append(str(tmp_path / "model"))
    code = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr)); "
        "from skprob.cli import main; sys.exit(main())"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, *arguments],
        cwd=HERE.parents[1],
        capture_output=True,
        text=True,
        check=True,
    )
    loaded = set(done.stderr.split())
    assert "skprob" in done.stdout
    assert "skprob.cli" in loaded
    assert not loaded & LARGE
