"""The model file, and the start of the command."""

import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import zipfile
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skprob as package
from skprob.io._model_tree import decode, encode
from tests.cli.record import PREDICT, STORED

ROOT = Path(package.__file__).parents[1]


def rewrite(member, change):
    with zipfile.ZipFile("farm.skprob") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members[member] = change(members[member])
    with zipfile.ZipFile("farm.skprob", "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def test_info(farm):
    lines = farm("info farm.skprob").out.splitlines()
    facts = {line[:15].strip(): line[15:] for line in lines}
    assert facts["Cut-off"] == "at 09:20 (UTC) on the day before"
    assert (facts["Capacity"], facts["Delay"], facts["Step"]) == ("50", "5h", "60 minutes")
    assert facts["Learned until"] == "2023-10-24T23:00:00+00:00"


def test_values_come_back_through_json():
    times = pd.date_range("2024-10-27", periods=4, freq="h", tz="Europe/Berlin", name="time")
    frame = pd.DataFrame({"a": [1.5, np.nan, 3, 4], "b": pd.Categorical(list("xyxy"))}, times)
    nodes = np.zeros(2, [("feature", "i4"), ("threshold", "f8")])
    plain = [{None: (1, -np.inf), "k": {2}}, np.float32(2), times[3], pd.Timedelta("5h")]
    tree, arrays = encode([plain, frame, nodes])
    found = decode(json.loads(json.dumps(tree, allow_nan=False)), arrays)
    assert found[0] == plain
    pd.testing.assert_frame_equal(found[1], frame, check_freq=False)
    assert found[2].dtype == nodes.dtype
    with pytest.raises(ValueError, match="cannot hold"):
        encode({"function": print})


@pytest.mark.parametrize(
    "node",
    [
        ["object", "pathlib", "Path", ["dict"]],
        ["object", "skprob.operation._wind_farm", "BaseEstimator", ["dict"]],
        ["object", "skprob._runtime.warnings", "warn", ["dict"]],
        ["object", "skprob.job._job", "Job", ["dict"]],
        ["print", "text"],
    ],
)
def test_only_known_classes_are_built(farm, node):
    rewrite("model.json", lambda _: json.dumps(node))
    assert "no part of a model" in farm("info farm.skprob", 1).err


def test_nothing_is_unpickled(farm):
    content = BytesIO()
    np.save(content, np.array([{}]))
    rewrite("arrays/0.npy", lambda _: content.getvalue())
    assert "cannot be opened" in farm("info farm.skprob", 1).err
    Path("farm.skprob").write_bytes(pickle.dumps({}))
    assert "not a model file" in farm("info farm.skprob", 1).err


def test_a_later_format_and_a_damaged_file_are_refused(farm):
    rewrite("skprob.json", lambda text: json.dumps(json.loads(text) | {"format": 99}))
    assert "format 99" in farm("info farm.skprob", 1).err
    Path("farm.skprob").write_bytes(Path("farm.skprob").read_bytes()[:-100])
    assert "restore a copy" in farm("update farm.skprob meter.csv --weather runs.csv", 1).err


@pytest.mark.parametrize("folder", sorted(STORED.glob("*")), ids=lambda folder: folder.name)
def test_stored_models_forecast_as_they_did(skprob, folder):
    shutil.copytree(folder, ".", dirs_exist_ok=True)
    skprob(f"{PREDICT} -o now.csv")
    found, expected = (pd.read_csv(name) for name in ("now.csv", "forecast.csv"))
    pd.testing.assert_frame_equal(found, expected, atol=1e-3)
    assert "Updated" in skprob("update model.skprob meter.csv --weather runs.csv").err


def test_the_help_loads_no_large_library():
    code = (
        "import sys; from skprob.cli import main; main([]); "
        "print({'numpy', 'pandas', 'sklearn'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT).endswith(b"set()\n")


@pytest.mark.skipif(os.name != "posix", reason="Windows sends Ctrl-C in another way.")
def test_ctrl_c_during_the_imports_is_quiet():
    code = (
        f"import os, signal, sys; signal.signal({signal.SIGINT}, signal.default_int_handler); "
        "sys.addaudithook(lambda event, what: event == 'import' and what[0] == 'numpy' "
        f"and os.kill(os.getpid(), {signal.SIGINT})); from skprob.cli import main; main(['demo'])"
    )
    result = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (130, "skprob: interrupted.\n")
