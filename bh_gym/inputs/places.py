"""Files of places, as CSV, JSON or GeoJSON: sinks or cell centres."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bh_gym.errors import InputError
from bh_gym.inputs.geojson import TO_DEGREES, is_geojson, read_points, refuse_too_many
from bh_gym.inputs.json_table import JsonTable, is_json, parse_json_or_lines
from bh_gym.inputs.table import BLANKS, Table, plain, split_remark
from bh_gym.inputs.text import cached_by_file, read_text

MAX_BYTES, MAX_ROWS, MAX_WEIGHT = 100_000_000, 1_000_000, 1e15
_COLUMNS = {
    "lat": ("latitude", "lat_deg", "latitude_deg"),
    "lon": ("longitude", "lng", "long", "lon_deg", "longitude_deg"),
    "weight": ("weights",),
    "wkt": (),
    "place_name": (),
}
_UNITS = dict.fromkeys(("lat", "lon"), "(in|decimal|dec|deg|degs|degrees?|grad|dd|wgs84|north|east|n|e)*")
_AXES = {"x": "lon", "pointx": "lon", "xcoord": "lon", "y": "lat", "pointy": "lat", "ycoord": "lat"}
_GEOMETRIES = ("wkt", "geometry", "geom", "thegeom", "wktgeom")
_POINT = re.compile(
    r"(?i)(?:SRID=4326;)?(?:MULTI)?POINT ?Z?M? ?\({1,2} ?([^ (),]+) ([^ (),]+)(?: [^ (),]+){0,2} ?\){1,2}"
)
_OWN_WEIGHTS = ("weight", "weights")
# In order of preference.
_WEIGHTS = (
    *_OWN_WEIGHTS,
    *("demand", "traffic", "users", "subscribers", "terminals"),
    *("population", "pop", "inhabitants", "residents", "households"),
)
_NAMES = (
    "name",
    "label",
    "place",
    "city",
    "town",
    "village",
    "site",
    "station",
    "location",
    "vessel",
    "ship",
    "terminal",
)
# A title's words, as in cell_lat_deg or decimalLatitude: any before the axis, the axis, and its unit.
_AXIS_AMONG_WORDS = re.compile(
    r"(?:\w+ )*?(?:(?P<lat>lat|latitude)|(?P<lon>lon|lng|long|longitude))(?P<unit>(?: \w+)*)"
)
_LIKE_A_WEIGHT = re.compile(
    "weight|demand|traffic|user|subscri|terminal|^pop|pop$|popul|inhabit|resident|household|people|customer"
    "|einwohner|habitant|poblaci|gewicht|bps$|^(w|wt|count|load|size|value|share)$"
)


class Places(NamedTuple):
    """The rows of a file, in its order."""

    lat_deg: np.ndarray  # (P,)
    lon_deg: np.ndarray  # (P,)
    weight: np.ndarray  # (P,) NaN where it is blank
    weight_title: str  # empty if the file has no weights
    where: Callable[[int], str]  # a row's file and line, for messages
    doubts: list[str]  # warnings for whoever uses the weights
    names: list[str]  # empty if the file has none

    def weights_of(self, rows: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """The weights of the rows in use, which alone may not be blank, and what to warn of."""
        weight = self.weight[rows]
        if (blank := rows[np.isnan(weight)]).size:
            fault = f"{self.where(blank[0])}: {self.weight_title} is '', inside the coverage. Write a number, or 0."
            return np.ones(len(rows)), [*self.doubts, _unusable(self.weight_title, fault)]
        return weight, self.doubts


@cached_by_file
def read_places(path: Path) -> Places:
    """Read each place's position and, if there is one, its weight."""
    text = read_text(path, MAX_BYTES)
    required = [["lat", "wkt"], ["lon", "wkt"]]
    rules: dict[str, Any] = {"columns": _COLUMNS, "required": required, "max_rows": MAX_ROWS, "rename": _rename}
    rules |= {"ungrouped": _UNITS.keys(), "units": _UNITS}
    if not is_json(text):
        return _from_table(path, Table(path, text, **rules))
    refuse_too_many(path, text, MAX_ROWS)
    content = parse_json_or_lines(path, text)
    if is_geojson(content):
        return _from_geojson(path, content)
    return _from_table(path, JsonTable(path, text, content, **rules))


def _from_table(path: Path, table: Table) -> Places:
    names = [" ".join(text.split()) for text in table.columns.pop("place_name", ())]
    if is_wkt := "lat" not in table.columns or "lon" not in table.columns:
        _split_points(table)
    try:
        lat_deg, lon_deg = table.numbers("lat", -90, 90, compass="NS"), table.numbers("lon", -180, 360, compass="EW")
    except InputError as error:
        if _key(table.titles.get("lat", "y")) not in _AXES:
            raise
        raise InputError(f"{error} {TO_DEGREES}.") from None
    if is_wkt:  # its decimal mark is a point in every locale, which says nothing of the weights' mark
        del table.columns["lat"], table.columns["lon"]
    samples = dict(table.first_values())
    weighed = _weigh(path, len(lat_deg), samples, lambda _: table.numbers("weight", 0, MAX_WEIGHT, blank=True))
    table.columns.clear()  # the result is cached, and needs the table only to name a row
    return Places(lat_deg, lon_deg, *weighed[:2], table.where, weighed[2], names)


def _rename(header: list[str]) -> list[str]:
    """Call the best columns by their own names, so that the others can stay in the file."""
    keys, titles = [_key(title) for title in header], list(header)
    has_degrees = all({plain(alias) for alias in (name, *_COLUMNS[name])} & set(keys) for name in ("lat", "lon"))
    geometry = None if has_degrees else next((key for key in _GEOMETRIES if key in keys), None)
    has_axes = not has_degrees and geometry != "wkt" and {_AXES.get(key) for key in keys} >= {"lat", "lon"}
    for place, key in enumerate(keys):
        if has_axes and key in _AXES:
            titles[place] = f"{_AXES[key]} ({split_remark(header[place])[1]})"
        elif key in _GEOMETRIES:
            titles[place] = "wkt" if key == geometry and not has_axes else ""
    if not (has_degrees or has_axes or geometry):
        titles = _with_axes_among_words(titles)
    name_title = _name_title(title for title in header if title in titles)
    titles = ["" if key == "placename" else title for key, title in zip(keys, titles, strict=True)]
    for title, name in ((name_title, "place_name"), (_weight_title(header), "weight")):
        if title:
            titles[header.index(title)] = name
    return titles


def _with_axes_among_words(titles: list[str]) -> list[str]:
    """Rewrite a title such as Latitude_degrees as "lat (degrees)", if the titles hold both axes."""
    spaced = (re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", title[:200]).strip().casefold() for title in titles)
    found = [_AXIS_AMONG_WORDS.fullmatch(words) for words in spaced]
    renamed, known_units = list(titles), f"{_UNITS['lat']}(rad|radians?|dms|ddm|arcmin|arcsec|west|south|w|s)?"
    for axis in ("lat", "lon"):
        units = {place: match["unit"] for place, match in enumerate(found) if match and match[axis]}
        units = {place: unit for place, unit in units.items() if re.fullmatch(known_units, plain(unit))}
        if not units:
            return titles
        in_degrees = [place for place, unit in units.items() if re.fullmatch(_UNITS[axis], plain(unit))]
        for place in in_degrees or units:  # any other unit is then refused by its name
            renamed[place] = f"{axis} ({units[place]})"
    return renamed


def _name_title(titles: Iterable[str]) -> str:
    """The title of the column that names the places, such as "Town" or "site_name"."""
    by_key = {_key(title): title for title in reversed(list(titles))}
    preferred = *_NAMES, *(f"{kind}name" for kind in _NAMES), *sorted(key for key in by_key if key.endswith("name"))
    return next((by_key[key] for key in preferred if key in by_key), "")


def _split_points(table: Table) -> None:
    lon, lat = table.columns["lon"], table.columns["lat"] = [], []
    for row, text in enumerate(table.columns.pop("wkt")):
        if not (point := _POINT.fullmatch(" ".join(text.split()))):
            table.fail(row, f"{text[:40]!r} is not one point in WGS 84. Write POINT (longitude latitude)")
        lon.append(point[1])
        lat.append(point[2])


def _from_geojson(path: Path, content: Any) -> Places:
    points_deg, properties = read_points(path, content)
    samples: dict[str, list[Any]] = {}
    for each in properties:
        for title, value in each.items():
            if value is not None and title not in samples:
                samples[title] = [value]

    def where(row: int) -> str:
        return f"{path}, feature {row + 1}"

    def weight(row: int, title: str) -> float:
        text = str(properties[row].get(title)).strip()
        if text.casefold() in BLANKS:
            return math.nan
        if re.fullmatch(r"\+?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", text) and float(text) <= MAX_WEIGHT:
            return float(text)
        raise InputError(f"{where(row)}: {title} is {text[:40]!r}. It must be a number from 0 to {MAX_WEIGHT:g}.")

    rows = range(len(properties))
    weighed = _weigh(path, len(rows), samples, lambda title: np.array([weight(row, title) for row in rows]))
    title = _name_title(samples)
    names = [" ".join(str(each.get(title) or "").split()) for each in properties] if title else []
    return Places(points_deg[:, 1], points_deg[:, 0], *weighed[:2], where, weighed[2], names)


def _weigh(
    path: Path, n_places: int, samples: dict[str, Any], read: Callable[[str], np.ndarray]
) -> tuple[np.ndarray, str, list[str]]:
    """The weights, their column's title and any doubts. `samples` holds some values of every column."""
    title = _weight_title(samples)
    instead = f"the weight is {title!r}" if title else "all places weigh the same"
    doubts = [
        f"{path}: the column {other!r} is left out, and {instead}. To use it, make it the one named weight."
        for other, values in samples.items()
        if other != title and _LIKE_A_WEIGHT.search(_key(other)) and _is_numeric(values)
    ]
    if title:
        try:
            if not ((weight := read(title)) > 0).any():
                raise InputError(f"{path}: every weight is 0 or blank. Give at least one place a positive weight.")
            return weight, title, doubts
        except InputError as error:
            doubts.append(_unusable(title, str(error)))
    return np.ones(n_places), "", doubts


def _unusable(title: str, fault: str) -> str:
    """A fault in a column named weight is an error. Another column may never have been meant as one."""
    if _key(title) in _OWN_WEIGHTS:
        raise InputError(fault) from None
    return f"{fault} Until then the column {title!r} is left out, and all places weigh the same."


def _weight_title(titles: Iterable[str]) -> str:
    by_key = {_key(title): title for title in reversed(list(titles))}
    return next((by_key[key] for key in _WEIGHTS if key in by_key), "")


def _is_numeric(values: Sequence[Any]) -> bool:
    return any(re.fullmatch(r"[-+.]?\d[\d\s.,'’eE+-]*", str(value).strip()) for value in values)


def _key(title: str) -> str:
    return plain(split_remark(title)[0])
