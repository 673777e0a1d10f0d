"""Speed at a real satellite's size: python benchmarks/full_size.py [picture.png]"""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.ticker import NullLocator
from timing import in_new_process, microseconds, pin_to_one_core, show, stepping, time_ratio

from bh_gym import Scenario, load_scenario
from bh_gym.agents import make_agent
from bh_gym.engine.slot import path as slot_path
from bh_gym.plots import COLOURS, new_axes, save_figure

FULL = load_scenario("full-size")
SIZES = 106, 212, 423, 706, 1058
DRAWN = {"jbspo": COLOURS[5], "guided-deadlines": COLOURS[6], "ppo-graph": COLOURS[3], "jbspo-fast": COLOURS[4]}
BATCH = """
import gymnasium as gym, bh_gym
envs = gym.make_vec("BeamHopping-v0", 32, scenario="full-size", power="equal", neighbours={neighbours})
envs.reset(seed=0)
envs.step(envs.action_space.sample())
"""


def sized(n_cells: int) -> Scenario:
    """`full-size` with a beam for every ten cells, and the same power for each beam."""
    n_beams = round(n_cells / 10)
    return load_scenario(FULL, n_cells=n_cells, n_beams=n_beams, max_power_w=FULL.max_power_w * n_beams / FULL.n_beams)


def decisions(name: str, scenario: Scenario) -> Callable[[], list[float]]:
    """A function that plays an episode, and returns the microseconds of the agent's decisions in it.

    `jbspo` is slow, so it is asked only in every 13th slot of an episode that `jbspo-fast` plays.
    """
    if name == "guided-deadlines":  # it was trained with two classes
        scenario = load_scenario(scenario, realtime_share=0.2, lifetime_ms=40, reward="loss")
    is_slow = name == "jbspo"
    env = gym.make("BeamHopping-v0", scenario=scenario, power="sparse", **{"neighbours": None} if is_slow else {})
    agent, stand_in = make_agent(name, env), make_agent("jbspo-fast", env)

    def episode() -> list[float]:
        observation, times_us = env.reset(seed=0)[0], []
        for slot in range(scenario.episode_slots):
            is_timed, started = not is_slow or slot % 13 == 0, time.perf_counter()
            action, _ = (agent if is_timed else stand_in).predict(observation)
            times_us += [1e6 * (time.perf_counter() - started)] * is_timed
            observation = env.step(action)[0]
        return times_us

    return episode


def in_turns(contenders: dict[object, Callable[[], list[float]]], rounds: int) -> dict[object, list[list[float]]]:
    """Each contender's times in each round, after one round of warm-up."""
    results = [{name: work() for name, work in contenders.items()} for _ in range(rounds + 1)]
    return {name: [each[name] for each in results[1:]] for name in contenders}


def timing_the_power(episode: Callable[[], list[float]]) -> Callable[[], list[float]]:
    """The same episode, with the time of the env's sparse power rule added to that of each decision."""

    def with_power() -> list[float]:
        solve, power_us = slot_path.optimise_among_neighbours, []

        def timed(*arguments: object) -> None:
            started = time.perf_counter()
            solve(*arguments)
            power_us.append(1e6 * (time.perf_counter() - started))

        slot_path.optimise_among_neighbours = timed
        try:
            return np.add(episode(), power_us).tolist()
        finally:
            slot_path.optimise_among_neighbours = solve

    return with_power


def real_time() -> None:
    """The decisions of `jbspo-fast` against those of `jbspo`, and against CartPole's steps."""
    cart_pole, fast = stepping(gym.make("CartPole-v1"), 5000), decisions("jbspo-fast", FULL)
    contenders = {
        "fast": fast,
        "CartPole": lambda: [microseconds({"": cart_pole}, rounds=1)[""]],
        "with power": timing_the_power(fast),
        "jbspo": decisions("jbspo", FULL),
    }
    times = in_turns(contenders, rounds=9)
    medians = {name: np.median(rounds, axis=1) for name, rounds in times.items()}
    show("A CartPole step", np.median(medians["CartPole"]), "µs")
    show("A decision of jbspo-fast", np.median(medians["fast"]), "µs")
    show("Its speed over jbspo's", np.median(medians["jbspo"] / medians["fast"]), "×", "≥ 30")
    for name, label in (("fast", "Its time"), ("with power", "The same with its power")):
        show(f"{label}, in CartPole steps", np.median(medians[name] / medians["CartPole"]), "", "≤ 50")
    show("Its 99th percentile over its median", np.percentile(times["fast"], 99) / np.median(times["fast"]), "×", "≤ 2")


def replayed_step_us(power: str) -> float:
    """The mean time of the env's steps in an episode of `jbspo-fast`."""
    env = gym.make("BeamHopping-v0", scenario=FULL, power=power)
    agent, observation, times_us = make_agent("jbspo-fast", env), env.reset(seed=0)[0], []
    for _ in range(FULL.episode_slots):
        action, started = agent.predict(observation)[0], time.perf_counter()
        observation = env.step(action)[0]
        times_us.append(1e6 * (time.perf_counter() - started))
    return float(np.mean(times_us[1:]))  # the first may load kernels


def steps() -> None:
    """Steps with and without the field `neighbours`."""
    near, dense = (gym.make("BeamHopping-v0", scenario=FULL, power="equal", neighbours=each) for each in (36, None))
    actions = [near.action_space.sample() for _ in range(FULL.episode_slots)]

    def without_reset(env: gym.Env) -> list[float]:
        env.reset(seed=0)
        started = time.perf_counter()
        for action in actions:
            env.step(action)
        return [1e6 * (time.perf_counter() - started) / len(actions)]

    near_us, dense_us = in_turns({env: lambda env=env: without_reset(env) for env in (near, dense)}, 21).values()
    show("A step at equal power", np.median(near_us), "µs")
    show("The same over the step with all gains", np.median(np.divide(near_us, dense_us)), "×", "≤ 0.3")
    with_resets = (stepping(env, FULL.episode_slots) for env in (near, dense))
    show("That ratio with the resets counted in", time_ratio(*with_resets), "×")
    for power in ("sparse", "optimized"):
        show(f"A step at {power} power, with the cells of jbspo-fast", replayed_step_us(power), "µs")
    for neighbours in (36, None):
        show(
            f"Peak memory of 32 envs with neighbours={neighbours}",
            in_new_process(BATCH.format(neighbours=neighbours))[1],
            "MB",
        )


def growth(picture: Path | None) -> None:
    """Decision time and the observation's size against the number of cells."""
    times = in_turns({(name, size): decisions(name, sized(size)) for name in DRAWN for size in SIZES}, rounds=5)
    medians_us = {name: [np.median(times[name, size]) for size in SIZES] for name in DRAWN}
    for name, (smallest, *_, largest) in medians_us.items():
        show(f"A decision of {name} with {SIZES[-1]:,} cells", largest, "µs")
        show(f"The same over that with {SIZES[0]}", largest / smallest, "×", "≤ 15" * (name != "jbspo"))
    small, large = (gym.make("BeamHopping-v0", scenario=sized(n)).observation_space for n in (SIZES[0], SIZES[-1]))
    show("The same for the observation's size", gym.spaces.flatdim(large) / gym.spaces.flatdim(small), "×", "≤ 15")
    if picture:
        draw(medians_us, picture)


def draw(medians_us: dict[str, list[float]], picture: Path) -> None:
    """Both axes are logarithmic."""
    figure, axes = new_axes("Cells, with a beam for every ten", "Median time of a decision (ms)")
    axes.set(xscale="log", yscale="log")
    for name, colour in DRAWN.items():
        axes.plot(SIZES, np.divide(medians_us[name], 1e3), "o-", color=colour, label=name)
    axes.axhline(FULL.slot_ms, color="black", linestyle="--", linewidth=1)
    axes.annotate(f"One slot, {FULL.slot_ms} ms", (SIZES[0], FULL.slot_ms), (0, 4), textcoords="offset points")
    axes.set_xticks(SIZES, [f"{size:,}" for size in SIZES])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter("{x:g}")
    axes.legend(frameon=False)
    save_figure(figure, picture)


if __name__ == "__main__":
    pin_to_one_core()
    real_time()
    steps()
    growth(Path(sys.argv[1]) if sys.argv[1:] else None)
