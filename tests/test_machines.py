"""Drives that lack chmod, fsync or flock, and joblib's other backends."""

import errno
import os
import threading
import time

import joblib
import pytest

from skprob._runtime import locking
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


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP, errno.EPERM])
def test_jobs_take_turns_on_a_drive_without_locks(tmp_path, monkeypatch, code):
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refusing(code))
    path, order, is_waiting = tmp_path / "farm.skprob", [], threading.Event()

    def second():
        with locking.lock(path, lambda _: is_waiting.set()):
            order.append("second")

    with locking.lock(path):
        (other := threading.Thread(target=second, daemon=True)).start()
        assert is_waiting.wait(30)
        order.append("first")
    other.join(30)
    assert order == ["first", "second"]
    assert not list(tmp_path.iterdir())


def test_only_the_lock_of_a_killed_job_lapses(tmp_path, monkeypatch):
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refusing(errno.ENOLCK))
    monkeypatch.setattr(locking, "_LAPSE_SECONDS", 0.1)
    (marker := tmp_path / ".farm.skprob.locked").mkdir()
    os.utime(marker, (0, 0))
    with locking.lock(tmp_path / "farm.skprob"):
        os.utime(marker, (0, 0))
        give_up = time.monotonic() + 30
        while not marker.stat().st_mtime and time.monotonic() < give_up:
            time.sleep(0.01)
        assert marker.stat().st_mtime


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_the_progress_bar_counts_every_task(backend, capsys):
    with joblib.parallel_config(backend=backend):
        assert run_tasks(abs, range(-5, 0), n_jobs=2, verbose=True) == [5, 4, 3, 2, 1]
    assert "5/5" in capsys.readouterr().err
