"""One beam's link to the region's centre, step by step in decibels, and a warning if that link cannot work."""

import math
from typing import NamedTuple

import numpy as np

from bh_gym.errors import warn
from bh_gym.physics.antenna import Antenna
from bh_gym.physics.array import scan_loss_db
from bh_gym.physics.channel import Beams, Receivers, fill_gains, free_space_gain, pointing_gain
from bh_gym.physics.geometry import CORNER_DIRECTIONS, NEIGHBOUR_DIRECTIONS, Region, elevation_sine, to_earth
from bh_gym.physics.link import RateCurve
from bh_gym.physics.orbits.circular import LOW_ORBIT_KM
from bh_gym.physics.weather.air import air_loss_db, rain_noise_factor
from bh_gym.scenario import Scenario

_LOWEST_SNR_DB = -10.0  # about where the most robust modes of DVB-S2X stop working
_MEDIAN_RADII = 0.64  # half of a cell's area lies within this many cell radii of its centre


class LinkBudget(NamedTuple):
    """The link of one beam at equal power, while no other is lit. Losses are positive."""

    range_km: float
    power_dbw: float
    tx_gain_dbi: float
    scan_loss_db: float  # of an array that leans towards the region's centre
    free_space_loss_db: float
    other_loss_db: float
    air_loss_db: float
    rain_loss_db: float  # its mean
    rx_gain_dbi: float
    pointing_loss_db: float
    noise_dbw: float  # in the beam's part of the band
    rain_noise_db: float  # by how much the mean rain raises that
    # By how much the beam is weaker at other places than at the centre of its cell, each as a mean over six of them.
    median_sink_loss_db: float
    corner_loss_db: float
    next_cell_loss_db: float

    @property
    def eirp_dbw(self) -> float:
        """The power that an antenna without gain would need for the same signal."""
        return self.power_dbw + self.tx_gain_dbi - self.scan_loss_db

    @property
    def received_dbw(self) -> float:
        """The signal at a sink in the cell's centre."""
        weather_db = self.air_loss_db + self.rain_loss_db
        losses_db = self.free_space_loss_db + self.other_loss_db + weather_db + self.pointing_loss_db
        return self.eirp_dbw + self.rx_gain_dbi - losses_db

    @property
    def snr_db(self) -> float:
        """The SNR of that sink."""
        return self.received_dbw - self.noise_dbw - self.rain_noise_db


def link_budget(
    scenario: Scenario, region: Region, satellite_km: np.ndarray, antenna: Antenna, rain_db: float
) -> LinkBudget:
    """The budget while the satellite is at this Earth-fixed position."""
    centre_km, normal = to_earth(np.zeros((1, 2)), region)
    range_km = float(np.linalg.norm(satellite_km - centre_km))
    scan_db = scan_loss_db(satellite_km, centre_km[0], antenna.scan_loss_exponent) if antenna.is_array else 0.0

    def loss_db(places_in_radii: np.ndarray) -> float:
        sink_km, _ = to_earth(scenario.cell_radius_km * places_in_radii, region)
        gain, zeros = np.empty((len(sink_km), 1), np.float32), np.zeros(len(sink_km), np.int64)
        receivers = Receivers(sink_km, np.full((1, len(sink_km)), range_km**2), zeros)
        fill_gains(gain, antenna, satellite_km[None], Beams(zeros[:1], centre_km, zeros[:1]), receivers)
        return -_db(gain.mean()) - scan_db

    return LinkBudget(
        range_km=range_km,
        power_dbw=_db(scenario._equal_power_w),
        tx_gain_dbi=scenario.tx_gain_dbi,
        scan_loss_db=scan_db,
        free_space_loss_db=-_db(free_space_gain(scenario) / range_km**2),
        other_loss_db=scenario.other_loss_db,
        air_loss_db=air_loss_db(scenario, elevation_sine(satellite_km, centre_km, normal)).item(),
        rain_loss_db=rain_db,
        rx_gain_dbi=scenario.rx_gain_dbi,
        pointing_loss_db=-_db(pointing_gain(scenario)),
        noise_dbw=_db(scenario.noise_power_w / scenario.colours),
        rain_noise_db=_db(rain_noise_factor(scenario, rain_db)),
        median_sink_loss_db=loss_db(_MEDIAN_RADII * CORNER_DIRECTIONS),
        corner_loss_db=loss_db(CORNER_DIRECTIONS),
        next_cell_loss_db=loss_db(math.sqrt(3) * NEIGHBOUR_DIRECTIONS),
    )


def warn_of_weak_link(scenario: Scenario, budget: LinkBudget, curve: RateCurve, altitude_km: float) -> None:
    """Warn if the SNR is too low for any use, at the centre of a cell or for most of its sinks."""
    lowest_db = _db(curve.step_sinr[0]) if curve.stairs else _LOWEST_SNR_DB
    need = f"the lowest mode of {scenario.rate_model} needs" if curve.stairs else "a receiver needs about"
    details = "`bh-gym scenarios --link` shows the link budget."
    if budget.snr_db < lowest_db:
        example = "ntn-geo has a geostationary" if altitude_km > LOW_ORBIT_KM else "ntn-ka has a low-orbit"
        warn(
            f"A beam's SNR is only {budget.snr_db:.1f} dB at the centre of its cell, and {need} {lowest_db:.1f} dB, so "
            "little or nothing will be delivered. Check the altitude, the power, the antennas' gains and the losses. "
            f"The scenario {example} link that works. {details}"
        )
    elif scenario.sinks_file or scenario._steers:  # the typical sink is then elsewhere in the beam
        return
    elif (snr_db := budget.snr_db - budget.median_sink_loss_db) < lowest_db:
        warn(
            f"A beam's SNR falls from {budget.snr_db:.1f} dB at the centre of its cell to {snr_db:.1f} dB at a typical "
            f"sink, and {need} {lowest_db:.1f} dB. Lower cell_radius_km, widen the beam, or raise the power. {details}"
        )


def _db(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-40))
