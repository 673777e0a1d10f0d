"""The packets of the next few cycles. One draw for each cycle would take much of a step."""

import math
from typing import NamedTuple

import numpy as np

from bh_gym.compute.threads import Threads
from bh_gym.engine.episode import Episode
from bh_gym.engine.world import World

# An amount is one sink's packets in one cycle. An env draws at least `_SLOTS_AHEAD` slots at once, and more if that
# gives fewer than `_AMOUNTS_AHEAD` amounts. But a huge batch draws no more, so that its memory does not grow.
_SLOTS_AHEAD, _AMOUNTS_AHEAD, _MOST_AMOUNTS_OF_A_BATCH = 75, 4096, 2**22
_DRAW_US = 0.15  # the rough cost of one sink's packets in one cycle


class Arrivals(NamedTuple):
    """The Mbit that reach each sink of each env, as arrays (cycles, B, S). They are never changed."""

    first_cycle: int
    all_mbit: np.ndarray
    realtime_mbit: np.ndarray  # the part of `all_mbit` that is real-time; with one class, S is 0 here

    def covers(self, cycle: int) -> bool:
        """Whether this cycle is among them."""
        return 0 <= cycle - self.first_cycle < len(self.all_mbit)


def most_cycles_ahead(world: World, n_envs: float) -> int:
    """How many cycles are drawn at once. Only sources without a memory can be drawn ahead, or a fork would see it."""
    scenario = world.scenario
    if scenario.traffic or scenario.traffic_file or scenario.burst_off_ms:
        return 1
    n_amounts = int(min(_AMOUNTS_AHEAD, _MOST_AMOUNTS_OF_A_BATCH / n_envs))
    return max(_SLOTS_AHEAD // scenario.cycle_slots, n_amounts // world.ground.max_sinks, 1)


def draw_arrivals(episodes: list[Episode], first_cycle: int, last: Arrivals | None, threads: Threads) -> Arrivals:
    """The arrivals from `first_cycle` on. How many cycles are drawn at once never changes the packets.

    In a fork, that number starts small and grows, since a planner may take only a few steps.
    """
    world, n_envs = episodes[0].world, len(episodes)
    scenario, n_sinks = world.scenario, world.ground.max_sinks
    cycles_left = math.ceil(scenario.episode_slots / scenario.cycle_slots) - first_cycle
    n_cycles = min(most_cycles_ahead(world, n_envs), cycles_left)
    if first_cycle:  # in mid-episode, `last` is None only in a new fork
        n_cycles = min(n_cycles, 4 * len(last.all_mbit) if last else 2)
    all_mbit = np.zeros((n_cycles, n_envs, n_sinks))
    realtime_mbit = np.zeros((n_cycles, n_envs, n_sinks if scenario.has_classes else 0))

    def draw_amounts(first: int, stop: int) -> None:
        for env, episode in enumerate(episodes[first:stop], first):
            all_mbit[:, env, : len(episode.sink_km)] = episode.arrivals_in(range(first_cycle, first_cycle + n_cycles))

    def draw_classes(first: int, stop: int) -> None:
        for env, episode in enumerate(episodes[first:stop], first):
            realtime_mbit[:, env] = episode.realtime_part(all_mbit[:, env])

    # A user's function is never called from a thread. If it fails, no random stream has moved yet.
    for draw in (draw_amounts, draw_classes) if scenario.has_classes else (draw_amounts,):
        if n_cycles == 1:
            draw(0, n_envs)
        else:
            threads.share(draw, n_envs, n_cycles * n_sinks * _DRAW_US)
    return Arrivals(first_cycle, all_mbit, realtime_mbit)
