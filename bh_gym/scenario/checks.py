"""The limits on a scenario's size, and the checks that concern several of its fields together."""

import math
from typing import TYPE_CHECKING, Any

from bh_gym.errors import InputError, warn
from bh_gym.inputs.times import parse_time

if TYPE_CHECKING:
    from bh_gym.scenario.definition import Scenario

MAX_CELLS, MAX_BEAMS = 2500, 128
MAX_ALL_BEAMS, MAX_LINKS = 256, 10_000  # of all satellites; a link is a satellite and a cell
MAX_SINKS = 200_000
MAX_SINK_CELL_PAIRS = 50_000_000  # the gain table takes 4 bytes for each
MAX_REGION_RADIUS_KM = 3000
MAX_GEOMETRY_UPDATES = 1_000_000
MAX_AGE_CYCLES = 1024
MAX_DEADLINE_SLOTS = 1024
MAX_BAND_PARTS = 16


def check_together(scenario: "Scenario") -> None:
    """Refuse fields that do not fit each other, and warn of those that fit badly. Each is valid by itself."""
    if scenario.n_beams > scenario.n_cells:
        raise InputError(
            f"n_beams ({scenario.n_beams}) is more than n_cells ({scenario.n_cells}). "
            f"A cell takes one beam at most, so set n_beams to {scenario.n_cells} or fewer."
        )
    _check_multiple(scenario, "cycle_ms", "slot_ms")
    _check_multiple(scenario, "update_ms", "cycle_ms")
    _check_size(scenario)
    _check_options(scenario)
    _check_neighbours(scenario)
    _check_warmup(scenario)
    _check_sweep(scenario)
    _check_precoding(scenario)


def warn_of_unchanged_noise(scenario: "Scenario", old_mhz: Any) -> None:
    """For a user who has changed the band from `old_mhz`, and not the noise."""
    if scenario.bandwidth_mhz != old_mhz and isinstance(old_mhz, int | float) and old_mhz > 0:
        warn(
            f"noise_power_w does not follow the band. It is still that of {old_mhz:g} MHz, although bandwidth_mhz "
            f"is {scenario.bandwidth_mhz:g}. For the same receiver, set noise_power_w = "
            f"{scenario.noise_power_w * scenario.bandwidth_mhz / old_mhz:.5g}. To keep the old noise, pass "
            "noise_power_w as an argument or with --set."
        )


def _check_options(scenario: "Scenario") -> None:
    if scenario.fixed_elevation_deg is not None and scenario.is_fleet:
        raise InputError(
            f"fixed_elevation_deg is for one satellite, and this scenario has {scenario.n_satellites}. "
            "Set fixed_elevation_deg=None."
        )
    for field in ("start_time", "search_from"):
        if getattr(scenario, field) is not None:
            parse_time(getattr(scenario, field), field)
    least_slots = math.ceil(scenario.n_cells / scenario.all_beams)
    if scenario.revisit_slots is not None and scenario.revisit_slots < least_slots - 1:
        warn(
            f"{scenario.all_beams} beams cannot revisit {scenario.n_cells} cells within {scenario.revisit_ms:g} ms, "
            "so some will lose lock. The least revisit_ms that they can keep is "
            f"{(least_slots - 1) * scenario.slot_ms:g}."
        )
    if scenario.lifetime_ms is not None:
        _check_time_limit(scenario, "lifetime_ms", MAX_AGE_CYCLES * scenario.cycle_ms)
    if scenario.has_classes or scenario.realtime_deadline_ms != type(scenario).realtime_deadline_ms:
        _check_time_limit(scenario, "realtime_deadline_ms", MAX_DEADLINE_SLOTS * scenario.slot_ms)
    if scenario.reward == "loss" and not scenario._can_drop:
        warn(
            'With reward="loss" every reward is 0 here, because no bit can be dropped within an episode. Set '
            "buffer_packets, or a lifetime_ms or real-time deadline that is no longer than the episode."
        )


def _check_neighbours(scenario: "Scenario") -> None:
    if scenario.neighbours is not None and scenario.neighbours >= scenario.n_cells:
        raise InputError(
            f"neighbours ({scenario.neighbours}) must be less than n_cells ({scenario.n_cells}), because a cell is "
            "not its own neighbour. Lower it, or set neighbours=None to see all the gains."
        )


def _check_warmup(scenario: "Scenario") -> None:
    if scenario.warmup_slots >= scenario.episode_slots:
        raise InputError(
            f"warmup_slots ({scenario.warmup_slots:,}) leaves none of the episode's {scenario.episode_slots:,} "
            "slots for the metrics. Lower it, or raise episode_slots, which includes the warm-up."
        )
    if scenario.warmup_slots % scenario.cycle_slots:
        longer = ", and raise episode_slots above the warm-up" if scenario.episode_slots <= scenario.cycle_slots else ""
        warn(
            f"warmup_slots ({scenario.warmup_slots:,}) ends within a cycle, whose packets arrive at its start. The "
            f"metrics then count too little offered traffic. Use a multiple of {scenario.cycle_slots:,}{longer}."
        )


def _check_sweep(scenario: "Scenario") -> None:
    if scenario.sync_period_ms is None:
        return
    _check_multiple(scenario, "sync_period_ms", "slot_ms")
    if scenario.is_fleet:
        raise InputError(
            f"sync_period_ms is for one satellite, and this scenario has {scenario.n_satellites}. "
            "Set sync_period_ms=None."
        )
    if (n_counted := scenario.episode_slots - scenario.warmup_slots) < (scenario.sync_slots or 0):
        warn(
            f"The metrics cover {n_counted:,} slots, and a period of the sweep has {scenario.sync_slots:,}. A sink "
            "that is not swept in that time counts as not covered. If you need the coverage, raise episode_slots."
        )


def _check_time_limit(scenario: "Scenario", field: str, longest_ms: float) -> None:
    if not scenario.slot_ms <= getattr(scenario, field) <= longest_ms:
        raise InputError(f"{field} must be from one slot, {scenario.slot_ms:g}, to the limit of {longest_ms:g}.")


def _check_multiple(scenario: "Scenario", longer: str, shorter: str) -> None:
    long_ms, short_ms = getattr(scenario, longer), getattr(scenario, shorter)
    count = max(1, round(long_ms / short_ms))
    if not math.isclose(count * short_ms, long_ms, rel_tol=1e-9):
        raise InputError(
            f"{longer} ({long_ms:g}) must be a whole multiple of {shorter} ({short_ms:g}), "
            f"such as {count * short_ms:g}."
        )


def _check_size(scenario: "Scenario") -> None:
    if scenario.all_beams > MAX_ALL_BEAMS or scenario.n_satellites * scenario.n_cells > MAX_LINKS:
        raise InputError(
            f"The limits are {MAX_ALL_BEAMS} for n_satellites · n_beams and {MAX_LINKS:,} for n_satellites · "
            "n_cells. Lower one of them."
        )
    if scenario.sinks_file is None:
        source = "sinks_per_cell" if scenario.sinks_per_cell else "sink_density_per_m2"
        check_sink_count(
            round(scenario.n_cells * scenario.mean_sinks_per_cell), scenario.n_cells * scenario.n_satellites, source
        )
    if scenario.cell_radius_km * math.sqrt(scenario.n_cells) > MAX_REGION_RADIUS_KM:
        raise InputError(
            f"The cells would reach past the limit of {MAX_REGION_RADIUS_KM} km from the centre. "
            "Lower n_cells or cell_radius_km."
        )
    if scenario.pass_updates > MAX_GEOMETRY_UPDATES:
        raise InputError(
            f"The pass takes {scenario.pass_updates:,} geometry updates and the limit is "
            f"{MAX_GEOMETRY_UPDATES:,}. Raise update_ms, or lower pass_s or episode_slots."
        )


def _check_precoding(scenario: "Scenario") -> None:
    if scenario.precoding != "mmse":
        return
    own_patterns = [field for field in ("tx_pattern_file", "antenna") if getattr(scenario, field)]
    if own_patterns or scenario.tx_pattern == "s1528":
        source = own_patterns[0] if own_patterns else 'tx_pattern="s1528"'
        raise InputError(
            f'precoding="mmse" needs the sign of each of the antenna\'s lobes, and {source} gives only their power. '
            'Use tx_pattern="bessel" or "aperture" in its place, or precoding="steered".'
        )


def check_sink_count(n_sinks: int, n_cells: int, source: str) -> None:
    """Refuse a number of sinks whose gain table would not fit."""
    limit = min(MAX_SINKS, MAX_SINK_CELL_PAIRS // n_cells)
    if n_sinks > limit:
        raise InputError(
            f"{source} gives {n_sinks:,} sinks; with {n_cells} cells times satellites the limit is {limit:,}. "
            "Use fewer sinks or fewer cells."
        )
