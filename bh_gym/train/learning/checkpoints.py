"""Opening what training saved: SB3 checkpoints (.zip) and exported weights (.npz)."""

import functools
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bh_gym.agents.base import JOINT_ENV, Agent
from bh_gym.agents.learned.trained import TrainedAgent
from bh_gym.agents.learned.weights_file import Weights, load_weights
from bh_gym.envs.observation import KEYS
from bh_gym.envs.unwrap import attribute_of, scenario_of
from bh_gym.errors import InputError, warn
from bh_gym.files import atomic, claim_file
from bh_gym.scenario import Scenario
from bh_gym.train.learning.models import (
    ModelAgent,
    check_archive,
    load_for_play,
    saw_normalised_observations,
    unreadable,
)
from bh_gym.train.learning.runs import FORMAT_VERSION

if TYPE_CHECKING:
    from stable_baselines3 import PPO

# SB3 saves a model's attributes with it, so a checkpoint carries its own terms.
_TERMS = "bh_gym_terms"


def stamp(model: "PPO", env_id: str, power: str, slot_mbit: float, arguments: list[str]) -> None:
    """Record in the model what it is trained on."""
    command = shlex.join(["bh-gym", "train", *arguments])
    terms = {"env_id": env_id, "power": power, "slot_mbit": slot_mbit, "command": command}
    setattr(model, _TERMS, {"format_version": FORMAT_VERSION} | terms)


def terms_of(model: Any) -> dict[str, Any]:
    """The stamp; for a model from a user's script, its own attributes, its env's terms, or else the defaults."""
    if hasattr(model, _TERMS):
        stamped = getattr(model, _TERMS)
        if stamped.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
            raise InputError("This checkpoint was written by a newer bh-gym. Upgrade it.")
        return stamped
    by_sink = "sink_gain" in getattr(model.observation_space, "spaces", ())
    sets_power = by_sink and len(set(getattr(model.action_space, "nvec", ()))) > 1
    terms: Any = {"env_id": JOINT_ENV if by_sink else Agent.env_id, "power": "agent" if sets_power else Agent.power}
    terms |= {"command": "", "slot_mbit": Scenario().slot_mbit}
    if model.env is not None:
        terms |= {"power": attribute_of(model.env, "power"), "slot_mbit": scenario_of(model.env).slot_mbit}
        terms["env_id"] = JOINT_ENV if attribute_of(model.env, "_kind") == "joint" else terms["env_id"]
    else:
        assumed = {} if sets_power else {"power": "optimized power"}
        assumed |= {"slot_mbit": "the paper's B · T_b"} if hasattr(model.policy, "portable") else {}
        if missing := [name for name in assumed if not hasattr(model, name)]:
            guesses, names = (
                " and ".join(words) for words in zip(*((assumed[n], f"model.{n}") for n in missing), strict=True)
            )
            warn(f"This model does not say what it was trained on, so it gets {guesses}. Set {names} before saving it.")
    if sets_power:
        terms["power_levels"] = int(model.action_space.nvec[-1]) - 1
    return terms | {name: getattr(model, name) for name in ("env_id", "power", "slot_mbit") if hasattr(model, name)}


def _check_finite(model: Any) -> None:
    if not all(parameter.isfinite().all() for parameter in model.policy.parameters()):
        raise InputError(
            "The policy's weights are not finite, so nothing was written. Train it on the env's own observation, "
            "without VecNormalize, or with a lower learning rate."
        )


def save_model(model: "PPO", path: Path) -> None:
    """Write a checkpoint atomically."""
    _check_finite(model)
    with atomic(path) as partial:
        model.save(partial)


def load_model(path: Path, env: Any, device: str) -> "PPO":
    """Load a run's checkpoint to train on. It holds pickles, so it must come from someone you trust."""
    check_archive(path)
    from stable_baselines3 import PPO

    try:
        model = PPO.load(path, env, device)
    except Exception as error:
        raise unreadable(path, error) from None
    terms_of(model)
    return model


def _weights_of(model: Any, terms: dict[str, Any]) -> Weights | None:
    """The policy in a form that needs no torch and fits any size, if it has one."""
    if not hasattr(model.policy, "portable") or saw_normalised_observations(model):
        return None
    _check_finite(model)
    return model.policy.portable(terms["env_id"], terms["power"], terms["slot_mbit"], terms["command"])


def export_policy(model: "PPO", path: str | Path, overwrite: bool = False) -> None:
    """Save a model's graph or pointer policy as a small .npz file, which runs without torch and holds no pickle.

    Pass the file to `make_agent`, `evaluate` or any command as an agent. An existing file is replaced only if you set
    `overwrite`.
    """
    if saw_normalised_observations(model):
        raise InputError("A policy that was trained under VecNormalize cannot be exported. Pass it norm_obs=False.")
    path, weights = Path(path), _weights_of(model, terms_of(model))
    if weights is None:
        raise InputError("Only a graph or pointer policy can be exported. Use the run directory itself as the agent.")
    if path.suffix != ".npz":
        raise InputError(f"The weights file must end in .npz, such as {path.with_suffix('.npz')}.")
    claim_file(path, overwrite)
    weights.save(path)


def agent_factory(source: Any) -> Any:
    """A callable that makes an agent from (env, seed), for a model or the path of one. It names its terms."""
    factory: Any
    path = source if isinstance(source, Path) else None
    if path and path.suffix == ".npz":
        weights: Weights | None = load_weights(path)
    else:
        model = load_for_play(path) if path else source
        terms = terms_of(model)
        weights = _weights_of(model, terms)
    if weights is not None:
        factory, terms = functools.partial(TrainedAgent, weights=weights), weights._asdict()
        factory.takes_wrappers = not KEYS.keys() >= {*weights.keys}  # only a wrapper can add such a key
        factory.needs_age = "age" in weights.keys
    else:
        factory = functools.partial(ModelAgent, model=model, path=path)
        factory.takes_wrappers = not hasattr(model, _TERMS)
        factory.needs_age = "age" in getattr(model.observation_space, "spaces", ())
    factory.env_id, factory.power = terms["env_id"], terms["power"]
    factory.power_levels = terms.get("power_levels")
    return factory
