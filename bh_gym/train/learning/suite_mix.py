"""The scenarios of `bh-gym train --suite`: the tasks of suite v2, and variations that keep a network general."""

from typing import Any, NamedTuple

from bh_gym.errors import collected_warnings
from bh_gym.scenario import Scenario
from bh_gym.scenario.loading import load_scenario
from bh_gym.scoring.suite.draws import task_on

_SMALL_FLEET = {"n_cells": 61, "n_beams": 2, "max_power_w": 62.5, "packet_rate": 2600}


class Variation(NamedTuple):
    """A task, and the fields that change."""

    task: str
    fields: dict[str, Any]
    seed: int = 0  # of a draw of `unseen`; they are chosen to spread over the sizes and the patterns of traffic


def _resized(n_cells: int, n_beams: int) -> dict[str, float]:
    """Each beam keeps the paper's power."""
    return {"n_cells": n_cells, "n_beams": n_beams, "max_power_w": 31.25 * n_beams}


# The first ten stand for the tasks themselves, and are validated.
_ENTRIES: tuple[Any, ...] = (
    *((task, {}) for task in ("paper", "hotspot", "munich", "ntn-geo", "operator", "deadlines", "deadlines-switching")),
    ("full-size", _resized(331, 33)),
    ("constellation-handheld", {}),
    *(("unseen", {}, seed) for seed in (118, 106, 110, 127, 129)),
    ("unseen", {"observe_age": True}, 121),
    ("unseen", {"rate_model": "dvb-s2x", "lifetime_ms": 80}, 132),
    ("paper", {"packet_rate": 1600, "cycle_ms": 5, "observe_age": True}),
    ("paper", {"max_power_w": 50, "packet_rate": 1700}),
    ("paper", {"max_power_w": 2000, "packet_rate": 4200, "tx_pattern": "aperture", "neighbours": 18}),
    ("ntn-geo", {"n_cells": 37, "n_beams": 6, "max_power_w": 20, "packet_rate": 6500, "load_spread": 0.4}),
    ("full-size", _resized(217, 22)),
    ("full-size", _resized(271, 28) | {"neighbours": None}),
    ("operator", {"state_delay_slots": 0, "switch_loss": 0.3, "revisit_ms": 10}),
    ("operator", {"state_delay_slots": 4, "switch_loss": 0, "revisit_ms": None, "load_spread": 0.6}),
    ("operator", _resized(91, 11) | {"state_delay_slots": 12, "revisit_ms": 30, "hotspots": 2, "packet_rate": 2300}),
    ("deadlines", {"packet_rate": 9600}),
    ("deadlines", _resized(49, 6) | {"realtime_share": 0.1, "realtime_deadline_ms": 2.5, "packet_rate": 8800}),
    ("deadlines", {"realtime_share": 0.45, "realtime_deadline_ms": 7, "lifetime_ms": 15, "load_spread": 0.4}),
    ("deadlines-switching", {"packet_rate": 8500}),
    ("deadlines-switching", _resized(73, 10) | {"switch_loss": 0.12, "realtime_deadline_ms": 4, "packet_rate": 8600}),
    ("constellation-handheld", _SMALL_FLEET),
    ("constellation-handheld", _SMALL_FLEET | {"packet_rate": 2800, "handover_loss": 0.1}),
    ("constellation-handheld", _resized(91, 3)),
    ("constellation-handheld", _resized(73, 3) | {"n_satellites": 3, "rx_pattern": "bessel", "handover_loss": 0.2}),
)
MIX = tuple(Variation(*entry) for entry in _ENTRIES)
N_VALIDATED = 10


def suite_mix() -> list[Scenario]:
    """The scenarios of `MIX`."""
    with collected_warnings():  # a variation may leave one of its task's fields idle
        return [load_scenario(task_on(each.task, each.seed), **each.fields) for each in MIX]
