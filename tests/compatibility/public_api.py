"""The public names, signatures and flags as lines of text, and which changes to them break."""

import argparse
import ast
import inspect
import pkgutil
from functools import cached_property
from importlib import import_module
from pathlib import Path

import skprob
from skprob.cli._main import build_parser

SNAPSHOT = Path(__file__).with_name("public_api.txt")


def recorded():
    return dict(line.partition(" :: ")[::2] for line in SNAPSHOT.read_text("utf-8").splitlines())


def write(api):
    lines = (f"{name} :: {form}" if form else name for name, form in sorted(api.items()))
    SNAPSHOT.write_text("".join(f"{line}\n" for line in lines), "utf-8")


def current():
    """Each public name with its signature, or with an empty string if it has none."""
    api = {f"skprob.{name}": "" for name in skprob.__all__}
    for module in public_modules():
        for name in module.__all__:
            member, path = getattr(module, name), f"{module.__name__}.{name}"
            is_callable = inspect.isclass(member) or inspect.isfunction(member)
            api[path] = _signature(member) if is_callable else ""
            if inspect.isclass(member):
                api |= {f"{path}.{key}": form for key, form in _members(member)}
    return api | dict(_flags(build_parser()))


def public_modules():
    names = [found.name for found in pkgutil.iter_modules(skprob.__path__)]
    return [import_module(f"skprob.{name}") for name in names if not name.startswith("_")]


def breaks(old, new):
    """The recorded entries on which a program could no longer rely."""
    return [name for name, form in old.items() if name not in new or not _serves(form, new[name])]


def _serves(old, new):
    if not (old.startswith("(") and new.startswith("(")):
        return set(old.split()) <= set(new.split())
    (old_order, old_defaults), (new_order, new_defaults) = _parameters(old), _parameters(new)
    added = new_defaults.keys() - old_defaults.keys()
    return (
        new_order[: len(old_order)] == old_order
        and old_defaults.keys() <= new_defaults.keys()
        and all(value in (None, new_defaults[name]) for name, value in old_defaults.items())
        and all(new_defaults[name] is not None for name in added)
    )


def _parameters(signature):
    """The positional names, and every parameter's default as text: None if it is required."""
    found = ast.parse(f"def f{signature}: pass").body[0].args
    defaults = [None] * (len(found.args) - len(found.defaults)) + found.defaults + found.kw_defaults
    by_name = {
        parameter.arg: default and ast.unparse(default)
        for parameter, default in zip(found.args + found.kwonlyargs, defaults, strict=True)
    }
    stars = {star: "" for star, rest in [("*", found.vararg), ("**", found.kwarg)] if rest}
    return [parameter.arg for parameter in found.args], by_name | stars


def _signature(function):
    def plain(parameter):
        default = parameter.default
        named = default.__name__ if inspect.isfunction(default) else default
        return parameter.replace(annotation=parameter.empty, default=named)

    return str(inspect.Signature(map(plain, inspect.signature(function).parameters.values())))


def _members(cls):
    for name in dir(cls):
        owner = next(base for base in cls.__mro__ if name in vars(base))
        generated = name.startswith("set_") and name.endswith("_request")
        if name.startswith("_") or generated or not owner.__module__.startswith("skprob"):
            continue
        member = getattr(cls, name)
        if inspect.isfunction(member):
            yield name, _signature(member)
        elif isinstance(member, property | cached_property) or name in getattr(cls, "_fields", ()):
            yield name, ""


def _flags(parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from _flags(command)
            continue
        facts = [f"default={action.default}", *(f"|{choice}" for choice in action.choices or ())]
        for flag in action.option_strings or [action.dest.upper()]:
            yield f"{parser.prog} {flag}", " ".join(facts + ["optional"] * (not action.required))
