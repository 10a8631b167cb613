"""What a model file says of itself. It is read with no large library, so that it comes at once."""

import json
import zipfile
from pathlib import Path
from typing import Any

# Raise it when an older skprob would misread the file, and go on reading the earlier formats.
FORMAT = 2
HEADER = "skprob.json"
GROUPS = "groups/"


def checksum(archive: zipfile.ZipFile) -> int:
    """Of the members beside the header, as the archive's directory lists them."""
    return sum(member.CRC for member in archive.infolist() if member.filename != HEADER)


def intact_header(path: Path) -> dict[str, Any] | None:
    """The header, if the file is in the present format and holds what it was written with."""
    try:
        with zipfile.ZipFile(path.expanduser()) as archive:
            header = json.loads(archive.read(HEADER))
            is_intact = header["format"] == FORMAT and header["checksum"] == checksum(archive)
            for name in archive.namelist():
                # A fleet's groups may hold gigabytes. Each is checked when it is used.
                if not name.startswith(GROUPS):
                    archive.read(name)
            return header if is_intact else None
    except Exception:  # opening the model itself says what is wrong
        return None
