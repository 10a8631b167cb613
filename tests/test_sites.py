import numpy as np
import pandas as pd
import pytest

from skprob._data.sites import check_sites, site_distances

SITES = pd.DataFrame(
    {"latitude": [0.0, 90, 0, 0], "longitude": [0.0, 0, 179.5, -179.5], "capacity": 1.0},
    list("abcd"),
)


def test_distances_are_arcs_of_the_globe():
    degree = 6371 * np.pi / 180
    arcs = site_distances(SITES[:3], SITES) / degree
    np.testing.assert_allclose(arcs, [[0, 90, 179.5, 179.5], [90, 0, 90, 90], [179.5, 90, 0, 1]])


def test_sites_are_picked_by_name_and_other_columns_dropped():
    picked = check_sites(SITES.assign(owner="x"), ["c", "a"])
    pd.testing.assert_frame_equal(picked, SITES.loc[["c", "a"]])
    assert list(check_sites(SITES[["capacity"]], required=())) == ["capacity"]


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        (SITES.to_numpy(), "must be a DataFrame"),
        (SITES.set_axis(list("abca")), "more than once"),
        (SITES.reset_index(), "set_index"),
        (SITES.assign(latitude=5.8e6), "latitude .* in degrees"),
        (SITES.assign(longitude=np.nan), "longitude .* 'a' has nan"),
        (SITES.assign(capacity=0), "above zero"),
        (SITES.assign(capacity="2 MW"), "numbers only"),
        (SITES.rename(columns={"capacity": "capacity_kw"}), "Rename 'capacity_kw'"),
        (SITES.rename(columns={"latitude": "Lat"}), "Rename 'Lat'"),
    ],
)
def test_bad_tables(sites, message):
    with pytest.raises(ValueError, match=message):
        check_sites(sites, ["a"], required=())
