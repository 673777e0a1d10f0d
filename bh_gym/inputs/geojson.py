"""Points from GeoJSON (RFC 7946)."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from bh_gym.errors import InputError

TO_DEGREES = "Export the places as WGS 84 longitude and latitude (EPSG:4326)"
_SHAPES = ("Point", "MultiPoint", "LineString", "MultiLineString", "Polygon", "MultiPolygon")


def refuse_too_many(path: Path, text: str, max_points: int) -> None:
    """Check the limit on the text, since parsing it is slow."""
    if text.count('"coordinates"') > max_points:
        raise InputError(f"{path} has more features than the limit of {max_points:,}. Merge or remove some.")


def is_geojson(content: Any) -> bool:
    """Whether parsed JSON has features, or is a feature or a geometry, or is a list of those."""
    first = content[0] if isinstance(content, list) and content else content
    geometry = _member(first, "geometry") or first
    is_marked = _member(first, "type") in ("Feature", "FeatureCollection") or _member(first, "features") is not None
    return is_marked or (isinstance(_member(geometry, "coordinates"), list) and _member(geometry, "type") in _SHAPES)


def read_points(path: Path, content: Any) -> tuple[np.ndarray, list[dict[str, Any]]]:
    """Each feature's longitude and latitude (P, 2) in degrees, and its properties."""
    if crs := _member(content, "crs"):  # from before the RFC; GIS programs still write it
        name = str(_member(_member(crs, "properties"), "name") or crs)
        # WGS 84, and the datums of Europe and North America, which are within metres of it.
        if not re.search(r"(?i)CRS:?8[34]|\b(4326|4979|4258|4269)\b", name):
            raise InputError(f"{path} has its coordinates in {name[:80]}. {TO_DEGREES}.")
    is_single = _member(content, "type") in ("Feature", "Point")
    features = [content] if is_single else content if isinstance(content, list) else _member(content, "features")
    if not (isinstance(features, list) and features):
        raise InputError(f"{path} holds no GeoJSON features. Give a FeatureCollection of points, or a CSV file.")
    points = [_point(feature, path, number) for number, feature in enumerate(features, start=1)]
    properties = [_member(feature, "properties") for feature in features]
    return np.array(points, float), [each if isinstance(each, dict) else {} for each in properties]


def _member(value: Any, key: str) -> Any:
    return value.get(key) if isinstance(value, dict) else None


def _point(feature: Any, path: Path, number: int) -> tuple[float, float]:
    geometry = _member(feature, "geometry") or feature
    kind, position = _member(geometry, "type"), _member(geometry, "coordinates")
    if kind == "MultiPoint" and isinstance(position, list) and len(position) == 1:
        kind, position = "Point", position[0]
    if kind != "Point":
        found = "missing" if kind in (None, "Feature") else f"a {str(kind)[:40]}"
        raise InputError(f"{path}, feature {number}: its geometry is {found}. Give one Point, such as its centroid.")
    try:
        lon_deg, lat_deg = map(float, position[:2] if isinstance(position, list) else ())
        if -180 <= lon_deg <= 360 and -90 <= lat_deg <= 90:
            return lon_deg, lat_deg
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{path}, feature {number}: {str(position)[:60]} is no [longitude, latitude]. {TO_DEGREES}.")
