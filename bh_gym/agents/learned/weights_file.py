"""A trained policy as a small file that holds no pickle."""

import contextlib
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np

from bh_gym.agents.generalist.layers import GeneralistLayers
from bh_gym.agents.learned.graph import GraphLayers
from bh_gym.agents.learned.guided import GuidedLayers
from bh_gym.agents.learned.guided_inputs import N_INPUTS, N_TUNED_INPUTS
from bh_gym.agents.learned.pointer import Layers
from bh_gym.agents.references import TUNED_GAMES, GameName
from bh_gym.errors import InputError
from bh_gym.files import atomic
from bh_gym.kept_files import as_kept

_LAYERS_BY_VERSION: dict[int, Any] = {1: Layers, 2: GraphLayers, 3: GuidedLayers, 4: GeneralistLayers}
_FIRST_VERSION_WITH = {"keys": 2, "decentral": 2, "game": 3, "generations": 3, "columns": 4, "lessons": 4}
RULES_BY_SCENARIO = "game", "reference"  # as the `power`, each stands for the rule that this agent asks for
MAX_FILE_BYTES = 10_000_000


class Weights(NamedTuple):
    """A trained policy: its layers, and the terms it was trained on."""

    layers: Layers | GraphLayers | GuidedLayers | GeneralistLayers
    env_id: str
    power: str  # a power rule, or one of `RULES_BY_SCENARIO`
    slot_scale: float  # the policy's unit of data over its training scenario's B · T_b
    command: str
    keys: tuple[str, ...] = ()  # the further per-cell keys that a graph or guided policy reads
    decentral: bool = False  # whether each satellite picks without knowing the others' picks
    game: GameName = "jbspo"  # the one that a guided policy steers
    generations: int = 0  # for which a guided policy or a generalist has been trained
    columns: tuple[str, ...] = ()  # those of `CellObservation` that a generalist has seen above 0 in training
    lessons: int = 0  # of imitation, which a generalist has had before its generations

    def save(self, path: Path) -> None:
        """Write an .npz file."""
        about: dict[str, Any] = self._asdict()
        layers = about.pop("layers")
        version = next(number for number, kind in _LAYERS_BY_VERSION.items() if type(layers) is kind)
        about = {name: value for name, value in about.items() if _FIRST_VERSION_WITH.get(name, 1) <= version}
        about["format_version"] = version
        with atomic(path) as partial, partial.open("wb") as file:
            np.savez(file, about=json.dumps(about), **layers._asdict())


def holds_weights(path: Path) -> bool:
    """Whether this is a weights file. The checkpoints of some runs are, although they are named like SB3's."""
    if path.suffix == ".npz" or not zipfile.is_zipfile(as_kept(path)):
        return path.suffix == ".npz"
    with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(as_kept(path)) as archive:
        return "about.npy" in archive.namelist()
    return False


def load_weights(path: Path) -> Weights:
    """Read what `Weights.save` wrote."""
    try:
        with zipfile.ZipFile(as_kept(path)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_FILE_BYTES / 1e6:g} MB")
        with np.load(as_kept(path), allow_pickle=False) as arrays:
            about = json.loads(str(arrays["about"]))
            if (version := about.pop("format_version")) not in _LAYERS_BY_VERSION:
                raise InputError(f"{path} has format version {version}, which needs a newer bh-gym. Upgrade it.")
            kind = _LAYERS_BY_VERSION[version]
            layers = kind(*(np.ascontiguousarray(arrays[name], np.float32) for name in kind._fields))
        keys, columns = tuple(about.pop("keys", ())), tuple(about.pop("columns", ()))
        if not layers.is_whole(keys) or not all(np.isfinite(array).all() for array in layers):
            raise ValueError("its arrays do not form a policy")
        weights = Weights(layers, keys=keys, columns=columns, **about)
        if weights.game not in get_args(GameName):
            raise ValueError(f"it steers the unknown game {weights.game!r}")
        n_inputs = N_TUNED_INPUTS if weights.game in TUNED_GAMES else N_INPUTS
        if isinstance(layers, GuidedLayers) and len(layers.whitening) != n_inputs:
            raise ValueError(f"its inputs are not those of the game {weights.game}")
        return weights
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"Cannot read the weights in {path} ({error}). If it is truncated or damaged, copy it again "
            "or write it anew with `bh-gym export`."
        ) from None
