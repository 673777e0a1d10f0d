"""The power stage's entry points: one for kernels, one for Python."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bh_gym.compute.jit import kernel_inline, kernel_small
from bh_gym.errors import InputError
from bh_gym.physics.link import RateCurve, rate_curve
from bh_gym.power.barrier import CONVERGED
from bh_gym.power.smooth import EQUAL_POWER_KEPT, optimise_smooth
from bh_gym.power.staircase import climb_staircase
from bh_gym.scenario import Scenario

STATUS_NAMES = ("converged", "iteration limit", "stalled", "equal power kept")
NOTHING = 1e-15  # a gain, or a backlog in Mbit, that is only rounding
_PAPER = Scenario()  # shared by all calls, because making a scenario takes longer than solving a slot


class PowerSolution(NamedTuple):
    """The result of `solve_power`.

    Attributes:
        power_w: The power of each lit beam, in watts.
        status: "converged", "iteration limit", "stalled" or "equal power kept". The powers are feasible in every case.
        newton_steps: How many Newton steps the solver took.
        trust_region_steps: How many steps it took where the problem was not convex.
    """

    power_w: np.ndarray
    status: str
    newton_steps: int
    trust_region_steps: int


@kernel_inline
def is_useful(own_gain: float, demand: float, cap: float, share: float, limit: float) -> bool:
    """Whether power would let a beam deliver anything."""
    return min(min(cap, demand), min(own_gain * share, limit)) > NOTHING


@kernel_small
def optimise_power(
    gain: np.ndarray,
    demand: np.ndarray,
    cap: np.ndarray,
    share: np.ndarray,
    limit: np.ndarray,
    n_lit: int,
    budget: float,
    curve: RateCurve,
    stairs: RateCurve | None,
    power: np.ndarray,
) -> tuple[int, int, int]:
    """min Σ (R_k − demand_k)² subject to Σ p ≤ budget, 0 ≤ p_k ≤ limit_k and R_k ≤ cap_k, over `n_lit` beams.

    `gain` (K, K) is over the noise, and `demand` and `cap` (K,) are in Mbit. `power` (K,) is filled in units of
    P_max / K, which are also those of `limit` (K,). A limit may be infinite. R_k is the rate times the `share` (K,) of
    the slot that the beam keeps. `stairs` is `curve.stairs`: where it is None, their search is not even compiled.
    Returns the status and the counts of Newton and trust-region steps.
    """
    useful, size = np.empty(n_lit, np.int64), 0
    for k in range(n_lit):
        power[k] = 0.0
        if is_useful(gain[k, k], demand[k], cap[k], share[k], limit[k]):
            useful[size] = k
            size += 1
    if size == 0:
        return CONVERGED, 0, 0
    gains, demands, caps, powers = np.empty((size, size)), np.empty(size), np.empty(size), np.empty(size)
    shares, limits = np.empty(size), np.empty(size)
    for i in range(size):
        k = useful[i]
        demands[i], caps[i], shares[i], limits[i] = demand[k], cap[k], share[k], limit[k]
        for j in range(size):
            gains[i, j] = gain[k, useful[j]]
    status, newton_steps, fallback_steps = optimise_smooth(gains, demands, caps, shares, limits, budget, curve, powers)
    if stairs is not None:
        has_climbed = climb_staircase(gains, demands, caps, shares, limits, budget, stairs, powers)
        status = status if has_climbed else EQUAL_POWER_KEPT
    for i in range(size):
        power[useful[i]] = min(powers[i], limits[i])  # the solvers keep to the limits, but for rounding
    return status, newton_steps, fallback_steps


def solve_power(
    gain: ArrayLike, demand: ArrayLike, sink_demand: ArrayLike, scenario: Scenario | None = None
) -> PowerSolution:
    """Split a satellite's power among L lit cells, as the env does with `power="optimized"`.

    It minimizes Σ (R_k − demand_k)², where R_k is the Mbit that beam k delivers. This is the paper's eq. 14. No beam
    delivers more than its sink has queued, and the powers add up to at most `max_power_w`. None is more than
    `max_beam_power_w`, if the scenario sets that.

    Args:
        gain: Shape (L, L). The rows and columns of the observation's `gain` for the lit cells.
        demand: Shape (L,). The demands of those cells, in Mbit.
        sink_demand: Shape (L,). The backlogs of their served sinks, in Mbit.
        scenario: It gives the power, the band and the rate model, and its `n_beams` limits L. The default is the
            paper's.
    """
    scenario = scenario or _PAPER
    gains, demands, caps = (np.array(values, dtype=float, order="C") for values in (gain, demand, sink_demand))
    n_lit = demands.size
    if (gains.shape, demands.shape, caps.shape) != (
        (n_lit, n_lit),
        (n_lit,),
        (n_lit,),
    ) or n_lit > scenario.n_beams:
        raise InputError(
            f"gain, demand and sink_demand need shapes (L, L), (L,) and (L,) with L at most {scenario.n_beams}, "
            f"not {gains.shape}, {demands.shape} and {caps.shape}. Pass the lit cells only."
        )
    if not all(np.all(np.isfinite(values) & (values >= 0)) for values in (gains, demands, caps)):
        raise InputError("gain, demand and sink_demand must be finite and not negative.")
    limits_w = np.full(n_lit, scenario.max_beam_power_w or np.inf)
    return solve_checked(gains, demands, caps, np.ones(n_lit), limits_w, scenario)


def solve_checked(
    gains: np.ndarray,
    demands: np.ndarray,
    caps: np.ndarray,
    shares: np.ndarray,
    limits_w: np.ndarray,
    scenario: Scenario,
) -> PowerSolution:
    """`solve_power` for float arrays that fit each other. Each beam has its own share of the slot and its own limit."""
    n_lit = len(demands)
    power, curve = np.empty(n_lit), rate_curve(scenario)
    limits = limits_w * (scenario.n_beams / scenario.max_power_w)
    status, *steps = optimise_power(
        gains, demands, caps, shares, limits, n_lit, float(scenario.n_beams), curve, curve.stairs, power
    )
    power_w = np.minimum(power * scenario.max_power_w / scenario.n_beams, limits_w)  # against rounding
    return PowerSolution(power_w, STATUS_NAMES[status], *steps)
