"""Hexagonal cells on a map, and the map's place on the Earth.

The map is azimuthal equidistant, in km east and north of the region's centre, so neither the
date line nor a pole is special.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from bh_gym.compute.jit import kernel

EARTH_RADIUS_KM = 6371.0
WGS84 = (6378.137, 6.69437999014e-3)  # the equatorial radius in km, and the eccentricity squared
_SIXTHS = np.radians(60.0 * np.arange(6))
NEIGHBOUR_DIRECTIONS = np.column_stack([np.cos(_SIXTHS), np.sin(_SIXTHS)])
CORNER_DIRECTIONS = np.column_stack([np.cos(_SIXTHS + math.pi / 6), np.sin(_SIXTHS + math.pi / 6)])


class Region(NamedTuple):
    """Where the map touches the Earth, and the Earth's shape."""

    axes: np.ndarray  # (3, 3): the unit vectors east, north and up, in Earth-fixed coordinates
    equatorial_radius_km: float = EARTH_RADIUS_KM
    eccentricity_squared: float = 0.0


def local_axes(lat_deg: float, lon_deg: float) -> np.ndarray:
    """East, north and up at a place, as the rows of a (3, 3) array."""
    up = unit_normals(np.array([lat_deg]), np.array([lon_deg]))[0]
    east = np.array([-math.sin(math.radians(lon_deg)), math.cos(math.radians(lon_deg)), 0.0])
    return np.array([east, np.cross(up, east), up])


def unit_normals(lat_deg: np.ndarray, lon_deg: np.ndarray) -> np.ndarray:
    """The local vertical (P, 3) at each latitude and longitude."""
    lat, lon = np.radians(lat_deg), np.radians(lon_deg)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def to_map_km(normals: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Map positions (P, 2) of the places with these verticals (P, 3)."""
    east, north, up = (normals @ axes.T).T
    distance_km = EARTH_RADIUS_KM * np.arctan2(np.hypot(east, north), up)
    bearing = np.arctan2(north, east)
    return np.column_stack([distance_km * np.cos(bearing), distance_km * np.sin(bearing)])


@kernel
def to_earth(map_km: np.ndarray, region: Region) -> tuple[np.ndarray, np.ndarray]:
    """Earth-fixed positions in km (P, 3) and verticals (P, 3) of map positions (P, 2)."""
    position_km = np.empty((len(map_km), 3))
    normal = np.empty((len(map_km), 3))
    axes, flattening = region.axes, region.eccentricity_squared
    for p in range(len(map_km)):
        east, north = map_km[p, 0] / EARTH_RADIUS_KM, map_km[p, 1] / EARTH_RADIUS_KM
        angle = math.sqrt(east * east + north * north)
        sideways = math.sin(angle) / angle if angle > 0 else 1.0
        upward = math.cos(angle)
        for i in range(3):
            normal[p, i] = sideways * (east * axes[0, i] + north * axes[1, i]) + upward * axes[2, i]
        radius_km = region.equatorial_radius_km / math.sqrt(1 - flattening * normal[p, 2] ** 2)
        for i in range(3):
            position_km[p, i] = radius_km * normal[p, i]
        position_km[p, 2] *= 1 - flattening
    return position_km, normal


def to_lat_lon_deg(map_km: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The latitudes (P,) and the longitudes, from −180° to 180°, of map positions (P, 2)."""
    _, normals = to_earth(map_km, Region(axes))
    x, y, z = normals.T
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def spiral_centres_km(n_cells: int, radius_km: float) -> np.ndarray:
    """The first N centres (N, 2) of a hexagonal grid, ring by ring, anticlockwise from the east."""
    centres = [np.zeros(2)]
    ring = 0
    while len(centres) < n_cells:
        ring += 1
        for side in range(6):
            corner, along = ring * NEIGHBOUR_DIRECTIONS[side], NEIGHBOUR_DIRECTIONS[(side + 2) % 6]
            centres += [corner + step * along for step in range(ring)]
    return np.array(centres[:n_cells]) * math.sqrt(3) * radius_km


def disc_centres_km(n_cells: int, radius_km: float) -> np.ndarray:
    """The N centres (N, 2) of the same grid that are nearest to its middle, the nearest first."""
    enough = spiral_centres_km(2 * n_cells + 6, 1.0)  # this hexagon holds the disc
    return radius_km * enough[np.argsort(np.square(enough).sum(axis=1).round(), kind="stable")[:n_cells]]


@kernel
def scatter_in_hexagons(centres_km: np.ndarray, cell: np.ndarray, radius_km: float, uniform: np.ndarray) -> np.ndarray:
    """One uniform point (P, 2) in each listed cell, from uniform numbers (P, 3).

    A hexagon is three equal rhombi: the first number picks one, the others a point in it.
    """
    points_km = np.empty((len(cell), 2))
    for p in range(len(cell)):
        corner = 2 * int(3 * uniform[p, 0])
        for i in range(2):
            offset = uniform[p, 1] * CORNER_DIRECTIONS[corner, i]
            offset += uniform[p, 2] * CORNER_DIRECTIONS[(corner + 2) % 6, i]
            points_km[p, i] = centres_km[cell[p], i] + radius_km * offset
    return points_km


def elevation_sine(satellite_km: np.ndarray, ground_km: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """The sine of the satellite's elevation from places with these verticals. Arguments (..., 3) broadcast."""
    towards_km = satellite_km - ground_km
    return np.vecdot(towards_km, normal) / np.sqrt(np.vecdot(towards_km, towards_km))


def grid_colours(centres: np.ndarray, radius: float, colours: int) -> np.ndarray:
    """The usual reuse pattern (N,) of 1, 3, 4 or 7 colours on the grid of `spiral_centres_km`."""
    q, r = np.rint(np.linalg.solve(NEIGHBOUR_DIRECTIONS[:2].T, centres.T) / (math.sqrt(3) * radius)).astype(np.int64)
    return q % 2 + 2 * (r % 2) if colours == 4 else (q + (3 if colours == 7 else 2) * r) % colours


def spread_colours(centres: np.ndarray, colours: int) -> np.ndarray:
    """Colours (N,) for cells off any grid: from the middle outwards, each takes the one that is farthest away."""
    colour, nearest = np.zeros(len(centres), np.int64), np.full((len(centres), colours), np.inf)
    for cell in np.argsort(np.hypot(*centres.T), kind="stable") if colours > 1 else ():
        chosen = colour[cell] = nearest[cell].argmax()
        nearest[:, chosen] = np.minimum(nearest[:, chosen], np.hypot(*(centres - centres[cell]).T))
    return colour


def nearest_cells(centres_km: np.ndarray, count: int) -> np.ndarray:
    """(N, count), read-only: row n lists the other cells that are nearest to cell n, the nearest first.

    Of two cells that are equally far away, to the millimetre, the one with the lower number comes first. If there are
    fewer other cells than `count`, the rows are shorter.
    """
    return _nearest_cells(centres_km.astype(float).tobytes(), count)


@functools.lru_cache(maxsize=8)
def _nearest_cells(centres: bytes, count: int) -> np.ndarray:
    east_km, north_km = np.frombuffer(centres).reshape(-1, 2).T
    distance_mm = np.rint(1e6 * np.hypot(east_km[:, None] - east_km, north_km[:, None] - north_km)).astype(np.int64)
    np.fill_diagonal(distance_mm, -1)  # a cell comes before any other that has the same centre
    n_cells = len(distance_mm)
    nearest = np.sort(distance_mm * n_cells + np.arange(n_cells), axis=1)[:, 1 : count + 1] % n_cells
    nearest.flags.writeable = False
    return nearest
