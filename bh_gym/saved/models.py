"""Any Stable-Baselines3 or sb3-contrib model as an agent, from memory or from its .zip."""

import contextlib
import inspect
import types
import zipfile
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from bh_gym.envs.observation.gains import attached_neighbours, needs_all_gains
from bh_gym.errors import CannotRun, InputError, require_extra
from bh_gym.kept_files import as_kept
from bh_gym.saved.normalisers import check_order, is_fresh, normaliser_of

_PASS_WRAPPERS = (
    "If it was trained through wrappers, pass them as wrappers= (--wrappers module:function). If it was trained in "
    "parallel_env, set model.per."
)


def is_model(candidate: Any) -> bool:
    """Whether this is an SB3 algorithm, without importing torch to find out."""
    return any(kind.__name__ == "BaseAlgorithm" for kind in type(candidate).__mro__)


def has_own_predict(model: Any) -> bool:
    """Whether a user's subclass has replaced the algorithm's `predict`, so that its policy alone is not the agent."""
    return is_model(model) and not model.predict.__module__.startswith(("stable_baselines3.", "sb3_contrib."))


def check_archive(path: Path) -> None:
    """Refuse what cannot be a checkpoint, before torch is loaded for it."""
    if not zipfile.is_zipfile(as_kept(path)):
        raise InputError(
            f"{path} is truncated, or is not a checkpoint. Copy it again, or use the run's other one "
            "(best.zip or last.zip)."
        )
    # A damaged archive passes here, because the loader reports the damage.
    with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(as_kept(path)) as archive:
        if any(name.endswith("/data.pkl") for name in archive.namelist()):
            raise InputError(
                f"{path} was saved by torch, so bh-gym cannot know how to run it. Load it with the code that saved it, "
                "and pass the agent to `compare` in Python. docs/libraries.md shows that for MAPPO and QMIX."
            )
    require_extra("train", f"The checkpoint {path}", "torch", "stable_baselines3")


def unreadable(path: Path, error: Exception) -> InputError:
    """The error for a checkpoint that zipfile, pickle or torch gave up on."""
    return InputError(
        f"Cannot load {path} ({type(error).__name__}: {str(error)[:200]}). It needs the packages and classes that it "
        "was saved with, such as sb3-contrib. If it is damaged, use the run's other one (best.zip or last.zip)."
    )


def load_for_play(path: Path) -> Any:
    """A saved model's attributes and policy. Its algorithm, which may want gigabytes of buffer, is not built."""
    check_archive(path)
    from stable_baselines3.common.save_util import load_from_zip_file

    try:
        data: Any
        data, weights, _ = load_from_zip_file(as_kept(path), device="cpu")
        kind, options = data["policy_class"], dict(data["policy_kwargs"])
        options.pop("device", None)
        if data.get("use_sde"):
            options["use_sde"] = True
        if "lr_schedule" in inspect.signature(kind).parameters:
            options["lr_schedule"] = lambda _: 0.0
        policy = kind(data["observation_space"], data["action_space"], **options)
        policy.load_state_dict(weights["policy"])
    except Exception as error:
        raise unreadable(path, error) from None
    return types.SimpleNamespace(**data, policy=policy, env=None)


class ModelAgent:
    """An SB3 model whose layers fit one view of one size of env."""

    def __init__(
        self, env: gymnasium.Env, seed: int | None = None, *, model: Any, path: Path | None, checks_spaces: bool = True
    ) -> None:
        self._policy = model if has_own_predict(model) else model.policy
        self._keys = list(getattr(model.observation_space, "spaces", ()))
        if checks_spaces:
            self._check_spaces(env, model, str(path or "The model"))
        self._normaliser = None
        in_view = getattr(env, "normaliser", None)
        if in_view is None or not in_view.norm_obs:
            self._normaliser = normaliser_of(model, path)
            if self._normaliser is not None and self._normaliser.norm_obs:
                check_order(self._normaliser, model, getattr(env, "batch", None))
        elif is_fresh(in_view) and (own := normaliser_of(model, path)) is not None and own.norm_obs:
            for name in ("obs_rms", "clip_obs", "epsilon"):  # the wrappers of training have been called again
                setattr(in_view, name, getattr(own, name))
        takes_masks = "action_masks" in inspect.signature(self._policy.predict).parameters
        is_masked = takes_masks and env.has_wrapper_attr("action_masks")
        self._masks = env.get_wrapper_attr("action_masks") if is_masked else None

    def _check_spaces(self, env: gymnasium.Env, model: Any, name: str) -> None:
        shown: Any = env.observation_space
        if self._keys and isinstance(shown, spaces.Dict):
            if "gain" in self._keys and "gain" not in shown.spaces and "own_gain" in shown.spaces:
                raise needs_all_gains(name)
            trained_on, shown_box = attached_neighbours(model.observation_space), shown.spaces.get("neighbour_gain")
            if trained_on is not None and model.observation_space["neighbour_gain"] != shown_box:
                raise CannotRun(
                    f"{name} was trained on {len(trained_on)} cells with neighbours={trained_on.shape[1]}, but this "
                    "env has other cells or other neighbours. Use the scenario that it was trained on."
                )
            if missing := [key for key in self._keys if key not in shown.spaces]:
                raise CannotRun(f"{name} reads {missing[0]}, which this env does not show. {_PASS_WRAPPERS}")
            shown = spaces.Dict({key: shown[key] for key in self._keys})
        if model.action_space != env.action_space or model.observation_space != shown:
            raise CannotRun(
                f"{name} cannot drive this env. It was trained on {_brief(model.observation_space)} with actions "
                f"{model.action_space}; the env has {_brief(shown)} and {env.action_space}. Use the scenario that it "
                f"was trained on, or train a policy that fits any size. {_PASS_WRAPPERS}"
            )

    def predict(self, observation: Any, **options: Any) -> tuple[np.ndarray, Any]:
        """The policy's action and, if it is recurrent, its next state."""
        if self._keys:
            observation = {key: observation[key] for key in self._keys}
        if self._normaliser is not None:
            observation = self._normaliser.normalize_obs(observation)
        return self._policy.predict(observation, **options, **({"action_masks": self._masks()} if self._masks else {}))


def _brief(space: Any) -> str:
    box = space["demand"] if "demand" in getattr(space, "spaces", ()) else space
    return f"demands {box}" if box is not space else f"observations {str(space)[:200]}"
