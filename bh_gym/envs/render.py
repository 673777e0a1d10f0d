"""Pictures of the simulator: the cell map, coloured by backlog, with its beams, sinks and satellite."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bh_gym.engine.beams import lit_beams
from bh_gym.engine.simulator import Simulator
from bh_gym.engine.state import NONE
from bh_gym.physics.geometry import CORNER_DIRECTIONS, to_map_km

_BEAM, _SATELLITE = "#D55E00", "#000000"
_FLEET = (_BEAM, "#009E73", "#CC79A7", "#E69F00", *colormaps["tab20b"](np.arange(12) * 5 % 18 + 2))
_PANEL_IN, _DPI = 4.8, 100


class Renderer:
    """One panel per named simulator, on a shared colour scale. With `window`, frames go to the screen."""

    def __init__(self, simulators: Mapping[str, Simulator], window: bool = False) -> None:
        width_in = _PANEL_IN * len(simulators) + 0.8
        self._pyplot: Any = None
        if window:
            from matplotlib import pyplot

            self._pyplot, self._figure = pyplot, pyplot.figure("bh-gym", (width_in, 5.6), _DPI, clear=True)
        else:
            self._figure = Figure((width_in, 5.6), _DPI)
            FigureCanvasAgg(self._figure)
        self._scale = Normalize(0, 1)
        self._panels = []
        for index, (name, simulator) in enumerate(simulators.items()):
            box = ((index * _PANEL_IN + 0.65) / width_in, 0.16, (_PANEL_IN - 0.8) / width_in, 0.72)
            self._panels.append(_Panel(self._figure.add_axes(box), name, simulator, self._scale))
        first = self._panels[0]
        bar = self._figure.add_axes((1 - 0.85 / width_in, 0.16, 0.14 / width_in, 0.72))
        self._figure.colorbar(first.cells, cax=bar, label="Backlog (Mbit)")
        self._figure.legend(handles=first.keys, loc="lower center", ncols=4, frameon=False, fontsize=9, columnspacing=1)

    def draw(self, top_mbit: float | None = None) -> np.ndarray | None:
        """The current frame as RGB (H, W, 3), or None in a window. `top_mbit` fixes the colour scale."""
        largest = max(panel.update() for panel in self._panels)
        self._scale.vmax = MaxNLocator(2).tick_values(0, max(top_mbit or largest, 0.01))[-1]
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


class _Panel:
    def __init__(self, axes: Any, name: str, simulator: Simulator, scale: Normalize) -> None:
        self._axes, self._name, self._simulator = axes, name, simulator
        centres_km, radius_km = simulator.world.ground.cell_map_km, simulator.scenario.cell_radius_km
        self._hexagons = centres_km[:, None] + radius_km * CORNER_DIRECTIONS
        self._reach_km = np.abs(centres_km).max() + 1.4 * radius_km
        self.cells = PolyCollection(list(self._hexagons), cmap="Blues", norm=scale, edgecolors="0.8", linewidths=0.5)
        self._beams = PolyCollection([], facecolors="none", edgecolors=_BEAM, linewidths=2.2, zorder=3)
        axes.add_collection(self.cells)
        axes.add_collection(self._beams)
        limits = (-self._reach_km, self._reach_km)
        axes.set(xlim=limits, ylim=limits, aspect="equal", xlabel="East (km)")
        axes.set_ylabel("North (km)", labelpad=0)
        axes.spines[["top", "right"]].set_visible(False)
        dots = {"linestyle": "none", "markeredgecolor": "white", "markeredgewidth": 0.5}
        (self._sinks,) = axes.plot([], [], "o", ms=3.2, color="0.3", label="Sink", **dots)
        (self._served,) = axes.plot([], [], "o", ms=6, color=_BEAM, label="Served sink", zorder=4, **dots)
        (satellite,) = axes.plot([], [], "*", ms=16, color=_SATELLITE, label="Satellite", zorder=6, **dots)
        (beam,) = axes.plot([], [], "h", ms=11, mfc="none", mec=_BEAM, mew=2, label="Beam and its power")
        self.keys = [beam, self._sinks, self._served, satellite]
        plate = {"facecolor": _BEAM, "edgecolor": "none", "pad": 1}
        style = {"ha": "center", "va": "bottom", "fontsize": 7.5, "color": "white", "bbox": plate, "zorder": 5}
        self._watts = [axes.text(0, 0, "", **style) for _ in range(simulator.scenario.all_beams)]
        # With several satellites each has a colour, which its beams share.
        colours = _FLEET[: simulator.scenario.n_satellites] if simulator.scenario.is_fleet else (_SATELLITE,)
        self._stars = [
            axes.plot([], [], "*", ms=16, color=each, zorder=6, clip_on=False, **dots)[0] for each in colours
        ]

    def update(self) -> float:
        """Show the simulator's state. Returns the largest backlog."""
        simulator = self._simulator
        state, episode = simulator.state, simulator.state.episodes[0]
        backlog_mbit = state.demand_mbit[0] - state.dropped_mbit[0]
        self.cells.set_array(backlog_mbit)
        beams = [beam for beam in lit_beams(state, simulator.world.unit_w) if beam.power_w > 0]
        self._beams.set_verts([self._hexagons[beam.cell] for beam in beams])
        self._beams.set_edgecolor([_FLEET[beam.satellite] for beam in beams])
        for index, label in enumerate(self._watts):
            label.set_visible(index < len(beams))
        for label, beam in zip(self._watts, beams, strict=False):
            text = f"{beam.power_w:.0f} W" if simulator.scenario.max_power_w >= 50 else f"{beam.power_w:.2g} W"
            label.set(text=text, position=self._hexagons[beam.cell, 1], backgroundcolor=_FLEET[beam.satellite])
        served = [beam.sink for beam in beams if beam.sink != NONE]
        self._sinks.set_data(*episode.sinks.map_km.T)
        self._served.set_data(*episode.sinks.map_km[served].T)

        satellites_km = episode.satellites_km(max(state.slot - 1, 0) // simulator.scenario.update_slots)
        normals, away = satellites_km / np.linalg.norm(satellites_km, axis=1, keepdims=True), ""
        for star, below_km in zip(self._stars, to_map_km(normals, simulator.world.region.axes), strict=True):
            overshoot = np.abs(below_km).max() / self._reach_km
            star.set_data(*below_km[:, None] / max(overshoot, 1))
            if overshoot > 1 and len(self._stars) == 1:
                away = f", satellite {np.hypot(*below_km):,.0f} km out"
        mean_sod = state.total_sod[0] / max(state.slot, 1)
        self._axes.set_title(
            f"{self._name}{self._name and ', '}{state.slot * simulator.scenario.slot_ms:,.1f} ms{away}\n"
            f"SOD {state.sod[0]:,.0f} Mbit², mean so far {mean_sod:,.0f}",
            fontsize=11,
            parse_math=False,
        )
        return float(backlog_mbit.max())
