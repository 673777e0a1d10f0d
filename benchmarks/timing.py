"""Ratios that hold on a noisy machine: the contenders take turns, and the medians are compared."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

from bh_gym import load_scenario
from bh_gym.scoring.episodes.entrants import entrants_of
from bh_gym.scoring.episodes.evaluation import rollout
from bh_gym.scoring.episodes.seating import make_env_and_player

Work = Callable[[], float]  # does some work and returns how many units it was


def pin_to_one_core() -> None:
    """Keep this process and its children on one core, where the system allows it."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def _rounds(contenders: dict[str, Work], rounds: int) -> dict[str, list[float]]:
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds + 1):
        for name, work in contenders.items():
            started = time.perf_counter()
            units = work()
            times[name].append((time.perf_counter() - started) / units * 1e6)
    return {name: values[1:] for name, values in times.items()}


def microseconds(contenders: dict[str, Work], rounds: int = 7) -> dict[str, float]:
    """The median time per unit of each contender, after one round of warm-up."""
    return {name: statistics.median(values) for name, values in _rounds(contenders, rounds).items()}


def time_ratio(first: Work, second: Work, rounds: int = 21) -> float:
    """The first's time per unit over the second's: the median of the rounds' own ratios, which drift cannot move."""
    times = _rounds({"first": first, "second": second}, rounds)
    return statistics.median(top / bottom for top, bottom in zip(*times.values(), strict=True))


def stepping(env: Any, steps: int) -> Work:
    """Steps with random actions drawn beforehand, resets included."""
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(min(steps, 1000))]
    batched = hasattr(env, "num_envs")
    env.reset(seed=0)

    def work() -> float:
        for step in range(steps):
            _, _, terminated, truncated, _ = env.step(actions[step % len(actions)])
            if not batched and (terminated or truncated):
                env.reset()
        return steps * (env.num_envs if batched else 1)

    return work


def scheduling(agent_name: str, scenario: str = "paper", episodes: int = 3, **fields: Any) -> Work:
    """Whole slots: decision, power and step, resets included."""
    env, player = make_env_and_player(agent_name, load_scenario(scenario, **fields), 0)

    def work() -> float:
        slots = 0
        for seed in range(episodes):
            observation, truncated = env.reset(seed=seed)[0], False
            while not truncated:
                observation, _, _, truncated, _ = env.step(player.agent.predict(observation)[0])
                slots += 1
        return slots

    return work


def deciding(agent_name: str, scenario: str = "paper", power: str | None = None, **fields: Any) -> Work:
    """Decisions alone, on the observations of one of the agent's own episodes."""
    (entrant,) = entrants_of([agent_name], None, power)
    env, player = make_env_and_player(entrant, load_scenario(scenario, **fields), 0)
    observations = [step.observation for step in rollout(env, player, 0)]
    return lambda: len([player.agent.predict(observation) for observation in observations])


def running(*arguments: str) -> Work:
    """One run of a fresh interpreter with these arguments, start-up included."""

    def work() -> float:
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        return 1

    return work


def in_new_process(source: str) -> tuple[float, float]:
    """Seconds and peak MB of a script in a fresh interpreter, on Linux."""
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    started = time.perf_counter()
    output = subprocess.run([sys.executable, "-c", source + report], check=True, capture_output=True, text=True)
    return time.perf_counter() - started, int(output.stdout.split()[-1]) / 1024


def show(name: str, value: float, unit: str, target: str = "") -> None:
    """One line of results."""
    print(f"{name:<58}{value:>10,.2f} {unit:<4}{target and f'  (target: {target})'}", flush=True)
