"""Opening what training saved: SB3 checkpoints (.zip) and exported weights (.npz)."""

import contextlib
import functools
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from bh_gym.agents.base import JOINT_ENV, Agent
from bh_gym.agents.learned.trained import agent_of_weights
from bh_gym.agents.learned.weights_file import RULES_BY_SCENARIO, Weights, holds_weights, load_weights
from bh_gym.engine.actions.parts import POWER_LEVELS
from bh_gym.envs.observation import KEYS
from bh_gym.envs.unwrap import attribute_of, layout_of, scenario_of
from bh_gym.errors import InputError, warn
from bh_gym.files import atomic, claim_file
from bh_gym.saved.models import ModelAgent, check_archive, has_own_predict, load_for_play, unreadable
from bh_gym.saved.normalisers import saw_normalised_observations
from bh_gym.saved.runs import FORMAT_VERSION
from bh_gym.scenario import Scenario

if TYPE_CHECKING:
    from stable_baselines3 import PPO

# SB3 saves a model's attributes with it, so a checkpoint carries its own terms.
_TERMS = "bh_gym_terms"


def stamp(model: "PPO", env_id: str, power: str, slot_mbit: float, arguments: list[str]) -> None:
    """Record in the model what it is trained on."""
    command = shlex.join(["bh-gym", "train", *arguments])
    terms = {"env_id": env_id, "power": power, "slot_mbit": slot_mbit, "command": command}
    setattr(model, _TERMS, {"format_version": FORMAT_VERSION} | terms)


def _facts_of(model: Any) -> dict[str, Any]:
    """What a model shows of its training: its stamp, or else its attributes, its env and its spaces."""
    if hasattr(model, _TERMS):
        stamped = getattr(model, _TERMS)
        if stamped.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
            raise InputError("This checkpoint was written by a newer bh-gym. Upgrade it.")
        return stamped
    facts: dict[str, Any] = {}
    if "sink_gain" in getattr(model.observation_space, "spaces", ()):
        facts["env_id"] = JOINT_ENV
    with contextlib.suppress(AttributeError, InputError):  # it has no env, or one that hides ours, as SuperSuit's does
        facts["power"] = attribute_of(model.env, "power")
        facts["slot_mbit"] = scenario_of(model.env).slot_mbit
        facts |= {"env_id": JOINT_ENV} if attribute_of(model.env, "_kind") == "joint" else {}
        facts |= {"power_levels": levels} if (levels := layout_of(model.env).power_levels) else {}
    limits: Any = getattr(model.action_space, "nvec", ())
    facts |= {name: vars(model)[name] for name in ("env_id", "power", "slot_mbit") if name in vars(model)}
    # In the other envs, two limits could also come from a user's wrapper. So only the default levels are a sure sign.
    if len(set(limits)) > 1 and (facts.get("env_id") == JOINT_ENV or limits[-1] == POWER_LEVELS + 1):
        facts.setdefault("power", "agent")
    if facts.get("power") == "agent" and len(set(limits)) > 1:
        facts.setdefault("power_levels", int(limits[-1]) - 1)
    return facts | ({"power_levels": model.power_levels} if hasattr(model, "power_levels") else {})


def known_terms(model: Any) -> dict[str, Any]:
    """Those terms of the agents' contract that a model shows."""
    facts = _facts_of(model)
    terms: dict[str, Any] = {term: facts[term] for term in ("env_id", "power", "power_levels") if term in facts}
    if "age" in getattr(model.observation_space, "spaces", ()) or getattr(model, "needs_age", False):
        terms["needs_age"] = True
    if hasattr(model, "needs_all_gains"):
        terms["needs_all_gains"] = bool(model.needs_all_gains)
    return terms | ({"per": model.per} if isinstance(getattr(model, "per", None), str) else {})


def terms_of(model: Any) -> dict[str, Any]:
    """All that an export or a score needs to know of a model's training. What must be assumed gets a warning."""
    facts, assumed = _facts_of(model), {"power": "optimized power"}
    if hasattr(model.policy, "columns_met"):  # a generalist has no unit, and can leave the rule to each scenario
        facts = {"power": "reference"} | facts
    elif hasattr(model.policy, "portable"):
        assumed["slot_mbit"] = "the paper's B · T_b"
    if missing := [name for name in assumed if name not in facts]:
        guesses = " and ".join(assumed[name] for name in missing)
        names = " and ".join(f"model.{name}" for name in missing)
        warn(
            f"This model does not say what it was trained on, so it is taken to be for {guesses}. "
            f"Set {names} before saving it."
        )
    return {"env_id": Agent.env_id, "power": Agent.power, "slot_mbit": Scenario().slot_mbit, "command": ""} | facts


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
    """Save a model's generalist, graph or pointer policy as a small .npz file.

    It runs without torch and holds no pickle. Pass the file to `make_agent`, `evaluate` or any command as an agent.
    An existing file is replaced only if you set `overwrite`.
    """
    if saw_normalised_observations(model):
        raise InputError("A policy that was trained under VecNormalize cannot be exported. Pass it norm_obs=False.")
    path, weights = Path(path), _weights_of(model, terms_of(model))
    if weights is None:
        raise InputError(
            "Only a generalist, graph or pointer policy can be exported. Use the run directory as the agent."
        )
    export_weights(weights, path, overwrite)


def export_weights(weights: Weights, path: Path, overwrite: bool) -> None:
    """Write weights to the file that a user has named."""
    if path.suffix != ".npz":
        raise InputError(f"The weights file must end in .npz, such as {path.with_suffix('.npz')}.")
    claim_file(path, overwrite)
    weights.save(path)


class OpenedPolicy(NamedTuple):
    """A model or a weights file, ready to be made into agents."""

    build: Callable[..., Any]  # from the env and the seed to an agent
    terms: dict[str, Any]
    takes_wrappers: bool


def open_policy(model_or_path: Any) -> OpenedPolicy:
    """From an SB3 model, its .zip, or exported weights."""
    path = model_or_path if isinstance(model_or_path, Path) else None
    if path and holds_weights(path):
        return _from_weights(load_weights(path))
    model = load_for_play(path) if path else model_or_path
    weights = _weights_of(model, terms_of(model))
    if weights is not None and not has_own_predict(model):
        return _from_weights(weights)
    build = functools.partial(ModelAgent, model=model, path=path)
    return OpenedPolicy(build, known_terms(model), takes_wrappers=not hasattr(model, _TERMS))


def _from_weights(weights: Weights) -> OpenedPolicy:
    terms = {"env_id": weights.env_id, "power": weights.power, "needs_age": "age" in weights.keys}
    if weights.power in RULES_BY_SCENARIO:  # the finished agent knows which rule that is
        del terms["power"]
    reads_own_key = not all(key in KEYS and KEYS[key].is_extra_for_cells for key in weights.keys)  # from a wrapper
    return OpenedPolicy(functools.partial(agent_of_weights, weights=weights), terms, reads_own_key)
