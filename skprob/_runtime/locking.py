"""One job at a time changes a file."""

import errno
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_NO_LOCKS = {errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL, errno.EPERM}
# Where the system has no locks it frees none either, so that of a killed job must lapse.
_LAPSE_SECONDS = 15 * 60


@contextmanager
def lock(path: Path, tell: Callable[[str], None] = lambda _: None) -> Iterator[None]:
    """Wait until no other job changes the file. The system frees the lock of a killed one."""
    target = path.expanduser().resolve()
    guard = target.with_name(f".{target.name}.lock")
    has_said = False
    while (release := _try_lock(guard)) is None:
        if not has_said:
            tell(f"Waiting for another job that is changing {path} ...")
            has_said = True
        time.sleep(0.05)
    try:
        yield
    finally:
        with suppress(OSError):  # Windows removes no open file
            guard.unlink()
        release()


def _try_lock(guard: Path) -> Callable[[], None] | None:
    descriptor = os.open(guard, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # The last holder may have removed the file since it was opened here.
        if os.path.samestat(os.fstat(descriptor), guard.stat()):
            return lambda: os.close(descriptor)
    except OSError as error:
        os.close(descriptor)
        if error.errno in _NO_LOCKS:
            return _try_folder(guard.with_name(f"{guard.name}ed"))
        if not isinstance(error, BlockingIOError | PermissionError | FileNotFoundError):
            raise
    else:
        os.close(descriptor)
    return None


def _try_folder(marker: Path) -> Callable[[], None] | None:
    """On network and cloud drives that have no locks, only one job can make a folder."""
    try:
        marker.mkdir()
    except FileExistsError:
        with suppress(OSError):
            if time.time() - marker.stat().st_mtime > _LAPSE_SECONDS:
                marker.rmdir()
        return None

    done = threading.Event()

    def renew() -> None:
        while not done.wait(_LAPSE_SECONDS / 10):
            with suppress(OSError):
                os.utime(marker)

    threading.Thread(target=renew, daemon=True).start()

    def release() -> None:
        done.set()
        with suppress(FileNotFoundError):
            marker.rmdir()

    return release
