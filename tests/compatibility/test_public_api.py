import pytest

from tests.compatibility import public_api


def test_programs_written_against_the_snapshot_still_work():
    assert public_api.breaks(public_api.recorded(), public_api.current()) == []


def test_additions_are_in_the_snapshot():
    assert public_api.current() == public_api.recorded(), "python -m tests.compatibility.record"


@pytest.mark.parametrize(
    ("new", "is_break"),
    [
        ("(y, levels=None, *, fair=False, per_row=False)", False),
        ("(y=None, levels=None, fair=False)", False),
        ("(y, levels=None)", True),
        ("(y, *, levels=None, fair=False)", True),
        ("(y, fair=False, levels=None)", True),
        ("(y_true, levels=None, *, fair=False)", True),
        ("(y, levels=None, *, fair=True)", True),
        ("(y, levels=None, *, fair=False, unit)", True),
        ("", True),
    ],
)
def test_what_counts_as_a_break(new, is_break):
    old = {"score": "(y, levels=None, *, fair=False)"}
    assert public_api.breaks(old, {"score": new}) == ["score"] * is_break
    assert public_api.breaks(old, {}) == ["score"]
