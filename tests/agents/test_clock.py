"""Every built-in agent plays an episode alike, whatever env it meets it in and whatever came before."""

import copy
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import make, play
from stable_baselines3.common.vec_env import DummyVecEnv

from bh_gym import InputError, load_scenario
from bh_gym.agents import Agent, make_agent
from bh_gym.agents.registry import AGENTS
from bh_gym.sb3 import SB3VecEnv
from bh_gym.train import evaluate

SLOTS = 6
SIZE = {"n_cells": 12, "n_beams": 2, "episode_slots": SLOTS, "power": "equal"}
# With one-slot cycles the phase says nothing, and without ages nothing else does. With longer cycles, an episode ends
# where a cycle would begin.
SCENARIOS = {
    "one-slot cycles": {"scenario": "deadlines", **SIZE},
    "delayed": {
        "scenario": "operator",
        "cycle_ms": 1.5,
        "update_ms": 3,
        "state_delay_slots": 2,
        "observe_age": True,
        **SIZE,
    },
    "no trace of the time": {"cycle_ms": 0.5, "packet_rate": 100, **SIZE},
}
WITH_MEMORY = [
    *("proportional-fair", "window-planner", "jbspo-tuned", "deadline-tuned", "guided-tuned", "reference"),
    "generalist",
]
BY_THE_SLOT = ["round-robin", "turns.csv"]
pytestmark = pytest.mark.filterwarnings(
    "error:This .* (cannot tell|begins in the middle)", "ignore:These weights|.* reads age|With reward"
)


@pytest.fixture(autouse=True)
def plan(cli):
    Path("turns.csv").write_text("slot,cell\n" + "".join(f"{slot},{slot}\n" for slot in range(5)))


def env_for(name, fields):
    """The env id and the fields, with what a trained agent must be shown."""
    if name in ("ppo-constellation", "ppo-decentral"):
        return "BeamHoppingConstellation-v0", fields | {"n_satellites": 2}
    if name == "ppo-operator":
        fields = fields | {"switch_loss": 0.2, "state_delay_slots": 2}
    return getattr(AGENTS.get(name), "env_id", "BeamHopping-v0"), fields


def batches(env_id, fields):
    """Each kind of batch, with the number of steps from the start of one episode to that of the next."""
    for mode, period in (("NextStep", SLOTS + 1), ("SameStep", SLOTS), ("Disabled", SLOTS)):
        yield gym.make_vec(env_id, 2, autoreset_mode=mode, **fields), period
        yield gym.make_vec(env_id, 2, "sync", {"autoreset_mode": mode}, **fields), period
    yield gym.make_vec(env_id, 2, max_episode_steps=3, **fields), 3 + 1


def first_envs_episodes(agent, envs, period):
    """The first env's actions in two episodes, of which nobody tells the agent."""
    observation, episodes = envs.reset(seed=0)[0], [[], []]
    for actions in episodes:
        for _ in range(period):
            actions.append(agent.predict(observation)[0])
            observation = envs.step(actions[-1])[0]
        if envs.metadata["autoreset_mode"].value == "Disabled":
            observation = envs.reset()[0]
    return [[action[0] for action in actions] for actions in episodes]


def steps(agent, env, observation, n_slots):
    actions = []
    for _ in range(n_slots):
        actions.append(agent.predict(observation)[0])
        observation = env.step(actions[-1])[0]
    return actions, observation


@pytest.mark.parametrize("name", [*(name for name in AGENTS if name != "random"), "turns.csv"])
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_an_episode_is_played_as_by_a_new_agent(name, scenario):
    env_id, fields = env_for(name, SCENARIOS[scenario])
    env, right = make(env_id, **fields), []
    for seed in (0, None):
        observation = env.reset(seed=seed)[0]
        right.append(steps(make_agent(name, env, seed=0), env, observation, SLOTS)[0])

    # Its own env, another env, and an episode that is cut where a cycle would begin.
    agent = make_agent(name, env, seed=0)
    for driven, n_slots in ((env, SLOTS), (env, 3), (env, SLOTS), (make(env_id, **fields), SLOTS), (env, SLOTS)):
        assert np.array_equal(steps(agent, driven, driven.reset(seed=0)[0], n_slots)[0], right[0][:n_slots])

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*max_episode_steps")
        for envs, period in batches(env_id, fields):
            first, second = first_envs_episodes(make_agent(name, envs, seed=0), envs, period)
            n_slots = SLOTS if period >= SLOTS else period - 1
            assert np.array_equal(first[:n_slots], right[0][:n_slots])
            assert period < SLOTS or np.array_equal(second[:SLOTS], right[1])
            if period < SLOTS and name in BY_THE_SLOT:
                assert np.array_equal(second[:n_slots], right[0][:n_slots])

    # On a fork, a copy goes on as the agent itself does. A new agent does too, or else says that it has missed slots.
    _, observation = steps(agent, env, env.reset(seed=0)[0], 2)
    fork, twin, other = (env.unwrapped.fork(seed=1) for _ in range(3))
    copied = steps(copy.deepcopy(agent), fork, observation, SLOTS - 2)[0]
    assert np.array_equal(copied, steps(agent, twin, observation, SLOTS - 2)[0])
    with warnings.catch_warnings(record=True, action="always") as caught:
        made_anew = steps(make_agent(name, other, seed=0), other, observation, SLOTS - 2)[0]
    has_said_so = any("begins in the middle" in str(each.message) for each in caught)
    assert has_said_so == (name in WITH_MEMORY or (name == "jbspo-aware" and scenario == "delayed"))
    assert has_said_so or np.array_equal(made_anew, copied)


def test_a_plan_follows_the_slots_of_other_kinds_of_batch_and_of_a_batch_of_forks():
    fields = SCENARIOS["one-slot cycles"]
    for envs in (DummyVecEnv([lambda: make(**fields)] * 2), SB3VecEnv(gym.make_vec("BeamHopping-v0", 2, **fields))):
        agent = make_agent("turns.csv", envs)
        for n_slots in (2, SLOTS + 2):
            actions = steps(agent, envs, envs.reset(), n_slots)[0]
            assert [action[1, 0] for action in actions] == [0, 1, 2, 3, 4, 0, 0, 1][:n_slots]
    envs = gym.make_vec("BeamHopping-v0", 2, "async", {"context": "fork"}, **fields)
    assert [action[0] for action in first_envs_episodes(make_agent("turns.csv", envs), envs, SLOTS + 1)[1]][:2] == [
        0,
        1,
    ]
    envs.close()

    env = make(**fields)
    steps(make_agent("greedy", env), env, env.reset(seed=0)[0], 2)
    forks = env.unwrapped.fork(seed=0, num_envs=3)
    observation = forks.step(np.zeros((3, 2), int))[0]
    assert make_agent("turns.csv", forks).predict(observation)[0][:, 0].tolist() == [3, 3, 3]


def test_a_look_ahead_does_not_move_a_plan_on():
    env = make(**SCENARIOS["one-slot cycles"])
    agent, observation = make_agent("turns.csv", env), env.reset(seed=0)[0]
    for slot in range(3):
        assert [action[0] for action in steps(agent, env.unwrapped.fork(0), observation, 2)[0]] == [slot, slot + 1]
        (action,), observation = steps(agent, env, observation, 1)
        assert action[0] == slot


def test_an_agent_that_cannot_know_the_slot_says_so():
    fields = SCENARIOS["delayed"]
    observations = [step[0] for step in play(make(**fields), "greedy")]
    for seen in ([observations[3]], [observations[0], observations[2]]):  # it starts late, or misses a slot
        agent = make_agent("turns.csv", make(**fields))
        with pytest.warns(UserWarning, match="cannot tell which slot"):
            [agent.predict(observation) for observation in seen]
    plain = {"cycle_ms": 0.5, **SIZE}  # nothing tells an episode's final observation from a first one
    envs = gym.make_vec("BeamHopping-v0", 1, **plain)
    with pytest.warns(UserWarning, match="cannot tell which slot"):
        steps(make_agent("turns.csv", make(**plain)), envs, envs.reset(seed=0)[0], SLOTS + 1)


@pytest.mark.parametrize("name", ["jbspo-aware", "jbspo-aware:fast=true", "jbspo-tuned", "window-planner"])
@pytest.mark.filterwarnings("ignore:.*cannot revisit")
def test_with_too_many_revisits_it_keeps_as_many_cells_as_the_beams_can(name):
    scenario = load_scenario("paper", revisit_ms=2, episode_slots=80)
    own, plain = (evaluate(each, scenario, 0) for each in (name, "jbspo"))
    # A cell may be dark for 4 slots, so 8 beams keep 40 cells. But all start dark, so at first they reach only 32.
    assert own["lock_losses"] == 61 - 32 and np.count_nonzero(own["cell_throughput_mbps"]) == 40
    assert own["throughput_gbps"] > plain["throughput_gbps"]


@pytest.mark.parametrize("name", [name for name in AGENTS if name != "random"])
def test_an_unusual_observation_gets_the_same_action_or_an_error(name):
    env_id, fields = env_for(name, SCENARIOS["delayed"])
    env = make(env_id, **fields)
    observation = env.reset(seed=0)[0]
    right = make_agent(name, env, seed=0).predict(observation)[0]
    read_only = {key: np.frombuffer(values.tobytes(), np.float32) for key, values in observation.items()}
    strided = {key: values.repeat(2)[::2] for key, values in observation.items()}
    for unusual in (read_only, strided):
        assert np.array_equal(make_agent(name, env, seed=0).predict(unusual)[0], right)
    for key, value in (("demand", np.nan), ("gain", np.inf)):
        with pytest.raises(InputError, match=f"{key} holds NaN or infinity"):
            make_agent(name, env).predict(observation | {key: observation[key] * np.float32(value)})


@pytest.mark.parametrize("name", ["jbspo-tuned", "guided-tuned", "jbspo-aware"])
def test_an_observation_from_another_scenario_is_explained(name):
    with pytest.raises(InputError, match=r"made for a scenario that shows (lit_since|dark_slots)"):
        make_agent(name, make(scenario="operator")).predict(make().reset(seed=0)[0])


def test_agent_behaves_alike_in_any_module():
    for module in ("mine", "bh_gym.mine"):
        own = type("Own", (Agent,), {"__module__": module, "select": lambda *_: np.arange(4)})
        assert evaluate(own, n_satellites=2, n_beams=2, episode_slots=2)["throughput_gbps"] > 0


@pytest.mark.parametrize("cycle_ms", [0.5, 1.5])
def test_noise_on_the_demands_does_not_disturb_the_clock(cycle_ms):
    def noisy(observation):
        return observation | {"demand": observation["demand"] * rng.uniform(0.8, 1.2, observation["demand"].shape)}

    rng, fields = np.random.default_rng(0), {"cycle_ms": cycle_ms, "update_ms": 3, **SIZE}
    env = gym.wrappers.TransformObservation(make(**fields), noisy, None)
    agent = make_agent("turns.csv", env)
    for driver, n_slots in ((agent, 3), (agent, SLOTS), (make_agent("turns.csv", make(**fields)), SLOTS)):
        actions = steps(driver, env, env.reset()[0], n_slots)[0]
        assert [action[0] for action in actions] == [0, 1, 2, 3, 4, 0][:n_slots]
