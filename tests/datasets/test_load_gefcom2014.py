import numpy as np
import pandas as pd
import pytest

from skprob.datasets import load_gefcom2014


def test_small_files_in_the_layout_of_the_competition(tmp_path):
    (tmp_path / "Task 15").mkdir()
    solution = "ZONEID,TIMESTAMP,TARGETVAR\n"
    for zone in range(1, 11):
        (tmp_path / "Task 15" / f"Task15_W_Zone{zone}.csv").write_text(
            f"ZONEID,TIMESTAMP,TARGETVAR,U10,V10,U100,V100\n{zone},20131201 0:00,NA,1,2,{zone},4\n"
        )
        (tmp_path / f"TaskExpVars15_W_Zone{zone}.csv").write_text(
            f"ZONEID,TIMESTAMP,U10,V10,U100,V100\n{zone},20131201 1:00,5,6,7,8\n"
        )
        solution += f"{zone},20131201 1:00,{zone / 10}\n"
    (tmp_path / "solution15_W.csv").write_text(solution)

    data = load_gefcom2014(tmp_path, farm=3)
    assert data.X.shape == (2, 22)
    assert list(data.X.columns[2:5]) == ["u100_zone3", "v100_zone3", "u100_zone1"]
    assert list(data.X["u100_zone10"]) == [10, 7]
    np.testing.assert_array_equal(data.y, [np.nan, 0.3])


def test_the_real_files(data_folder):
    data = load_gefcom2014(data_folder / "gefcom2014")
    assert data.X.index.equals(pd.date_range("2012-01-01 01:00", "2014-01-01", freq="h"))
    assert data.y.index.equals(data.X.index)
    assert data.X.notna().all(axis=None)
    assert data.y.isna().any(axis=None)
    assert data.y.loc["2013-12-01 01:00", "zone1"] == pytest.approx(0.844469488)
    assert data.X.loc["2012-01-01 01:00", "u100_zone9"] == pytest.approx(2.516722991)


def test_bad_input(tmp_path):
    with pytest.raises(FileNotFoundError, match="Unzip"):
        load_gefcom2014(tmp_path)
    with pytest.raises(ValueError, match="1 to 10"):
        load_gefcom2014(tmp_path, farm=0)
