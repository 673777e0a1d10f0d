"""This checkout against the last release, which is installed beside it: python benchmarks/release.py"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import pin_to_one_core, show

RELEASE = "8ab6b70"
FIRST_STEP = """
import gymnasium as gym, bh_gym
from bh_gym.agents import make_agent
env = gym.make("BeamHopping-v0")
env.step(make_agent("jbspo", env).predict(env.reset(seed=0)[0])[0])
"""
# A contender stays alive and works once per line of input, so that the two versions take turns in quick succession.
CONTENDER = """
import sys, time, gymnasium as gym, bh_gym
from bh_gym.agents import make_agent
env = gym.{options}
agent = make_agent({agent!r}, env, seed=0)
actions = [env.action_space.sample() for _ in range(400)]
for _ in sys.stdin:
    started, observation = time.perf_counter(), env.reset(seed=0)[0]
    for slot in range({slots}):
        observation = env.step(actions[slot] if {agent!r} == "random" else agent.predict(observation)[0])[0]
    print(time.perf_counter() - started, flush=True)
"""
# Both versions replay the same actions, so only their steps are timed.
FULL_SIZE = """
import sys, time, gymnasium as gym, bh_gym
from bh_gym.agents import make_agent
env = gym.make("BeamHopping-v0", scenario="full-size", power={power!r})
agent, observation, actions = make_agent("jbspo-fast", env, seed=0), env.reset(seed=0)[0], []
for slot in range({slots}):
    actions.append(agent.predict(observation)[0])
    observation = env.step(actions[-1])[0]
for _ in sys.stdin:
    env.reset(seed=0)
    started = time.perf_counter()
    for action in actions:
        env.step(action)
    print(time.perf_counter() - started, flush=True)
"""
FORKS = """
import sys, time, gymnasium as gym, bh_gym
env = gym.make("BeamHopping-v0").unwrapped
env.reset(seed=0)
for _ in sys.stdin:
    started = time.perf_counter()
    for seed in range(100):
        env.fork(seed)
    print(time.perf_counter() - started, flush=True)
"""
CASES = {
    "Step at equal power": ('make("BeamHopping-v0", power="equal")', "random", 400),
    "Step at optimized power": ('make("BeamHopping-v0")', "random", 400),
    "256 envs on one core": ('make_vec("BeamHopping-v0", 256, power="equal")', "random", 400),
    "256 envs at optimized power": ('make_vec("BeamHopping-v0", 256)', "random", 20),
    "Step with an operator's rules": ('make("BeamHopping-v0", scenario="operator", power="equal")', "random", 400),
    "Step on munich": ('make("BeamHopping-v0", scenario="munich", power="equal")', "random", 400),
    "Joint step": ('make("BeamHoppingJoint-v0", power="equal")', "random", 400),
    "Constellation step": ('make("BeamHoppingConstellation-v0")', "random", 400),
    "The same at equal power": ('make("BeamHoppingConstellation-v0", power="equal")', "random", 400),
    "Step on deadlines": ('make("BeamHopping-v0", scenario="deadlines", power="equal")', "random", 400),
    "Step with DVB rates": ('make("BeamHopping-v0", rate_model="dvb-s2x")', "random", 400),
    "deadline-game slot": ('make("BeamHopping-v0", scenario="deadlines", power="equal")', "deadline-game", 400),
    "JBSPO slot": ('make("BeamHopping-v0")', "jbspo", 400),
    "ppo slot": ('make("BeamHopping-v0")', "ppo", 400),
    "planner slot": ('make("BeamHoppingJoint-v0", power="agent")', "planner", 400),
    "Step with 631 cells": ('make("BeamHopping-v0", n_cells=631, n_beams=32)', "random", 100),
    "JBSPO slot with 1,058 cells": ('make("BeamHopping-v0", n_cells=1058, n_beams=106, max_power_w=3312)', "jbspo", 40),
}


def slot_speed(script: str, slots: int, versions: list[dict[str, str]], folder: str) -> float:
    """The median over rounds of the release's time over ours."""
    command = [sys.executable, "-c", script]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": folder}
    pair, ratios = [subprocess.Popen(command, env=version, **pipes) for version in versions], []
    for _ in range(8 if slots < 100 else 32):
        seconds = []
        for process in pair:
            print(file=process.stdin, flush=True)
            seconds.append(float(process.stdout.readline()))
        ratios.append(seconds[0] / seconds[1])
    for process in pair:
        process.communicate()
    return statistics.median(ratios[1:])


def cold_start_s(version: dict[str, str], folder: str) -> float:
    """A new process with no kernel cache, up to its first JBSPO step."""
    started, cold = time.perf_counter(), version | {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=folder)}
    subprocess.run([sys.executable, "-c", FIRST_STEP], env=cold, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - started


def main(folder: str) -> None:
    """Measure and print."""
    source = f"git+{Path(__file__).resolve().parents[1].as_uri()}@{RELEASE}"
    install = ["install", "-q", "--no-deps", "--no-build-isolation", "--target", f"{folder}/release", source]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    versions = [os.environ | {"PYTHONPATH": f"{folder}/release"}, dict(os.environ)]
    pin_to_one_core()
    for name, (options, agent, slots) in CASES.items():
        script = CONTENDER.format(options=options, agent=agent, slots=slots)
        show(f"{name}, speed over the release's", slot_speed(script, slots, versions, folder), "×")
    for power in ("equal", "sparse", "optimized"):
        speed = slot_speed(FULL_SIZE.format(power=power, slots=100), 100, versions, folder)
        show(f"Step on full-size at {power} power, the same", speed, "×")
    show("Fork, the same", slot_speed(FORKS, 100, versions, folder), "×")
    starts = [[cold_start_s(version, folder) for version in versions] for _ in range(5)]
    show("Cold start", statistics.median(ours for _, ours in starts), "s")
    show("The same over the release's", statistics.median(ours / theirs for theirs, ours in starts), "×", "≤ 1")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
