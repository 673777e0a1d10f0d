"""Behaviour that only shows in a fresh interpreter."""

import os
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest


def test_import_and_stepping_load_neither_torch_nor_matplotlib(python):
    source = """
import sys, gymnasium as gym
env = gym.make("bh_gym:BeamHopping-v0")
from bh_gym.agents import make_agent
env.step(make_agent("jbspo", env).predict(env.reset()[0])[0])
print([name for name in ("torch", "matplotlib", "agents", "train") if name in sys.modules])
"""
    assert python(source) == "[]"


def test_subprocess_envs_agree_under_every_start_method_after_a_threaded_batch(python):
    source = """
import multiprocessing, gymnasium as gym, numpy as np

def make():
    return gym.make("bh_gym:BeamHopping-v0")

if __name__ == "__main__":
    from stable_baselines3.common.vec_env import SubprocVecEnv
    env = make()
    env.reset(seed=1)
    expected = env.step(np.arange(8))[1]  # also the warm-up before the fork
    batch, actions = gym.make_vec("BeamHopping-v0", 2, threads=2), np.array([np.arange(8)] * 2)

    def threaded_step():
        batch.reset(seed=0)
        assert batch.step(actions)[1][1] == expected

    threaded_step()
    child = multiprocessing.get_context("fork").Process(target=threaded_step)
    child.start()
    child.join()
    print(child.exitcode == 0)
    threaded_step()
    envs = gym.make_vec("BeamHopping-v0", 2, "async", {"context": "spawn"})
    envs.reset(seed=0)
    print(envs.step(actions)[1][1] == expected)
    envs.close()
    for method in ("fork", "forkserver", "spawn"):
        threaded_step()
        envs = SubprocVecEnv([make], start_method=method)
        envs.seed(1)
        envs.reset()
        print(envs.step(actions[:1])[1][0] == expected)
        envs.close()
"""
    assert python(source, timeout=200).split() == ["True"] * 5


# Root may write anywhere, so the refusal is made where the package and numba test for it.
READ_ONLY = """
import os, sys

def refuse(event, arguments):
    makes_folder = event == "os.mkdir"
    writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if (makes_folder or writes) and not str(arguments[0]).startswith({allowed!r}):
        raise PermissionError(13, "Read-only")

sys.addaudithook(refuse)
import gymnasium as gym
print(gym.make("bh_gym:BeamHopping-v0").reset(seed=0)[0]["demand"].size)
"""


@pytest.mark.parametrize("temp_is_writable", [True, False])
def test_works_when_neither_the_package_nor_home_is_writable(python, tmp_path, temp_is_writable):
    source = READ_ONLY.format(allowed=str(tmp_path) if temp_is_writable else "nowhere")
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    assert python(source, env=environment | {"TMPDIR": str(tmp_path)}) == "61"
    assert bool(list(tmp_path.rglob("*.nbi"))) == temp_is_writable


def test_freshly_compiled_and_cached_kernels_round_alike(tmp_path):
    envs = gym.make_vec("bh_gym:BeamHopping-v0", 64)
    np.savez(tmp_path / "seen.npz", **envs.reset(seed=0)[0])
    source = (
        "import numpy as np; from bh_gym.agents.learned import candidates, pointer_features\n"
        "print(pointer_features.summarise(candidates.candidates_of(np.load('seen.npz'), False), 0.1, 8).tolist())"
    )
    options = {"cwd": tmp_path, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "capture_output": True}
    fresh, cached = (subprocess.run([sys.executable, "-c", source], check=True, **options) for _ in range(2))
    assert b"compiling" in fresh.stderr and b"compiling" not in cached.stderr
    assert fresh.stdout == cached.stdout


# This numba still needs its hooks, so the package alone is made to miss one, as it would in a version without it.
WITHOUT_HOOK = """
from numba.core import codegen

class Renamed(type):
    def __getattr__(cls, name):
        if name == {hook!r}:
            raise AttributeError(name)
        return getattr(real, name)

real, codegen.JITCodeLibrary = codegen.JITCodeLibrary, Renamed("JITCodeLibrary", (), {{}})
from bh_gym.compute import linking
codegen.JITCodeLibrary = real
import gymnasium as gym
env = gym.make("BeamHopping-v0", power="equal")
env.reset(seed=0)
print(linking._HAS_HOOKS, env.step(list(range(8)))[1])
"""


def test_kernels_compile_the_ordinary_way_when_numba_lacks_a_hook(python, tmp_path):
    env = gym.make("bh_gym:BeamHopping-v0", power="equal")
    env.reset(seed=0)
    source = WITHOUT_HOOK.format(hook="_optimize_final_module")
    has_hooks, reward = python(source, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}).split()
    assert has_hooks == "False" and float(reward) == pytest.approx(env.step(np.arange(8))[1], rel=1e-6)
