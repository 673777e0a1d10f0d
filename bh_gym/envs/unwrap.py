"""Questions to an env of any kind: single, batched or SB3's, however it is wrapped."""

from typing import Any

from bh_gym.compute.threads import Threads
from bh_gym.errors import InputError
from bh_gym.scenario import Scenario


def scenario_of(env: Any) -> Scenario:
    """The env's scenario."""
    try:
        if hasattr(env, "env_method") or hasattr(env.unwrapped, "envs") or hasattr(env.unwrapped, "processes"):
            return (env if hasattr(env, "env_method") else env.unwrapped).get_attr("scenario")[0]
        return env.unwrapped.scenario
    except AttributeError:
        raise InputError(f'This needs a bh-gym env, such as gym.make("BeamHopping-v0"), not {env!r}.') from None


def is_joint(env: Any) -> bool:
    """Whether a single or batched env shows its sinks."""
    space = getattr(env, "single_observation_space", getattr(env, "observation_space", None))
    return "sink_gain" in getattr(space, "spaces", ())


def threads_of(env: Any) -> Threads:
    """A batch's threads, for its agent to use too. Any other env gets the default."""
    simulator = getattr(getattr(env, "unwrapped", None), "_simulator", None)
    return simulator.threads if simulator else Threads()
