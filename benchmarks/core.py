"""The env and JBSPO against CartPole and plain NumPy, on one core: python benchmarks/core.py"""

import sys
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
from timing import Work, in_new_process, microseconds, pin_to_one_core, running, scheduling, show, stepping

from bh_gym.agents import make_agent

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import reference

RUN = """
import gymnasium as gym, bh_gym
from bh_gym.agents import make_agent
env = gym.make("BeamHopping-v0", {options})
agent = make_agent("jbspo", env)
for _ in range({episodes}):
    observation, truncated = env.reset()[0], False
    while not truncated:
        observation, _, _, truncated, _ = env.step(agent.predict(observation)[0])
"""
LIBRARIES = "import gymnasium, numba, scipy.special; numba.njit(lambda: 1)()"


def plain_numpy_slots() -> Work:
    """The game, trust-constr and the SOD, on states spread over an episode."""
    env = gym.make("BeamHopping-v0")
    agent, states = make_agent("jbspo", env, seed=0), [env.reset(seed=0)[0]]
    while len(states) < 400:
        states.append(env.step(agent.predict(states[-1])[0])[0])

    def work() -> float:
        for observation in states[::33]:
            cells = reference.game(reference.square(observation), observation["demand"], 8, np.random.default_rng(0))
            problem = reference.lit_problem(observation, cells)
            reference.reduction(*problem, reference.scipy_power(*problem, "trust-constr"))
        return len(states[::33])

    return work


def forking(count: int) -> Work:
    """Forks of an env in mid-episode."""
    env = gym.make("BeamHopping-v0")
    stepping(env, 100)()
    return lambda: len([env.unwrapped.fork(seed).scenario for seed in range(count)])


def main() -> None:
    """Measure and print."""
    pin_to_one_core()
    warnings.simplefilter("ignore")  # SciPy's remarks on its own progress
    large = {"n_cells": 631, "n_beams": 32}
    times = microseconds(
        {
            "CartPole-v1 step": stepping(gym.make("CartPole-v1"), 20_000),
            "step, equal power": stepping(gym.make("BeamHopping-v0", power="equal"), 8000),
            "step, optimized power": stepping(gym.make("BeamHopping-v0"), 4000),
            "fork": forking(1000),
            "JBSPO slot": scheduling("jbspo"),
            "NumPy and SciPy slot": plain_numpy_slots(),
            "step, 631 cells": stepping(gym.make("BeamHopping-v0", **large), 400),
            "JBSPO slot, 631 cells": scheduling("jbspo", episodes=1, **large),
        }
    )
    for name, value in times.items():
        show(name, value, "µs")
    cartpole = times["CartPole-v1 step"]
    show(
        "JBSPO slot, speed over NumPy and SciPy",
        times["NumPy and SciPy slot"] / times["JBSPO slot"],
        "×",
        "≥ 500",
    )
    show("Equal power, rate over CartPole", cartpole / times["step, equal power"], "×", "≥ 0.35")
    show("Optimized power, rate over CartPole", cartpole / times["step, optimized power"], "×", "≥ 0.12")
    show("A fork over a step at optimized power", times["fork"] / times["step, optimized power"], "×", "≤ 4")
    show(
        "631 cells over 61, step time",
        times["step, 631 cells"] / times["step, optimized power"],
        "×",
        "≤ 107",
    )
    show(
        "631 cells over 61, JBSPO slot time",
        times["JBSPO slot, 631 cells"] / times["JBSPO slot"],
        "×",
        "≤ 107",
    )

    first_step = RUN.format(options="episode_slots=1", episodes=1)
    starts = microseconds({"ours": running("-c", first_step), "libraries": running("-c", LIBRARIES)})
    _, default_mb = in_new_process(RUN.format(options="episode_slots=10", episodes=10))
    _, resets_mb = in_new_process(RUN.format(options="episode_slots=10", episodes=10_000))
    _, large_mb = in_new_process(RUN.format(options="n_cells=631, n_beams=32", episodes=1))
    show("Import and first step, warm cache", starts["ours"] / 1e6, "s", "≤ 2")
    show("The same over starting the libraries alone", starts["ours"] / starts["libraries"], "×")
    show(
        "Peak memory, 40,000 slots",
        in_new_process(RUN.format(options="episode_slots=40_000", episodes=1))[1],
        "MB",
        "≤ 500",
    )
    show("Peak memory, 631 cells over 61", large_mb / default_mb, "×", "≤ 107")
    show("Peak memory, 10,000 resets over 10", resets_mb / default_mb, "×", "flat")


if __name__ == "__main__":
    main()
