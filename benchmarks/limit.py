"""How fast a batch could be at best: python benchmarks/limit.py

This times a kernel that does only what the paper's reward needs at equal power. It checks no action, records no
metric, gives no `info`, draws no packets and never resets.
"""

import math

import gymnasium as gym
import numpy as np
from timing import Work, pin_to_one_core, show, stepping, time_ratio

from bh_gym.compute.jit import kernel_step
from bh_gym.compute.memory import aligned
from bh_gym.engine.queues.cells import copy_served_gain, prefetch_served_gain, refresh_cell
from bh_gym.engine.slot.prefetch import prefetch_for_aiming
from bh_gym.engine.state import State

N_ENVS, CYCLE_SLOTS = 256, 40


@kernel_step
def bare_slot(state: State, actions: np.ndarray, mbit_per_nat: float) -> None:
    """Deliver, and leave the SOD in the state. The cells of an action must differ."""
    for env, cells in enumerate(actions):
        prefetch_for_aiming(state, env, len(actions), actions)
        for cell in cells:
            heard, floor = state.served_gain[env, 0, cell], 1.0
            for other in cells:
                floor += heard[other] * (other != cell)
            sink, mbit = state.served_sink[env, cell], mbit_per_nat * math.log(1 + heard[cell] / floor)
            state.backlog_mbit[env, sink] -= min(mbit, state.backlog_mbit[env, sink])
        for cell in cells:
            refresh_cell(state, env, cell, None)
            prefetch_served_gain(state, env, cell)
        sod = 0.0
        for demand in state.demand_mbit[env]:
            sod += demand * demand
        state.sod[env] = sod
        for cell in actions[env - 1]:  # one env late, so that the gains have been loaded
            copy_served_gain(state, env - 1, cell)
    for cell in actions[-1]:
        copy_served_gain(state, len(actions) - 1, cell)


def bare_slots(copies: bool) -> Work:
    """Slots on the state of a real batch. Each cycle brings the packets of the first."""
    envs, twin = (gym.make_vec("BeamHopping-v0", N_ENVS, power="equal") for _ in range(2))
    envs.reset(seed=0), twin.reset(seed=0)
    state, mbit_per_nat = envs._simulator.state, envs._simulator.world.curve.mbit_per_nat
    arrivals_mbit, (_, n_cells), rng = state.backlog_mbit.copy(), state.demand_mbit.shape, np.random.default_rng(0)
    plan = rng.random((400, N_ENVS, n_cells)).argsort()[..., : envs.scenario.n_beams].copy()
    for actions in plan[: CYCLE_SLOTS - 1]:
        bare_slot(state, actions, mbit_per_nat)
        assert np.allclose(-state.sod, twin.step(actions)[1]), "The bare slot must give the env's reward."

    def work() -> float:
        for slot, actions in enumerate(plan):
            if slot % CYCLE_SLOTS == 0:
                state.backlog_mbit += arrivals_mbit
            bare_slot(state, actions, mbit_per_nat)
            if copies:
                aligned(state.served_gain.shape, np.float32)[:] = state.served_gain
        return len(plan) * N_ENVS

    return work


def main() -> None:
    """Measure and print."""
    pin_to_one_core()
    cartpole = stepping(gym.make("CartPole-v1"), 20_000)
    for copies in (True, False):
        show(f"The limit with copy={copies}: rate over CartPole's", time_ratio(cartpole, bare_slots(copies)), "×")


if __name__ == "__main__":
    main()
