"""That no file which is to be written is also read, or written twice."""

from collections.abc import Iterable
from pathlib import Path


class NamedTwice(ValueError):
    """An output would take the place of another file of the command."""


def check_outputs(outputs: list[Path | None], inputs: Iterable[Path]) -> None:
    """Refuse to write over an input, or over another output."""
    taken = [path.expanduser().resolve() for path in inputs]
    for path in filter(None, outputs):
        # Two names may lead to one file, as where letter case does not count.
        aliases = (other for other in taken if path.exists() and other.exists())
        if path.resolve() in taken or any(map(path.samefile, aliases)):
            raise NamedTwice(
                f"{path} is named twice and would be overwritten. Choose another name."
            )
        taken.append(path.resolve())
