"""Notice a text file that ends in the middle of a row, as one does while it is downloaded."""

import os
import re
from pathlib import Path

CUT_SHORT = "It ends in the middle of a row, which was left out. Download it again."
_TAIL = 4096
_FEWEST_ROWS = 3
_DECIMALS = re.compile(r"-?\d+[.,](\d+)")


def ends_within_a_row(path: Path) -> bool:
    """Whether the last line has no end, and is less complete than all those just before it.

    Many programs write no end after a whole last line, so that alone proves nothing.
    """
    with path.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - _TAIL, 0))
        tail = file.read()
    text = tail.rstrip(b"\0")  # Some downloaders reserve the whole length first.
    _, *lines = text.decode(errors="replace").split("\n")
    is_binary = re.search(rb"[\0-\x08]", text) is not None
    if is_binary or len(lines) < 2 or not lines[-1].strip() or "}" in lines[-2] + lines[-1]:
        return False
    separator = next((mark for mark in "\t;," if mark in lines[-2]), None)
    *before, last = (line.strip("\r").split(separator) for line in lines[-20:])
    if len({len(row) for row in before}) > 1 or separator is None or len(before[0]) < 2:
        return False
    if len(text) < len(tail) or len(last) < len(before[0]):
        return re.match(r'"?\d', lines[-1]) is not None or len(last) > 1  # Or else it is a footer.
    return len(before) >= _FEWEST_ROWS and _lost_its_decimals(last[-1].strip(), before)


def _lost_its_decimals(cell: str, before: list[list[str]]) -> bool:
    above = [_DECIMALS.fullmatch(row[-1].strip()) for row in before]
    if not all(above) or not re.fullmatch(r"-|-?\d+[.,]?", cell):
        return False
    # Some programs write 8.0 as 8, and then a whole number may be a whole value.
    widths = {len(found[1]) for found in above if found}
    keeps_zeros = any(re.fullmatch(r"-?\d+[.,]\d*0", other) for row in before for other in row)
    return keeps_zeros or not cell[-1].isdigit() or widths == {2} or min(widths) > 2
