"""Demonstrations as Minari datasets."""

import dataclasses
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from bh_gym import __version__
from bh_gym.envs.unwrap import scenario_of
from bh_gym.errors import InputError, require_extra
from bh_gym.files import writable_folder
from bh_gym.scenario.fields import as_record
from bh_gym.terminal.settings import environment_variable

FORMAT_VERSION = 1
MAX_EPISODE_BYTES = 2e9
_ROOT_VARIABLE = "MINARI_DATASETS_PATH"
Demonstrations = list[tuple[dict[str, np.ndarray], np.ndarray]]  # an observation and its action


def _folder_of(dataset_id: str) -> Path:
    require_extra("data", "A dataset", "minari", "h5py", "PIL")
    from minari.dataset.minari_dataset import parse_dataset_id
    from minari.storage.datasets_root_dir import get_dataset_path

    try:
        parse_dataset_id(dataset_id)
    except (ValueError, TypeError):
        raise InputError(f"{dataset_id!r} is not a Minari id. Write it like bh-gym/jbspo-v0.") from None
    return get_dataset_path(dataset_id).absolute()  # Minari's storage fails on a relative path


def write_dataset(dataset_id: str, agent: str, env: gymnasium.Env, episodes: Iterator[Any]) -> Path:
    """Record Minari's `episodes` of `agent` in Minari's folder. The dataset appears there whole or not at all."""
    folder = _folder_of(dataset_id)
    import minari
    from minari.namespace import create_namespace, list_local_namespaces

    if folder.exists():
        raise InputError(f"The dataset {dataset_id} already exists in {folder}. Choose another id or version.")
    scenario = scenario_of(env)
    limit = int(MAX_EPISODE_BYTES // (4 * gymnasium.spaces.flatdim(env.observation_space)))
    if scenario.episode_slots > limit:
        raise InputError(f"An episode of this env is limited to {limit:,} slots in a dataset. Lower episode_slots.")
    # Minari stores the env's arguments as JSON, so the scenario goes in field by field.
    assert env.spec is not None
    options = {key: value for key, value in env.spec.kwargs.items() if key != "scenario"}
    spec = dataclasses.replace(env.spec, kwargs=as_record(scenario) | options, additional_wrappers=())
    writable_folder(folder.parent)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder.parent) as staging:
        with environment_variable(_ROOT_VARIABLE, staging), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "`.*` is set to None")  # author, e-mail and link are the user's to add
            dataset = minari.create_dataset_from_buffers(
                dataset_id, [], spec, algorithm_name=agent, description=f"{agent} on {spec.id}", data_format="hdf5"
            )
            dataset.storage.update_metadata({"bh_gym_format_version": FORMAT_VERSION, "bh_gym_version": __version__})
            for episode in episodes:
                dataset.update_dataset_from_buffer([episode])
        Path(staging, dataset_id).rename(folder)
    if (namespace := dataset_id.rpartition("/")[0]) and namespace not in list_local_namespaces():
        create_namespace(namespace)
    return folder


def load_demonstrations(dataset_id: str, observation_space: Any, action_space: Any, slots: int) -> Demonstrations:
    """The first `slots` steps of a dataset, which must fit these spaces."""
    folder = _folder_of(dataset_id)
    import minari

    if not folder.is_dir():
        raise InputError(f"There is no dataset {dataset_id}. Make it with: bh-gym collect --dataset {dataset_id}")
    examples: Demonstrations = []
    try:
        dataset: Any = minari.MinariDataset(folder / "data")
        if dataset.storage.metadata.get("bh_gym_format_version", FORMAT_VERSION) != FORMAT_VERSION:
            raise InputError(f"The dataset {dataset_id} was written by a newer bh-gym. Upgrade it.")
        recorded = getattr(dataset.observation_space, "spaces", {})
        if dataset.action_space != action_space or not recorded.keys() >= observation_space.keys():
            raise InputError(
                f"The dataset {dataset_id} is for another env: its actions are {dataset.action_space} and its "
                f"observations hold {', '.join(recorded)}. Collect one with the --scenario and --env that you train on."
            )
        for key in observation_space:
            if recorded[key].shape != observation_space[key].shape:
                raise InputError(
                    f"The dataset {dataset_id} is for another scenario: its {key} has the shape {recorded[key].shape}, "
                    f"and not {observation_space[key].shape}. Collect one for the scenario that you train on."
                )
        for episode in dataset.iterate_episodes():
            for step, action in enumerate(episode.actions[: slots - len(examples)]):
                examples.append(({key: episode.observations[key][step] for key in observation_space}, action))
            if len(examples) >= slots:
                break
    except InputError:
        raise
    except (OSError, ValueError, KeyError, AssertionError) as error:
        raise InputError(
            f"Minari {minari.__version__} cannot open the dataset in {folder} ({error}). It may be sound: try the "
            "Minari version that wrote it, and check the folder's permissions. Or collect one under another id."
        ) from None
    return examples
