"""Lets MyST-NB run the plain Markdown pages, and checks that every plot function has a picture.

Blocks marked ``python`` or ``sh`` are run, and those marked ``py`` or ``console`` are only shown.
A page's blocks share one namespace and an empty folder.
"""

import logging
import re
from pathlib import Path

from docutils import nodes
from jupyter_client import AsyncKernelManager
from nbformat import NotebookNode, v4
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util.logging import getLogger

from skprob import plotting

SHELL = Path(__file__).with_name("shell.py")
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```\n", re.MULTILINE | re.DOTALL)
PLOT_CALL = re.compile(r"^[^#\n]*\b(plot_\w+)\(", re.MULTILINE)
KERNEL = {"name": "python3", "display_name": "Python", "language": "python"}
# An example shows what it would as a script: what it prints and draws.
PREAMBLE = """
%matplotlib inline
%config InteractiveShell.ast_node_interactivity = "none"
import logging, warnings
import numpy, pandas
numpy.set_printoptions(precision=3, suppress=True)
pandas.set_option("display.precision", 3, "display.width", 90, "display.max_columns", 20)
warnings.simplefilter("error")
# A Dask worker's last heartbeat can find its scheduler closed.
logging.getLogger("distributed.worker").addFilter(lambda log: "heartbeat" not in str(log.msg))
"""
# The kernel gives warnings of its own as it shuts down.
EPILOGUE = 'warnings.simplefilter("ignore")'


def to_notebook(text: str) -> NotebookNode:
    """A page as a notebook, with a code cell for each example."""
    opening, *parts = BLOCK.split(text)
    cells = [v4.new_markdown_cell(opening)]
    for language, code, prose in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        cells += [_code_cell(code)] if language == "python" else _shell_cells(code)
        cells.append(v4.new_markdown_cell(prose))
    if len(cells) > 1:
        cells.insert(1, _hidden_cell(PREAMBLE))
        cells.append(_hidden_cell(EPILOGUE))
    return v4.new_notebook(cells=cells, metadata={"kernelspec": KERNEL})


def _hidden_cell(code: str) -> NotebookNode:
    return v4.new_code_cell(code, metadata={"tags": ["remove-cell"]})


def _code_cell(code: str) -> NotebookNode:
    image = {"alt": "The picture from " + " or ".join(PLOT_CALL.findall(code) or ["the example"])}
    return v4.new_code_cell(code.rstrip(), metadata={"mystnb": {"image": image}})


def _shell_cells(script: str) -> list[NotebookNode]:
    call = f"import runpy; runpy.run_path({str(SHELL)!r})['run']({script!r})"
    return [
        v4.new_markdown_cell(f"```sh\n{script}```"),
        v4.new_code_cell(call, metadata={"tags": ["remove-input"]}),
    ]


def _check_pictures(app: Sphinx, env: BuildEnvironment) -> None:
    drawn = set()
    for page in env.found_docs:
        for cell in env.get_doctree(page).findall(nodes.container):
            if cell.get("nb_element") == "cell_code":
                called = PLOT_CALL.findall(cell.astext())
                if len(list(cell.findall(nodes.image))) >= len(called):
                    drawn.update(called)
    for name in sorted(set(plotting.__all__) - drawn):
        getLogger(__name__).error(f"No example shows a picture from {name}. Add one.")


def setup(app: Sphinx) -> dict[str, bool]:
    # MyST-NB has no setting for this, and without it every kernel warns of its plain connection.
    AsyncKernelManager.transport_encryption = "auto"
    logging.getLogger("traitlets").setLevel(logging.WARNING)
    app.connect("env-check-consistency", _check_pictures)
    return {"parallel_read_safe": True}
