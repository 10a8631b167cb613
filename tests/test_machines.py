"""Drives that lack chmod or fsync, and joblib's other backends."""

import errno
import os

import joblib
import pytest

from skprob._runtime.parallel import run_tasks
from skprob._runtime.writing import write_atomically


def refusing(code):
    def refuse(*_, **__):
        raise OSError(code, os.strerror(code))

    return refuse


@pytest.mark.parametrize(
    ("call", "code"), [("chmod", errno.EPERM), ("chmod", errno.ENOTSUP), ("fsync", errno.EINVAL)]
)
def test_a_private_file_is_replaced_on_a_drive_that_lacks_a_call(tmp_path, monkeypatch, call, code):
    (path := tmp_path / "farm.skprob").write_text("old")
    path.chmod(0o600)
    mode = path.stat().st_mode
    monkeypatch.setattr(os, call, refusing(code))
    write_atomically(b"new", path)
    assert (path.read_text(), path.stat().st_mode) == ("new", mode)
    assert list(tmp_path.iterdir()) == [path]


def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    (path := tmp_path / "farm.skprob").write_text("old")
    monkeypatch.setattr(os, "fsync", refusing(errno.ENOSPC))
    with pytest.raises(OSError, match=r"farm\.skprob"):
        write_atomically(b"new", path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_the_progress_bar_counts_every_task(backend, capsys):
    with joblib.parallel_config(backend=backend):
        assert run_tasks(abs, range(-5, 0), n_jobs=2, verbose=True) == [5, 4, 3, 2, 1]
    assert "5/5" in capsys.readouterr().err
