"""Antenna patterns, as linear gain over the peak's against the angle from boresight."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import j0, j1, jv

from bh_gym.compute.jit import kernel_inline
from bh_gym.errors import InputError, warn
from bh_gym.inputs.patterns import read_pattern
from bh_gym.inputs.patterns.cuts import NULL_DB
from bh_gym.inputs.patterns.shape import OFF_PEAK_DB
from bh_gym.physics.own_models import checked_amounts
from bh_gym.scenario import Scenario
from bh_gym.scenario.paths import input_path

HALF_POWER_U = 2.07123
_APERTURE_HALF_POWER_X = 1.6163
_LEAST_STABLE_U = 3.0  # below this, the recurrence for J₃ loses digits
_S1528_CROSSING_DB, _S1528_CROSSING_ANGLES = -6.75, 1.5  # L_s and Y / ψ_b for a low orbit
_TABLE_POINTS_PER_U = 256  # keeps the interpolated Bessel pattern within 1e-6 of the exact one
_OWN_TABLE_POINTS = 2**15  # a step of 0.002° near boresight; more would leave the cache
# Published gains and widths are rounded, so half a decibel too much gives no warning.
_MOST_RADIATED_SHARE = 10 ** (0.5 / 10)


class Antenna(NamedTuple):
    """The satellite's antenna."""

    table: np.ndarray  # see `amplitude_table`; for an array, its second half goes on from sin θ = 1 to 2
    is_array: bool
    scan_loss_exponent: float


def _bessel_amplitude(relative_sine: np.ndarray) -> np.ndarray:
    """Eqs. 3 and 4: J₁(u) / 2u + 36 J₃(u) / u³, with u = 2.07123 sin θ / sin θ_3dB."""
    u = np.maximum(np.abs(HALF_POWER_U * relative_sine), 1e-8)
    first, is_small = j1(u), u < _LEAST_STABLE_U
    third = np.array((8 / u**2 - 1) * first - 4 / u * j0(u))  # by the recurrence, which is far faster than `jv`
    third[is_small] = jv(3, u[is_small])
    return first / (2 * u) + 36 * third / u**3


def _aperture_amplitude(relative_sine: np.ndarray) -> np.ndarray:
    """3GPP TR 38.811 §6.4.1: 2 J₁(x) / x, with x = ka · sin θ = 1.6163 sin θ / sin θ_3dB."""
    x = np.maximum(np.abs(_APERTURE_HALF_POWER_X * relative_sine), 1e-8)
    return 2 * j1(x) / x


_AMPLITUDES: dict[str, Callable[..., np.ndarray]] = {
    "bessel": _bessel_amplitude,
    "aperture": _aperture_amplitude,
    "isotropic": np.ones_like,
}


def pattern(angle_deg: float | np.ndarray, half_power_deg: float, name: str = "bessel") -> np.ndarray:
    """G(θ) / G_max of the paper's pattern, a circular aperture, or an isotropic antenna."""
    return _AMPLITUDES[name](np.sin(np.radians(angle_deg)) / math.sin(math.radians(half_power_deg))) ** 2


def s1528_pattern(angle_deg: np.ndarray, half_power_deg: float, peak_dbi: float) -> np.ndarray:
    """ITU-R S.1528 §1.3 for a low orbit: −3 (ψ / ψ_b)² dB up to Y, then L_s − 25 log(ψ / Y) down to 0 dBi."""
    relative = np.abs(angle_deg) / half_power_deg
    beyond = np.maximum(relative / _S1528_CROSSING_ANGLES, 1)
    side_db = np.maximum(_S1528_CROSSING_DB - 25 * np.log10(beyond), min(-peak_dbi, _S1528_CROSSING_DB))
    return 10 ** (np.where(beyond > 1, side_db, -3 * relative**2) / 10)


def antenna_of(scenario: Scenario) -> Antenna:
    """Two direction cosines can be up to 2 apart. A formula holds that far, and any other pattern stays as at 90°."""
    table, is_array = amplitude_table(scenario).astype(float), scenario.tx_steering == "array"
    steps = len(table) // 2 - 1
    if is_array and _has_formula(scenario):
        sines = np.arange(len(table)) / steps
        table = _AMPLITUDES[scenario.tx_pattern](sines / math.sin(math.radians(scenario.tx_half_power_deg)))
    elif is_array:
        table[steps:] = table[steps]
    return Antenna(table, is_array, scenario.scan_loss_exponent)


def _has_formula(scenario: Scenario) -> bool:
    return not (scenario.antenna or scenario.tx_pattern_file) and scenario.tx_pattern in _AMPLITUDES


def radiated_share(scenario: Scenario, antenna: Antenna) -> float:
    """The share of its power that a beam straight down sends into the half of the sky that it faces.

    It is the mean of the gain over all directions, so no real antenna has more than 1.
    """
    steps = len(antenna.table) // 2 - 1
    cosines = np.sqrt(1 - (np.arange(steps + 1) / steps) ** 2)
    gain = antenna.table[: steps + 1] ** 2 * cosines ** (antenna.scan_loss_exponent * antenna.is_array)
    return 10 ** (scenario.tx_gain_dbi / 10) * float((gain[1:] + gain[:-1]) @ -np.diff(cosines)) / 4


def warn_of_impossible_gain(scenario: Scenario, antenna: Antenna) -> None:
    """Warn if the beam is too wide for its peak gain. S.1528 is exempt, as it is only an upper limit on patterns."""
    is_limit = scenario.tx_pattern == "s1528" and not (scenario.antenna or scenario.tx_pattern_file)
    if not is_limit and (share := radiated_share(scenario, antenna)) > _MOST_RADIATED_SHARE:
        most_dbi = math.floor(10 * scenario.tx_gain_dbi - 100 * math.log10(share)) / 10
        warn(
            f"A beam this wide cannot have a peak gain of {scenario.tx_gain_dbi:g} dBi, since it would radiate "
            f"{100 * share:,.0f} % of its power. Lower tx_gain_dbi to {most_dbi:g} or less, or narrow the beam."
        )


def amplitude_table(scenario: Scenario) -> np.ndarray:
    """The root of the satellite's pattern at even steps of sin θ up to 90°, of 2 − sin θ beyond, and one step more."""
    if scenario.antenna:
        function = scenario.antenna
        gain = checked_amounts("antenna", function, _on_arrays(function), 2 * _OWN_TABLE_POINTS + 2)
        if not gain.any():
            raise InputError("The antenna function gives 0 at every angle. Return linear gains.")
        if gain[0] < gain.max() * 10 ** (-OFF_PEAK_DB / 10):
            warn(
                f"The antenna function has its peak at {_table_angles_deg(_OWN_TABLE_POINTS)[gain.argmax()]:.3g}°. "
                "The angle 0° points at the cell's centre, so the peak misses the cell. Unless you mean that, measure "
                "the angles from the peak, and return gains rather than losses."
            )
        return np.sqrt(gain / gain.max())
    if scenario.tx_pattern_file:
        return _measured_table(*read_pattern(input_path(scenario.tx_pattern_file)))
    return _named_table(scenario.tx_pattern, scenario.tx_half_power_deg, scenario.tx_gain_dbi)


def _measured_table(angle_deg: np.ndarray, gain_db: np.ndarray) -> np.ndarray:
    """The `amplitude_table` of a pattern from a file.

    Gains are interpolated in dB. Beside a null, that would leave almost no gain up to the next angle, so there the
    amplitude is interpolated instead.
    """
    interpolated = functools.partial(np.interp, _table_angles_deg(_OWN_TABLE_POINTS), angle_deg)
    is_beside_null = interpolated(gain_db == NULL_DB) > 0
    return np.where(is_beside_null, interpolated(10 ** (gain_db / 20)), 10 ** (interpolated(gain_db) / 20))


def _on_arrays(function: Callable[..., np.ndarray]) -> Callable[[], object]:
    def gains() -> object:
        try:
            return function(_table_angles_deg(_OWN_TABLE_POINTS))
        except (TypeError, ValueError):  # it is written for one angle, with `math` or an `if`
            return [function(angle) for angle in _table_angles_deg(_OWN_TABLE_POINTS).tolist()]

    return gains


def _table_sines(steps: int) -> np.ndarray:
    return np.abs(steps - np.abs(np.arange(2 * steps + 2) - steps)) / steps


def _table_angles_deg(steps: int) -> np.ndarray:
    front_deg = np.degrees(np.arcsin(_table_sines(steps)))
    return np.where(np.arange(len(front_deg)) > steps, 180 - front_deg, front_deg)


@functools.lru_cache(maxsize=8)
def _named_table(name: str, half_power_deg: float, peak_dbi: float) -> np.ndarray:
    half_power_sine = math.sin(math.radians(half_power_deg))
    steps = math.ceil(HALF_POWER_U / half_power_sine * _TABLE_POINTS_PER_U)
    if name == "s1528":
        return np.sqrt(s1528_pattern(_table_angles_deg(steps), half_power_deg, peak_dbi))
    front = _AMPLITUDES[name](np.arange(steps + 1) / steps / half_power_sine)
    return np.concatenate([front, front[-2::-1], front[:1]])


@kernel_inline
def table_position(place: float, table: np.ndarray) -> tuple[np.int32, float]:
    """The step of an `amplitude_table`, and the share of the way to the next.

    `place` is sin θ, or for a dish 2 − sin θ beyond 90°.
    """
    position = place * (len(table) // 2 - 1)
    return np.int32(position), position - np.int32(position)


@kernel_inline
def tabulated_amplitude(table: np.ndarray, step: np.uint32, share: float) -> float:
    """The root of G(θ) / G_max at a `table_position`."""
    below, above = table[np.uint64(step)], table[np.uint64(step) + np.uint64(1)]
    return below + share * (above - below)
