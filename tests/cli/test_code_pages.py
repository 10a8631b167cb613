"""Standard output as Windows gives it to a scheduled job: in a code page, with CR LF."""

import io
import sys

import pandas as pd

from skprob.cli import _demo, main
from skprob.cli._outputs import write_rows


def redirect(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", newline="\r\n")
    monkeypatch.setattr(sys, "stdout", stream)
    return stream


def test_a_table_is_utf8_like_its_file(monkeypatch):
    stream = redirect(monkeypatch)
    write_rows(pd.DataFrame({"site": ["Łódź"]}), None)
    stream.flush()
    assert stream.buffer.getvalue().endswith("Łódź\n".encode())


def test_a_letter_outside_the_code_page_stops_no_job(monkeypatch):
    stream = redirect(monkeypatch)
    monkeypatch.setattr(_demo, "demo", lambda *_: print("Łeba"))
    assert main(["demo"]) == 0
    assert stream.buffer.getvalue() == b"\\u0141eba\r\n"
