"""Eq. 14 for a staircase of MODCODs: a search over each beam's step, from the interior point's answer.

Steps fix SINR targets γ, and the least power that meets them solves (I − diag(γ) C) p = γ / g,
with g the own gains and C the cross gains over them. One beam's change of step alters one row,
so its cost in power follows from the inverse in O(1).
"""

import math
from typing import NamedTuple

import numpy as np

from bh_gym.compute.jit import kernel, kernel_inline, kernel_noalloc
from bh_gym.compute.memory import copy_into
from bh_gym.physics.link import RateCurve, beam_sinr, sod_change, steps_met
from bh_gym.power.linalg import invert_m_matrix

HEADROOM = 1 + 1e-6  # keeps a beam above its threshold when gains are rounded to float32
_REACH = 3  # a move lowers one beam and raises another, each by this many steps at most; its cost is the square
_MAX_MOVES = 200  # bounds a slot's time; a search that is cut short keeps its last, feasible steps


class _Climb(NamedTuple):
    gain: np.ndarray  # (K, K)
    worth: np.ndarray  # (K, M + 1) the SOD that each step saves
    top: np.ndarray  # (K,) the first step that empties the queue
    target: np.ndarray  # (M + 1,) the SINR of each step
    limit: np.ndarray  # (K,) on each beam's power
    n_limits: int  # K, or 0 if no limit is below the budget
    step: np.ndarray  # (K,) the state; all below follows from it
    power: np.ndarray  # (K,)
    inverse: np.ndarray  # (K, K)
    unit: np.ndarray  # (K,) the beam's own power per unit of SINR
    echo: np.ndarray  # (K, K) C · inverse: how a beam's power comes back as interference
    burden: np.ndarray  # (K,) total power per unit of the beam's own


@kernel_noalloc
def _settle(climb: _Climb) -> float:
    """Work out the powers of the current steps. Returns their sum, or infinity if no allowed ones meet them."""
    size, gain, inverse = len(climb.step), climb.gain, climb.inverse
    for k in range(size):
        scale = climb.target[climb.step[k]] / gain[k, k]
        for other in range(size):
            inverse[k, other] = -scale * gain[k, other]
        inverse[k, k], climb.unit[k], climb.burden[k] = 1.0, scale, 0.0
    if not invert_m_matrix(inverse):
        return math.inf
    total = 0.0
    for k in range(size):
        power = 0.0
        for other in range(size):
            power += inverse[k, other] * climb.unit[other]
            climb.burden[other] += inverse[k, other]
        climb.power[k] = power
        total += power if power <= climb.limit[k] else math.inf
    for k in range(size):
        floor = 1.0
        for column in range(size):
            climb.echo[k, column] = 0.0
        for other in range(size):
            if other != k:
                floor += gain[k, other] * climb.power[other]
                coupling = gain[k, other] / gain[k, k]
                for column in range(size):
                    climb.echo[k, column] += coupling * inverse[other, column]
        climb.unit[k] = floor / gain[k, k]
    return total


@kernel_inline
def _extra_power(climb: _Climb, up: int, rise: float, down: int, fall: float) -> float:
    """The exact change in total power when two beams' targets change by `rise` and `fall` (Woodbury).

    It is infinite if any beam would pass its limit.
    """
    a, b = 1 - rise * climb.echo[up, up], -rise * climb.echo[up, down]
    c, d = -fall * climb.echo[down, up], 1 - fall * climb.echo[down, down]
    determinant, first, second = a * d - b * c, rise * climb.unit[up], fall * climb.unit[down]
    if determinant <= 0:
        return math.inf
    by_up, by_down = d * first - b * second, a * second - c * first
    for k in range(climb.n_limits):
        extra = (climb.inverse[k, up] * by_up + climb.inverse[k, down] * by_down) / determinant
        if climb.power[k] + extra > climb.limit[k]:
            return math.inf
    return (climb.burden[up] * by_up + climb.burden[down] * by_down) / determinant


@kernel_noalloc
def _improve(climb: _Climb, spare: float) -> bool:
    """Make one move within the `spare` power: the best rise per watt, or failing that the best trade."""
    size, step, target, worth = len(climb.step), climb.step, climb.target, climb.worth
    best, up, up_to, down, down_to = 0.0, -1, 0, -1, 0
    for k in range(size):
        for higher in range(step[k] + 1, climb.top[k] + 1):
            cost = _extra_power(climb, k, target[higher] - target[step[k]], k, 0.0)
            if cost > spare:
                break
            if worth[k, higher] - worth[k, step[k]] > best * cost:
                best, up, up_to = (worth[k, higher] - worth[k, step[k]]) / cost, k, higher
    for j in range(size if up < 0 else 0):
        for lower in range(max(step[j] - _REACH, 0), step[j]):
            loss, fall = worth[j, step[j]] - worth[j, lower], target[lower] - target[step[j]]
            for k in range(size):
                for higher in range(step[k] + 1, min(step[k] + _REACH, climb.top[k]) + 1):
                    gained = worth[k, higher] - worth[k, step[k]] - loss
                    if k != j and gained > best + 1e-12 * loss:
                        if _extra_power(climb, k, target[higher] - target[step[k]], j, fall) > spare:
                            break
                        best, up, up_to, down, down_to = gained, k, higher, j, lower
    if up >= 0:
        step[up] = up_to
    if down >= 0:
        step[down] = down_to
    return up >= 0


@kernel_noalloc
def _round_down(climb: _Climb, power: np.ndarray, step_sinr: np.ndarray) -> float:
    """Take the steps that `power` reaches. Returns the SOD that they save."""
    total = 0.0
    for k in range(len(power)):
        sinr = beam_sinr(climb.gain, power, k, len(power))
        climb.step[k] = min(steps_met(sinr, step_sinr), climb.top[k])
        total += climb.worth[k, climb.step[k]]
    return total


@kernel
def climb_staircase(
    gain: np.ndarray,
    demand: np.ndarray,
    cap: np.ndarray,
    share: np.ndarray,
    limit: np.ndarray,
    budget: float,
    curve: RateCurve,
    power: np.ndarray,
) -> bool:
    """Turn the smooth optimum in `power` into the least power for good steps. False if equal power is better."""
    size, count = len(power), len(curve.step_mbit)
    worth, top, target = np.empty((size, count)), np.zeros(size, np.int64), np.zeros(count)
    for step in range(count):
        target[step] = curve.step_sinr[step - 1] * HEADROOM if step else 0.0
        for k in range(size):
            worth[k, step] = -sod_change(min(share[k] * curve.step_mbit[step], cap[k], demand[k]), demand[k])
            if step and worth[k, step] > worth[k, step - 1]:
                top[k] = step
    steps, equal = np.empty(size, np.int64), np.empty(size)
    least_power, unit, burden = np.empty(size), np.empty(size), np.empty(size)
    inverse, echo = np.empty((size, size)), np.empty((size, size))
    n_limits = 0
    for k in range(size):
        equal[k], n_limits = min(limit[k], 1.0), size if limit[k] < budget else n_limits
    climb = _Climb(gain, worth, top, target, limit, n_limits, steps, least_power, inverse, unit, echo, burden)
    equal_worth, found = _round_down(climb, equal, curve.step_sinr), 0.0
    for start in (power, equal):
        reached = _round_down(climb, start, curve.step_sinr)
        for _ in range(_MAX_MOVES):
            spare = budget - _settle(climb)
            if not spare >= 0:
                break
            found = reached
            for k in range(size):
                power[k] = climb.power[k]
            if not _improve(climb, spare):
                break
            reached = 0.0
            for k in range(size):
                reached += worth[k, steps[k]]
        if found >= equal_worth:
            return True
    copy_into(power, equal)
    return False
