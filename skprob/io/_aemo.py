"""Read the reports of the Australian Energy Market Operator (AEMO).

Each line begins with its kind: C for a comment, I for the names of a table, D for a row of it.
The next three fields name the table and its version.
"""

import datetime
import re

from skprob._data.names import choose_table
from skprob._runtime.problems import TableError, quote, warn

MARKET_TIME = datetime.timezone(datetime.timedelta(hours=10))
"""The clock of the reports, in every state and all year."""

_NAMES = re.compile(r'\n"?I"?,([^,\n]*),([^,\n]*),"?\d+"?,(.*)')


def is_report(text: str) -> bool:
    """Whether `text` has comments, and then a row of names, as a report has."""
    return bool(re.match(r'("?C"?,.*\n)+"?I"?,[^,\n]*,[^,\n]*,"?\d+"?,', text))


def extract_table(text: str, sheet: str | None) -> str:
    """Return one table as plain CSV, with every row on the line where it was."""
    headers = list(_NAMES.finditer(text))
    titles = ["_".join(filter(None, (h[1].strip('"'), h[2].strip('"')))) for h in headers]
    title = choose_table(list(dict.fromkeys(titles)), sheet)
    if "END OF REPORT" not in text[-1000:]:
        warn("The report lacks its last line, END OF REPORT, and may be cut short.")

    names = {header[3] for header, own in zip(headers, titles, strict=True) if own == title}
    if len(names) > 1:
        raise TableError(f"The columns of {quote(title)} change within the file. Split it there.")
    parts = ["\n" * text.count("\n", 0, headers[0].start())]
    stops = [header.start() for header in headers[1:]] + [len(text)]
    for header, own, stop in zip(headers, titles, stops, strict=True):
        if own != title:
            parts.append("\n" * text.count("\n", header.start(), stop))
            continue
        parts.append("\n" + (names.pop() if names else ""))
        rows = re.sub(r'\n"?C"?,.*', "\n", text[header.end() : stop])
        parts.append(re.sub(r'\n"?D"?,(?:[^,\n]*,){3}', "\n", rows))
    return "".join(parts)
