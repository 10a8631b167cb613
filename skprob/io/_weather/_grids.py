"""Where a site lies in a grid: the points that serve it, and their weights."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skprob._data.sites import EARTH_RADIUS
from skprob._data.validation import FloatArray
from skprob.io._weather._request import RequestError

# Services answer with the nearest point of their grid, which at half a degree is this far at most.
REACH_KM = 40.0
_MESH_POINTS = 1000  # More scattered points than this are a model's mesh, not a list of places.
_ROUNDING = 1e-4  # Degrees or cells; coordinates are often stored in single precision.


@dataclass(frozen=True)
class Stencil:
    """Points of a grid, as an array of positions for each of its dimensions."""

    points: tuple[NDArray, ...]
    weights: FloatArray
    spacing_km: float = 0.0
    turn: float = 0.0  # Radians anticlockwise from east to the grid's last dimension.


def on_axes(
    latitudes: FloatArray, longitudes: FloatArray, place: FloatArray, method: str
) -> Stencil | None:
    """The stencil in a grid of parallels and meridians, or None outside it."""
    by_latitude = np.argsort(latitudes)
    by_longitude, eastwards = _eastwards(longitudes)
    middle = (eastwards[0] + eastwards[-1]) / 2
    longitude = place[1] - 360 * np.round((place[1] - middle) / 360)
    rows = _on_axis(latitudes[by_latitude], place[0], method)
    columns = _on_axis(eastwards, longitude, method)
    if rows is None or columns is None:
        return None
    row, column = np.meshgrid(by_latitude[rows[0]], by_longitude[columns[0]], indexing="ij")
    spacing = np.radians(np.ptp(latitudes)) * EARTH_RADIUS / max(len(latitudes) - 1, 1)
    return Stencil((row.ravel(), column.ravel()), np.outer(rows[1], columns[1]).ravel(), spacing)


def _eastwards(longitudes: FloatArray) -> tuple[NDArray, FloatArray]:
    """Positions and longitudes from the western edge on. A global grid closes on itself."""
    circle, order = np.unique(longitudes % 360, return_index=True)
    gaps = np.diff(circle, append=circle[0] + 360)
    if len(gaps) > 2 and gaps.max() < 1.5 * np.median(gaps):
        return np.append(order, order[0]), np.append(circle, circle[0] + 360)
    start = (gaps.argmax() + 1) % len(gaps)
    return np.roll(order, -start), np.concatenate([circle[start:], circle[:start] + 360])


def _on_axis(axis: FloatArray, value: float, method: str) -> tuple[NDArray, FloatArray] | None:
    if len(axis) == 1:
        near = np.radians(abs(value - axis[0])) * EARTH_RADIUS <= REACH_KM
        return (np.zeros(1, int), np.ones(1)) if near else None
    below = int(np.clip(np.searchsorted(axis, value, side="right") - 1, 0, len(axis) - 2))
    share = (value - axis[below]) / (axis[below + 1] - axis[below])
    return _between(below, share, method)


def _between(below: int, share: float, method: str) -> tuple[NDArray, FloatArray] | None:
    """Weights of two neighbours. The outermost point is the nearest for half a cell more."""
    if abs(share - 0.5) > (1 if method == "nearest" else 0.5 + _ROUNDING):
        return None
    if method == "nearest":
        return np.array([below + (share >= 0.5)]), np.ones(1)
    share = 0.5 if method == "mean" else min(max(share, 0), 1)
    return np.array([below, below + 1]), np.array([1 - share, share])


def unit_vectors(latitudes: FloatArray, longitudes: FloatArray) -> FloatArray:
    """Places on the unit sphere, which has no date line and no poles to trip over."""
    north, east = np.radians(latitudes), np.radians(longitudes)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1)


def _east_and_north(vector: FloatArray) -> FloatArray:
    longitude = np.arctan2(vector[1], vector[0])
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    return np.column_stack([east, np.cross(vector, east)])


def on_projection(vectors: FloatArray, place: FloatArray, method: str) -> Stencil | None:
    """The stencil in a grid whose coordinates have two dimensions, or None outside it."""
    site = unit_vectors(*place)
    closeness = vectors @ site
    nearest = np.unravel_index(np.nanargmax(closeness), closeness.shape)
    plane, position = _east_and_north(site), np.array(nearest, dtype=float)
    for _ in range(8):  # Newton's method, for where the bilinear map of a cell meets the site.
        cell = np.clip(np.floor(position), 0, np.array(closeness.shape) - 2).astype(int)
        corners = vectors[cell[0] : cell[0] + 2, cell[1] : cell[1] + 2] @ plane
        down, across = position - cell
        if not np.isfinite(corners).all() or max(abs(down), abs(across)) > 3:
            return None
        left, right = corners[0] + down * (corners[1] - corners[0])
        top, bottom = corners[:, 0] + across * (corners[:, 1] - corners[:, 0])
        slopes = np.column_stack([bottom - top, right - left])
        position -= np.linalg.lstsq(slopes, left + across * (right - left), rcond=None)[0]
    rows, columns = (_between(c, p - c, method) for c, p in zip(cell, position, strict=True))
    if rows is None or columns is None or closeness[nearest] < 0:
        return None
    if method == "nearest":
        rows, columns = ((np.array([index]), np.ones(1)) for index in nearest)
    row, column = (axis.ravel() for axis in np.meshgrid(rows[0], columns[0], indexing="ij"))
    weights = np.outer(rows[1], columns[1]).ravel()
    headings = [_heading(vectors[j], i) for j, i in zip(row, column, strict=True)]
    spacing = float(np.linalg.norm(right - left)) * EARTH_RADIUS
    return Stencil((row, column), weights, spacing, float(np.angle(weights @ headings)))


def _heading(row: FloatArray, index: int) -> complex:
    """The direction in which a row of the grid runs at one of its points, as east + i north."""
    start = max(0, min(index - 1, len(row) - 3))
    near = row[start : start + 3]
    along = np.gradient(near, axis=0, edge_order=2 if len(near) == 3 else 1)[index - start]
    heading = complex(*along @ _east_and_north(row[index]))
    return heading / abs(heading)


def among_points(vectors: FloatArray, place: FloatArray, method: str) -> Stencil | None:
    """The stencil among points that are in no order, or None if none is near."""
    distances = _distances(vectors, unit_vectors(*place))
    closest = np.argsort(distances, kind="stable")[:4]
    reach = REACH_KM
    if len(vectors) > _MESH_POINTS:
        reach = np.partition(_distances(vectors, vectors[closest[0]]), 4)[4]
    if not distances[closest[0]] <= reach:
        return None
    if method == "bilinear" and len(vectors) > 1:
        raise RequestError(
            "The points are not in rows and columns, as bilinear interpolation needs.",
            ("method", "nearest"),
            ("method", "mean"),
        )
    if method == "mean":
        closest = closest[distances[closest] <= 2 * reach]
    used = closest if method == "mean" else closest[:1]
    return Stencil((used,), np.full(len(used), 1 / len(used)), reach)


def _distances(vectors: FloatArray, site: FloatArray) -> FloatArray:
    return EARTH_RADIUS * np.linalg.norm(vectors - site, axis=1)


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
    """The weighted mean over the last axis, of the points that have a value."""
    if len(weights) == 1:
        return values[..., 0]
    known = ~np.isnan(values)
    total = known @ weights
    total = np.where(total > 0, total, np.nan)
    if not is_direction:
        return np.where(known, values, 0) @ weights / total
    mean = np.where(known, np.exp(1j * np.radians(values)), 0) @ weights
    return np.where(total > 0, np.degrees(np.angle(mean)) % 360, np.nan)
