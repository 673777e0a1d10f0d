"""This checkout against the last release, with each slower line marked: python benchmarks/release.py [COMMIT]"""

import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from timing import pin_to_one_core, show

from bh_gym import __version__

RELEASES = {"0.3.0": "8ab6b70"}
ROOT = Path(__file__).resolve().parents[1]
NOISE = 0.05  # two runs of the same code differ by up to this share
FIRST_STEP = """
import time, gymnasium as gym, bh_gym
from bh_gym.agents import make_agent
env = gym.make("BeamHopping-v0")
env.step(make_agent("jbspo", env).predict(env.reset(seed=0)[0])[0])
print(time.process_time())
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
    "256 envs of deadlines": ('make_vec("BeamHopping-v0", 256, scenario="deadlines", power="equal")', "random", 400),
    "256 envs at optimized power": ('make_vec("BeamHopping-v0", 256)', "random", 20),
    "Step with an operator's constraints": (
        'make("BeamHopping-v0", scenario="operator", power="equal")',
        "random",
        400,
    ),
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


def git(*arguments: str) -> bytes:
    """The output of a git command in this checkout."""
    done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, check=False)
    if done.returncode:
        sys.exit(f"This needs a clone with its whole history, and a commit of it. Git says: {done.stderr.decode()}")
    return done.stdout


def last_release() -> str:
    """The commit of the package's version. Until `RELEASES` lists that, it is the one that set the version."""
    setting = git("log", "-1", "--format=%h", "-G^__version__", "--", "bh_gym/__init__.py").decode().strip()
    return RELEASES.get(__version__, setting)


def start(script: str, version: dict[str, str], folder: str) -> subprocess.Popen[str]:
    """A process that runs the script with this version's environment, outside the checkout."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    return subprocess.Popen([sys.executable, "-c", script], env=version, cwd=folder, text=True, **pipes)


def speed(script: str, slots: int, versions: list[dict[str, str]], folder: str) -> float | None:
    """The median over rounds of the release's time over ours, or None if the release cannot run the script."""
    pair, ratios = [start(script, version, folder) for version in versions], []
    for _ in range(16 if slots < 100 else 32):
        answers = []
        for process in pair:
            print(file=process.stdin, flush=True)
            answers.append(process.stdout.readline())
        theirs, ours = answers
        if not ours:
            sys.exit(f"This checkout fails to run:\n{script}")
        if not theirs:
            break
        ratios.append(float(theirs) / float(ours))
    for process in pair:
        process.communicate()
    return statistics.median(ratios[1:]) if ratios else None


def first_start_speed(versions: list[dict[str, str]], folder: str) -> float:
    """Both versions compile at once on the same core, so that a drift in the machine's speed slows them alike."""
    empty_caches = (version | {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=folder)} for version in versions)
    pair = [start(FIRST_STEP, version, folder) for version in empty_caches]
    theirs, ours = (float(process.communicate()[0]) for process in pair)
    return theirs / ours


def report(name: str, ratio: float | None) -> None:
    """One line, which is marked if this checkout is slower by more than the noise."""
    if ratio is None:
        print(f"{name}: the release cannot run this")
    else:
        show(name, ratio, "×  SLOWER" if ratio < 1 - NOISE else "×")


def main(release: str, folder: str) -> None:
    """Measure and print."""
    with tarfile.open(fileobj=io.BytesIO(git("archive", release, "bh_gym"))) as archive:
        archive.extractall(f"{folder}/release", filter="data")
    versions = [os.environ | {"PYTHONPATH": str(path)} for path in (f"{folder}/release", ROOT)]
    pin_to_one_core()
    print(f"The speed of this checkout over that of {release}. Above 1 is faster.")
    for name, (options, agent, slots) in CASES.items():
        report(name, speed(CONTENDER.format(options=options, agent=agent, slots=slots), slots, versions, folder))
    for power in ("equal", "sparse", "optimized"):
        script = FULL_SIZE.format(power=power, slots=100)
        report(f"Step on full-size at {power} power", speed(script, 100, versions, folder))
    report("Fork", speed(FORKS, 100, versions, folder))
    report("First JBSPO step with an empty cache", first_start_speed(versions, folder))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1] if len(sys.argv) > 1 else last_release(), scratch)
