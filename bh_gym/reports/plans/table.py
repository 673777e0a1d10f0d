"""A time plan as rows. `inputs/plans/` reads them back."""

import math
from typing import Any

from bh_gym.engine.beams import Beam, lit_beams
from bh_gym.engine.simulator import Simulator
from bh_gym.engine.state import NONE
from bh_gym.inputs.plans.plan import BAND_COLUMNS
from bh_gym.physics.link import modcod_name
from bh_gym.physics.payload.bands import band_runs

_COLUMNS = "slot", "time_ms", "beam", "cell", "sink", "power_w", "modcod", "sinr_db", "delivered_bits", "satellite"
_REPLAY_COLUMNS = "unpowered_beams", "power_rule", "chooses"


def plan_columns(simulator: Simulator) -> list[str]:
    """The header."""
    classes = ["realtime_delivered_bits"] if simulator.has_classes else []
    names = ["satellite_name"] if simulator.world.roster.names_at(0) else []  # the env may not have been reset yet
    bands = BAND_COLUMNS if simulator.scenario.band_parts > 1 else ()
    return [*_COLUMNS, *classes, *_REPLAY_COLUMNS, *names, "cell_lat_deg", "cell_lon_deg", *bands]


def rows_of_last_slot(simulator: Simulator) -> list[dict[str, Any]]:
    """A row for each beam with power, and at least one. The first also lists the beams that have no row."""
    scenario, slot = simulator.scenario, simulator.state.slot - 1
    beams = lit_beams(simulator.state, simulator.world.unit_w)
    # A visit without power still counts where it keeps a lock or spares a switch.
    listed = [beam for beam in beams if beam.power_w > 0 or scenario.switch_loss or scenario.revisit_ms] or beams[:1]
    of_slot = dict.fromkeys(plan_columns(simulator)) | {
        "slot": slot,
        "time_ms": round(slot * scenario.slot_ms, 9),
        "unpowered_beams": "",
        "power_rule": simulator.power,
        "chooses": "sinks" if simulator.layout.by_sink else "cells",
    }
    first, *others = [of_slot | _of_beam(simulator, beam) for beam in listed] or [of_slot]
    # The power rule has weighed those beams too, and without them it might settle on other powers.
    numbers = {beam.number for beam in listed}
    first["unpowered_beams"] = " ".join(_entry(simulator, beam) for beam in beams if beam.number not in numbers)
    return [first, *others]


def _of_beam(simulator: Simulator, beam: Beam) -> dict[str, Any]:
    scenario, world = simulator.scenario, simulator.world
    row = {
        "beam": beam.number % scenario.n_beams,
        "cell": beam.cell,
        "sink": int(simulator.state.episodes[0].sinks.label[beam.sink]) if beam.sink != NONE else None,
        "power_w": beam.power_w,
        "modcod": modcod_name(beam.sinr, world.curve, scenario.rate_model),
        "sinr_db": 10 * math.log10(beam.sinr) if beam.sinr > 0 else None,
        "delivered_bits": beam.delivered_bits,
        "satellite": beam.satellite,
        "cell_lat_deg": round(world.cell_lat_deg.item(beam.cell), 6),
        "cell_lon_deg": round(world.cell_lon_deg.item(beam.cell), 6),
    }
    row |= {"realtime_delivered_bits": beam.realtime_bits} if scenario.has_classes else {}
    if scenario.band_parts > 1:
        ends_mhz = (scenario.bandwidth_mhz * band_runs(scenario)[beam.band]).round(6).tolist()
        row |= dict(zip(BAND_COLUMNS, (beam.band, *ends_mhz), strict=True))
    names = simulator.satellite_names(env=0, update=simulator.last_slots_update)
    return row | ({"satellite_name": names[beam.satellite]} if names else {})


def _entry(simulator: Simulator, beam: Beam) -> str:
    satellite = f"{beam.satellite}/" if simulator.scenario.is_fleet else ""
    band = f":{beam.band}" if simulator.scenario.band_parts > 1 else ""
    return f"{satellite}{beam.number % simulator.scenario.n_beams}={beam.cell}{band}"
