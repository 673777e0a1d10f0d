"""A trained policy as a small file that holds no pickle."""

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bh_gym.agents.learned.graph import GraphLayers
from bh_gym.agents.learned.pointer import Layers
from bh_gym.errors import InputError
from bh_gym.files import atomic

_LAYERS_BY_VERSION: dict[int, Any] = {1: Layers, 2: GraphLayers}
MAX_FILE_BYTES = 10_000_000


class Weights(NamedTuple):
    """A trained policy: its layers, and the terms it was trained on."""

    layers: Layers | GraphLayers
    env_id: str
    power: str
    slot_scale: float  # the policy's unit of data over its training scenario's B · T_b
    command: str
    keys: tuple[str, ...] = ()  # the further per-cell keys that a graph policy reads
    decentral: bool = False  # whether each satellite picks without knowing the others' picks

    def save(self, path: Path) -> None:
        """Write an .npz file."""
        about: dict[str, Any] = self._asdict()
        layers = about.pop("layers")
        about["format_version"] = next(number for number, kind in _LAYERS_BY_VERSION.items() if type(layers) is kind)
        if about["format_version"] == 1:
            del about["keys"], about["decentral"]
        with atomic(path) as partial, partial.open("wb") as file:
            np.savez(file, about=json.dumps(about), **layers._asdict())


def load_weights(path: Path) -> Weights:
    """Read what `Weights.save` wrote."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_FILE_BYTES / 1e6:g} MB")
        with np.load(path, allow_pickle=False) as arrays:
            about = json.loads(str(arrays["about"]))
            if (version := about.pop("format_version")) not in _LAYERS_BY_VERSION:
                raise InputError(f"{path} has format version {version}, which needs a newer bh-gym. Upgrade it.")
            kind = _LAYERS_BY_VERSION[version]
            layers = kind(*(np.ascontiguousarray(arrays[name], np.float32) for name in kind._fields))
        keys = tuple(about.pop("keys", ()))
        if not layers.is_whole(keys) or not all(np.isfinite(array).all() for array in layers):
            raise ValueError("its arrays do not form a policy")
        return Weights(layers, keys=keys, **about)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"Cannot read the weights in {path} ({error}). If it is truncated or damaged, copy it again "
            "or write it anew with `bh-gym export`."
        ) from None
