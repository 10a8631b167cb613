"""Where the sites lie in a grid: the points that serve each, and their weights."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from skprob._data.sites import EARTH_RADIUS
from skprob._data.validation import FloatArray
from skprob.io._weather._request import RequestError

# Services answer with the nearest point of their grid, which at half a degree is this far at most.
REACH_KM = 40.0
_MESH_POINTS = 1000  # More scattered points than this are a model's mesh, not a list of places.
_ROUNDING = 1e-4  # Degrees or cells; coordinates are often stored in single precision.

# Along one axis: each site's positions and their weights, and whether the axis reaches it.
_Along = tuple[NDArray, FloatArray, NDArray]


@dataclass(frozen=True)
class Stencils:
    """The points of a grid that serve each site which it covers."""

    sites: NDArray  # Their positions among the sites that were asked for.
    points: tuple[NDArray, ...]  # For each dimension of the grid, of shape (sites, points).
    weights: FloatArray
    spacing_km: float = 0.0
    turn: FloatArray | float = 0.0  # Radians anticlockwise from east to the last dimension.
    distance_km: FloatArray | None = None  # To the point, where a file holds only a few.


def single_points(positions: NDArray, turn: float = 0.0) -> Stencils:
    """A site at each of these positions along one dimension."""
    n_sites = len(positions)
    return Stencils(np.arange(n_sites), (positions[:, None],), np.ones((n_sites, 1)), turn=turn)


def on_axes(
    latitudes: FloatArray, longitudes: FloatArray, places: FloatArray, method: str
) -> Stencils:
    """The stencils in a grid of parallels and meridians."""
    by_latitude = np.argsort(latitudes)
    by_longitude, eastwards = _eastwards(longitudes)
    middle = (eastwards[0] + eastwards[-1]) / 2
    east = places[:, 1] - 360 * np.round((places[:, 1] - middle) / 360)
    inside, row, column, weights = _crossed(
        _on_axis(latitudes[by_latitude], places[:, 0], method), _on_axis(eastwards, east, method)
    )
    spacing = np.radians(np.ptp(latitudes)) * EARTH_RADIUS / max(len(latitudes) - 1, 1)
    return Stencils(inside, (by_latitude[row], by_longitude[column]), weights, spacing)


def _eastwards(longitudes: FloatArray) -> tuple[NDArray, FloatArray]:
    """Positions and longitudes from the western edge on. A global grid closes on itself."""
    circle, order = np.unique(longitudes % 360, return_index=True)
    gaps = np.diff(circle, append=circle[0] + 360)
    if len(gaps) > 2 and gaps.max() < 1.5 * np.median(gaps):
        return np.append(order, order[0]), np.append(circle, circle[0] + 360)
    start = (gaps.argmax() + 1) % len(gaps)
    return np.roll(order, -start), np.concatenate([circle[start:], circle[:start] + 360])


def _on_axis(axis: FloatArray, values: FloatArray, method: str) -> _Along:
    if len(axis) == 1:
        near = np.radians(abs(values - axis[0])) * EARTH_RADIUS <= REACH_KM
        return np.zeros((len(values), 1), int), np.ones((len(values), 1)), near
    below = np.clip(np.searchsorted(axis, values, side="right") - 1, 0, len(axis) - 2)
    return _between(below, (values - axis[below]) / (axis[below + 1] - axis[below]), method)


def _between(below: NDArray, share: FloatArray, method: str) -> _Along:
    """Weights of two neighbours. The outermost point is the nearest for half a cell more."""
    reached = abs(share - 0.5) <= (1 if method == "nearest" else 0.5 + _ROUNDING)
    if method == "nearest":
        return (below + (share >= 0.5))[:, None], np.ones((len(below), 1)), reached
    share = np.full(len(below), 0.5) if method == "mean" else np.clip(share, 0, 1)
    return np.column_stack([below, below + 1]), np.column_stack([1 - share, share]), reached


def _crossed(rows: _Along, columns: _Along) -> tuple[NDArray, NDArray, NDArray, FloatArray]:
    """The sites that both axes reach, and the row, column and weight of each of their points."""
    inside = np.flatnonzero(rows[2] & columns[2])
    down, across = np.indices((rows[0].shape[1], columns[0].shape[1])).reshape(2, -1)
    weights = rows[1][inside][:, down] * columns[1][inside][:, across]
    return inside, rows[0][inside][:, down], columns[0][inside][:, across], weights


def unit_vectors(latitudes: FloatArray, longitudes: FloatArray) -> FloatArray:
    """Places on the unit sphere, which has no date line and no poles to trip over."""
    north, east = np.radians(latitudes), np.radians(longitudes)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1)


def _east_and_north(vectors: FloatArray) -> FloatArray:
    """At each place, the directions east and north as the columns of a matrix."""
    longitude = np.arctan2(vectors[..., 1], vectors[..., 0])
    east = np.stack([-np.sin(longitude), np.cos(longitude), np.zeros_like(longitude)], -1)
    return np.stack([east, np.cross(vectors, east)], -1)


def _tree(vectors: FloatArray) -> KDTree:
    # A point without coordinates is put far outside the sphere.
    points = np.nan_to_num(vectors.reshape(-1, 3), nan=9)
    return KDTree(points, leafsize=64, balanced_tree=False, compact_nodes=False)


def on_projection(vectors: FloatArray, places: FloatArray, method: str) -> Stencils:
    """The stencils in a grid whose coordinates have two dimensions."""
    sites, shape = unit_vectors(*places.T), np.array(vectors.shape[:2])
    chord, closest = _tree(vectors).query(sites)
    nearest = np.array(np.unravel_index(closest, vectors.shape[:2]))
    planes, position = _east_and_north(sites), nearest.astype(float)
    is_lost = chord > np.sqrt(2)  # On the far side of the Earth.
    for _ in range(8):  # Newton's method, for where the bilinear map of a cell meets the site.
        cell = np.clip(np.floor(position), 0, shape[:, None] - 2).astype(int)
        points = vectors[cell[0] + [[[0]], [[1]]], cell[1] + [[0], [1]]]
        corners = np.einsum("ijsk,skl->ijsl", points, planes)
        is_lost |= np.isnan(corners).any(axis=(0, 1, 3)) | (abs(position - cell) > 3).any(axis=0)
        corners[:, :, is_lost] = 0
        down, across = (position - cell)[..., None]
        left, right = corners[0] + down * (corners[1] - corners[0])
        top, bottom = corners[:, 0] + across * (corners[:, 1] - corners[:, 0])
        slopes = np.stack([bottom - top, right - left], -1)
        position -= np.einsum("sij,sj->is", np.linalg.pinv(slopes), left + across * (right - left))
    position[:, is_lost] = np.inf
    inside, row, column, weights = _crossed(
        *(_between(c, p - c, method) for c, p in zip(cell, position, strict=True))
    )
    if method == "nearest":
        row, column = nearest[:, inside, None]
    spacing = np.linalg.norm((right - left)[inside], axis=1).max(initial=0) * EARTH_RADIUS
    turn = np.angle((weights * _headings(vectors, row, column)).sum(axis=1))
    return Stencils(inside, (row, column), weights, spacing, turn)


def _headings(vectors: FloatArray, row: NDArray, column: NDArray) -> NDArray:
    """The direction in which the rows of a grid run at these points, as east + i north."""
    width = min(vectors.shape[1], 3)
    start = np.clip(column - 1, 0, vectors.shape[1] - width)
    near = vectors[row[..., None], start[..., None] + np.arange(width)]
    slopes = np.gradient(near, axis=2, edge_order=2 if width == 3 else 1)
    along = np.take_along_axis(slopes, (column - start)[..., None, None], axis=2)
    headings = (along @ _east_and_north(vectors[row, column]))[:, :, 0] @ [1, 1j]
    return np.exp(1j * np.angle(headings))


def among_points(vectors: FloatArray, places: FloatArray, method: str) -> Stencils:
    """The stencils among points that are in no order."""
    tree = _tree(vectors)
    chords, closest = tree.query(unit_vectors(*places.T), [1, 2, 3, 4][: len(vectors)])
    distances, reach = chords * EARTH_RADIUS, np.full((len(places), 1), REACH_KM)
    if is_mesh := len(vectors) > _MESH_POINTS:
        reach = tree.query(tree.data[closest[:, 0]], [5])[0] * EARTH_RADIUS
    inside = np.flatnonzero(distances[:, 0] <= reach[:, 0])
    if method == "bilinear" and len(vectors) > 1 and len(inside):
        raise RequestError(
            "The points are not in rows and columns, as bilinear interpolation needs.",
            ("method", "nearest"),
            ("method", "mean"),
        )
    used = np.s_[inside, : None if method == "mean" else 1]
    counts = (distances <= 2 * reach)[used]
    weights = counts / counts.sum(axis=1, keepdims=True)
    distance = None if is_mesh else distances[inside, 0]
    spacing = reach[inside].max(initial=0)
    return Stencils(inside, (closest[used],), weights, spacing, np.nan, distance)


def extent(latitudes: FloatArray, longitudes: FloatArray) -> str:
    """The area of a grid, in words."""
    _, eastwards = _eastwards(np.round(longitudes[np.isfinite(longitudes)].ravel(), 2))
    west, east = (eastwards[[0, -1]] + 180) % 360 - 180
    south, north = np.nanmin(latitudes), np.nanmax(latitudes)
    if np.size(latitudes) == np.size(longitudes) == 1:
        return f"the point at latitude {south:.2f}, longitude {west:.2f}"
    across = "all longitudes" if np.ptp(eastwards) >= 360 else f"longitudes {west:g} to {east:g}"
    return f"latitudes {round(south, 2):g} to {round(north, 2):g} and {across}"


def blend(values: FloatArray, weights: FloatArray, is_direction: bool) -> FloatArray:
    """Each site's weighted mean of the points that have a value. These are the last two axes."""
    if weights.shape[1] == 1:
        return values[..., 0]
    known = ~np.isnan(values)
    total = (known * weights).sum(axis=-1)
    total = np.where(total > 0, total, np.nan)
    if not is_direction:
        return (np.where(known, values, 0) * weights).sum(axis=-1) / total
    mean = (np.where(known, np.exp(1j * np.radians(values)), 0) * weights).sum(axis=-1)
    return np.where(total > 0, np.degrees(np.angle(mean)) % 360, np.nan)
