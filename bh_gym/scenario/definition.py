"""Every parameter of a simulation, in one frozen and validated object."""

import dataclasses
import math
import os
from typing import Any, Literal

from bh_gym.errors import InputError, unknown_name
from bh_gym.inputs.times import parse_time
from bh_gym.scenario.fields import bounded, check_fields
from bh_gym.scenario.paths import BUNDLED

MAX_SINKS = 200_000
MAX_SINK_CELL_PAIRS = 50_000_000  # the gain table takes 4 bytes for each
MAX_REGION_RADIUS_KM = 3000
MAX_GEOMETRY_UPDATES = 1_000_000
MAX_AGE_CYCLES = 1024
FILE_FIELDS = ("sinks_file", "cells_file", "orbit_file", "traffic_file")
_NEEDS = {
    "centre_lat_deg": "centre_lon_deg",
    "centre_lon_deg": "centre_lat_deg",
    "satellite": "orbit_file",
    "start_time": "orbit_file",
    "search_from": "orbit_file",
}
_CONFLICTS = [
    ("start_time", "search_from"),
    ("rain_db", "rain_exceedance_percent"),
    *(("traffic_file", field) for field in ("hotspots", "burst_off_ms", "drift_depth")),
]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Scenario:
    """The defaults are the paper's scenario. docs/scenarios.md describes each field."""

    # Ground
    n_cells: int = bounded(61, 1, 2000)
    cell_radius_km: float = bounded(10.64, 0.01, 2000)
    sink_density_per_m2: float = bounded(1.5e-8, 0, 1)
    centre_lat_deg: float | None = bounded(None, -90, 90)
    centre_lon_deg: float | None = bounded(None, -180, 360)
    sinks_file: str | None = None
    cells_file: str | None = None

    # Satellite
    n_beams: int = bounded(8, 1, 128)
    altitude_km: float = bounded(508.0, 100, 50_000)
    min_elevation_deg: float = bounded(10.0, 0, 90)
    max_power_w: float = bounded(250.0, 1e-3, 1e6)
    orbit_file: str | None = None
    satellite: str | None = None
    start_time: str | None = None
    search_from: str | None = None
    search_hours: float = bounded(72.0, 0.01, 24 * 60)
    pass_elevation_deg: float = bounded(60.0, 0, 90)

    # Link
    frequency_ghz: float = bounded(20.0, 0.1, 300)
    bandwidth_mhz: float = bounded(200.0, 1e-3, 1e5)
    noise_power_w: float = bounded(7.96e-13, 1e-21, 1e-3)
    other_loss_db: float = bounded(7.0, 0, 100)
    tx_gain_dbi: float = bounded(36.2, -20, 90)
    tx_half_power_deg: float = bounded(1.5, 0.05, 60)
    rx_gain_dbi: float = bounded(20.0, -20, 90)
    rx_half_power_deg: float = bounded(8.5, 0.05, 60)
    pointing_error_deg: float = bounded(0.0, 0, 90)
    rate_model: Literal["shannon", "dvb-s2x"] = "shannon"
    roll_off: float = bounded(0.1, 0, 1)
    margin_db: float = bounded(0.0, 0, 30)

    # Rain
    rain_db: float = bounded(0.0, 0, 100)
    rain_exceedance_percent: float | None = bounded(None, 0.001, 5)
    rain_spread: float = bounded(0.5, 0, 3)
    rain_distance_km: float = bounded(30.0, 0.01, 1e4)
    rain_time_s: float = bounded(60.0, 1e-3, 1e6)

    # Time
    slot_ms: float = bounded(0.5, 1e-3, 1e4)
    cycle_ms: float = bounded(20.0, 1e-3, 1e5)
    update_ms: float = bounded(200.0, 1e-3, 1e6)
    pass_s: float = bounded(20.0, 1e-6, 86_400)
    episode_slots: int = bounded(400, 1, 100_000_000)

    # Traffic
    packet_rate: float = bounded(3000.0, 0, 1e8)
    packet_bits: int = bounded(10_000, 1, 1e8)
    hotspots: int = bounded(0, 0, 100)
    hotspot_radius_km: float = bounded(15.0, 0.01, 1e4)
    hotspot_gain: float = bounded(8.0, 1, 1e6)
    burst_on_ms: float = bounded(60.0, 1e-3, 1e7)
    burst_off_ms: float = bounded(0.0, 0, 1e7)
    drift_depth: float = bounded(0.0, 0, 1)
    drift_period_ms: float = bounded(1000.0, 1e-3, 1e9)
    traffic_file: str | None = None

    # Queues and reward
    lifetime_ms: float | None = bounded(None, 1e-3, 1e8)
    buffer_packets: int | None = bounded(None, 1, 1e12)
    reward: Literal["sod", "delay", "throughput"] = "sod"
    observe_age: bool = False

    def __new__(cls, **fields: Any) -> "Scenario":
        for name in fields:
            if name not in cls.__dataclass_fields__:
                raise unknown_name("scenario field", name, cls.__dataclass_fields__)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        check_fields(self)
        if self.n_beams > self.n_cells:
            raise InputError(
                f"n_beams ({self.n_beams}) is more than n_cells ({self.n_cells}). "
                f"A cell takes one beam at most, so set n_beams to {self.n_cells} or fewer."
            )
        self._check_multiple("cycle_ms", "slot_ms")
        self._check_multiple("update_ms", "cycle_ms")
        self._check_size()
        self._check_options()
        for field in FILE_FIELDS:  # so that a worker in another folder finds the same file
            if (name := getattr(self, field)) is not None and not name.startswith(BUNDLED):
                object.__setattr__(self, field, os.path.abspath(os.path.expanduser(name)))

    def _check_options(self) -> None:
        for field, needed in _NEEDS.items():
            if getattr(self, field) is not None and getattr(self, needed) is None:
                raise InputError(f"{field} needs {needed}. Set both or neither.")
        for first, second in _CONFLICTS:
            if getattr(self, first) and getattr(self, second):
                raise InputError(f"{first} and {second} exclude each other. Set only one.")
        for field in ("start_time", "search_from"):
            if getattr(self, field) is not None:
                parse_time(getattr(self, field), field)
        longest_ms = MAX_AGE_CYCLES * self.cycle_ms
        if self.lifetime_ms is not None and not self.slot_ms <= self.lifetime_ms <= longest_ms:
            raise InputError(f"lifetime_ms must be from one slot, {self.slot_ms:g}, to the limit of {longest_ms:g}.")

    def _check_multiple(self, longer: str, shorter: str) -> None:
        long_ms, short_ms = getattr(self, longer), getattr(self, shorter)
        count = max(1, round(long_ms / short_ms))
        if not math.isclose(count * short_ms, long_ms, rel_tol=1e-9):
            raise InputError(
                f"{longer} ({long_ms:g}) must be a whole multiple of {shorter} ({short_ms:g}), "
                f"such as {count * short_ms:g}."
            )

    def _check_size(self) -> None:
        if self.sinks_file is None:
            check_sink_count(round(self.n_cells * self.sinks_per_cell), self.n_cells, "sink_density_per_m2")
        if self.cell_radius_km * math.sqrt(self.n_cells) > MAX_REGION_RADIUS_KM:
            raise InputError(
                f"The cells would reach past the limit of {MAX_REGION_RADIUS_KM} km from the centre. "
                "Lower n_cells or cell_radius_km."
            )
        if self.pass_updates > MAX_GEOMETRY_UPDATES:
            raise InputError(
                f"The pass takes {self.pass_updates:,} geometry updates and the limit is "
                f"{MAX_GEOMETRY_UPDATES:,}. Raise update_ms, or lower pass_s or episode_slots."
            )

    @property
    def cycle_slots(self) -> int:
        """Slots in a beam hopping cycle, T_p / T_b."""
        return round(self.cycle_ms / self.slot_ms)

    @property
    def update_slots(self) -> int:
        """Slots between two moves of the satellite, T_s / T_b."""
        return round(self.update_ms / self.slot_ms)

    @property
    def episode_updates(self) -> int:
        """Satellite positions that an episode sees."""
        return math.ceil(self.episode_slots / self.update_slots)

    @property
    def pass_updates(self) -> int:
        """Satellite positions in the pass, which stretches to hold a longer episode."""
        return max(round(self.pass_s * 1e3 / self.update_ms), self.episode_updates)

    @property
    def lifetime_slots(self) -> int | None:
        """Slots in which a packet can still be delivered, the one that it arrives in included."""
        return None if self.lifetime_ms is None else math.floor(self.lifetime_ms / self.slot_ms + 1e-9)

    @property
    def shows_age(self) -> bool:
        """Whether the observation holds packet ages: where they matter, or on request."""
        return self.observe_age or self.lifetime_ms is not None or self.reward == "delay"

    @property
    def slot_mbit(self) -> float:
        """B · T_b: the Mbit that a beam carries in a slot at 1 bit/s/Hz."""
        return self.bandwidth_mhz * self.slot_ms * 1e-3

    @property
    def sinks_per_cell(self) -> float:
        """The mean of a cell's Poisson sink count."""
        return self.sink_density_per_m2 * 1.5 * math.sqrt(3) * (self.cell_radius_km * 1e3) ** 2


def check_sink_count(n_sinks: int, n_cells: int, source: str) -> None:
    """Refuse a number of sinks whose gain table would not fit."""
    limit = min(MAX_SINKS, MAX_SINK_CELL_PAIRS // n_cells)
    if n_sinks > limit:
        raise InputError(
            f"{source} gives {n_sinks:,} sinks; with {n_cells} cells the limit is {limit:,}. "
            "Use fewer sinks or fewer cells."
        )
