"""Recorded episodes as one web page that needs no network. The files in assets/ draw it in the browser."""

import base64
import json
import math
import string
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from plotly.offline import get_plotlyjs

from bh_gym.engine.state import NONE
from bh_gym.envs.render import (
    BAR_HEIGHT,
    BAR_WIDTH,
    BEAM_COLOURS,
    SWEEP_COLOUR,
    hexagons_km,
    is_crowded,
    round_top,
    time_unit,
)
from bh_gym.errors import warn
from bh_gym.files import atomic
from bh_gym.physics.payload.bands import band_runs
from bh_gym.reports.viewer.recording import MAX_FRAMES, Recording
from bh_gym.scenario import Scenario

_ASSETS = Path(__file__).with_name("assets")
_FRAMES_BYTES = 4_500_000  # with Plotly's 5 MB and the map, a page stays under 10 MB
_BYTES_PER_NUMBER = 4 * 4 / 3  # a float32 in Base64
_SHOWN_METRICS = "sod", "throughput_gbps", "loss_percent", "realtime_loss_percent", "bulk_loss_percent"


class _Contents(NamedTuple):
    """The names of the numbers that a page holds for each frame. The page draws those that it finds."""

    per_cell: list[str]
    per_frame: list[str]
    per_beam: list[str]


def _contents(scenario: Scenario) -> _Contents:
    contents = _Contents(
        per_cell=["demand_mbit", "mean_power_w"],
        per_frame=["mean_sod", "mean_throughput_gbps", "mean_backlog_mbit"],
        per_beam=["cell", "power_w", "sinr", "delivered_bits", "sink_east_km", "sink_north_km"],
    )
    if scenario.band_parts > 1:
        contents.per_beam.append("band")
    if scenario.sync_slots:
        contents.per_beam.append("is_sweeping")
    if scenario._can_drop and not scenario._hides_drops:
        contents.per_cell.append("dropped_mbit")
    if scenario.measures_loss:
        contents.per_frame.append("bulk_dropped_mbit")
    if scenario.has_classes:
        contents.per_cell.append("realtime_mbit")
        contents.per_frame.append("realtime_dropped_mbit")
        contents.per_beam.append("realtime_bits")
    return contents


def _frames_that_fit(scenario: Scenario, n_agents: int) -> int:
    """The most frames that a page has room for."""
    per_cell, per_frame, per_beam = _contents(scenario)
    numbers = len(per_cell) * scenario.n_cells + len(per_beam) * scenario.all_beams + len(per_frame)
    return int(_FRAMES_BYTES / (n_agents * numbers * _BYTES_PER_NUMBER))


def slots_per_frame(scenario: Scenario, n_agents: int, frames: int | None) -> int:
    """How many slots each frame of a page stands for. `frames` is the most that the user has asked for."""
    room = _frames_that_fit(scenario, n_agents)
    if frames and room < min(frames, scenario.episode_slots):
        warn(f"--frames is lowered to {room}, so that the page stays under 10 MB. Show fewer agents for more.")
    slots = math.ceil(scenario.episode_slots / min(frames or MAX_FRAMES, room))
    while math.gcd(slots, scenario.cycle_slots) > 1:  # or the maps would always show the same moments of the cycle
        slots += 1
    return slots


def write_page(path: Path, recordings: list[Recording], title: str, group_slots: int) -> None:
    """Write the page. Each frame of the recordings holds `group_slots` slots."""
    first = recordings[0]
    scenario, frames = first.world.scenario, [frame for each in recordings for frame in each.frames]
    episode = {
        "title": title,
        "slot_ms": scenario.slot_ms,
        "time_unit": time_unit(scenario)._asdict(),
        "realtime_weight": scenario.realtime_weight,
        "group_slots": group_slots,
        "slots": [frame.scene.slots_run - 1 for frame in first.frames],
        "n_cells": scenario.n_cells,
        "is_crowded": is_crowded(scenario),
        "n_beams": scenario.n_beams,
        "satellite_colours": BEAM_COLOURS[: scenario.n_satellites],
        "sweep_colour": SWEEP_COLOUR,
        "satellite_names": _changes_of_names(first),
        # With the square root, short queues still differ in colour when another agent's queues are very long.
        "demand_colours": [to_hex(colour) for colour in colormaps["Blues"](np.sqrt(np.linspace(0, 1, 512)))],
        "top_demand_mbit": round_top(max(frame.demand_mbit.max() for frame in frames)),
        "top_realtime_mbit": max(frame.realtime_mbit.max() for frame in frames),
        "top_power_w": round_top(max(np.nan_to_num(frame.mean_power_w).max() for frame in frames)),
        "cell_radius_km": scenario.cell_radius_km,
        "band_runs": band_runs(scenario).tolist(),
        "bandwidth_mhz": scenario.bandwidth_mhz,
        "bar_size": [BAR_WIDTH, BAR_HEIGHT],
        "corners_km": _packed(hexagons_km(first.world)),
        "agents": [_agent(each) for each in recordings],
    }
    parts = {name: (_ASSETS / f"page.{name}").read_text(encoding="utf-8") for name in ("html", "css", "js")}
    # Without a "<", no name can end the script element that holds the data.
    data = json.dumps(episode).replace("<", "\\u003c")
    page = string.Template(parts["html"]).substitute(
        parts, plotly=get_plotlyjs(), data=data, last_frame=len(first.frames) - 1
    )
    with atomic(path) as partial:
        partial.write_text(page, encoding="utf-8")


def _changes_of_names(recording: Recording) -> list[dict[str, Any]]:
    """The satellites' names at the first frame, and at each one where they change."""
    names = [frame.scene.satellite_names for frame in recording.frames]
    return [{"frame": frame, "names": own} for frame, own in enumerate(names) if not frame or own != names[frame - 1]]


def _agent(recording: Recording) -> dict[str, Any]:
    per_cell, per_frame, per_beam = _contents(recording.world.scenario)
    arrays = {name: [getattr(frame, name) for frame in recording.frames] for name in (*per_cell, *per_frame)}
    shown = [*_SHOWN_METRICS, "coverage_percent", *["packet_time_ms"] * (recording.world.scenario.reward == "packets")]
    return {
        "name": recording.name,
        "power": recording.power,
        **{name: recording.metrics[name] for name in shown if math.isfinite(recording.metrics.get(name, math.nan))},
        "frames": {name: _packed(values) for name, values in arrays.items()},
        "beams": {name: _packed(values) for name, values in _beam_tables(recording, per_beam).items()},
    }


def _beam_tables(recording: Recording, names: list[str]) -> dict[str, np.ndarray]:
    """A table (frames, beams) for each name. A dark beam has NaN, and so has the sink of a beam that serves none."""
    shape = len(recording.frames), recording.world.scenario.all_beams
    tables = {name: np.full(shape, np.nan) for name in names}
    for row, frame in enumerate(recording.frames):
        for beam in frame.scene.beams:
            east_km, north_km = frame.scene.sinks_km[beam.sink] if beam.sink != NONE else (np.nan, np.nan)
            values = beam._asdict() | {"sink_east_km": east_km, "sink_north_km": north_km}
            for name, table in tables.items():
                table[row, beam.number] = values[name]
    return tables


def _packed(values: Any) -> str:
    """An array, row by row, as little-endian float32 in Base64."""
    return base64.b64encode(np.asarray(values, "<f4").tobytes()).decode()
