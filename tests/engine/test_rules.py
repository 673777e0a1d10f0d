"""An operator's constraints, against hand calculations."""

import gymnasium as gym
import numpy as np
import pytest
import reference
from helpers import make, play, same
from scipy.optimize import minimize_scalar

from bh_gym import InputError, Scenario
from bh_gym.agents import make_agent
from bh_gym.engine.rules.forecast import RuleForecast
from bh_gym.engine.rules.rule import Rule, Stage, Visit
from bh_gym.engine.rules.table import RULES
from bh_gym.envs.observation import KEYS
from bh_gym.scoring.bound.search import sod_lower_bound
from bh_gym.train import evaluate
from bh_gym.wrappers import TrainingReward, VectorTrainingReward

BUSY = {"n_cells": 3, "n_beams": 1, "packet_rate": 1e6}
JOINT = "BeamHoppingJoint-v0"


@pytest.mark.parametrize("rate_model", ["shannon", "dvb-s2x"])
@pytest.mark.parametrize("power", ["equal", "optimized", "agent"])
def test_switches_and_lost_lock_by_hand(power, rate_model):
    options = BUSY | {"power": power, "rate_model": rate_model}
    env, plain = make(JOINT, switch_loss=0.25, revisit_ms=1, **options), make(JOINT, **options)
    observation, _ = env.reset(seed=0)
    plain.reset(seed=0)
    assert observation["dark_slots"].tolist() == [1, 1, 1]
    sinks, shares = observation["served_sink"].astype(int), []
    for cell in (0, 1, 1, 0, 2, 2):
        action = [sinks[cell], 1000][: 1 + (power == "agent")]
        observation, *_, info = env.step(action)
        shares.append(info["delivered_bits"].sum() / plain.step(action)[4]["delivered_bits"].sum())
    # Cell 0 keeps its lock over two dark slots, and cell 2 has lost it after five.
    assert shares == pytest.approx([0.75, 0.75, 1, 0.75, 0, 1], abs=1e-4)
    assert observation["dark_slots"].tolist() == [2, 3, 0]
    metrics = env.unwrapped.metrics()
    assert (metrics["switches_per_slot"], metrics["lock_losses"], metrics["longest_gap_ms"]) == (4 / 6, 2, 2.5)


def test_the_lost_capacity_by_hand():
    env = make(switch_loss=0.2, power="equal", **BUSY)
    env.reset(seed=0)
    rates = [np.log2(1 + env.step([0])[4]["sinr"][0]) for _ in range(2)]
    assert env.unwrapped.metrics()["switch_loss_percent"] == pytest.approx(20 * rates[0] / sum(rates))


@pytest.mark.parametrize("packet_rate", [300, 1e5])
def test_the_power_stage_counts_the_loss(packet_rate):
    env = make(n_cells=19, n_beams=2, max_power_w=62.5, switch_loss=0.6, packet_rate=packet_rate)
    env.reset(seed=0)
    before = env.step([7, 0])[0]
    (gain, demand, cap), share = reference.lit_problem(before, [7, 13]), np.array([1, 0.4])

    def cost(first):
        return np.square(np.minimum(share * reference.rates(gain, np.array([first, 2 - first])), cap) - demand).sum()

    found = np.square(env.step([7, 13])[4]["delivered_bits"][[7, 13]] / 1e6 - demand).sum()
    best, dark = minimize_scalar(cost, bounds=(0, 2)).fun, np.square(demand).sum()
    assert dark - found >= 0.999 * (dark - best) > 0


@pytest.mark.parametrize("env_id", ["BeamHopping-v0", JOINT])
def test_a_delay_shows_only_the_old_state_and_keeps_the_rest_true(env_id):
    options = {"n_cells": 7, "n_beams": 2, "observe_age": True, "update_ms": 20, "episode_slots": 60}
    plain, late = make(env_id, **options), gym.make_vec(env_id, 2, state_delay_slots=5, **options)
    late.reset(seed=9), late.step(np.zeros((2, 2), int))
    history, seen, lit = [plain.reset(seed=1)[0]], late.reset(seed=0)[0], []
    plain.action_space.seed(0)
    for slot in range(60):
        shown = {key: rows[1].copy() for key, rows in seen.items()}
        assert np.array_equal(shown.pop("lit_since"), np.sum([np.zeros(7), *lit[-5:]], axis=0))
        assert same(shown, history[max(slot - 5, 0)] | {"cycle_phase": history[slot]["cycle_phase"]})
        for rows in seen.values():
            rows.fill(-1)  # a user's edits must not come back
        action = plain.action_space.sample()
        (now, reward, *_), (seen, rewards, _, _, info) = plain.step(action), late.step(np.array([action] * 2))
        assert reward == rewards[1] and np.array_equal(info["demand"][1], now["demand"])
        history.append(now)
        lit.append(np.isin(range(7), now["sink_cell"][action] if env_id == JOINT else action))


def test_the_training_reward_uses_the_true_demand():
    plain, late = (TrainingReward(make(episode_slots=45, state_delay_slots=delay), 0.9) for delay in (0, 7))
    batch = gym.make_vec("BeamHopping-v0", 1, episode_slots=45, state_delay_slots=7, autoreset_mode="SameStep")
    batch = VectorTrainingReward(batch, 0.9)
    batch.reset(seed=0), late.reset(seed=0)
    for _, action, reward, *_ in play(plain, "random"):
        assert late.step(action)[1] == reward == pytest.approx(batch.step(action[None])[1][0])


def test_limits():
    for fields in ({"switch_loss": 1.1}, {"revisit_ms": 0}, {"state_delay_slots": 1001}):
        with pytest.raises(InputError, match=next(iter(fields))):
            Scenario(**fields)
    with pytest.raises(InputError, match="Lower state_delay_slots"):
        make(n_cells=2000, state_delay_slots=1000)
    with pytest.warns(UserWarning, match=r"least revisit_ms that they can keep is 3\.5"):
        Scenario(revisit_ms=3)


@pytest.mark.parametrize("revisit_ms", [3.5, 6])
def test_the_aware_rule_keeps_every_revisit_that_can_be_kept(revisit_ms):
    found = evaluate("jbspo-aware", "hotspot", revisit_ms=revisit_ms + 0.5, switch_loss=0.2, episode_slots=120)
    assert found["lock_losses"] == 0 and found["longest_gap_ms"] <= revisit_ms + 0.5


def test_the_aware_rule_is_jbspo_without_rules_and_far_better_with_them():
    def sod(agent, **fields):
        return evaluate(agent, seed=11, **fields)["sod"]

    assert sod("jbspo-aware") == sod("jbspo")
    assert sod("jbspo-aware", switch_loss=0.2) < 0.8 * sod("jbspo", switch_loss=0.2)
    assert sod("jbspo-aware", state_delay_slots=40) < 1.2 * sod("jbspo")
    assert sod("ppo-operator", scenario="operator") < 1.05 * sod("jbspo-aware", scenario="operator")


def test_the_aware_rule_keeps_each_envs_memory_apart():
    options = {"scenario": "operator", "episode_slots": 70}
    envs = gym.make_vec("BeamHopping-v0", 2, **options)
    agent, observation = make_agent("jbspo-aware", envs), envs.reset(seed=5)[0]
    for _ in range(71):
        observation = envs.step(agent.predict(observation)[0])[0]
    observation = envs.reset(seed=0)[0]
    for _, action, *_ in play(make(**options), "jbspo-aware", seed=1):
        actions = agent.predict(observation)[0]
        assert np.array_equal(actions[1], action)
        observation = envs.step(actions)[0]


def test_the_bound_holds_under_the_rules():
    scenario = Scenario(n_cells=7, n_beams=2, episode_slots=20, switch_loss=0.1, revisit_ms=3, state_delay_slots=2)
    assert 0 < sod_lower_bound(scenario, 0) < evaluate("jbspo-aware", scenario, 0)["sod"]


def test_agents_foresee_the_share_that_the_env_gives_each_beam():
    fields = {"switch_loss": 0.2, "revisit_ms": 2, "handover_loss": 0.3, "n_cells": 12, "n_beams": 2, "n_satellites": 2}
    env = make("BeamHoppingConstellation-v0", power="equal", **fields).unwrapped
    (observation, _), state, seen = env.reset(seed=0), env._simulator.state, set()
    env.action_space.seed(0)
    for _ in range(60):
        before, (observation, *_) = observation, env.step(env.action_space.sample())
        cells, satellites = (each[0, : state.n_serving[0]] for each in (state.beam_cell, state.beam_satellite))
        last = before["serving"][cells]
        visit = Visit(before["dark_slots"][cells], (last >= 0) & (last != satellites))
        shares = RuleForecast(env.scenario).slot_shares(visit)
        assert np.array_equal(shares, state.beam_share[0, : len(cells)])
        seen.update(shares.round(6))
    assert seen == {0, 0.56, 0.7, 0.8, 1}


def test_a_rule_must_declare_what_it_does_and_name_what_exists():
    for parts in ({}, {"formula": max, "step": max}):
        with pytest.raises(TypeError, match="either a formula or a step"):
            Rule(Stage.BEFORE_POWER, **parts).as_step()
    assert RULES.keys() <= Scenario.__dataclass_fields__.keys()
    assert {key for rule in RULES.values() for key in rule.keys} <= KEYS.keys()
