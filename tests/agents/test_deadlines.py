"""The rules for deadlines, against brute force."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from helpers import make, play, run

from bh_gym import InputError
from bh_gym.agents import make_agent
from bh_gym.train import compare, evaluate

RULES = ["earliest-deadline", "weighted-delay", "deadline-game"]
SMALL = {"scenario": "deadlines-switching", "n_cells": 12, "n_beams": 3, "episode_slots": 40, "packet_rate": 14_000}


def delivered_worth(observation, cells, bulk_worth, realtime_worth):
    gain, total = observation["gain"].reshape(12, 12).astype(float), 0.0
    for cell in cells:
        sinr = gain[cell, cell] / (1 + sum(gain[cell, other] for other in cells if other != cell))
        mbit = 0.1 * np.log2(1 + sinr) * (0.8 if observation["dark_slots"][cell] else 1)
        mbit = min(mbit, observation["sink_demand"][cell])
        realtime = min(mbit, observation["realtime_backlog"].reshape(12, -1)[cell].sum())
        total += realtime * realtime_worth[cell] + (mbit - realtime) * bulk_worth[cell]
    return total


@pytest.mark.parametrize("name", ["weighted-delay", "deadline-game"])
def test_no_beam_gains_by_moving_and_the_result_is_near_the_best(name):
    env = make(**SMALL, power="equal")
    agent, shares = make_agent(name, env), []
    for observation, action, *_ in itertools.islice(play(env, name), 2, None, 3):
        batch = {key: values[None] for key, values in observation.items()}
        stated = agent.worth(batch, agent.look(batch))
        worth = stated.bulk[0], stated.realtime[0]
        values = {cells: delivered_worth(observation, cells, *worth) for cells in itertools.combinations(range(12), 3)}
        own = values[tuple(sorted(action))]
        assert own >= max(value for cells, value in values.items() if len({*cells} & {*action}) == 2) * (1 - 1e-6)
        shares.append(own / max(values.values()))
    assert np.mean(shares) > 0.98


def one_beam_choice(name, queues):
    """The cell that one beam takes, if each cell has (bulk Mbit, age in ms, real-time Mbit by slack) and one gain."""
    env = make(scenario="deadlines", n_cells=len(queues), n_beams=1)
    observation, _ = env.reset(seed=0)
    bulk, observation["age"][:], realtime = zip(*queues, strict=True)
    due = np.array([[each.get(slack, 0) for slack in range(8)] for each in realtime], np.float32)
    observation |= {"realtime_backlog": due.ravel(), "gain": np.eye(len(queues), dtype=np.float32).ravel() * 15}
    observation["sink_demand"][:] = observation["demand"][:] = bulk + due.sum(axis=1)
    return make_agent(name, env).predict(observation)[0].item()


def test_the_textbook_rules_by_hand():
    assert one_beam_choice("earliest-deadline", [(5, 30, {}), (0, 3, {1: 0.01}), (1, 3, {2: 0.3})]) == 1
    assert one_beam_choice("earliest-deadline", [(0.01, 39.5, {}), (0, 3, {1: 0.3})]) == 0
    assert one_beam_choice("earliest-deadline", [(0, 3, {1: 0.1}), (0.2, 3, {1: 0.01}), (0, 0, {})]) == 1
    # A beam carries 0.4 Mbit. Bulk bits that have used half of their time are then worth 0.2, and real-time bits that
    # have used half of theirs are worth 5 · 0.5 = 2.5 for each Mbit.
    assert one_beam_choice("weighted-delay", [(3, 19.5, {}), (0, 1.5, {4: 0.079})]) == 0
    assert one_beam_choice("weighted-delay", [(3, 19.5, {}), (0, 1.5, {4: 0.081})]) == 1


def test_earliest_deadline_keeps_its_beams_apart():
    for observation, action, *_ in play(make(scenario="deadlines", episode_slots=20), "earliest-deadline"):
        gain = observation["gain"].reshape(61, 61)[np.ix_(action, action)]
        assert len({*action}) == 8 and ((gain / gain.diagonal()[:, None])[~np.eye(8, dtype=bool)] <= 0.031).all()


@pytest.mark.parametrize("scenario", ["deadlines", "deadlines-switching"])
def test_the_tuned_rule_beats_the_textbook_and_the_learner_beats_the_rule(scenario):
    report = compare(["jbspo", *RULES, "guided-deadlines"], scenario, seeds=5, first_seed=0)
    guided, tuned, *others = (report["agents"][name]["loss_percent"] for name in report["agents"])
    assert list(report["agents"])[:2] == ["guided-deadlines", "deadline-game"] and guided < tuned < 0.75 * min(others)


@pytest.mark.parametrize("name", [*RULES, "guided-deadlines"])
@pytest.mark.parametrize(
    "fields",
    [
        {"n_satellites": 2, "n_cells": 37, "packet_rate": 8000},
        {"sink_density_per_m2": 1e-8, "packet_rate": 4000, "cycle_ms": 2, "rate_model": "dvb-s2x"},
        {"realtime_deadline_ms": 0.5, "lifetime_ms": None, "revisit_ms": 5},
    ],
)
def test_each_beats_random_in_other_settings(name, fields):
    own, random = (evaluate(agent, seed=0, **SMALL | fields)["loss_percent"] for agent in (name, "random"))
    assert own < random


@pytest.mark.parametrize("name", [*RULES, "guided-deadlines"])
def test_the_joint_env_and_a_batch_give_the_same_result(name):
    options = SMALL | {"sink_density_per_m2": 1e-8, "packet_rate": 4000}
    alone = run(make(**options), name, seed=2)["loss_percent"]
    envs = gym.make_vec("BeamHoppingJoint-v0", 3, threads=2, **options)
    agent, (observation, _) = make_agent(name, envs), envs.reset(seed=0)
    for _ in range(40):
        observation, *_ = envs.step(agent.predict(observation)[0])
    assert envs.metrics()["loss_percent"][2] == alone


def test_a_rule_says_what_it_lacks():
    with pytest.warns(UserWarning, match="observe_age=True"):
        make_agent("deadline-game", make())
    with pytest.raises(InputError, match="deadline of 8 slots"):
        make_agent("deadline-game", make(scenario="deadlines")).predict(make(scenario=SMALL["scenario"]).reset()[0])
