import numpy as np
import pytest

from skprob.io import TableError, TableWarning

pytestmark = pytest.mark.filterwarnings("error::skprob.io.TableWarning")


def table(*rows, header="p", separator=";"):
    lines = [f"2024-01-{day:02}{separator}{row}" for day, row in enumerate(rows, 1)]
    return "\n".join([f"time{separator}{header}", *lines])


@pytest.mark.parametrize(
    ("content", "if_point", "if_comma"),
    [
        (table("1.000", "2.500"), [1, 2.5], [1000, 2500]),
        (table("0", "2.500"), [0, 2.5], [0, 2500]),
        (table('"1,000"', "12", separator=","), [1000, 12], [1, 12]),
    ],
)
def test_ambiguous_mark_needs_the_option(read, content, if_point, if_comma):
    with pytest.raises(TableError, match=r"in line \d.*decimal='\.' or decimal=','"):
        read(content)
    assert read(content, decimal=".")["p"].tolist() == if_point
    assert read(content, decimal=",")["p"].tolist() == if_comma


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (table("1.000", "0.125"), 1),
        (table("1.000", "1.000.000"), 1000),
        (table("1.000;3,5", header="p;u"), 1000),
        (table("1.000;3.5", header="p;u"), 1),
        (table("1.000", separator=","), 1),
    ],
)
def test_the_rest_of_the_file_settles_the_mark(read, content, expected):
    assert read(content)["p"].iloc[0] == expected


def test_whole_numbers_below_a_thousand_suggest_grouping(read):
    with pytest.warns(TableWarning, match="decimal=','"):
        assert read(table("950", "1.020"))["p"].tolist() == [950, 1020]


def test_contradictions_are_refused(read):
    with pytest.raises(TableError, match=r"'12\.5' in line 2"):
        read(table("12.5"), decimal=",")
    with pytest.raises(TableError, match="'1,5' in line 4"):
        read(table("2.5", "3.5", "1,5"))
    with pytest.raises(TableError, match="decimal mark or a thousands"):
        read(table("1.000;3,5;3.5", header="p;u;v"))


@pytest.mark.parametrize("code", ["-999", "-999.0", "-9999", "-99.9"])
def test_missing_value_codes(read, code):
    content = table("3.5", code)
    with pytest.raises(TableError, match=r"line 3.*missing=\['-99.*missing=\[\]"):
        read(content)
    np.testing.assert_array_equal(read(content, missing=float(code))["p"], [3.5, np.nan])
    assert read(content, missing=[])["p"].tolist() == [3.5, float(code)]


def test_codes_among_like_values_are_numbers(read):
    assert read(table("-999", "-950", "9999", "9000"))["p"].notna().all()
    with pytest.warns(TableWarning, match="9999.*kept as a number"):
        read(table("12", "9999"))


def test_words_among_numbers(read):
    content = table("007", "offline", "12")
    with pytest.raises(TableError, match=r"missing=\['offline'\] or text_columns=\['p'\]"):
        read(content)
    np.testing.assert_array_equal(read(content, missing="offline")["p"], [7, np.nan, 12])
    assert read(content, text_columns="P")["p"].tolist() == ["007", "offline", "12"]
