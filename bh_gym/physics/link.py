"""SINR (eq. 5), the rate it buys (eq. 6), and what that rate does to the SOD. The rate models live only here."""

import math
from typing import NamedTuple

import numpy as np

from bh_gym.compute.jit import kernel, kernel_inline
from bh_gym.physics.modcods import MODCODS
from bh_gym.scenario import Scenario


class RateCurve(NamedTuple):
    """Mbit per slot against SINR: mbit_per_nat · ln(1 + SINR / gap), or a staircase if it has steps.

    For a staircase the smooth curve is a fit, from which the power stage starts.
    """

    mbit_per_nat: float
    gap: float
    step_sinr: np.ndarray  # (M,) rising thresholds, linear
    step_mbit: np.ndarray  # (M + 1,) the rate once that many thresholds are met

    @property
    def stairs(self) -> "RateCurve | None":
        """The curve if it has steps."""
        return self if len(self.step_sinr) else None

    def smooth_mbit(self, sinr: float) -> float:
        """The rate on the smooth curve, whether or not there are steps."""
        return self.mbit_per_nat * math.log1p(sinr / self.gap)


def shannon_bits_per_hz(sinr: np.ndarray) -> np.ndarray:
    """log₂(1 + SINR). Scalings use it under every rate model, because a staircase is 0 below its first step."""
    return np.log2(1 + sinr)


def rate_curve(scenario: Scenario) -> RateCurve:
    """Shannon's curve, or DVB: B / (1 + roll-off) symbols a second, with Es/N0 = SINR less the margin."""
    if scenario.rate_model == "shannon":
        return RateCurve(scenario.slot_mbit / math.log(2), 1.0, np.empty(0), np.zeros(1))
    _, bits_per_symbol, esn0_db = zip(*MODCODS[scenario.rate_model], strict=True)
    step_sinr = 10 ** ((np.array(esn0_db) + scenario.margin_db) / 10)
    step_mbit = np.array([0, *bits_per_symbol]) * scenario.slot_mbit / (1 + scenario.roll_off)
    # Least squares through the corners of the steps, where optimized power puts every beam.
    gaps = step_sinr[0] * np.geomspace(1, 4, 100)
    nats = np.log1p(step_sinr / gaps[:, None])
    slopes = nats @ step_mbit[1:] / np.square(nats).sum(axis=1)
    best = np.square(slopes[:, None] * nats - step_mbit[1:]).sum(axis=1).argmin()
    return RateCurve(float(slopes[best]), float(gaps[best]), step_sinr, step_mbit)


def modcod_name(sinr: float, curve: RateCurve, rate_model: str) -> str | None:
    """The MODCOD that this SINR buys; None below the lowest, or on Shannon's curve."""
    steps = int(np.searchsorted(curve.step_sinr, sinr, side="right"))
    return MODCODS[rate_model][steps - 1].name if steps else None


@kernel_inline
def steps_met(sinr: float, step_sinr: np.ndarray) -> int:
    """How many of the rising thresholds are at or below `sinr`."""
    count = 0
    for step in range(len(step_sinr)):
        count += step_sinr[step] <= sinr
    return count


@kernel_inline
def rate_mbit(sinr: float, curve: RateCurve) -> float:
    """R = B · T_b · log₂(1 + SINR) in Mbit per slot, or the staircase's step."""
    if len(curve.step_sinr):
        return curve.step_mbit[steps_met(sinr, curve.step_sinr)]
    return curve.mbit_per_nat * math.log(1 + sinr)


@kernel
def lone_rates_mbit(snr: np.ndarray, curve: RateCurve) -> np.ndarray:
    """`rate_mbit` for each of a vector of SNRs."""
    rates = np.empty(len(snr))
    for i in range(len(snr)):
        rates[i] = rate_mbit(snr[i], curve)
    return rates


@kernel_inline
def beam_sinr(gain: np.ndarray, power: np.ndarray, beam: int, n_lit: int) -> float:
    """SINR_k = p_k g_kk / (1 + Σ_{l≠k} p_l g_kl) among the first `n_lit` beams.

    `gain` (K, K) is over the noise, and `power` (K,) is in units of P_max / K.
    """
    interference = 1.0
    for other in range(beam):
        interference += power[other] * gain[beam, other]
    for other in range(beam + 1, n_lit):
        interference += power[other] * gain[beam, other]
    return power[beam] * gain[beam, beam] / interference


@kernel_inline
def sod_change(rate: float, demand: float) -> float:
    """(R − R̂)² − R̂²: one cell's term of eq. 12, free of the large constant R̂²."""
    return rate * (rate - 2 * demand)
