"""Charts for files and pages, drawn without a window."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from skprob._runtime.optional import import_extra
from skprob._runtime.writing import write_atomically

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def new_axes(width: float = 10, height: float = 4) -> "Axes":
    """The axes of a figure that pyplot does not know of."""
    figure = import_extra("matplotlib.figure", "plot").Figure((width, height), layout="constrained")
    return figure.subplots()


def render(ax: "Axes", kind: str = "png") -> bytes:
    """The content of an image file."""
    content = io.BytesIO()
    ax.figure.canvas.print_figure(content, format=kind, dpi=150)
    return content.getvalue()


def save_chart(ax: "Axes", path: Path) -> None:
    """Write the image that the ending of `path` asks for."""
    write_atomically(render(ax, path.suffix[1:].lower()), path)
