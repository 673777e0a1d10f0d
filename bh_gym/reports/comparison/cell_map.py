"""Maps of the cells, coloured by how much of their traffic each agent has delivered, or by their outage."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize
from matplotlib.patheffects import withStroke
from scipy.spatial import KDTree

from bh_gym.compute.ratios import ratio
from bh_gym.engine.measures.metrics import SATISFIED_SHARE
from bh_gym.errors import collected_warnings
from bh_gym.inputs.places import read_places
from bh_gym.physics.geometry import CORNER_DIRECTIONS, to_lat_lon_deg
from bh_gym.physics.ground import Ground
from bh_gym.plots import save_with_data
from bh_gym.reports.comparison import columns
from bh_gym.reports.comparison.findings import Findings, Point
from bh_gym.reports.comparison.labels import agent_labels
from bh_gym.scenario import Scenario
from bh_gym.scenario.paths import input_path

_MOST_NAMES, _MOST_TRIED_NAMES, _LONGEST_NAME = 12, 200, 24
_OUTLINE_POINTS, _TOUCHING_CELLS = 48, 12
_GREY = "0.88"
_LEAST_OUTAGE_PERCENT = 1e-9  # a cell with less has none, and is grey
# A satisfied cell is blue, since no smooth scale would tell 94 % from 96 %. The others darken as they get less.
_STEPS_PERCENT = 0, 25, 50, 75, 90, 100 * SATISFIED_SHARE, 100
_STEP_COLOURS = "#662506", "#CC4C02", "#FB9A29", "#FEC44F", "#FEE9A8", "#56B4E9"


class _Place(NamedTuple):
    name: str
    map_km: np.ndarray
    cell: int


class _Legend(NamedTuple):
    """What the colours of one kind of map mean."""

    stem: str  # of the files
    column: str  # in the data
    label: str
    colours: Any
    scale: Normalize
    footnote: list[str]


def draw_maps(findings: Findings, point: Point, folder: Path) -> None:
    """Write the map with a panel for each agent and, where there may be an outage, a map of that. Each has its data."""
    percents = {agent: _percents(findings, point, agent) for agent in findings.entries if point.summaries[agent]}
    if not percents:
        return
    colours = ListedColormap(_STEP_COLOURS).with_extremes(bad=_GREY)
    steps = BoundaryNorm(_STEPS_PERCENT, len(_STEP_COLOURS))
    footnote = ["Grey cells had no traffic."] * any(np.isnan(percent).any() for percent in percents.values())
    legend = _Legend("map", "delivered_percent", "Traffic delivered (%)", colours, steps, footnote)
    _draw(point.scenario, percents, list(agent_labels([point], list(percents)).values()), legend, folder)

    # No agent can change the outage, so the one that has finished the most seeds stands for all.
    summary = max((point.summaries[agent] for agent in percents), key=lambda own: own["seeds"])
    outage = np.array(summary["cell_outage_percent"])
    if outage.any() or point.scenario.replace_satellites or point.scenario.geo_avoidance_deg:
        colours = colormaps["Oranges"].with_extremes(under=_GREY)
        scale = Normalize(_LEAST_OUTAGE_PERCENT, outage.max() or 1.0)
        footnote = ["Grey cells had no outage."] * (not outage.all())
        legend = _Legend("outage", "outage_percent", "Outage (% of the time)", colours, scale, footnote)
        _draw(point.scenario, {"all": outage}, ["Time without a satellite, over all seeds"], legend, folder)


def _draw(
    scenario: Scenario, percents: dict[str, np.ndarray], titles: list[str], legend: _Legend, folder: Path
) -> None:
    with collected_warnings():  # the study has given them
        ground = Ground(scenario)
    places, outlines_km = _named_places(scenario, ground), _outlines_km(scenario, ground.cell_map_km)
    width_km, height_km = np.ptp(outlines_km, axis=(0, 1))
    figure, panels = columns.panel_figure(titles, 0.65 + 2.3 * np.clip(height_km / width_km, 0.4, 1.3))
    for axes, percent in zip(panels, percents.values(), strict=True):
        cells = PolyCollection(list(outlines_km), array=percent, cmap=legend.colours, norm=legend.scale)
        cells.set(edgecolor="white", linewidth=min(4 / np.sqrt(len(percent)), 0.6))
        axes.add_collection(cells)
        axes.autoscale_view()
        axes.set_aspect("equal", adjustable="datalim")  # a panel that shrank instead would push its labels off the page
        axes.set(xlabel="East of the centre (km)", ylabel="North of the centre (km)")
    figure.colorbar(cells, ax=panels, label=legend.label, aspect=20 * min(len(panels), 2), pad=0.03)
    columns.add_footnote(figure, [*_centre_lines(ground), *legend.footnote])
    figure.draw_without_rendering()  # the names need the panels' final size
    for axes in panels:
        _write_names(axes, places)
    names = {place.cell: place.name for place in reversed(places)}
    positions = np.column_stack([*to_lat_lon_deg(ground.cell_map_km, ground.axes), ground.cell_map_km]).round(6)
    rows = (
        [agent, cell, names.get(cell), *positions[cell].tolist(), None if np.isnan(value) else value]
        for agent, percent in percents.items()
        for cell, value in enumerate(percent.tolist())
    )
    header = ["agent", "cell", "place", "lat_deg", "lon_deg", "east_km", "north_km", legend.column]
    save_with_data(figure, folder / legend.stem, header, rows)


def _percents(findings: Findings, point: Point, agent: str) -> np.ndarray:
    """Each cell's mean satisfaction over the episodes in which it had traffic, or NaN if there are none."""
    total, n_episodes = np.zeros((2, point.scenario.n_cells))
    for training in findings.entries[agent]:
        for run in findings.results.per_seed(training, point.scenario).values():
            has_traffic = np.greater(run["cell_offered_mbps"], 0)
            total, n_episodes = total + has_traffic * run["cell_satisfaction"], n_episodes + has_traffic
    return ratio(100 * total, n_episodes, np.nan)


def _centre_lines(ground: Ground) -> list[str]:
    """Where the map is, unless the scenario is at no particular place."""
    lat_deg, lon_deg = ground.lat_deg, (ground.lon_deg + 180) % 360 - 180
    line = f"The centre is at {abs(lat_deg):.2f}° {'NS'[lat_deg < 0]}, {abs(lon_deg):.2f}° {'EW'[lon_deg < 0]}."
    return [line] if lat_deg or lon_deg else []


def _outlines_km(scenario: Scenario, centres_km: np.ndarray) -> np.ndarray:
    """(N, points, 2): a grid's hexagons. A listed cell is a disc, cut off where another centre is nearer."""
    radius_km = scenario.cell_radius_km
    if not scenario.cells_file:
        return centres_km[:, None] + radius_km * CORNER_DIRECTIONS
    angles = np.linspace(0, 2 * np.pi, _OUTLINE_POINTS, endpoint=False)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    _, nearest = KDTree(centres_km).query(centres_km, range(1, min(_TOUCHING_CELLS + 1, len(centres_km)) + 1))
    offsets_km = centres_km[nearest] - centres_km[:, None]
    along_km = (offsets_km @ directions.T).clip(0)
    to_border_km = ratio(
        np.broadcast_to(np.vecdot(offsets_km, offsets_km)[..., None], along_km.shape), 2 * along_km, np.inf
    )
    return centres_km[:, None] + to_border_km.min(axis=1).clip(max=radius_km)[..., None] * directions


def _named_places(scenario: Scenario, ground: Ground) -> list[_Place]:
    """The listed cells that have names, and then the listed sinks that do, with the most traffic first."""
    places = []
    with collected_warnings():
        if scenario.cells_file:
            names = read_places(input_path(scenario.cells_file)).names
            places += [_Place(name, ground.cell_map_km[cell], cell) for cell, name in enumerate(names)]
        if scenario.sinks_file and (sinks := ground.fixed_sinks):
            names = read_places(input_path(scenario.sinks_file)).names
            order = np.argsort(-sinks.weight, kind="stable") if names else ()
            places += [_Place(names[sinks.label[sink]], sinks.map_km[sink], int(sinks.cell[sink])) for sink in order]
    return [place for place in places if place.name]


def _write_names(axes: Axes, places: list[_Place]) -> None:
    """Name as many of the first places as have room."""
    taken: list[Any] = []
    halo = [withStroke(linewidth=1.8, foreground="white")]
    for name, map_km, _ in places[:_MOST_TRIED_NAMES]:
        short = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
        options: Any = {"textcoords": "offset points", "ha": "center", "fontsize": 6.5, "path_effects": halo}
        text = axes.annotate(short, tuple(map_km), (0, 3), in_layout=False, **options)
        box = text.get_window_extent().padded(3)
        if any(box.overlaps(other) for other in taken) or axes.bbox.padded(3).count_contains(box.corners()) < 4:
            text.remove()
            continue
        axes.plot(*map_km, "o", markersize=2.5, color="black", markeredgecolor="white", markeredgewidth=0.4)
        taken.append(box)
        if len(taken) == _MOST_NAMES:
            return
