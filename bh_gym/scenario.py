"""Every parameter of a simulation, in one frozen and validated object."""

import dataclasses
import math
from typing import Any

from bh_gym.errors import InputError, unknown_name
from bh_gym.fields import bounded, check_fields

MAX_SINKS = 200_000
MAX_SINK_CELL_PAIRS = 50_000_000  # the gain table takes 4 bytes for each
MAX_REGION_RADIUS_KM = 3000
MAX_GEOMETRY_UPDATES = 1_000_000


@dataclasses.dataclass(frozen=True, kw_only=True)
class Scenario:
    """The defaults are the paper's scenario. docs/scenarios.md describes each field."""

    # Ground
    n_cells: int = bounded(61, 1, 2000)
    cell_radius_km: float = bounded(10.64, 0.01, 2000)
    sink_density_per_m2: float = bounded(1.5e-8, 0, 1)

    # Satellite
    n_beams: int = bounded(8, 1, 128)
    altitude_km: float = bounded(508.0, 100, 50_000)
    min_elevation_deg: float = bounded(10.0, 0, 90)
    max_power_w: float = bounded(250.0, 1e-3, 1e6)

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

    # Time
    slot_ms: float = bounded(0.5, 1e-3, 1e4)
    cycle_ms: float = bounded(20.0, 1e-3, 1e5)
    update_ms: float = bounded(200.0, 1e-3, 1e6)
    pass_s: float = bounded(20.0, 1e-6, 86_400)
    episode_slots: int = bounded(400, 1, 100_000_000)

    # Traffic
    packet_rate: float = bounded(3000.0, 0, 1e8)
    packet_bits: int = bounded(10_000, 1, 1e8)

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

    def _check_multiple(self, longer: str, shorter: str) -> None:
        long_ms, short_ms = getattr(self, longer), getattr(self, shorter)
        count = max(1, round(long_ms / short_ms))
        if not math.isclose(count * short_ms, long_ms, rel_tol=1e-9):
            raise InputError(
                f"{longer} ({long_ms:g}) must be a whole multiple of {shorter} ({short_ms:g}), "
                f"such as {count * short_ms:g}."
            )

    def _check_size(self) -> None:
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
