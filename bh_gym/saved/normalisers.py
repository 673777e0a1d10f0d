"""The statistics of SB3's `VecNormalize`, without which a model that was trained under it acts on nonsense."""

import pickle
import re
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from bh_gym.errors import InputError, warn
from bh_gym.kept_files import as_kept

_ONLY_WATCHING = "VecMonitor", "VecCheckNan", "VecVideoRecorder"  # these wrappers of SB3 leave the observation alone


def saw_normalised_observations(model: Any) -> bool:
    """Whether it was surely trained under `VecNormalize`. SB3 shows that only by the last observation it keeps."""
    if (normaliser := getattr(model, "_vec_normalize_env", None)) is not None:
        return bool(normaliser.norm_obs)
    if getattr(model, "_last_original_obs", None) is None or model._last_obs is None:
        return False
    return any((values < box.low).any() for values, box in _with_boxes(model._last_obs, model.observation_space))


def _with_boxes(observations: Any, space: Any) -> list[tuple[np.ndarray, spaces.Box]]:
    is_dict = isinstance(observations, dict)
    pairs = [(observations[key], space[key]) for key in observations] if is_dict else [(observations, space)]
    return [(values, box) for values, box in pairs if isinstance(box, spaces.Box)]


def _flat(observations: Any, space: Any) -> np.ndarray:
    return np.concatenate([values.ravel() for values, _ in _with_boxes(observations, space)])


def statistics_file(path: Path) -> Path | None:
    """The `VecNormalize` file of a checkpoint, under the names that SB3, its callback and RL Zoo use."""
    of_callback = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", path.stem)
    stems = (of_callback, f"{path.stem}_vecnormalize", f"{path.stem}/vecnormalize", "vecnormalize", "vec_normalize")
    files = [file for stem in stems if as_kept(file := path.parent / f"{stem}.pkl").is_file()]
    if not files and re.fullmatch(r"best_model|rl_model_\d+_steps", path.stem):
        # RL Zoo keeps it in a folder named after the env. A folder with a model of its own is another run.
        files = [file for file in path.parent.glob("*/vecnormalize.pkl") if not any(file.parent.glob("*.zip"))]
        return files[0] if len(files) == 1 else None
    return files[0] if files else None


def normaliser_of(model: Any, path: Path | None) -> Any:
    """The `VecNormalize` that a model needs, or None. If it may need one that is missing, there is a warning.

    A saved model does not say whether it was trained under one. It keeps its last observation, and an "original" one:

    - With no original, it was not. With a last observation below its box, it was.
    - If its box allows negative values, an on-policy model with an original had a `VecNormalize`, though perhaps only
      for its rewards. The file says which.
    - An off-policy model always has an original, so the two observations must be compared.
    """
    if (normaliser := getattr(model, "_vec_normalize_env", None)) is not None:
        return normaliser
    is_sure = saw_normalised_observations(model)
    if not (is_sure or _bounds_could_hide_it(model)):
        return None
    is_in_doubt = not is_sure and hasattr(model, "buffer_size") and model._last_obs is not None
    if file := path and statistics_file(path):
        normaliser = _load(file)
        return normaliser if not is_in_doubt or _explains_last_observation(normaliser, model) else None
    if not is_in_doubt or _turned_negative(model):
        where = f"as {path.with_name('vecnormalize.pkl')}" if path else "and load it as the model's env"
        unless = "" if is_sure else " unless only its rewards were normalised"
        warn(
            f"{path or 'The model'} was trained under VecNormalize, and its statistics are missing, so its score is "
            f"wrong{unless}. Save the VecNormalize {where}."
        )
    return None


def _bounds_could_hide_it(model: Any) -> bool:
    """About half of all normalised values are negative, which stands out only in a box that has none."""
    original = getattr(model, "_last_original_obs", None)
    if original is None:
        return False
    boxes = [box for _, box in _with_boxes(original, model.observation_space)]
    return (
        model._last_obs is None or any((box.low < -1).any() for box in boxes) or all((b.low < 0).all() for b in boxes)
    )


def _explains_last_observation(normaliser: Any, model: Any) -> bool:
    space, original = model.observation_space, model._last_original_obs
    if normaliser.observation_space != space:
        return False
    last, raw, normalised = (_flat(x, space) for x in (model._last_obs, original, normaliser.normalize_obs(original)))
    return bool(np.abs(last - normalised).mean() < np.abs(last - raw).mean())


def _turned_negative(model: Any) -> bool:
    last, original = (_flat(x, model.observation_space) for x in (model._last_obs, model._last_original_obs))
    return bool(np.mean((last < 0) & (original >= 0)) > 0.1 + np.mean((last >= 0) & (original < 0)))


def _load(file: Path) -> Any:
    try:
        normaliser = pickle.loads(as_kept(file).read_bytes())
        normaliser.normalize_obs  # noqa: B018
    except Exception as error:
        raise InputError(f"{file} is not a saved VecNormalize ({error}). Save it again with its save().") from None
    return normaliser


def check_order(normaliser: Any, model: Any, batch: Any) -> None:
    """A normaliser that the wrappers lack is applied last. Say so if it may belong underneath another wrapper.

    `batch` is the `VecEnv` that the wrappers gave, if they gave one. A model in memory still knows the order.
    """
    is_known = getattr(model, "_vec_normalize_env", None) is normaliser and model.env is not None
    layer, above = model.env if is_known else batch, []
    while hasattr(layer, "venv") and layer is not normaliser:
        above += [name] if (name := type(layer).__name__) not in _ONLY_WATCHING else []
        layer = layer.venv
    fix = (
        "Put VecNormalize into the wrappers, in the place that it had in training. It can be a new one, as it then "
        "gets the model's statistics."
    )
    others = " and ".join(above) or "another wrapper"
    if _shapes(normaliser.observation_space) != _shapes(model.observation_space):
        raise InputError(f"The model was trained with VecNormalize underneath {others}. {fix}")
    if above:
        if is_known:
            doubt = f"In training it came first, so the score is wrong if the observation is changed by {others}"
        else:
            doubt = "If it came first in training, the score is wrong"
        warn(f"The model's VecNormalize is applied after {others}. {doubt}. {fix}")


def _shapes(space: Any) -> Any:
    return {key: box.shape for key, box in space.items()} if isinstance(space, spaces.Dict) else space.shape


def is_fresh(normaliser: Any) -> bool:
    """Whether a normaliser, SB3's or Gymnasium's, has seen no observation yet."""
    moments = normaliser.obs_rms
    return all(each.count < 1 for each in (moments.values() if isinstance(moments, dict) else [moments]))
