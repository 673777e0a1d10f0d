"""`load_task`, `mixed_batch`, and any agent as a teacher."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from helpers import make
from stable_baselines3 import PPO

from bh_gym import InputError, load_scenario, load_task, mixed_batch
from bh_gym.agents import Agent, make_agent
from bh_gym.sb3 import SB3VecEnv
from bh_gym.scoring.suite.tasks import V2, tasks
from bh_gym.train import GeneralistPolicy, GraphPolicy, evaluate, imitate
from bh_gym.train.learning.suite_mix import MIX, N_VALIDATED, suite_mix
from bh_gym.wrappers import CellObservation, TrainingReward, VectorTrainingReward

FLEET = "BeamHoppingConstellation-v0"
SCENARIOS = [
    load_scenario("small", episode_slots=4, switch_loss=0.2, realtime_share=0.5, lifetime_ms=1, reward="loss"),
    load_scenario("small", episode_slots=6, n_cells=25, n_beams=3, neighbours=6),
    load_scenario("small", episode_slots=5, n_cells=12, n_beams=3, n_satellites=2),
]
POWERS = ["equal", "optimized", "optimized"]


def test_load_task_gives_the_frozen_scenarios_and_new_draws():
    for name, task in tasks(V2).items():
        assert all(load_task(name, seed) == task.scenario_on(seed) for seed in V2.seeds)
    drawn = [load_task("unseen", seed) for seed in range(30)]
    assert len({*drawn, *tasks(V2)["unseen"].scenarios.values()}) == 50 and load_task("unseen") == drawn[0]


@pytest.mark.parametrize(
    ("arguments", "message"), [(["papr"], "paper"), (["rain"], "suite v2"), (["unseen", -1], "seed")]
)
def test_load_task_refuses(arguments, message):
    with pytest.raises(InputError, match=message):
        load_task(*arguments)


def test_the_training_mix_covers_the_tasks_and_has_none_of_the_suites_draws():
    assert [each.task for each in MIX[:N_VALIDATED]] == list(tasks(V2))
    assert not {*suite_mix()} & {*tasks(V2)["unseen"].scenarios.values()}


def assert_is_padded(batch, env, own):
    for key, values in own.items():
        expected = np.full_like(batch[key][env], -1 if key == "beam_satellite" else 0)
        expected[tuple(map(slice, values.shape))] = values
        assert np.array_equal(batch[key][env], expected), key


def test_each_env_of_a_mix_is_its_own_env_with_padding():
    envs, rng = mixed_batch(SCENARIOS, 4, reward_wrapper=VectorTrainingReward), np.random.default_rng(0)
    assert envs.scenarios == (SCENARIOS[0], *SCENARIOS) and envs.single_action_space.nvec.tolist() == [25] * 6
    pairs = zip(envs.scenarios, [POWERS[0], *POWERS], strict=True)
    singles = [CellObservation(TrainingReward(make(FLEET, scenario=each, power=power))) for each, power in pairs]
    batch, has_ended = envs.reset(seed=7)[0], np.zeros(4, bool)
    for env, single in enumerate(singles):
        assert_is_padded(batch, env, single.reset(seed=7 + env)[0])
    for _ in range(14):
        actions = rng.integers(12, size=(4, 6))
        batch, rewards, _, truncated, info = envs.step(actions)
        assert batch in envs.observation_space
        for env, (single, scenario) in enumerate(zip(singles, envs.scenarios, strict=True)):
            if has_ended[env]:
                assert_is_padded(batch, env, single.reset()[0])
                continue
            own, reward, _, ends, own_info = single.step(actions[env, : scenario.all_beams])
            assert_is_padded(batch, env, own)
            assert (rewards[env], truncated[env], info["sod"][env]) == pytest.approx((reward, ends, own_info["sod"]))
            assert info["delivered_bits"][env, : scenario.n_cells] == pytest.approx(own_info["delivered_bits"])
            assert info["_realtime_delivered_bits"][env] == scenario.has_classes if not has_ended[0] else True
            if ends:
                assert info["_metrics"][env] and info["metrics"]["sod"][env] == single.unwrapped.metrics()["sod"]
                assert envs.metrics()["sod"][env] == info["metrics"]["sod"][env]
        has_ended = truncated
    assert "loss_percent" not in envs.metrics()


def test_a_beam_on_padding_stays_dark_and_a_bad_action_changes_nothing():
    envs = mixed_batch(SCENARIOS[:2], 2)
    envs.reset(seed=0)
    twin = copy.deepcopy(envs)
    with pytest.raises(InputError, match="0 to 24"):
        envs.step([[0, 1, 2, 3], [0, 1, 25, 0]])
    on_padding, repeated = envs.step([[0, 20, 5, 24], [0, 1, 2, 3]]), twin.step([[0, 0, 5, 0], [0, 1, 2, 9]])
    assert np.array_equal(on_padding[-1]["delivered_bits"], repeated[-1]["delivered_bits"])
    assert np.flatnonzero(on_padding[-1]["delivered_bits"][0]).tolist() == [0, 5]


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((SCENARIOS, 2), {}, "raise num_envs to at least 3"),
        (([], 2), {}, "is empty"),
        ((["unseen"], 2), {}, "load_task"),
        ((["small"], 0), {}, "num_envs"),
        ((["small"], 1), {"power": "agent"}, "power"),
        ((["small"], 1), {"n_cels": 7}, "n_cells"),
        ((["small"], 1), {"teacher": "planner-sinks"}, "chooses sinks"),
        ((["small"], 1), {"teacher": "referee"}, "reference"),
        ((["full-size", "constellation"], 500), {}, "limit is 1 GB"),
    ],
)
def test_mixed_batch_refuses(arguments, options, message):
    with pytest.raises(InputError, match=message):
        mixed_batch(*arguments, **options)


class Counting(Agent):
    """It remembers the episode, and reads keys that not every scenario shows."""

    needs_age = needs_all_gains = True

    def reset(self):
        self.slot = 0

    def select(self, observation):
        self.slot += 1
        n_cells = self.scenario.n_cells
        order = np.argsort(observation["age"] * observation["gain"][: n_cells**2 : n_cells + 1] + observation["demand"])
        return np.roll(order, self.slot)[: self.scenario.all_beams]


def most_demand(observation):
    return np.argsort(-observation["demand"])[:3]


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("teacher", ["reference", Counting, "instance"])
def test_the_labels_are_what_the_teacher_does_in_a_single_env(teacher, mode):
    scenarios = SCENARIOS[1:2] if teacher == "instance" else SCENARIOS
    given = Counting(make(scenario=SCENARIOS[1], neighbours=None)) if teacher == "instance" else teacher
    envs, rng = mixed_batch(scenarios, 3, teacher=given, power="equal", autoreset_mode=mode), np.random.default_rng(1)
    shown = {"power": "equal", "neighbours": None, "observe_age": True}
    singles = [make(FLEET, scenario=scenario, **shown) for scenario in envs.scenarios]
    agents = [make_agent(teacher, env) if teacher == "reference" else Counting(env) for env in singles]

    def label(env, observation, is_first):
        if is_first:
            agents[env].reset()
        return agents[env].predict(observation)[0]

    info, has_ended = envs.reset(seed=0)[1], np.zeros(3, bool)
    expected = [label(env, single.reset(seed=env)[0], True) for env, single in enumerate(singles)]
    for _ in range(13):
        assert [row[: len(own)].tolist() for row, own in zip(info["teacher_action"], expected, strict=True)] == [
            own.tolist() for own in expected
        ]
        actions = rng.integers(12, size=envs.action_space.shape)
        *_, truncated, info = envs.step(actions)
        for env, single in enumerate(singles):
            if not has_ended[env]:
                expected[env] = label(env, single.step(actions[env, : len(expected[env])])[0], False)
            if has_ended[env] or (truncated[env] and mode is AutoresetMode.SAME_STEP):
                expected[env] = label(env, single.reset()[0], True)
        has_ended = truncated & (mode is AutoresetMode.NEXT_STEP)


def test_a_teacher_with_its_own_env_follows_an_unseeded_batch():
    envs = mixed_batch([SCENARIOS[1]], 2, teacher=most_demand)
    observation, info = envs.reset()
    demands = observation["cells"][..., envs.columns.index("demand")]
    assert np.array_equal(np.take_along_axis(demands, info["teacher_action"], 1), -np.sort(-demands)[:, :3])


def least_demand(observation):
    return np.argsort(observation["demand"])[:4]


def test_imitate_learns_from_the_teacher_that_it_is_given():
    scenario, sods = load_scenario("small", episode_slots=30), []
    for teacher in ("reference", least_demand):
        model = PPO(GraphPolicy, make(scenario=scenario), seed=0)
        imitate(model, gym.make_vec("BeamHopping-v0", 4, scenario=scenario), 960, teacher=teacher)
        sods.append(evaluate(model, scenario, 0)["sod"])
    assert sods[0] < 1.2 * evaluate("reference", scenario, 0)["sod"] < 0.8 * sods[1]


def test_imitate_says_what_its_envs_lack():
    model = PPO(GeneralistPolicy, SB3VecEnv(mixed_batch(SCENARIOS, 3)), n_steps=64)
    with pytest.raises(InputError, match="mixed_batch"):
        imitate(model, gym.make_vec("BeamHopping-v0", 2))
    with pytest.raises(InputError, match="takes batches"):
        imitate(model, make())
    with pytest.raises(InputError, match="without wrappers"):
        imitate(model, gym.wrappers.vector.RecordEpisodeStatistics(mixed_batch(SCENARIOS, 3)))


@pytest.mark.filterwarnings("ignore:teacher changed during")
def test_imitate_takes_the_teacher_of_a_mixed_batch_and_asks_it_once_in_a_slot():
    seen = []

    def teacher(observation):
        seen.append(observation)
        return most_demand(observation)

    envs = mixed_batch([SCENARIOS[1]], 2, teacher=teacher)
    model, n_before = PPO(GeneralistPolicy, SB3VecEnv(envs), n_steps=64), len(seen)
    imitate(model, envs, 12)
    assert len(seen) - n_before == 12
    with pytest.warns(UserWarning, match="own teacher has no effect"):
        imitate(model, envs, 12, teacher="greedy")


@pytest.mark.parametrize("action", [[0, 1, 25], [0, 1], [0, 1, 2, 3], [0, 0.5, 2], [0, 1, -1], None])
def test_a_bad_action_of_a_teacher_is_refused(action):
    with pytest.raises(InputError, match=r"teacher .* bad action"):
        mixed_batch(SCENARIOS[1:2], 1, teacher=lambda observation: action).reset(seed=0)


def test_a_mix_refuses_a_bad_reset():
    envs = mixed_batch(SCENARIOS, 3)
    with pytest.raises(InputError, match="one entry for each of the 3"):
        envs.reset(options={"reset_mask": np.ones(2, bool)})
    with pytest.raises(InputError, match="a list of 3"):
        envs.reset(seed=0.5)
    with pytest.raises(InputError, match="reset together"):
        mixed_batch(SCENARIOS, 4).reset(options={"reset_mask": np.array([True, False, True, True])})


def test_a_standard_network_learns_each_satellites_cells_in_order_and_then_the_padding(monkeypatch):
    examples = []
    monkeypatch.setattr("bh_gym.train.learning.imitation._fit", lambda policy, found, rng: examples.extend(found))
    envs = mixed_batch(SCENARIOS[1:], 2)
    model = PPO("MultiInputPolicy", SB3VecEnv(envs), n_steps=64)
    imitate(model, envs, 2, teacher=lambda seen: [9, 4, 7, 3, 1, 2][: 6 if len(seen["demand"]) == 12 else 3])
    assert [label.tolist() for _, label in examples] == [[4, 7, 9, 0, 0, 0], [4, 7, 9, 1, 2, 3]]
