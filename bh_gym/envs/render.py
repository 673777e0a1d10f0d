"""Pictures of an env: the map of its cells, coloured by backlog, with its beams, sinks and satellites."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize, to_hex
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from bh_gym.engine.beams import Beam
from bh_gym.engine.state import NONE
from bh_gym.engine.world import World
from bh_gym.envs.scene import Scene
from bh_gym.physics.geometry import CORNER_DIRECTIONS
from bh_gym.physics.payload.bands import WHOLE_BAND, band_runs
from bh_gym.scenario import Scenario

_BEAM, SWEEP_COLOUR, _LONE_SATELLITE, _NO_POWER = "#D55E00", "#009E73", "#000000", "#333333"
# A beam has the colour of its satellite.
BEAM_COLOURS = (_BEAM, "#009E73", "#CC79A7", "#E69F00", *map(to_hex, colormaps["tab20b"](np.arange(12) * 5 % 18 + 2)))
_PANEL_IN, _HEIGHT_IN, _NAME_ROW_IN, _DPI = 4.8, 5.6, 0.24, 100
_DASHED = (0, (2, 1.2))
_TOP_CORNER = 1
BAR_WIDTH, BAR_HEIGHT = 1.3, 0.36  # of the bar that shows a beam's band, in cell radii
_MOST_DETAILED_CELLS = 200  # beyond this, the sinks and the beams' labels would hide the cells


class Renderer:
    """Draws one named panel for each scene, on a shared colour scale. With `window`, the frames go to the screen."""

    def __init__(self, world: World, names: Sequence[str], window: bool = False) -> None:
        width_in, name_columns = _PANEL_IN * len(names) + 0.8, 2 * len(names)
        n_names = len(world.roster.names_at(0))
        names_in = _NAME_ROW_IN * math.ceil(n_names / name_columns)  # below all the rest
        height_in = _HEIGHT_IN + names_in
        bottom, height = (0.16 * _HEIGHT_IN + names_in) / height_in, 0.72 * _HEIGHT_IN / height_in
        self._pyplot: Any = None
        if window:
            from matplotlib import pyplot

            self._pyplot, self._figure = pyplot, pyplot.figure("bh-gym", (width_in, height_in), _DPI, clear=True)
        else:
            self._figure = Figure((width_in, height_in), _DPI)
            FigureCanvasAgg(self._figure)
        self._scale = Normalize(0, 1)
        self._panels = []
        for index, name in enumerate(names):
            box = ((index * _PANEL_IN + 0.65) / width_in, bottom, (_PANEL_IN - 0.8) / width_in, height)
            self._panels.append(_Panel(self._figure.add_axes(box), name, world, self._scale))
        first = self._panels[0]
        bar = self._figure.add_axes((1 - 0.85 / width_in, bottom, 0.14 / width_in, height))
        self._figure.colorbar(first.cells, cax=bar, label="Backlog (Mbit)")
        style: Any = {"loc": "lower center", "frameon": False, "fontsize": 9}
        style |= {"columnspacing": 1, "handletextpad": 0.4, "handlelength": 1.4}
        key_columns = 5 * len(names)  # so many fit below the panels
        self._figure.legend(handles=first.keys, ncols=key_columns, bbox_to_anchor=(0.5, names_in / height_in), **style)
        self._names = []
        if n_names:
            self._names = self._figure.legend(first.stars, ["?"] * n_names, ncols=name_columns, **style).get_texts()

    def draw(self, scenes: Sequence[Scene], top_mbit: float | None = None) -> np.ndarray | None:
        """One frame as RGB (H, W, 3), or None in a window. `top_mbit` fixes the top of the colour scale."""
        for panel, scene in zip(self._panels, scenes, strict=True):
            panel.show(scene)
        for text, name in zip(self._names, scenes[0].satellite_names, strict=True):  # all panels share their sky
            text.set(text=name or "No satellite", parse_math=False)
        self._scale.vmax = round_top(top_mbit or max(scene.backlog_mbit.max() for scene in scenes))
        if self._pyplot:
            self._pyplot.pause(0.001)
            return None
        canvas: Any = self._figure.canvas
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._pyplot:
            self._pyplot.close(self._figure)


def is_crowded(scenario: Scenario) -> bool:
    """Whether a map has so many cells that it needs thinner lines and less detail."""
    return scenario.n_cells > _MOST_DETAILED_CELLS


class TimeUnit(NamedTuple):
    """The unit in which a picture gives the time."""

    name: str
    ms: int
    decimals: int


def time_unit(scenario: Scenario) -> TimeUnit:
    """Seconds for an episode of 10 s or more, and otherwise milliseconds."""
    return TimeUnit("s", 1000, 3) if scenario.episode_slots * scenario.slot_ms >= 10_000 else TimeUnit("ms", 1, 1)


def round_top(largest: float) -> float:
    """A round number at or above `largest`, for the top of a colour scale."""
    return float(MaxNLocator(2).tick_values(0, max(largest, 0.01))[-1])


def hexagons_km(world: World, size: float = 1.0) -> np.ndarray:
    """(N, 6, 2): the corners of each cell on the map."""
    return world.ground.cell_map_km[:, None] + size * world.scenario.cell_radius_km * CORNER_DIRECTIONS


def _colour_of(beam: Beam) -> str:
    return SWEEP_COLOUR if beam.is_sweeping else BEAM_COLOURS[beam.satellite]


class _Panel:
    def __init__(self, axes: Any, name: str, world: World, scale: Normalize) -> None:
        self._axes, self._name, self._scenario = axes, name, world.scenario
        self._hexagons = hexagons_km(world)
        self._inner_hexagons = hexagons_km(world, size=0.72)  # another satellite's beam may have the same cell
        self._reach_km = np.abs(world.ground.cell_map_km).max() + 1.4 * world.scenario.cell_radius_km
        has_detail = not is_crowded(world.scenario)
        pen = 1.0 if has_detail else 0.6
        borders: Any = {"edgecolors": "0.8", "linewidths": 0.5 if has_detail else 0.25}
        self.cells = PolyCollection(list(self._hexagons), cmap="Blues", norm=scale, **borders)
        outline: Any = {"facecolor": "none", "linewidth": 2.2 * pen, "zorder": 3}
        no_power: Any = outline | {"edgecolor": _NO_POWER, "linestyle": _DASHED, "linewidth": 1.6 * pen}
        no_power["path_effects"] = [withStroke(linewidth=3.2 * pen, foreground="white")]  # to show on dark cells too
        self._powered, self._unpowered = PolyCollection([], **outline), PolyCollection([], **no_power)
        for collection in (self.cells, self._powered, self._unpowered):
            axes.add_collection(collection)
        limits = (-self._reach_km, self._reach_km)
        axes.set(xlim=limits, ylim=limits, aspect="equal", xlabel="East (km)")
        axes.set_ylabel("North (km)", labelpad=0)
        axes.spines[["top", "right"]].set_visible(False)
        dots = {"linestyle": "none", "markeredgecolor": "white", "markeredgewidth": 0.5}
        (self._sinks,) = axes.plot([], [], "o", ms=3.2, color="0.3", label="Sink", visible=has_detail, **dots)
        (self._served,) = axes.plot(
            [], [], "o", ms=6, color=_BEAM, label="Served sink", zorder=4, visible=has_detail, **dots
        )
        (satellite,) = axes.plot([], [], "*", ms=16, color=_LONE_SATELLITE, label="Satellite", zorder=6, **dots)
        (beam,) = axes.plot([], [], "h", ms=11, mfc="none", mec=_BEAM, mew=2, label="Beam")
        (sweep,) = axes.plot([], [], "h", ms=11, mfc="none", mec=SWEEP_COLOUR, mew=2, label="Sweep")
        sweep.set_visible(bool(world.scenario.sync_slots))
        self._runs, self._centres_km = band_runs(world.scenario), world.ground.cell_map_km
        self._bars = PolyCollection([], edgecolors=_NO_POWER, linewidths=0.5 * pen, zorder=3.5)
        axes.add_collection(self._bars, autolim=False)
        bar = Patch(label="Band in use", facecolor=_BEAM, edgecolor=_NO_POWER, visible=len(self._runs) > 1)
        keys = beam, sweep, bar, Patch(label="Beam without power", **no_power), self._sinks, self._served, satellite
        self.keys = [key for key in keys if key.get_visible()]
        plate = {"facecolor": _BEAM, "edgecolor": "none", "pad": 1}
        style = {"ha": "center", "va": "bottom", "fontsize": 7.5, "color": "white", "bbox": plate, "zorder": 5}
        self._watts = [axes.text(0, 0, "", **style) for _ in range(world.scenario.all_beams if has_detail else 0)]
        colours = BEAM_COLOURS[: world.scenario.n_satellites] if world.scenario.is_fleet else (_LONE_SATELLITE,)
        self.stars = [axes.plot([], [], "*", ms=16, color=each, zorder=6, clip_on=False, **dots)[0] for each in colours]

    def show(self, scene: Scene) -> None:
        self.cells.set_array(scene.backlog_mbit)
        self._show_beams(scene)
        away = ""
        for star, below_km in zip(self.stars, scene.satellites_km, strict=True):
            overshoot = np.abs(below_km).max() / self._reach_km
            star.set_data(*below_km[:, None] / max(overshoot, 1))
            if overshoot > 1 and len(self.stars) == 1:
                away = f", satellite {np.hypot(*below_km):,.0f} km out"
        cost = f"SOD {scene.sod:,.0f} Mbit², mean so far {scene.mean_sod:,.0f}"
        if scene.loss_percent is not None:
            cost = f"Dropped or still queued: {scene.loss_percent:.1f} %"
        if scene.packet_time_ms is not None and not math.isnan(scene.packet_time_ms):
            cost = f"Mean time of a packet so far {scene.packet_time_ms:,.1f} ms"
        heading = f"{self._name}\n" if self._name else ""
        unit = time_unit(self._scenario)
        time = f"{scene.slots_run * self._scenario.slot_ms / unit.ms:,.{unit.decimals}f} {unit.name}"
        self._axes.set_title(f"{heading}{time}{away}\n{cost}", fontsize=11, parse_math=False)

    def _show_beams(self, scene: Scene) -> None:
        powered = [beam for beam in scene.beams if beam.power_w > 0]
        self._powered.set_verts([self._hexagons[beam.cell] for beam in powered])
        self._powered.set_edgecolor([_colour_of(beam) for beam in powered])
        self._unpowered.set_verts([self._inner_hexagons[beam.cell] for beam in scene.beams if beam.power_w == 0])
        if len(self._runs) > 1:
            self._show_bands(powered)
        for index, label in enumerate(self._watts):
            label.set_visible(index < len(powered))
        for label, beam in zip(self._watts, powered, strict=False):
            label.set(
                text=f"{beam.power_w:.0f} W" if beam.power_w >= 10 else f"{beam.power_w:.2g} W",
                position=self._hexagons[beam.cell, _TOP_CORNER],
                backgroundcolor=_colour_of(beam),
            )
        self._sinks.set_data(*scene.sinks_km.T)
        self._served.set_data(*scene.sinks_km[[beam.sink for beam in powered if beam.sink != NONE]].T)

    def _show_bands(self, beams: list[Beam]) -> None:
        """A white bar in each lit cell stands for the whole band, and the beam's run is filled in."""
        bars, colours = [], []
        for beam in beams:
            for (low, high), colour in ((self._runs[WHOLE_BAND], "white"), (self._runs[beam.band], _colour_of(beam))):
                corners = (np.array([[low, 0], [high, 0], [high, 1], [low, 1]]) - 0.5) * (BAR_WIDTH, BAR_HEIGHT)
                bars.append(self._centres_km[beam.cell] + self._scenario.cell_radius_km * corners)
                colours.append(colour)
        self._bars.set_verts(bars)
        self._bars.set_facecolor(colours)
