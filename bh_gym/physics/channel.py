"""Channel gains (eq. 2), as the SNR that a beam of P_max / K would give."""

import math
from typing import NamedTuple

import numpy as np

from bh_gym.compute.jit import kernel, kernel_simd
from bh_gym.compute.memory import copy_into
from bh_gym.compute.quick import quick_sum
from bh_gym.physics.antenna import Antenna, pattern, table_position, tabulated_amplitude
from bh_gym.physics.array import in_plane
from bh_gym.scenario import Scenario

LIGHT_SPEED_KM_PER_S = 299_792.458
# The three rings of cells around a cell. Code that works on neighbours takes this many if it is given no number.
USUAL_NEIGHBOURS = 36


class Beams(NamedTuple):
    """L beams. Those of one satellite are computed together, so it is fastest to list them in a row."""

    satellite: np.ndarray  # (L,) int64, a row of `satellites_km`
    aim_km: np.ndarray  # (L, 3) the place at which each points
    colour: np.ndarray  # (L,) int64, its part of the band


class Receivers(NamedTuple):
    """S places that listen, such as sinks."""

    place_km: np.ndarray  # (S, 3)
    snr_at_one_km: np.ndarray  # (M, S) from each satellite, on a beam's axis and after rain; 0 if it is out of view
    colour: np.ndarray  # (S,) int64


class NearGains(NamedTuple):
    """The float32 gains of some sinks, of which only those from the J nearest cells are kept apart."""

    own: np.ndarray  # (sinks,) from a beam on the sink's own cell
    neighbour: np.ndarray  # (sinks, J) from a beam on each neighbour of that cell
    far: np.ndarray  # (sinks,) the sum over all the other cells


def free_space_gain(scenario: Scenario) -> float:
    """(c / 4πfd)² at a range d of 1 km."""
    return (LIGHT_SPEED_KM_PER_S / (4 * math.pi * scenario.frequency_ghz * 1e9)) ** 2


def pointing_gain(scenario: Scenario) -> float:
    """The gain of a sink's antenna towards its satellite, over its peak."""
    return float(pattern(scenario.pointing_error_deg, scenario.rx_half_power_deg, scenario.rx_pattern))


def snr_at_one_km(scenario: Scenario) -> float:
    """P_max/K · G_T(0) · G_R(φ) · PL / P_N at a range of 1 km, with PL = (c / 4πfd)² / PL_o."""
    gain_db = scenario.tx_gain_dbi + scenario.rx_gain_dbi - scenario.other_loss_db
    free_space, pointing = free_space_gain(scenario), pointing_gain(scenario)
    beam_w = scenario.max_power_w / scenario.n_beams
    return beam_w * 10 ** (gain_db / 10) * pointing * free_space / (scenario.noise_power_w / scenario.colours)


@kernel_simd
def fill_gains(
    gain: np.ndarray,
    antenna: Antenna,
    satellites_km: np.ndarray,
    beams: Beams,
    receivers: Receivers,
    as_roots: bool = False,
) -> None:
    """Turn places into gains. The tables of all gains, the lit beams and the link budget all use this one function.

        gain[s, b] = snr_at_one_km[a, s] · G(θ) / d²

    is the SNR at receiver s from beam b at P_max / K, where a is the beam's satellite. The receiver is d km from that
    satellite, and θ off the beam's axis. G is the antenna's pattern, over its peak. A beam of another colour
    than the receiver's gives 0. `gain` is float32 with at least S rows and L columns, and `satellites_km` is (M, 3).
    All places are Earth-fixed.

    For an array, sin θ is the distance between the direction cosines of the beam and of the receiver. The gain is also
    multiplied by the scan loss, which is a power of the cosine of the receiver's angle from straight down.

    With `as_roots`, each entry is the gain's square root, with the sign of the pattern's lobe. Mixed beams add up so.
    """
    antenna_table = antenna.table
    n_beams, aim_km, colour, place_km = len(beams.satellite), beams.aim_km, beams.colour, receivers.place_km
    boresight, share, amplitude = np.empty((3, n_beams)), np.empty(n_beams), np.empty(n_beams)
    step, stop = np.empty(n_beams, np.uint32), 0
    while stop < n_beams:  # take the next run of beams that belong to one satellite
        first, satellite = stop, beams.satellite[stop]
        satellite_km = satellites_km[satellite]
        while stop < n_beams and beams.satellite[stop] == satellite:
            range_squared = 0.0
            for i in range(3):
                range_squared += (aim_km[stop, i] - satellite_km[i]) ** 2
            for i in range(3):
                boresight[i, stop - first] = (aim_km[stop, i] - satellite_km[i]) / math.sqrt(range_squared)
            stop += 1
        n_run, run_colour = stop - first, colour[first:stop]
        for b in range(n_run if antenna.is_array else 0):
            aim, _ = in_plane(boresight[0, b], boresight[1, b], boresight[2, b], satellite_km)
            boresight[0, b], boresight[1, b], boresight[2, b] = aim
        for s in range(len(place_km)):
            x, y, z = (
                place_km[s, 0] - satellite_km[0],
                place_km[s, 1] - satellite_km[1],
                place_km[s, 2] - satellite_km[2],
            )
            inverse_square = 1 / (x * x + y * y + z * z)
            peak, own = receivers.snr_at_one_km[satellite, s] * inverse_square, receivers.colour[s]
            if antenna.is_array:
                inverse = math.sqrt(inverse_square)
                (x, y, z), cosine = in_plane(x * inverse, y * inverse, z * inverse, satellite_km)
                peak *= abs(cosine) ** antenna.scan_loss_exponent
                for b in range(n_run):
                    apart = (x - boresight[0, b]) ** 2 + (y - boresight[1, b]) ** 2 + (z - boresight[2, b]) ** 2
                    step[b], share[b] = table_position(math.sqrt(apart), antenna_table)
            else:
                for b in range(n_run):
                    along = x * boresight[0, b] + y * boresight[1, b] + z * boresight[2, b]
                    sine = math.sqrt(abs(1 - along * along * inverse_square))
                    step[b], share[b] = table_position(sine if along >= 0 else 2 - sine, antenna_table)
            for b in range(n_run):  # this loop cannot be vectorised, so it is kept apart from the two that can
                amplitude[b] = tabulated_amplitude(antenna_table, step[b], share[b])
            heard = gain[s, first:stop]
            for b in range(n_run):
                heard[b] = peak * (amplitude[b] * amplitude[b]) * (run_colour[b] == own)
            for b in range(n_run if as_roots else 0):
                heard[b] = math.copysign(math.sqrt(heard[b]), amplitude[b])


def peak_gains(antenna: Antenna, satellite_km: np.ndarray, places_km: np.ndarray) -> np.ndarray:
    """What `fill_gains` gives at each place (P, 3) from a beam that points exactly there, if `snr_at_one_km` is 1."""
    towards = places_km - satellite_km
    range_km = np.linalg.norm(towards, axis=1)
    cosine = np.abs(towards @ satellite_km) / (range_km * np.linalg.norm(satellite_km))
    return cosine ** (antenna.scan_loss_exponent * antenna.is_array) / range_km**2


@kernel
def split_gains(gain: np.ndarray, sink_cell: np.ndarray, neighbours: np.ndarray, parts: NearGains) -> None:
    """Fill `parts` from `gain` (sinks, N), for as many sinks as `sink_cell` lists. `neighbours` is (N, J)."""
    rest = np.empty(gain.shape[1], np.float32)
    for sink in range(len(sink_cell)):
        cell = sink_cell[sink]
        copy_into(rest, gain[sink])
        parts.own[sink], rest[cell] = rest[cell], 0.0
        for place, neighbour in enumerate(neighbours[cell]):
            parts.neighbour[sink, place], rest[neighbour] = rest[neighbour], 0.0
        parts.far[sink] = quick_sum(rest)


def rejection(scenario: Scenario, satellites_km: np.ndarray, sink_km: np.ndarray) -> np.ndarray:
    """(S, M, M): entry s, a, b is sink s's gain towards satellite b when it points at a, over that towards a."""
    towards = satellites_km - sink_km[:, None]
    towards /= np.linalg.norm(towards, axis=-1, keepdims=True)
    first, second = np.triu_indices(len(satellites_km), 1)
    # The patterns hold up to 90°, and their value there stands for all that lies behind.
    apart_deg = np.degrees(np.arccos(np.vecdot(towards[:, first], towards[:, second]).clip(0, 1)))
    relative = np.ones((len(sink_km), len(satellites_km), len(satellites_km)))
    sideways = pattern(apart_deg, scenario.rx_half_power_deg, scenario.rx_pattern)
    relative[:, first, second] = relative[:, second, first] = sideways / max(pointing_gain(scenario), 1e-12)
    return relative
