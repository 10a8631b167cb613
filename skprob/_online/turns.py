"""One thread at a time may change a model. The locks are no part of it, so it can be copied."""

import os
import threading
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar
from weakref import WeakValueDictionary

Method = TypeVar("Method", bound=Callable[..., Any])

# A lock lives only while a call holds or awaits it, and so never outlives the object with its id.
_locks: WeakValueDictionary[int, Any] = WeakValueDictionary()
_guard = threading.Lock()


def in_turn(method: Method) -> Method:
    """Make a method wait until no other thread is in such a method of the same object."""

    @wraps(method)
    def waiting(self: Any, *args: Any, **kwargs: Any) -> Any:
        with _guard:
            lock = _locks.setdefault(id(self), threading.RLock())
        with lock:
            return method(self, *args, **kwargs)

    return waiting  # type: ignore[return-value]


def _forget_locks() -> None:
    """A forked process has none of the threads that held them."""
    global _guard
    _guard = threading.Lock()
    _locks.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_locks)
