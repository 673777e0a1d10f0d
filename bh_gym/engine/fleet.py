"""What several satellites add to a slot: who serves a cell, handovers, and a power budget each."""

from typing import NamedTuple

import numpy as np

from bh_gym.compute.jit import kernel, kernel_noalloc
from bh_gym.engine.outcome import HANDOVERS, Beams, Outcome
from bh_gym.engine.queues import NO_SINK, Queues
from bh_gym.physics.link import RateCurve, beam_sinr, rate_mbit, sod_change
from bh_gym.power.linalg import copy_into
from bh_gym.power.smooth import EQUAL_POWER_KEPT
from bh_gym.power.stage import optimise_power
from bh_gym.scenario import Scenario

_ROUNDS = 2  # of each satellite setting its power in turn; the second sees the others' answers, and a third adds little


class Fleet(NamedTuple):
    """The state of M satellites with K beams each, in B envs."""

    n_beams: int
    handover_loss: float
    serving: np.ndarray  # (B, N) the satellite that served each cell last, or −1
    aimed: np.ndarray  # (B, M·K) each beam's cell, whether it served or only interfered; −1 if dark
    beam_w: np.ndarray  # (B, M·K)
    source: np.ndarray  # (B, M·K) the number of each beam in `Beams`
    delivered: np.ndarray  # (B, M) Mbit since the reset


def new_fleet(scenario: Scenario, n_envs: int) -> Fleet:
    """The fleet before any slot."""
    per_beam = (n_envs, scenario.all_beams)
    serving, aimed, source = np.full((n_envs, scenario.n_cells), -1), np.full(per_beam, -1), np.zeros(per_beam, int)
    delivered = np.zeros((n_envs, scenario.n_satellites))
    return Fleet(scenario.n_beams, scenario.handover_loss, serving, aimed, np.zeros(per_beam), source, delivered)


@kernel_noalloc
def _serves(queues: Queues, fleet: Fleet, env: int, beam: int) -> bool:
    """Of the beams on a cell, that of the satellite that served it last; or else the strongest, and the first."""
    cell, satellite, n_cells = fleet.aimed[env, beam], beam // fleet.n_beams, fleet.serving.shape[1]
    last, gain = fleet.serving[env, cell], queues.served_gain[env, cell]
    for other in range(fleet.aimed.shape[1]):
        if satellite != last and other != beam and fleet.aimed[env, other] == cell:
            rival = other // fleet.n_beams
            theirs, ours = gain[rival * n_cells + cell], gain[satellite * n_cells + cell]
            if rival == last or theirs > ours or (theirs == ours and rival < satellite):
                return False
    return True


@kernel_noalloc
def light_fleet(
    queues: Queues, fleet: Fleet, env: int, action: np.ndarray, beams: Beams, per_beam: np.ndarray
) -> tuple[int, int]:
    """Fill `beams` with those that serve, then those that only interfere. Returns where each kind ends."""
    n_cells, n_satellites, aimed, source = (
        fleet.serving.shape[1],
        fleet.delivered.shape[1],
        fleet.aimed[env],
        fleet.source[env],
    )
    for beam in range(len(action)):
        satellite = beam // fleet.n_beams
        lit = queues.in_view[env, satellite * n_cells + action[beam]]
        for earlier in range(satellite * fleet.n_beams, beam):
            lit &= action[earlier] != action[beam]
        aimed[beam] = action[beam] if lit else -1
    n_serving = 0
    for beam in range(len(action)):
        per_beam[0, env, beam], per_beam[1, env, beam] = -1, NO_SINK
        if aimed[beam] >= 0 and _serves(queues, fleet, env, beam):
            per_beam[0, env, beam], per_beam[1, env, beam] = aimed[beam], queues.served[env, aimed[beam]]
            source[n_serving] = beam
            n_serving += 1
    n_lit = n_serving
    for beam in range(len(action)):
        if aimed[beam] >= 0 and per_beam[0, env, beam] < 0:
            source[n_lit] = beam
            n_lit += 1
    for k in range(n_lit):
        cell, sink, satellite = aimed[source[k]], per_beam[1, env, source[k]], source[k] // fleet.n_beams
        beams.cell[k], beams.sink[k], beams.power[k], beams.share[k] = cell, sink, 1.0, 0.0
        beams.demand[k], beams.cap[k] = queues.demand[env, cell], queues.backlog[env, sink] if sink != NO_SINK else 0.0
        gain, rejections = queues.served_gain[env, cell], n_satellites * (n_cells + satellite)
        for other in range(n_lit):
            sender = source[other] // fleet.n_beams
            beams.gain[k, other] = gain[sender * n_cells + aimed[source[other]]] * gain[rejections + sender]
    return n_serving, n_lit


@kernel_noalloc
def hand_over(fleet: Fleet, outcome: Outcome, env: int, beams: Beams, source: np.ndarray, n_serving: int) -> None:
    """Give each served cell its satellite, at a loss if that is a change."""
    for k in range(n_serving):
        satellite, last = source[k] // fleet.n_beams, fleet.serving[env, beams.cell[k]]
        if last >= 0 and last != satellite:
            beams.share[k] *= 1 - fleet.handover_loss
            outcome.per_env[env, HANDOVERS] += 1
        fleet.serving[env, beams.cell[k]] = satellite


@kernel_noalloc
def _sod_change(beams: Beams, n_lit: int, curve: RateCurve) -> float:
    total = 0.0
    for k in range(n_lit):
        rate = beams.share[k] * rate_mbit(beam_sinr(beams.gain, beams.power, k, n_lit), curve)
        total += sod_change(min(rate, beams.cap[k]), beams.demand[k])
    return total


@kernel
def share_out_power(
    fleet: Fleet,
    beams: Beams,
    source: np.ndarray,
    n_lit: int,
    budget: float,
    curve: RateCurve,
    stairs: RateCurve | None,
) -> int:
    """Each satellite in turn solves eq. 14 on its own budget, with the others' interference added to its noise.

    The best round is kept, or equal power if that is better. Returns the worst status.
    """
    own, gain, room = (
        np.empty(fleet.n_beams, np.int64),
        np.empty((fleet.n_beams, fleet.n_beams)),
        np.empty((4, fleet.n_beams)),
    )
    demand, cap, share, power = room[0], room[1], room[2], room[3]
    best_power, lowest, best_status = beams.power.copy(), _sod_change(beams, n_lit, curve), EQUAL_POWER_KEPT
    for _ in range(_ROUNDS):
        status = 0
        for satellite in range(fleet.delivered.shape[1]):
            size = 0
            for k in range(n_lit):
                if source[k] // fleet.n_beams == satellite:
                    own[size], demand[size], cap[size], share[size] = k, beams.demand[k], beams.cap[k], beams.share[k]
                    beams.power[k] = 0.0
                    size += 1
            for i in range(size):
                floor = 1.0
                for other in range(n_lit):
                    floor += beams.gain[own[i], other] * beams.power[other]
                for j in range(size):
                    gain[i, j] = beams.gain[own[i], own[j]] / floor
            report = optimise_power(gain, demand, cap, share, size, budget, curve, stairs, power)
            status = max(status, report[0])
            for i in range(size):
                beams.power[own[i]] = power[i]
        change = _sod_change(beams, n_lit, curve)
        if change <= lowest:
            lowest, best_status = change, status
            copy_into(best_power, beams.power)
    copy_into(beams.power, best_power)
    return best_status


@kernel_noalloc
def record_fleet(
    fleet: Fleet, outcome: Outcome, env: int, beams: Beams, source: np.ndarray, n_lit: int, unit_w: float
) -> None:
    """Keep each beam's power, and each satellite's part of the deliveries."""
    fleet.beam_w[env].fill(0.0)
    for k in range(n_lit):
        fleet.beam_w[env, source[k]] = beams.power[k] * unit_w
        fleet.delivered[env, source[k] // fleet.n_beams] += outcome.beam_mbit[env, source[k]]
