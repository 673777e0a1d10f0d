"""Questions to an env of any kind: single, batched or SB3's, however it is wrapped."""

from typing import Any, Literal, NamedTuple

import numpy as np

from bh_gym.compute.threads import Threads
from bh_gym.engine.actions.layout import ActionLayout
from bh_gym.engine.actions.parts import Setup
from bh_gym.envs.observation import Observation
from bh_gym.errors import InputError
from bh_gym.scenario import Scenario


def attribute_of(env: Any, name: str) -> Any:
    """An attribute of the env, or of the first one in a batch."""
    if hasattr(env, "env_method"):
        return env.get_attr(name)[0]
    core = env.unwrapped
    return core.get_attr(name)[0] if hasattr(core, "get_attr") else getattr(core, name)


def scenario_of(env: Any) -> Scenario:
    """The env's scenario."""
    try:
        return attribute_of(env, "scenario")
    except AttributeError:
        raise InputError(f'This needs a bh-gym env, such as gym.make("BeamHopping-v0"), not {env!r}.') from None


def layout_of(env: Any) -> ActionLayout:
    """The layout of the env's own action, underneath any wrappers. A user's stand-in for an env takes cells."""
    try:
        return attribute_of(env, "_action_layout")
    except AttributeError:
        return ActionLayout.of(Setup(scenario_of(env)))


def seeds_of(env: Any) -> list[Any]:
    """What each of its envs was last seeded with, by a user or else by the system."""
    if hasattr(env, "_batches"):
        return [seed for batch in env._batches for seed in seeds_of(batch)]
    core = env if hasattr(env, "env_method") else env.unwrapped
    rngs = core.get_attr("np_random") if hasattr(core, "get_attr") else getattr(core, "_rngs", None) or [core.np_random]
    return [rng.bit_generator.seed_seq.entropy for rng in rngs]


class Moment(NamedTuple):
    """Where each of B envs stands."""

    resets: list[int]  # how many each has had
    slots: list[int]
    marks: Observation  # a few keys (B, ...) of its last observation, by which that can be recognised


def moment_of(env: Any) -> Moment:
    """The present moment of an env. Before its first reset, it has no marks."""
    if hasattr(env, "_batches"):
        parts = [moment_of(batch) for batch in env._batches]
    elif hasattr(env, "env_method"):
        if getattr(env.unwrapped, "waiting", False):  # its processes would answer with their steps
            raise InputError("The envs are in the middle of a step. Call step_wait() first.")
        parts = env.env_method("_moment")
    elif hasattr(core := env.unwrapped, "call"):
        parts = core.call("_moment")
    else:
        return core._moment()
    shared = set.intersection(*({*part.marks} for part in parts))
    marks = {key: np.concatenate([part.marks[key] for part in parts]) for key in shared}
    return Moment([n for part in parts for n in part.resets], [n for part in parts for n in part.slots], marks)


def undelayed_observation(env: Any) -> Observation:
    """What a single or batched env would show now without a delay, and without its wrappers."""
    return _observed(env, "_undelayed_observation")


def last_observation(env: Any) -> Observation:
    """What a single or batched env showed last, without its wrappers."""
    return _observed(env, "_last_observation")


def _observed(env: Any, method: str) -> Observation:
    if not hasattr(core := env.unwrapped, "call"):
        return getattr(core, method)()
    rows = core.call(method)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def space_of(env: Any, kind: Literal["observation", "action"]) -> Any:
    """A space of one env in a batch, or of one agent in a PettingZoo env."""
    name = f"{kind}_space"
    space = getattr(env, f"single_{name}" if hasattr(env, f"single_{name}") else name)
    return space(env.possible_agents[0]) if callable(space) else space


def is_joint(env: Any) -> bool:
    """Whether a single or batched env shows its sinks."""
    return "sink_gain" in getattr(space_of(env, "observation"), "spaces", ())


def threads_of(env: Any) -> Threads:
    """A batch's threads, for its agent to use too. Any other env gets the default."""
    simulator = getattr(getattr(env, "unwrapped", None), "_simulator", None)
    return simulator.threads if simulator else Threads()
