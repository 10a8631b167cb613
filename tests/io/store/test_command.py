import json

from pandas.testing import assert_frame_equal

from skprob.cli import main
from skprob.io import read_weather


def test_the_command_adds_what_python_would(archive, store, tmp_path, capsys):
    (farms := tmp_path / "farms.csv").write_text("name,capacity\nnorth,50\n")
    line = ["store", str(folder := archive([0])), "-o", str(store)]
    assert main([*line, "--sites", str(farms), "--columns", "u100"]) == 0
    (archive([1]) / "cut.csv").write_text("")
    assert main([*line, "--strict"]) == 1
    assert main([*line, "--notes", str(notes := tmp_path / "notes.json")]) == 0
    said = capsys.readouterr()
    assert "3 files: 1 unchanged, 1 added, 1 broken. Stored 9 rows." in said.out
    assert [note["code"] for note in json.loads(notes.read_text())] == ["broken_file"]
    expected = read_weather(folder / "*.parquet", sites=["north"], variables="u100")
    assert_frame_equal(read_weather(store), expected)
