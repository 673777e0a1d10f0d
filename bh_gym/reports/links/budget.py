"""A scenario's link budget as a table."""

import math

import numpy as np

from bh_gym.engine.world import World
from bh_gym.physics.link import lone_rates_mbit, modcod_name
from bh_gym.physics.weather.air import noise_temperature_k


def budget_rows(world: World) -> list[list[str]]:
    """Each step from the power to the rate, with what it follows from, its value and its unit."""
    scenario, budget = world.scenario, world.link_budget
    band_mhz = scenario.bandwidth_mhz / scenario.colours
    kelvin = noise_temperature_k(scenario)
    path = f"{budget.range_km:,.0f} km at {scenario.frequency_ghz:g} GHz"
    power_field = "max_beam_power_w" if scenario._equal_power_w < world.unit_w else "max_power_w / n_beams"
    lines = [
        ("Power of a beam", f"{power_field} = {scenario._equal_power_w:.4g} W", budget.power_dbw, "dBW"),
        ("+ Gain of the satellite's antenna", "tx_gain_dbi", budget.tx_gain_dbi, "dBi"),
        *[("− Scan loss", "scan_loss_exponent", budget.scan_loss_db, "dB")] * world.antenna.is_array,
        ("= Radiated power (EIRP)", "", budget.eirp_dbw, "dBW"),
        ("− Free-space loss", path, budget.free_space_loss_db, "dB"),
        ("− Other losses", "other_loss_db", budget.other_loss_db, "dB"),
        ("− Air", "air_loss_db / sin(elevation)", budget.air_loss_db, "dB"),
        ("− Rain", "the mean loss to rain", budget.rain_loss_db, "dB"),
        ("+ Gain of the sink's antenna", "rx_gain_dbi", budget.rx_gain_dbi, "dBi"),
        ("− Pointing loss", "pointing_error_deg", budget.pointing_loss_db, "dB"),
        ("= Received power", "", budget.received_dbw, "dBW"),
        ("− Noise power", f"noise_power_w, which is {kelvin:,.0f} K over {band_mhz:.4g} MHz", budget.noise_dbw, "dBW"),
        ("− Noise of the rain", "rain_noise", budget.rain_noise_db, "dB"),
        ("= SNR at the cell's centre", "", budget.snr_db, "dB"),
        _rate_line(world, budget.snr_db),
        ("SNR at the cell's corners", "the antenna's pattern", budget.snr_db - budget.corner_loss_db, "dB"),
        _rate_line(world, budget.snr_db - budget.corner_loss_db),
        (
            "SNR in the next cells' centres",
            "interference to a neighbouring cell",
            budget.snr_db - budget.next_cell_loss_db,
            "dB",
        ),
    ]
    return [
        [step, source, "-" if math.isnan(value) else f"{round(value, 2) + 0.0:,.2f}", unit]
        for step, source, value, unit in lines
    ]


def _rate_line(world: World, snr_db: float) -> tuple[str, str, float, str]:
    scenario, snr = world.scenario, 10 ** (snr_db / 10)
    if obstacle := _obstacle(world):
        return "Rate at that SNR", f"no service {obstacle}", math.nan, ""
    if world.curve.stairs:
        source = modcod_name(snr, world.curve, scenario.rate_model) or f"too weak for {scenario.rate_model}"
    else:
        source = f"Shannon's {math.log2(1 + snr):.3g} bit/s/Hz"
    mbps = lone_rates_mbit(np.array([snr]), world.curve).item() / scenario.slot_ms * 1e3
    value, unit = (mbps * 1e3, "kbps") if 0 < mbps < 1 else (mbps, "Mbps")
    return "Rate at that SNR", source, value, unit


def _obstacle(world: World) -> str:
    """Why the satellite cannot serve the region's centre, if it cannot."""
    if world.is_too_low:
        return "below min_elevation_deg"
    is_barred = world.centre_sight.is_near_arc(world.tracks_km[world.budget_update, 0])
    return "within geo_avoidance_deg of the arc" if is_barred.item() else ""
