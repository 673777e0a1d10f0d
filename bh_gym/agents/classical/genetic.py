"""GA-BH: a genetic search on the game's utility, with the paper's parameters."""

from typing import Any

import numpy as np

from bh_gym.agents.classical.choices import (
    diagonal_of,
    draw_distinct,
    padded,
    random_below,
    random_stream,
    waiting_cells,
)
from bh_gym.agents.classical.game import utility
from bh_gym.agents.classical.jbspo import SearchAgent
from bh_gym.compute.jit import kernel, kernel_inline
from bh_gym.envs.observation import Observation
from bh_gym.physics.link import RateCurve

GENERATIONS, POPULATION = 200, 100
MUTATION_PERCENT, CROSSOVER_PERCENT = 20, 80


class Genetic(SearchAgent):
    """Searches for the best cells with a genetic algorithm (the paper's GA-BH).

    Tournaments of two, one-point crossover, one-gene mutation, and the best always survives.
    """

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._decision_us = 0.01 * GENERATIONS * POPULATION * self.scenario.n_beams

    def _choose(self, observation: Observation) -> np.ndarray:
        """The fittest schedule of the last generation."""
        demand, sink_demand, gain = observation["demand"], observation["sink_demand"], self._gain(observation)
        return _evolve(demand, sink_demand, gain, self.scenario.n_beams, self._curve, self._search_seed)


@kernel_inline
def _tournament(stream: np.ndarray, cost: np.ndarray) -> int:
    first, second = random_below(stream, POPULATION), random_below(stream, POPULATION)
    return first if cost[first] <= cost[second] else second


@kernel_inline
def _replace_gene(child: np.ndarray, beam: int, cell: int) -> bool:
    """Give `beam` this cell, unless the schedule already lights it."""
    lit = False
    for other in range(len(child)):
        lit |= child[other] == cell
    if not lit:
        child[beam] = cell
    return not lit


@kernel
def _evolve(
    demand: np.ndarray, sink_demand: np.ndarray, gain: np.ndarray, n_beams: int, curve: RateCurve, seed: int
) -> np.ndarray:
    pool = waiting_cells(sink_demand, diagonal_of(gain))
    if len(pool) <= n_beams:
        return padded(pool, n_beams)
    stream = random_stream(seed, sink_demand)
    parents, children = np.empty((POPULATION, n_beams), np.int64), np.empty((POPULATION, n_beams), np.int64)
    cost, child_cost, child = np.empty(POPULATION), np.empty(POPULATION), np.empty(n_beams, np.int64)
    for member in range(POPULATION):
        draw_distinct(stream, pool, parents[member])
        cost[member] = utility(parents[member], demand, gain, curve, True, None)
    for _ in range(GENERATIONS):
        for member in range(POPULATION):
            mother = int(cost.argmin()) if member == 0 else _tournament(stream, cost)
            for beam in range(n_beams):
                child[beam] = parents[mother, beam]
            changed = False
            if member > 0 and random_below(stream, 100) < CROSSOVER_PERCENT:
                father = _tournament(stream, cost)
                for beam in range(random_below(stream, n_beams), n_beams):
                    if parents[father, beam] != child[beam]:
                        changed |= _replace_gene(child, beam, parents[father, beam])
            if member > 0 and random_below(stream, 100) < MUTATION_PERCENT:
                beam = random_below(stream, n_beams)
                changed |= _replace_gene(child, beam, pool[random_below(stream, len(pool))])
            child_cost[member] = utility(child, demand, gain, curve, True, None) if changed else cost[mother]
            for beam in range(n_beams):
                children[member, beam] = child[beam]
        parents, children, cost, child_cost = children, parents, child_cost, cost
    return parents[cost.argmin()].copy()
