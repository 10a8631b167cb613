"""Values of options, checked before any work is done."""

from argparse import ArgumentTypeError
from pathlib import Path


def output_path(text: str) -> Path:
    """A place where a file can be written."""
    path = Path(text).expanduser()
    if path.is_dir():
        raise ArgumentTypeError(f"{text!r} is a folder; name a file")
    if not path.parent.is_dir():
        raise ArgumentTypeError(f"there is no folder {str(path.parent)!r}")
    return path


def image_path(text: str) -> Path:
    """A place for a chart."""
    if Path(text).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ArgumentTypeError(f"{text!r} must end in .png, .svg or .pdf")
    return output_path(text)
