"""Where the cells and the sinks are: drawn as in the paper, or read from files."""

import math
from typing import NamedTuple

import numpy as np

from bh_gym.errors import InputError, collected_warnings, warn
from bh_gym.inputs.places import Places, read_places
from bh_gym.physics.geometry import (
    NEIGHBOUR_DIRECTIONS,
    disc_centres_km,
    local_axes,
    scatter_in_hexagons,
    spiral_centres_km,
    to_map_km,
    unit_normals,
)
from bh_gym.scenario import Scenario
from bh_gym.scenario.checks import MAX_REGION_RADIUS_KM, check_sink_count
from bh_gym.scenario.paths import input_path


class Sinks(NamedTuple):
    """An episode's sinks, in order of their cells."""

    cell: np.ndarray  # (S,)
    map_km: np.ndarray  # (S, 2)
    weight: np.ndarray  # (S,) its share of the traffic, with a mean of 1
    label: np.ndarray  # (S,) its row in the sinks file from 0, or else its index


class Ground:
    """The region's centre, its cells, and the source of its sinks."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        cells, sinks = (read_places(input_path(f)) if f else None for f in (scenario.cells_file, scenario.sinks_file))
        self.lat_deg, self.lon_deg = _centre_deg(scenario, cells, sinks)
        self.axes = local_axes(self.lat_deg, self.lon_deg)
        self.cell_map_km = self._cells(cells)
        self.listed_sinks = len(sinks.weight) if sinks else 0
        self.fixed_sinks = self._covered(sinks) if sinks else None
        # The last place stays empty, so that the joint env always has an index that lights nothing.
        self.max_sinks = 1 + (len(self.fixed_sinks.cell) if self.fixed_sinks else _room_for_random_sinks(scenario))

    def _cells(self, listed: Places | None) -> np.ndarray:
        scenario = self._scenario
        if listed is None:
            centres_km = disc_centres_km if scenario.cell_layout == "disc" else spiral_centres_km
            return centres_km(scenario.n_cells, scenario.cell_radius_km)
        map_km = to_map_km(unit_normals(listed.lat_deg, listed.lon_deg), self.axes)
        if len(map_km) != scenario.n_cells:
            raise InputError(f"{scenario.cells_file} lists {len(map_km)} cells, so set n_cells to {len(map_km)}.")
        if (distance_km := np.hypot(*map_km.T)).max() > MAX_REGION_RADIUS_KM:
            raise InputError(
                f"{scenario.cells_file}: cell {distance_km.argmax()} is {distance_km.max():,.0f} km from the centre "
                f"and the limit is {MAX_REGION_RADIUS_KM}. Check its latitude and longitude."
            )
        if len(np.unique(listed.weight)) > 1 and scenario.cells_file != scenario.sinks_file:
            warn(
                f"{scenario.cells_file}: the column {listed.weight_title!r} is ignored, as only sinks have weights. "
                "To weigh the traffic, give the weights in a sinks_file, which may be this same file."
            )
        return map_km

    def _covered(self, listed: Places) -> Sinks:
        """The listed sinks that lie in a cell: in its hexagon, or for listed cells within its radius."""
        from scipy.spatial import KDTree

        scenario, map_km = self._scenario, to_map_km(unit_normals(listed.lat_deg, listed.lon_deg), self.axes)
        distance_km, cell = KDTree(self.cell_map_km).query(map_km)
        if scenario.cells_file is None:
            distance_km = ((map_km - self.cell_map_km[cell]) @ NEIGHBOUR_DIRECTIONS.T).max(axis=1) * 2 / math.sqrt(3)
        inside = np.flatnonzero(distance_km <= scenario.cell_radius_km * (1 + 1e-9))
        coverage = f"the {scenario.n_cells} cells around latitude {self.lat_deg:.3f}, longitude {self.lon_deg:.3f}"
        mend = "Check centre_lat_deg and centre_lon_deg, or raise n_cells or cell_radius_km."
        rows = inside[np.argsort(cell[inside], kind="stable")]
        weight, doubts = listed.weights_of(rows)
        for doubt in doubts:
            warn(doubt)
        if not weight.any():
            raise InputError(f"{scenario.sinks_file}: no sink with any weight lies in {coverage}. {mend}")
        if outside := len(cell) - len(inside):
            message = f"{outside:,} of {len(cell):,} sinks lie outside {coverage}, and are left out."
            warn(f"{scenario.sinks_file}: {message} {mend}")
        check_sink_count(len(inside), scenario.n_cells * scenario.n_satellites, str(scenario.sinks_file))
        return Sinks(cell[rows], map_km[rows], weight / weight.mean(), rows)

    def draw_sinks(self, rng: np.random.Generator) -> Sinks:
        """The file's sinks; or in each cell `sinks_per_cell`, or else a Poisson number but at least one."""
        if self.fixed_sinks:
            return self.fixed_sinks
        scenario = self._scenario
        while True:
            counts = scenario.sinks_per_cell or rng.poisson(scenario.mean_sinks_per_cell, scenario.n_cells)
            cell = np.arange(scenario.n_cells).repeat(np.maximum(counts, 1))
            if len(cell) < self.max_sinks:
                break
        map_km = scatter_in_hexagons(self.cell_map_km, cell, scenario.cell_radius_km, rng.random((len(cell), 3)))
        return Sinks(cell, map_km, np.ones(len(cell)), np.arange(len(cell)))


def cell_centres_km(scenario: Scenario) -> np.ndarray:
    """The cells' places on the map (N, 2), without the warnings that the env has given already."""
    with collected_warnings():
        return Ground(scenario).cell_map_km


def _centre_deg(scenario: Scenario, cells: Places | None, sinks: Places | None) -> tuple[float, float]:
    if scenario.centre_lat_deg is not None and scenario.centre_lon_deg is not None:
        return scenario.centre_lat_deg, scenario.centre_lon_deg
    if (places := cells or sinks) is None:
        return 0.0, 0.0
    rows = slice(None) if cells else ~np.isnan(places.weight)  # a sink without a weight is not meant to be covered
    # The median vertical: unlike a mean of longitudes, it minds neither the date line nor a stray row.
    x, y, z = np.median(unit_normals(places.lat_deg[rows], places.lon_deg[rows]), axis=0)
    return math.degrees(math.atan2(z, math.hypot(x, y))), math.degrees(math.atan2(y, x))


def _room_for_random_sinks(scenario: Scenario) -> int:
    """Five standard deviations above the mean count: about one layout in a million is drawn again."""
    if scenario.sinks_per_cell:
        return scenario.n_cells * scenario.sinks_per_cell
    mean = scenario.mean_sinks_per_cell
    return math.ceil(scenario.n_cells * (mean + math.exp(-mean)) + 5 * math.sqrt(scenario.n_cells * mean))
