"""Compiled loops over plain arrays."""

from importlib.util import find_spec
from pathlib import Path

_unbuilt = sorted(
    source.stem
    for source in Path(__file__).parent.glob("*.pyx")
    if find_spec(f"{__name__}.{source.stem}") is None
)
if _unbuilt:
    raise ImportError(
        f"skprob's compiled kernels ({', '.join(_unbuilt)}) are not built in "
        f"{Path(__file__).parents[2]}. Run 'make install' there and use .venv/bin/python, or "
        "run 'pip install -e .' there to build them for the current environment."
    )
