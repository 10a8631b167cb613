"""A fitted model as JSON and plain arrays, so that reading one can run no code from the file.

A pickle names functions to call. Here the file can only choose among the forms in `_BUILDERS`
and the classes of skprob's own models, whose constructors are never called. Nor does it depend
on how a version of NumPy or pandas stores its objects.
"""

import datetime
import re
from collections.abc import Callable
from functools import cache
from importlib import import_module
from math import isfinite
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from skprob._runtime.aliases import homes_of

_MODEL_MODULE = re.compile(
    r"skprob(?!\.(cli|job|report|io|plotting|testing|datasets|_runtime|_kernels)\b)(\._?[a-z]\w*)+"
)
_is_of_models = cache(_MODEL_MODULE.fullmatch)
_AS_THEY_ARE = frozenset([type(None), bool, int, float, str])
_PLAIN_KINDS = "biufcmMSUV"


class OnDisk:
    """What is numbered like an array, since the file holds it beside the tree."""


def _times(values: np.ndarray, zone: Any) -> pd.DatetimeIndex:
    times = pd.DatetimeIndex(values)
    return times if zone is None else times.tz_localize("UTC").tz_convert(zone)


def _objects(shape: tuple[int, ...], *items: Any) -> np.ndarray:
    return np.fromiter(items, object, len(items)).reshape(shape)


def _frame(index: pd.Index, names: pd.Index, *columns: pd.Index) -> pd.DataFrame:
    series = {i: pd.Series(column, dtype=column.dtype) for i, column in enumerate(columns)}
    table = pd.DataFrame(series, index=pd.RangeIndex(len(index)))
    return table.set_axis(index).set_axis(names, axis="columns")


def _random_state(state: tuple) -> np.random.RandomState:
    generator = np.random.RandomState()
    generator.set_state(state)
    return generator


_BUILDERS: dict[str, Callable[..., Any]] = {
    "list": lambda *items: list(items),
    "tuple": lambda *items: items,
    "set": lambda *items: set(items),
    "frozenset": lambda *items: frozenset(items),
    "dict": lambda *items: dict(zip(items[::2], items[1::2], strict=True)),
    "float": lambda text: float(text),
    "slice": lambda start, stop, step: slice(start, stop, step),
    "scalar": lambda array: array[()],
    "objects": _objects,
    "NaT": lambda: pd.NaT,
    "NA": lambda: pd.NA,
    "zone": lambda key: pd.DatetimeTZDtype(tz=ZoneInfo(key).key).tz,  # pandas 2 prefers pytz
    "offset": lambda seconds: datetime.timezone(datetime.timedelta(seconds=seconds)),
    "timestamp": lambda times: times[0],
    "timedelta": lambda value: pd.Timedelta(value),
    "times": lambda values, zone, name: _times(values, zone).rename(name),
    "levels": lambda names, *levels: pd.MultiIndex.from_arrays(levels, names=names),
    "categories": lambda codes, categories, ordered, name: pd.CategoricalIndex(
        pd.Categorical.from_codes(codes, categories, ordered), name=name
    ),
    "index": lambda values, name: pd.Index(values, name=name, tupleize_cols=False),
    "series": lambda values, index, name: pd.Series(values, name=name).set_axis(index),
    "frame": _frame,
    "random state": _random_state,
    "pipeline": lambda steps: Pipeline(steps),
}


def encode(model: Any) -> tuple[Any, list[Any]]:
    """A tree for JSON, in which a list is ``[form, part, ...]``, and the arrays that it numbers."""
    arrays: list[Any] = []
    # The values are kept, or a temporary one could hand its id on to another.
    seen: dict[int, tuple[list[Any], Any]] = {}
    n_objects = 0

    def visit(value: Any) -> Any:
        nonlocal n_objects
        cls = type(value)
        if cls in _AS_THEY_ARE and (cls is not float or isfinite(value)):
            return value
        if id(value) in seen:
            return seen[id(value)][0]
        is_plain = isinstance(value, np.ndarray) and value.dtype.kind in _PLAIN_KINDS
        if is_plain or isinstance(value, OnDisk):
            seen[id(value)] = ["array", len(arrays)], value
            arrays.append(value)
            return seen[id(value)][0]
        if not _is_of_models(cls.__module__):
            form, *parts = _take_apart(value)
            return [form, *map(visit, parts)]
        if isinstance(value, tuple):
            return ["record", cls.__module__, cls.__qualname__, visit(tuple(value))]
        seen[id(value)] = ["again", n_objects], value
        n_objects += 1
        return ["object", cls.__module__, cls.__qualname__, visit(value.__getstate__() or {})]

    return visit(model), arrays


def _take_apart(value: Any) -> list[Any]:
    """The name of a builder, and the arguments from which it makes `value`."""
    if type(value) in (list, tuple, set, frozenset):
        return [type(value).__name__, *value]
    if value is pd.NaT or value is pd.NA:
        return ["NaT" if value is pd.NaT else "NA"]
    match value:
        case np.generic():
            return ["scalar", np.asarray(value)]
        case float():
            return ["float", str(value)]
        case dict():
            return ["dict", *(part for item in value.items() for part in item)]
        case slice():
            return ["slice", value.start, value.stop, value.step]
        case np.ndarray() if value.dtype == object:
            return ["objects", value.shape, *value.flat]
        case datetime.tzinfo():
            if (offset := value.utcoffset(None)) is not None:
                return ["offset", offset.total_seconds()]
            return ["zone", str(value)]
        case datetime.datetime():
            return ["timestamp", pd.DatetimeIndex([value])]
        case datetime.timedelta():
            return ["timedelta", pd.Timedelta(value).to_timedelta64()]
        case pd.DatetimeIndex():
            plain = value if value.tz is None else value.tz_convert(None)
            return ["times", plain.to_numpy(), value.tz, value.name]
        case pd.MultiIndex():
            return ["levels", list(value.names), *map(value.get_level_values, range(value.nlevels))]
        case pd.CategoricalIndex():
            return ["categories", value.codes, value.categories, value.ordered, value.name]
        case pd.Index():
            return ["index", value.to_numpy(), value.name]
        case pd.Series():
            return ["series", pd.Index(value, tupleize_cols=False), value.index, value.name]
        case pd.DataFrame():
            columns = (pd.Index(column, tupleize_cols=False) for _, column in value.items())
            return ["frame", value.index, value.columns, *columns]
        case np.random.RandomState():
            return ["random state", value.get_state()]
        case Pipeline():
            return ["pipeline", value.steps]
    raise ValueError(
        f"A model file cannot hold a {type(value).__module__}.{type(value).__name__}, since it "
        "runs no code and builds only skprob's own classes. Use only skprob's estimators, or "
        "store this with pickle or joblib.dump, and open that only from a source that you trust."
    )


def decode(tree: Any, arrays: list[Any]) -> Any:
    """Undo `encode`."""
    objects: list[Any] = []

    def visit(node: Any) -> Any:
        if type(node) in _AS_THEY_ARE:
            return node
        match node:
            case ["array", int(number)]:
                return arrays[number]
            case ["again", int(number)]:
                return objects[number]
            case ["record", str(module), str(name), fields]:
                return tuple.__new__(_known_class(module, name), visit(fields))
            case ["object", str(module), str(name), state]:
                instance: Any = object.__new__(_known_class(module, name))
                objects.append(instance)
                if hasattr(type(instance), "__setstate__"):
                    instance.__setstate__(visit(state))
                else:
                    vars(instance).update(visit(state))
                return instance
            case [str(form), *parts] if form in _BUILDERS:
                return _BUILDERS[form](*map(visit, parts))
        raise ValueError(f"It holds {str(node)[:40]}, which is no part of a model.")

    return visit(tree)


@cache
def _known_class(module: str, name: str) -> type:
    """A class that one of skprob's modules of models defines itself, and has not imported."""
    for home in homes_of(module):
        if _MODEL_MODULE.fullmatch(home):
            found = vars(import_module(home)).get(name)
            if isinstance(found, type) and found.__module__ == home:
                return found
    raise ValueError(f"It names {module}.{name}, which is no part of a model.")
