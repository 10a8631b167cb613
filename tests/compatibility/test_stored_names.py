"""Every class that a released version could store is still found under the name that it had."""

import io
import pickle
from pathlib import Path

import pytest

# A module and its classes on each line. Add those of each release, and never remove one.
LINES = Path(__file__).with_name("stored_names.txt").read_text(encoding="utf-8").splitlines()


@pytest.mark.parametrize("line", LINES, ids=lambda line: line.split()[0])
def test_pickle_finds_the_classes(line):
    module, *names = line.split()
    found = [pickle.Unpickler(io.BytesIO()).find_class(module, name) for name in names]
    assert all(isinstance(each, type) for each in found)
