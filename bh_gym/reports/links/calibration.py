"""The system-level calibration of 3GPP TR 38.821 §6.1.1.2, computed with the simulator's channel."""

from typing import Any, NamedTuple

import numpy as np

from bh_gym.errors import InputError
from bh_gym.physics.antenna import antenna_of
from bh_gym.physics.channel import Beams, Receivers, fill_gains, snr_at_one_km
from bh_gym.physics.geometry import EARTH_RADIUS_KM, grid_colours, scatter_in_hexagons, spiral_centres_km
from bh_gym.scenario.loading import load_scenario

PERCENTS = (5, 50, 95)
MEASURES = {"coupling_loss_db": "Coupling loss", "sir_db": "SIR", "sinr_db": "SINR"}
_INNER_BEAMS, _USERS_PER_BEAM = 19, 1000


class Case(NamedTuple):
    """A row of Table 6.1.1.2-1, as read from a secondary copy."""

    scenario: str
    colours: int
    shadowing_db: float  # its standard deviation
    published: dict[str, tuple[float, float, float]]  # at PERCENTS


_KA, _S = {"coupling_loss_db": (96.2, 97.5, 98.9)}, {"coupling_loss_db": (123.7, 125.3, 127.0)}
CASES = {
    6: Case("ntn-ka", 1, 0.4, _KA | {"sir_db": (-3.0, -1.1, 1.1), "sinr_db": (-3.2, -1.2, 0.8)}),
    7: Case("ntn-ka", 3, 0.4, _KA | {"sir_db": (8.3, 9.0, 9.2), "sinr_db": (6.6, 7.6, 7.8)}),
    9: Case("ntn-s", 1, 0.72, _S | {"sinr_db": (-3.1, -1.1, 1.0)}),
    10: Case("ntn-s", 3, 0.72, _S | {"sinr_db": (7.3, 8.2, 8.5)}),
}


def _on_ground_km(sines: np.ndarray, altitude_km: float) -> np.ndarray:
    """Where directions (P, 2), as sines from the nadir of a satellite on the z axis, meet the Earth."""
    height_km, off_nadir = EARTH_RADIUS_KM + altitude_km, np.square(sines).sum(axis=1)
    room_km2 = EARTH_RADIUS_KM**2 - height_km**2 * off_nadir
    if room_km2.min() <= 0:
        raise InputError("The outer beams would miss the Earth. Lower tx_half_power_deg or altitude_km.")
    down = np.sqrt(1 - off_nadir)
    range_km = height_km * down - np.sqrt(room_km2)
    return np.column_stack([sines * range_km[:, None], height_km - down * range_km])


def sample(case: Case, seed: int = 0, **fields: Any) -> dict[str, np.ndarray]:
    """Each of `MEASURES` for users of the inner beams, with all beams lit. `fields` replace the scenario's."""
    scenario, rng = load_scenario(case.scenario, **{"colours": case.colours} | fields), np.random.default_rng(seed)
    radius = float(np.sin(np.radians(scenario.tx_half_power_deg)))
    beams = spiral_centres_km(61 if scenario.colours == 1 else 127, radius)
    beam = np.arange(_INNER_BEAMS).repeat(_USERS_PER_BEAM)
    users = scatter_in_hexagons(beams, beam, radius, rng.random((len(beam), 3)))
    # The standard fixes the power per hertz, so a beam on a part of the band has that part of the power.
    snr = np.full((1, len(beam)), snr_at_one_km(scenario) / scenario.colours)
    gain = np.empty((len(beam), len(beams)), np.float32)
    satellites_km = np.array([[0, 0, EARTH_RADIUS_KM + scenario.altitude_km]])
    cell_km, user_km = (_on_ground_km(sines, scenario.altitude_km) for sines in (beams, users))
    colour = grid_colours(beams, radius, scenario.colours)
    lit = Beams(np.zeros(len(beams), np.int64), cell_km, colour)
    fill_gains(gain, antenna_of(scenario), satellites_km, lit, Receivers(user_km, snr, colour[beam]))

    heard = gain * 10 ** (rng.normal(0, case.shadowing_db, (len(beam), 1)) / 10)
    signal = heard[np.arange(len(beam)), beam]
    interference = heard.sum(axis=1) - signal
    sent = scenario.max_power_w / scenario.n_beams / scenario.noise_power_w
    ratios = sent / signal, signal / interference, signal / (1 + interference)
    return {name: 10 * np.log10(ratio) for name, ratio in zip(MEASURES, ratios, strict=True)}
