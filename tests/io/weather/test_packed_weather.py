"""Zarr stores, zip archives and compressed files."""

import bz2
import shutil
import zipfile

import pandas as pd
import pytest

from skprob.io import TableError, _sources, read_weather

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.filterwarnings("ignore:Consolidated metadata"),
]
SITE = (54, 1)


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def classic(run):
    return bytes(run.to_netcdf(engine="scipy"))


@pytest.fixture(params=[2, 3])
def write_zarr(request):
    is_old = pytest.importorskip("zarr").__version__.startswith("2.")
    if is_old and request.param == 3:
        pytest.skip("zarr 2 does not write format 3")
    options = {} if is_old else {"zarr_format": request.param}
    return lambda run, path, **more: run.to_zarr(path, **options, **more)


def test_zarr_stores_alone_in_a_folder_and_zipped(make_run, write_zarr, tmp_path):
    runs = [make_run("2024-01-01"), make_run("2024-01-02")]
    for run, name in zip(runs, ("a.zarr", "b"), strict=True):
        write_zarr(run, tmp_path / "runs" / name)
    archive = shutil.make_archive(tmp_path / "runs", "zip", tmp_path / "runs")
    expected = read_weather(runs, sites=SITE)
    for source in (tmp_path / "runs", tmp_path / "runs" / "*", archive):
        pd.testing.assert_frame_equal(read_weather(source, sites=SITE), expected, check_like=True)
    archive = shutil.make_archive(tmp_path / "one", "zip", tmp_path / "runs" / "b")
    assert list(read_weather(archive, sites=SITE)["v100"]) == [2] * 3


def test_a_lost_chunk_is_no_calm(make_run, write_zarr, tmp_path):
    encoding = {"v100": {"chunks": (1, 3, 3)}}
    write_zarr(make_run().astype("i2"), store := tmp_path / "run.zarr", encoding=encoding)
    assert list(read_weather(store, sites=SITE)["v100"]) == [1] * 3
    next(file for file in (store / "v100").rglob("*0") if file.is_file()).unlink()
    with pytest.raises(TableError, match="lacks 1 of the 3 chunks of 'v100'"):
        read_weather(store, sites=SITE)


def test_the_files_of_an_archive_are_joined(make_run, tmp_path):
    run = make_run()
    members = {
        "instant.nc": classic(run[["u100"]]),
        "../more/accum.bz2": bz2.compress(classic(run[["v100"]])),
        "provenance.json": "{}",
        "__MACOSX/._instant.nc": "x",
    }
    (folder := tmp_path / "runs").mkdir()
    path = zipped(folder / "download", members)
    table = read_weather(path, sites=SITE)
    pd.testing.assert_frame_equal(table, read_weather(run, sites=SITE), check_like=True)
    assert list(read_weather(path, sites=SITE, member="instant.nc"))[3:] == ["u100"]
    assert set(tmp_path.rglob("*")) == {folder, path}


def test_issue_times_from_the_names_of_members(make_run, tmp_path):
    run = classic(make_run("2024-01-02").drop_vars("forecast_reference_time"))
    path = zipped(tmp_path / "runs.zip", {"2024010112.nc": run, "2024010200.nc": run})
    table = read_weather(path, sites=SITE, issue_time="%Y%m%d%H")
    assert list(table["lead_hours"]) == [12, 13, 14, 0, 1, 2]


def test_the_unpacked_size_is_limited(make_run, tmp_path, monkeypatch):
    monkeypatch.setattr(_sources, "MAX_BYTES", 100_000)
    padded = classic(make_run()) + bytes(60_000)
    assert len(read_weather(zipped(tmp_path / "one.zip", {"a.nc": padded}), sites=SITE)) == 3
    zipped(tmp_path / "two.zip", {"a.nc": padded, "b.nc": padded})
    zipped(tmp_path / "nested.zip", {"a.bz2": bz2.compress(padded), "b.bz2": bz2.compress(padded)})
    (tmp_path / "one.bz2").write_bytes(bz2.compress(padded + bytes(60_000)))
    for name in ("two.zip", "nested.zip", "one.bz2"):
        with pytest.raises(TableError, match=r"past the limit of 0\.1 MB"):
            read_weather(tmp_path / name, sites=SITE)
