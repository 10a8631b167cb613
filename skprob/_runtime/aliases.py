"""Where the modules went that stored objects name. Pickles and model files both look here."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each former module, and those that now hold its classes and functions. Never remove a line.
MOVED: dict[str, tuple[str, ...]] = {
    "skprob._experience": ("skprob._data.experience",),
    "skprob._files": ("skprob._runtime",),
    "skprob._files.problems": ("skprob._runtime.problems",),
    "skprob._learned_rows": ("skprob._online.learned_rows",),
    "skprob._pickling": ("skprob._runtime.pickling",),
    "skprob._time": ("skprob._data.time",),
    "skprob._warnings": ("skprob._runtime.warnings",),
    "skprob._winds": ("skprob._data.winds",),
    "skprob.io._problems": ("skprob._runtime.problems",),
    "skprob.operation._journal": ("skprob._online.journal",),
    "skprob.operation._stored_table": ("skprob._online.stored_table",),
    "skprob.preprocessing._winds": ("skprob._data.winds",),
}


def homes_of(module: str) -> tuple[str, ...]:
    """The modules that hold what `module` held when an object was stored."""
    return MOVED.get(module, (module,))


class _FormerModules:
    """Lets ``pickle`` import a former module, whose names are looked up in their new homes."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        def find(name: str) -> Any:
            if name == "_HandedTimes":  # A note in the attrs of tables of features, now unread.
                return lambda *parts: ""
            for home in map(import_module, MOVED[module.__name__]):
                if name in vars(home):
                    return vars(home)[name]
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        vars(module)["__getattr__"] = find


def install() -> None:
    """Put the aliases first, or a folder that an upgrade has left behind would hide them."""
    sys.meta_path.insert(0, _FormerModules())
