"""``skprob info``: say what a saved model holds."""

from argparse import Namespace

from skprob._runtime.model_header import intact_header
from skprob._runtime.problems import printable
from skprob.cli._console import Console


def info(options: Namespace, console: Console) -> None:
    """Print a line for each setting. Only an older or a damaged file needs the large libraries."""
    if (header := intact_header(options.model_file)) is None:
        from skprob.io import read_model_file
        from skprob.job import Job

        header = read_model_file(options.model_file)["header"]
        header["facts"] = header.get("facts") or Job.load(options.model_file).info()
    file = f"format {header['format']}, written by skprob {header['written_by']}"
    for heading, text in ({"File": file} | header["facts"]).items():
        print(printable(f"{heading:<15}{console.in_flags(text) if heading == 'Reading' else text}"))
