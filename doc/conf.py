"""Sphinx settings. The API reference is made from each public module's `__all__`."""

import inspect
import os
import sys
import tempfile
import textwrap
from functools import partial
from importlib import import_module
from pathlib import Path

import skprob
from skprob.cli._commands import build_parser

sys.path.insert(0, str(Path(__file__).parent / "_ext"))
# The examples inherit these, and so leave nothing in the home folder.
_scratch = tempfile.TemporaryDirectory()
for _variable in "SKPROB_CACHE", "IPYTHONDIR", "JUPYTER_RUNTIME_DIR", "MPLCONFIGDIR":
    os.environ[_variable] = tempfile.mkdtemp(dir=_scratch.name)
import_module("matplotlib.font_manager")  # lists the fonts once, for all pages

project = "skprob"
release = skprob.__version__
copyright = "the skprob developers"
extensions = [
    "myst_nb",
    "examples",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = "skprob"
default_role = "py:obj"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_custom_formats = {".md": "examples.to_notebook"}
nb_execution_in_temp = True
nb_execution_show_tb = True
nb_execution_timeout = 300
nb_merge_streams = True
nb_output_stderr = "error"
napoleon_use_ivar = True
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autosummary_generate = False
add_module_names = False
toc_object_entries_show_parents = "hide"

MODULES = [
    "job",
    "report",
    "operation",
    "preprocessing",
    "forecasters",
    "postprocessing",
    "ensemble",
    "multivariate",
    "copulas",
    "distributions",
    "metrics",
    "model_selection",
    "decisions",
    "plotting",
    "io",
    "datasets",
    "base",
    "testing",
]


def _entry(name: str, member: object) -> str:
    if inspect.isclass(member):
        # What scikit-learn's bases provide is in scikit-learn's manual.
        inherited = "BaseEstimator, RegressorMixin, TransformerMixin, BaseCrossValidator, "
        inherited += "_SetOutputMixin, _MetadataRequester, tuple, BaseException"
        return f".. autoclass:: {name}\n   :members:\n   :inherited-members: {inherited}\n"
    if inspect.isfunction(member):
        return f".. autofunction:: {name}\n"
    return f".. py:data:: {name}\n\n   ``{member!r}``, for ``scoring=``.\n"


def _command_page() -> str:
    commands = next(each.choices for each in build_parser()._actions if each.dest == "command")
    parts = ["The command's options\n=====================\n"]
    for name, parser in commands.items():
        parser.formatter_class = partial(parser.formatter_class, width=88)
        options = textwrap.indent(parser.format_help(), "   ")
        parts.append(f"{name}\n{'-' * len(name)}\n\n.. code-block:: text\n\n{options}")
    return "\n".join(parts)


def _write_reference(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    (folder / "command.rst").write_text(_command_page(), encoding="utf-8")
    for short_name in MODULES:
        module = import_module(f"skprob.{short_name}")
        members = {name: getattr(module, name) for name in module.__all__}
        title = module.__name__
        listed = [name for name, member in members.items() if hasattr(member, "__name__")]
        parts = [
            f"{title}\n{'=' * len(title)}\n",
            f".. automodule:: {title}\n",
            ".. autosummary::\n   :nosignatures:\n\n" + "".join(f"   {n}\n" for n in listed),
            *(_entry(name, member) for name, member in members.items()),
        ]
        (folder / f"{short_name}.rst").write_text("\n".join(parts), encoding="utf-8")
    (folder / "index.rst").write_text(
        "API reference\n=============\n\nEstimators, ``WindFeatures`` and ``predict_dist`` can "
        "also be imported from ``skprob`` itself.\n\n.. toctree::\n   :maxdepth: 1\n\n"
        + "".join(f"   {name}\n" for name in [*MODULES, "command"])
        + "\n.. autoexception:: skprob.ForecastWarning\n",
        encoding="utf-8",
    )


def _skip_routing_methods(app, what, name, member, skip, options):
    return skip or (name.startswith("set_") and name.endswith("_request"))


def setup(app):
    _write_reference(Path(__file__).parent / "api")
    app.connect("autodoc-skip-member", _skip_routing_methods)
