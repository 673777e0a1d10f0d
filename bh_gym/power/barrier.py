"""A primal-dual barrier interior-point method for eq. 15.

C3 (R_k ≤ cap_k) is a limit on SINR_k, which is linear in the powers once multiplied out. So all
2K + 1 constraints are linear, and every iterate is strictly feasible. The slacks are stored as
K powers, then K caps, then the budget. If a beam's power has a limit, K more slacks follow for the limits.
"""

import math
from typing import NamedTuple

import numpy as np

from bh_gym.compute.jit import kernel, kernel_inline, kernel_noalloc
from bh_gym.compute.memory import copy_into
from bh_gym.physics.link import sod_change
from bh_gym.power.linalg import (
    add_outer_products,
    add_rows,
    cholesky,
    cholesky_solve,
    dot,
    trust_region_step,
)

CONVERGED, ITERATION_LIMIT, STALLED = 0, 1, 2
FINAL_GAP = 2e-5  # the duality gap at the last μ, as a share of `Problem.scale`; a tenth of it costs an iteration
_MAX_ITERATIONS = 150  # bounds a slot's time; a solve that is cut short is still feasible
_MU_SHRINK = 0.1  # lower takes fewer values of μ, and more steps for each
_TO_BOUNDARY = 0.995  # of the way to a constraint; nearer converges faster, and risks jamming against it
# The decrement, in μ, at which μ falls. Higher saves steps, and strays from the central path.
_CENTRED, _CENTRED_AT_SADDLE = 3.0, 1e-9
_ENOUGH_GAIN = 1e-4  # Armijo's share of the predicted gain; higher rejects more steps
_SHORTEST_STEP = 1e-10  # a line search gives up here, where only rounding is left
_FIRST_RADIUS = 0.2  # of the trust region; larger leaves a saddle faster, and may skip a valley
_RADIUS_GROWTH, _LEAST_RADIUS_KEPT = 2.0, 0.25  # how fast it adapts, against how much it swings
_DUAL_FLOOR, _DUAL_CEILING = 0.01, 1e4  # about the central value; tighter is safer, and nearer the slow primal method


class Problem(NamedTuple):
    """Eq. 14 with rates in nats and powers in units of P_max / K."""

    own: np.ndarray  # (K,) each beam's gain at its own sink
    cross: np.ndarray  # (K, K) gains from the other beams, with a zero diagonal
    reach: np.ndarray  # (K, K) the transpose of `cross`: row k is what the other sinks hear of beam k
    demand: np.ndarray  # (K,)
    cap: np.ndarray  # (K,)
    share: np.ndarray  # (K,) of the slot, in which each beam carries data
    cap_slope: np.ndarray  # (K,) own / SINR at the cap: C3 is cap_slope · p ≤ noise + interference
    limit: np.ndarray  # (K,) on each beam's power, which may be infinite
    n_limits: int  # K, or 0 if no limit is below the budget
    budget: float
    scale: float  # the objective's typical size


@kernel_noalloc
def evaluate(problem: Problem, power: np.ndarray, floor: np.ndarray, rate: np.ndarray) -> float:
    """The scaled objective. Fills `floor` (noise plus interference) and `rate`, each (K,)."""
    objective = 0.0
    floor.fill(1.0)
    add_rows(floor, 1.0, power, problem.reach, 0)
    for k in range(len(power)):
        rate[k] = problem.share[k] * math.log(1 + problem.own[k] * power[k] / floor[k])
        objective += sod_change(rate[k], problem.demand[k])
    return objective / problem.scale


@kernel_inline
def _slack_change(problem: Problem, step: np.ndarray, change: np.ndarray) -> None:
    size = len(step)
    change[2 * size] = 0.0
    for k in range(size):
        change[k] = step[k]
        change[size + k] = -problem.cap_slope[k] * step[k]
        change[2 * size] -= step[k]
    for k in range(problem.n_limits):
        change[2 * size + 1 + k] = -step[k]
    add_rows(change[size : 2 * size], 1.0, step, problem.reach, 0)


@kernel_inline
def _log_slack_ratio(slack: np.ndarray, change: np.ndarray, length: float) -> float:
    """Σ ln(new slack / slack), with one logarithm for many terms."""
    total, product = 0.0, 1.0
    for i in range(len(slack)):
        product *= 1 + length * change[i] / slack[i]
        if not 1e-100 < product < 1e100:
            total += math.log(product)
            product = 1.0
    return total + math.log(product)


@kernel_noalloc
def _derivatives(
    problem: Problem,
    floor: np.ndarray,
    rate: np.ndarray,
    slack: np.ndarray,
    dual: np.ndarray,
    convex_only: bool,
    downhill: np.ndarray,
    inward: np.ndarray,
    hessian: np.ndarray,
    bend: np.ndarray,
) -> None:
    """−∇g, ∇Σ ln s, and the lower triangle of the primal-dual Hessian (or of its convex part).

    `bend` (K,) is working space.
    """
    size, cross, full_weight = len(rate), problem.cross, 2 / problem.scale
    hessian.fill(dual[2 * size] / slack[2 * size])
    for i in range(size):
        downhill[i] = 0.0
        inward[i] = 1 / slack[i] - 1 / slack[2 * size]
        hessian[i, i] += dual[i] / slack[i]
    for i in range(problem.n_limits):
        inward[i] -= 1 / slack[2 * size + 1 + i]
        hessian[i, i] += dual[2 * size + 1 + i] / slack[2 * size + 1 + i]
    for k in range(size):
        # R_k = ln(floor + signal) − ln(floor), so its derivatives lie along cross[k] and axis k.
        over_floor, over_total = 1 / floor[k], 1 / (floor[k] + problem.own[k] * slack[k])
        by_cross, by_own = over_total - over_floor, problem.own[k] * over_total
        weight = full_weight * problem.share[k] ** 2
        unmet = full_weight * problem.share[k] * (problem.demand[k] - rate[k])
        over_slack, slope = 1 / slack[size + k], problem.cap_slope[k]
        stiffness = dual[size + k] * over_slack
        cross_cross = weight * by_cross**2 + unmet * over_total**2 + stiffness
        if not convex_only:
            cross_cross -= unmet * over_floor**2
        cross_own = (weight * by_cross + unmet * over_total) * by_own - stiffness * slope
        hessian[k, k] += (weight + unmet) * by_own**2 + stiffness * slope**2
        for i in range(size):  # cross[k, k] is 0, so the beam's own term can take its place
            downhill[i] += unmet * by_own if i == k else unmet * by_cross * cross[k, i]
            inward[i] += -slope * over_slack if i == k else over_slack * cross[k, i]
        for i in range(k):
            hessian[k, i] += cross_own * cross[k, i]
        for i in range(k + 1, size):
            hessian[np.uint64(i), k] += cross_own * cross[k, np.uint64(i)]
        bend[k] = cross_cross
    add_outer_products(hessian, cross, bend)


@kernel
def minimise(problem: Problem, power: np.ndarray, first_gap: float) -> tuple[int, int, int]:
    """Move a strictly feasible `power` to a local minimum, lowering μ from `first_gap` over the number of slacks.

    A step is Newton's where the Hessian is positive definite, else trust-region conjugate
    gradients. Returns the status and the number of steps of each kind.
    """
    size = len(power)
    count = 2 * size + 1 + problem.n_limits
    mu, final_mu = first_gap / count, FINAL_GAP / count
    floor, rate, trial = np.empty(size), np.empty(size), np.empty(size)
    downhill, inward, descent, step = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    hessian, convex, factor = np.empty((size, size)), np.empty((size, size)), np.empty((size, size))
    slack, change, dual = np.empty(count), np.empty(count), np.empty(count)
    _slack_change(problem, power, slack)
    for k in range(size):
        slack[size + k] += 1.0
    for k in range(problem.n_limits):
        slack[2 * size + 1 + k] += problem.limit[k]
    slack[2 * size] += problem.budget
    for i in range(count):
        dual[i] = mu / slack[i]
    objective = evaluate(problem, power, floor, rate)
    radius, newton_steps, fallback_steps = _FIRST_RADIUS, 0, 0

    for _ in range(_MAX_ITERATIONS):
        _derivatives(problem, floor, rate, slack, dual, False, downhill, inward, hessian, trial)
        is_newton = cholesky(hessian, factor)
        if not is_newton:
            _derivatives(problem, floor, rate, slack, dual, True, downhill, inward, convex, trial)
            if not cholesky(convex, factor):
                return STALLED, newton_steps, fallback_steps
        while True:
            for k in range(size):
                descent[k] = downhill[k] + mu * inward[k]
            cholesky_solve(factor, descent, step)
            # The decrement says how far the minimum for this μ is. At a saddle only a tiny one counts.
            if not dot(descent, step) < (_CENTRED if is_newton else _CENTRED_AT_SADDLE) * mu:
                break
            if mu <= final_mu:
                return CONVERGED, newton_steps, fallback_steps
            mu = max(mu * _MU_SHRINK, final_mu)
        if is_newton:
            newton_steps += 1
        else:
            trust_region_step(hessian, descent, factor, radius, step)
            fallback_steps += 1

        _slack_change(problem, step, change)
        length = 1.0
        for i in range(count):
            if length * change[i] < -_TO_BOUNDARY * slack[i]:
                length = -_TO_BOUNDARY * slack[i] / change[i]
        slope = dot(descent, step)
        while True:
            for k in range(size):
                trial[k] = power[k] + length * step[k]
            trial_objective = evaluate(problem, trial, floor, rate)
            gained = objective - trial_objective + mu * _log_slack_ratio(slack, change, length)
            if gained >= _ENOUGH_GAIN * length * slope:
                break
            length *= 0.5
            if length < _SHORTEST_STEP:
                return STALLED, newton_steps, fallback_steps
        if not is_newton:
            radius *= _RADIUS_GROWTH if length == 1.0 else max(length, _LEAST_RADIUS_KEPT)

        objective = trial_objective
        copy_into(power, trial)
        for i in range(count):
            newton_dual = (mu - dual[i] * change[i]) / slack[i]
            slack[i] += length * change[i]
            central = mu / slack[i]
            dual[i] = min(max(newton_dual, _DUAL_FLOOR * max(dual[i], central)), _DUAL_CEILING * central)
    return ITERATION_LIMIT, newton_steps, fallback_steps
