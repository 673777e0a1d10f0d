"""Every kind of agent gets the score of a plain loop, or else a message."""

import functools
import itertools

import numpy as np
import pytest
import torch
from helpers import make
from stable_baselines3 import PPO

from bh_gym import InputError, Scenario
from bh_gym.agents import Agent, make_agent
from bh_gym.train import compare, evaluate

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SMALL, JOINT = Scenario(n_cells=7, n_beams=2, episode_slots=12), "BeamHoppingJoint-v0"


def by_hand(act, env_id="BeamHopping-v0", **options):
    env = make(env_id, scenario=SMALL, **options)
    observation, _ = env.reset(seed=1000)
    for _ in range(SMALL.episode_slots):
        observation = env.step(act(observation))[0]
    return env.unwrapped.metrics()["sod"]


def sod(agent):
    return evaluate(agent, SMALL)["sod"]


def largest(observation, sign=-1):
    return np.argsort(sign * observation["demand"], kind="stable")[:2]


class Ranking:
    sign = -1

    def predict(self, observation):
        return largest(observation, self.sign)


class WithSwitch(Ranking):
    def __init__(self, reverse=False):
        self.sign = 1 if reverse else -1


class WithEnvLast(Ranking):
    def __init__(self, seed, sign=-1, *, env):
        self.sign = sign * env.unwrapped.scenario.n_cells


class WithAnnotatedOption(Ranking):
    def __init__(self, sign: int | None = None):
        self.sign = -1 if sign is None else 1


class WithOptionalEnv(Ranking):
    def __init__(self, environment=None):
        self.sign = 1 if environment is None else -1


class WithEnvUnderAnotherName(Ranking):
    def __init__(self, world=None):
        self.world = world

    def predict(self, observation):
        return largest(observation, -self.world.unwrapped.scenario.n_cells)


@pytest.mark.parametrize(
    "agent",
    [
        *(WithSwitch, WithEnvLast, WithAnnotatedOption, WithOptionalEnv, WithEnvUnderAnotherName),
        functools.partial(WithSwitch, reverse=False),
        lambda: Ranking(),
        lambda env: largest,
        Ranking().predict,
    ],
)
def test_a_constructor_gets_the_env_only_where_it_is_meant_to(agent):
    assert sod(agent) == by_hand(largest) != by_hand(lambda observation: largest(observation, 1))


def test_what_is_ambiguous_gets_both_readings():
    class Unclear(Ranking):
        def __init__(self, weights=None):
            self.sign = -1 if weights is None else 1

    with pytest.warns(UserWarning, match="weights of Unclear could be meant for the env, or be an option"):
        assert sod(Unclear) == by_hand(largest)
    with pytest.raises(InputError, match=r"function of the observation.*factory"):
        sod(lambda e: Ranking())
    with pytest.warns(UserWarning, match="called with an observation"), pytest.raises(InputError, match="bh-gym env"):
        sod(lambda e: make_agent("jbspo", e))
    with pytest.warns(UserWarning, match='made from an env with power="equal"'):
        assert sod(make_agent("jbspo", make(scenario=SMALL, power="equal"), seed=1000)) == sod("jbspo")
    with pytest.raises(InputError, match="needs the argument size"):
        sod(lambda env, size: Ranking())


def quarter_power(observation):
    return np.r_[observation["served_sink"][largest(observation)], 1, 1].astype(int)


def oldest(observation):
    return np.argsort(-observation.get("age", np.arange(7)), kind="stable")[:2]


def stating(how, act, terms):
    """An agent that has these terms in the place that `how` names."""

    class Own(Agent):
        def __init__(self, env, seed=None):
            super().__init__(env, seed)
            vars(self).update(terms if how == "__init__" else {})

        def select(self, observation):
            return act(observation)

    class Plain:
        def predict(self, observation):
            return act(observation)

    def having(holder):
        for term, value in terms.items():
            setattr(holder, term, value)
        return holder

    return {
        "__init__": lambda: Own,
        "class": lambda: having(Own),
        "instance": lambda: having(Plain()),
        "method": lambda: having(Plain()).predict,
        "function": lambda: having(lambda observation: act(observation)),
        "what a factory makes": lambda: lambda env: having(Plain()),
        "factory": lambda: having(lambda env: Plain()),
        "partial": lambda: functools.partial(having(Own)),
    }[how]()


@pytest.mark.parametrize(
    "how", ["__init__", "class", "instance", "method", "function", "what a factory makes", "factory", "partial"]
)
@pytest.mark.parametrize(
    ("act", "terms", "options"),
    [
        (largest, {"power": "equal"}, {"power": "equal"}),
        (oldest, {"needs_age": True}, {"observe_age": True}),
        (quarter_power, {"env_id": JOINT, "power": "agent", "power_levels": 4}, None),
    ],
)
def test_terms_count_wherever_they_are_set(how, act, terms, options):
    assert sod(stating(how, act, terms)) == by_hand(act, **options or terms)


def test_built_in_agents_keep_their_terms_through_a_factory_or_as_instances():
    assert sod(lambda env: make_agent("ppo-joint", env)) == sod("ppo-joint")
    coarse = make_agent("planner", make(JOINT, scenario=SMALL, power="agent", power_levels=4))
    assert sod(coarse) == by_hand(coarse.select, JOINT, power="agent", power_levels=4)

    def factory(env):
        return make_agent("jbspo", env)

    factory.power = "equal"
    assert sod(factory) == by_hand(make_agent("jbspo", make(scenario=SMALL)).select, power="equal")


@pytest.mark.parametrize(
    ("terms", "message"),
    [({"power": np.ones(2)}, "agent's own attribute"), ({"power_levels": 4}, "no effect"), ({"per": True}, None)],
)
def test_an_attribute_that_only_shares_a_terms_name_does_not_change_the_score(terms, message, recwarn):
    assert sod(stating("instance", largest, terms)) == by_hand(largest)
    assert [message in str(each.message) for each in recwarn][:1] == ([True] if message else [])


def test_a_term_that_follows_the_env_is_not_chased():
    class Counting:
        env_id, power = JOINT, "agent"

        def __init__(self, env):
            self.power_levels = int(env.action_space.nvec[-1])

        def predict(self, observation):
            return quarter_power(observation)

    with pytest.warns(UserWarning, match="power_levels of Counting changes with every env"):
        assert sod(Counting) == by_hand(quarter_power, JOINT, power="agent")


@pytest.mark.parametrize(
    ("terms", "cause"), [({"env_id": "BeamHoppingJoint"}, "Did you mean"), ({"per": "cell"}, "per")]
)
def test_a_misspelt_term_is_refused(terms, cause):
    with pytest.raises(InputError, match=cause):
        sod(stating("instance", largest, terms))


class Tiring:
    """It does well in its first episode only, unless it is reset."""

    def __init__(self):
        self.seen = []

    def predict(self, observation):
        self.seen.append(observation)
        return largest(observation, -1 if len(self.seen) <= SMALL.episode_slots else 1)


def test_reset_is_called_before_every_episode_and_the_record_stays():
    class Resting(Tiring):
        def reset(self):
            self.seen = []

    agent = Resting()
    assert sod(agent) == sod(agent) == sod(agent.predict) == by_hand(largest) and len(agent.seen) == 12
    assert compare([Tiring], SMALL, seeds=2)["warnings"] == []  # a class is built anew


def remembering_agents():
    turns, counts = itertools.cycle(range(6)), np.zeros(1)

    class InItsClass(Ranking):
        calls = 0

        def predict(self, observation):
            InItsClass.calls += 1
            return super().predict(observation)

    def in_a_closure(observation):
        counts[0] += 1
        return largest(observation)

    class Counter:
        __slots__ = ("count",)

    class InASlot(Counter, Ranking):
        def predict(self, observation):
            self.count = getattr(self, "count", 0) + 1
            return super().predict(observation)

    shared, plan = Tiring(), iter([0, 1, 2] * 100)
    from_iterators = [lambda observation: [next(turns), 6], lambda observation: [next(plan), 6]]
    return [InASlot(), Tiring(), InItsClass, in_a_closure, *from_iterators, lambda env: shared]


@pytest.mark.parametrize("index", range(7))
def test_memory_without_a_reset_gets_a_warning_from_the_second_episode_on(index):
    sod(agent := remembering_agents()[index])
    assert not isinstance(agent, Tiring) or len(agent.seen) == 12
    with pytest.warns(UserWarning, match="has no reset"):
        sod(agent)


def test_what_only_looks_like_memory_or_cannot_be_read_gets_no_warning():
    class Network(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.graph, self.lazy, self.saved = torch.eye(2).to_sparse(), torch.nn.LazyLinear(2), np.array({"a": 1})

        @functools.cached_property
        def sign(self):
            return -1

        def predict(self, observation):
            self.eval()
            return largest(observation, self.sign)

    model = PPO("MultiInputPolicy", make(scenario=SMALL))
    agents = [Network(), lambda observation: model.predict(observation, deterministic=True)[0]]
    assert [len(compare(agents, SMALL, seeds=2)[key]) for key in ("agents", "warnings", "failed")] == [2, 0, 0]


def test_an_agent_may_keep_an_open_archive_and_look_its_attributes_up_in_it(tmp_path):
    class FromArchive:
        def __init__(self, env):
            self.archive = archive

        def __getattr__(self, name):
            return self.archive[name]

        def predict(self, observation):
            return largest(observation, self.sign)

    np.savez(tmp_path / "weights.npz", sign=-1)
    with np.load(tmp_path / "weights.npz") as archive:
        assert sod(FromArchive) == sod(FromArchive(None)) == by_hand(largest)


def test_a_model_is_the_same_agent_in_every_form():
    class Guided(PPO):
        def predict(self, observation, **_):
            return largest(observation), None

    model = PPO("MultiInputPolicy", env := make(scenario=SMALL, power="equal"))
    right = by_hand(lambda observation: model.predict(observation, deterministic=True)[0], power="equal")
    forms = (model, functools.partial(model.predict, deterministic=True), lambda env: model.predict)
    assert [sod(each) for each in forms] == [right] * 3
    assert sod(Guided("MultiInputPolicy", env)) == by_hand(largest, power="equal")
    model.env = None
    with pytest.warns(UserWarning, match="does not say what it was trained on"):
        sod(lambda env: model)


def test_a_partials_keywords_stay():
    def act(observation, deterministic=True):
        return largest(observation, -1 if deterministic else 1)

    def factory(env, seed):
        return functools.partial(act, deterministic=seed != 7)

    assert sod(functools.partial(factory, seed=7)) == by_hand(lambda observation: largest(observation, 1))


def test_randomness_and_built_in_memory_get_no_warning():
    class Drawing(Agent):
        def select(self, observation):
            return self.rng.permutation(7)[:2]

    env = make(scenario=SMALL)
    turns = make_agent("round-robin", env)
    report = compare([Drawing(env), turns, Ranking(), largest], SMALL, seeds=2)
    assert not report["warnings"] and sod(turns) == sod("round-robin")
