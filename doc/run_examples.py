"""Run the ```python blocks of the README and the manual, or of the pages named as arguments."""

import contextlib
import io
import os
import re
import sys
import tempfile
import time
from pathlib import Path

DOC = Path(__file__).resolve().parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_page(page: Path) -> None:
    """Run a page's blocks in order, in one namespace and an empty folder."""
    text = page.read_text(encoding="utf-8")
    namespace = {"__name__": "__main__"}
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        for block in BLOCK.finditer(text):
            # Padded, so that a traceback gives the line in the page.
            padding = "\n" * text.count("\n", 0, block.start(1))
            exec(compile(padding + block[1], str(page), "exec"), namespace)


if __name__ == "__main__":
    os.environ["MPLBACKEND"] = "Agg"
    named = [Path(name).resolve() for name in sys.argv[1:]]
    for page in named or [DOC.parent / "README.md", *sorted(DOC.glob("*.md"))]:
        start = time.perf_counter()
        run_page(page)
        print(f"{page.name}: {time.perf_counter() - start:.1f} s", flush=True)
