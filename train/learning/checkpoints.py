"""Opening what training saved: SB3 checkpoints (.zip) and exported weights (.npz)."""

import functools
import shlex
import warnings
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bh_gym.agents.learned.pointer import PointerAgent, Weights, load_weights
from bh_gym.envs.unwrap import scenario_of
from bh_gym.errors import InputError, require_extra
from bh_gym.files import atomic, claim_file
from bh_gym.scenario import Scenario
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


def _terms(model: "PPO") -> dict[str, Any]:
    """The stamp; for a model from a user's script, its env's terms, or else the defaults."""
    if hasattr(model, _TERMS):
        return getattr(model, _TERMS)
    by_sink = "sink_gain" in getattr(model.observation_space, "spaces", ())
    terms: dict[str, Any] = {"env_id": "BeamHoppingJoint-v0" if by_sink else "BeamHopping-v0", "command": ""}
    if (env := model.get_env()) is None:
        return terms | {"power": "optimized", "slot_mbit": Scenario().slot_mbit}
    return terms | {"power": env.get_attr("power")[0], "slot_mbit": scenario_of(env).slot_mbit}


def save_model(model: "PPO", path: Path) -> None:
    """Write a checkpoint atomically."""
    with atomic(path) as partial:
        model.save(partial)


def load_model(path: Path, env: Any = None, device: str = "cpu") -> "PPO":
    """Load an SB3 checkpoint. It holds pickles, so it must come from someone you trust."""
    if not zipfile.is_zipfile(path):
        raise InputError(
            f"{path} is truncated, or is not a checkpoint. Copy it again, or use the run's other one "
            "(best.zip or last.zip)."
        )
    require_extra("train", f"The checkpoint {path}", "torch", "stable_baselines3")
    from stable_baselines3 import PPO

    try:
        model = PPO.load(path, env, device)
    except Exception as error:  # a damaged archive can fail anywhere in zipfile, pickle or torch
        raise InputError(
            f"Cannot load {path} as a PPO checkpoint ({type(error).__name__}: {str(error)[:200]}). "
            "If it is damaged, use the run's other one (best.zip or last.zip)."
        ) from None
    if not hasattr(model, _TERMS):
        warnings.warn(
            f"{path} does not say what it was trained on, so optimized power and the paper's B · T_b are assumed. "
            "To keep a model's own terms, save it with bh_gym.train.export_policy.",
            stacklevel=1,
        )
    if _terms(model).get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer bh-gym. Upgrade it.")
    return model


def _weights_of(model: "PPO") -> Weights | None:
    from bh_gym.train.policies.pointer import PointerPolicy

    if not isinstance(model.policy, PointerPolicy):
        return None
    terms = _terms(model)
    slot_scale = model.policy.slot_mbit / terms["slot_mbit"]
    return Weights(model.policy.layers(), terms["env_id"], terms["power"], slot_scale, terms["command"])


def export_policy(model: "PPO", path: str | Path, overwrite: bool = False) -> None:
    """Save a pointer policy as a small .npz file that runs without torch and holds no pickle."""
    path, weights = Path(path), _weights_of(model)
    if weights is None:
        raise InputError("Only a pointer policy can be exported. Use the run directory itself as the agent.")
    if path.suffix != ".npz":
        raise InputError(f"The weights file must end in .npz, such as {path.with_suffix('.npz')}.")
    claim_file(path, overwrite)
    weights.save(path)


class _ModelAgent:
    """An SB3 model whose layers fit one size of env only."""

    def __init__(self, env: Any, seed: int | None = None, *, model: "PPO", path: Path) -> None:
        self._model, self.power = model, _terms(model)["power"]
        self._keys = list(getattr(model.observation_space, "spaces", ()))
        seen: Any = model.observation_space
        if not self._keys:
            raise InputError(f"{path} was trained through an observation wrapper. Add it as a module:Class agent.")
        if missing := [key for key in self._keys if key not in env.observation_space.spaces]:
            raise InputError(f"{path} reads {missing[0]}, which this env does not show. Add --set observe_age=true.")
        if model.action_space != env.action_space or any(
            env.observation_space.spaces.get(key) != seen[key] for key in self._keys
        ):
            raise InputError(
                f"{path} cannot drive this env. It was trained on {seen['demand'].shape[0]} cells with actions "
                f"{model.action_space}; the env has {scenario_of(env).n_cells} cells and {env.action_space}. "
                "Use the scenario it was trained on, or train a pointer policy, which fits any size."
            )

    def predict(self, observation: dict[str, Any], **options: Any) -> tuple[Any, Any]:
        return self._model.predict({key: observation[key] for key in self._keys}, **options)


def agent_factory(path: Path) -> Any:
    """A callable that makes the saved agent from (env, seed), and names its `env_id` and `power`."""
    factory: Any
    if path.suffix == ".npz":
        weights: Weights | None = load_weights(path)
    else:
        model = load_model(path)
        weights = _weights_of(model)
    if weights is not None:
        factory, terms = functools.partial(PointerAgent, weights=weights), weights._asdict()
    else:
        import torch

        torch.set_num_threads(1)  # one small observation at a time, beside other workers
        factory, terms = functools.partial(_ModelAgent, model=model, path=path), _terms(model)
    factory.env_id, factory.power = terms["env_id"], terms["power"]
    return factory
