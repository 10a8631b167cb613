"""Tables of sites: their checks, and the distances between them."""

import warnings
from collections.abc import Collection, Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics.pairwise import haversine_distances

from skprob._data.validation import FloatArray, as_floats
from skprob._runtime.warnings import users_level

EARTH_RADIUS = 6371.0  # km
PLACE = ("latitude", "longitude")
_RULES = {
    "latitude": (lambda values: np.abs(values) <= 90, "in degrees from -90 to 90"),
    "longitude": (lambda values: (values >= -180) & (values <= 360), "in degrees from -180 to 360"),
    "capacity": (lambda values: (values > 0) & (values < np.inf), "above zero"),
}


def check_sites(
    sites: Any,
    names: Iterable[Hashable] | None = None,
    *,
    required: Collection[str] = (*PLACE, "capacity"),
) -> pd.DataFrame:
    """A float copy of the place and capacity of the sites called `names`, in that order.

    A column that is not `required` may be left out, but is checked if it is there.
    """
    if not isinstance(sites, pd.DataFrame) or not len(sites):
        raise ValueError(
            "sites must be a DataFrame with a row for each site, indexed by name, and the "
            "columns latitude, longitude and capacity."
        )
    if sites.index.has_duplicates:
        repeated = sites.index[sites.index.duplicated()].unique().tolist()
        raise ValueError(f"sites names {repeated} more than once. Give each site one row.")
    if names is not None:
        names = list(names)
        if unknown := [name for name in names if name not in sites.index]:
            raise ValueError(
                f"sites has no row for {unknown[:10]}; its index begins {list(sites.index[:5])}. "
                "Index it by the names of the columns of y, as with sites.set_index('site')."
            )
        sites = sites.loc[names]
    checked = {}
    for column, (is_valid, rule) in _RULES.items():
        if column not in sites.columns:
            # A capacity under another name would be passed over without a word.
            alike = [name for name in sites.columns if str(name).lower().startswith(column[:3])]
            if alike or column in required:
                mend = f"Rename {alike[0]!r}." if alike else f"It has {list(sites.columns)}."
                raise ValueError(f"sites needs a column {column!r}. {mend}")
            continue
        values = checked[column] = as_floats(sites[column], f"The {column} of sites")
        if (wrong := ~is_valid(values)).any():
            raise ValueError(
                f"The {column} of each site must be {rule}, but {sites.index[wrong][0]!r} has "
                f"{values[wrong][0]:g}."
            )
    return pd.DataFrame(checked, index=sites.index)


def site_distances(sites: pd.DataFrame, others: pd.DataFrame | None = None) -> FloatArray:
    """Great-circle distances between sites, in km.

    Parameters
    ----------
    sites : DataFrame
        With ``latitude`` and ``longitude`` in degrees.
    others : DataFrame, optional
        The sites to measure to; by default `sites` themselves.

    Returns
    -------
    ndarray of shape (n_sites, n_others)

    Examples
    --------
    >>> import pandas as pd
    >>> from skprob.multivariate import site_distances
    >>> site_distances(pd.DataFrame({"latitude": [52, 53], "longitude": [10, 10]})).round(1)
    array([[  0. , 111.2],
           [111.2,   0. ]])
    """
    start, end = (
        np.radians(check_sites(table, required=PLACE)[list(PLACE)].to_numpy())
        for table in (sites, sites if others is None else others)
    )
    return EARTH_RADIUS * haversine_distances(start, end)


def check_unit(power: FloatArray, capacity: pd.Series) -> None:
    """Refuse power, with the sites on its second axis, that is not in the unit of `capacity`."""
    peaks = np.fmax.reduce(np.abs(power).swapaxes(0, 1).reshape(len(capacity), -1), axis=1)
    if (over := peaks > 1.5 * capacity.to_numpy()).any():
        raise ValueError(
            f"y reaches {peaks[over][0]:g} at {capacity.index[over][0]!r}, whose capacity is "
            f"{capacity[over].iloc[0]:g}. Give y and the capacity of sites in the same unit."
        )
    # A calm spell can last for days, but not for hundreds of rows at every site.
    if len(power) > 300 and 0 < np.fmax.reduce(peaks / capacity.to_numpy()) < 0.1:
        warnings.warn(
            "y never reaches a tenth of the capacity of any site. It should be power in the unit "
            "of the capacity, not a share of it.",
            stacklevel=users_level(),
        )
