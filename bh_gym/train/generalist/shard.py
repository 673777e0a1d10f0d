"""One of the two halves of a generalist's training. Each runs in a process of its own, if two cores are free."""

import math
from typing import Any, NamedTuple

import gymnasium
import numpy as np
import torch

from bh_gym.agents.base import Agent, env_id_for
from bh_gym.agents.generalist.layers import GeneralistLayers, Seen
from bh_gym.agents.generalist.network import choose_cells
from bh_gym.agents.generalist.view import n_neighbours_of
from bh_gym.agents.learned.pointer import NO_NOISE
from bh_gym.agents.references import cost_is_loss
from bh_gym.envs.observation import Observation
from bh_gym.errors import collected_warnings
from bh_gym.scenario import Scenario
from bh_gym.train.learning.mirrored import episode_returns, training_seed
from bh_gym.train.mixing.teacher import TEACHER_ACTION, Taught
from bh_gym.train.policies.generalist_torch import Network
from bh_gym.wrappers import VectorCellObservation

# The work for an example grows with its links, so amounts of examples are counted in those.
LESSON_LINKS = 100_000  # that a shard gathers in a lesson
BATCH_LINKS, BATCHES = 2000, 2  # an update takes so many batches from each shard, each from one scenario
_MOST_ENVS, _MOST_SLOTS, _MOST_BYTES = 16, 400, 2e8  # of the examples that a shard keeps of one scenario
_FIXED_KEYS = {"neighbours", "beam_satellite", "mask"}


class Subject(NamedTuple):
    """A scenario to be learned."""

    scenario: Scenario
    power: str
    teacher: str

    @property
    def n_links(self) -> int:
        """M · N."""
        return self.scenario.n_satellites * self.scenario.n_cells

    @property
    def n_kept_slots(self) -> int:
        """How many slots of an episode become examples."""
        example_bytes = 4 * self.n_links * (n_neighbours_of(self.scenario) + 1)
        return min(self.scenario.episode_slots, _MOST_SLOTS, math.ceil(_MOST_BYTES / example_bytes))

    @property
    def n_envs(self) -> int:
        """How many episodes a shard plays in a lesson."""
        return min(max(round(LESSON_LINKS / (self.n_links * self.n_kept_slots)), 1), _MOST_ENVS)

    @property
    def is_timed(self) -> bool:
        """Whether it matters how long bits have waited, or when a cell was lit."""
        return cost_is_loss(self.scenario) or self.scenario.has_operator_rules

    def make(self, n_envs: int, with_teacher: bool = False) -> Any:
        """A batch of `CellObservation`s. It has no threads, since each shard has one core."""
        env_id = env_id_for(self.scenario, Agent.env_id)
        envs = gymnasium.make_vec(env_id, n_envs, scenario=self.scenario, power=self.power, threads=1)
        return VectorCellObservation(Taught(envs, self.teacher) if with_teacher else envs)


class Gather(NamedTuple):
    """Play new episodes of a subject, and keep the teacher's labels in place of the old ones."""

    subject: int  # its place in the list
    driver: GeneralistLayers | None  # without one, the teacher plays
    seed: list[int]


class Gradient(NamedTuple):
    """Give the gradient of the imitation loss, on examples that are drawn from all subjects."""

    layers: GeneralistLayers
    seed: list[int]


class Trials(NamedTuple):
    """Give each network's return on the episode of one seed."""

    subject: int
    networks: list[GeneralistLayers]
    seed: int


def _room_for(n_examples: int, seen: Observation, labels: np.ndarray) -> tuple[Observation, np.ndarray]:
    """Arrays for so many examples and their labels. The keys that never change are filled already."""
    examples = {}
    for key, rows in seen.items():
        shape = (n_examples, *rows.shape[1:])
        examples[key] = np.broadcast_to(rows[0], shape) if key in _FIXED_KEYS else np.empty(shape, rows.dtype)
    return examples, np.empty((n_examples, *labels.shape[1:]), labels.dtype)


class Shards:
    """Does the jobs above. It keeps each shard's examples apart, so the number of processes changes no result."""

    def __init__(self, subjects: list[Subject]) -> None:
        self._subjects = subjects
        self._examples: dict[tuple[int, int], tuple[Observation, np.ndarray]] = {}  # by the shard and the subject

    def __call__(self, numbered: tuple[int, Gather | Gradient | Trials]) -> Any:
        shard, job = numbered
        with collected_warnings():  # the run has shown them already
            if isinstance(job, Gather):
                return self._gather(shard, job)
            return self._gradient(shard, job) if isinstance(job, Gradient) else self._returns(job)

    def _gather(self, shard: int, job: Gather) -> np.ndarray:
        """Returns a mask of the columns that the examples have above 0."""
        subject, rng = self._subjects[job.subject], np.random.default_rng([*job.seed, shard])
        n_envs, n_slots = subject.n_envs, subject.scenario.episode_slots
        envs = subject.make(n_envs, with_teacher=True)
        seen, info = envs.reset(seed=[training_seed(rng) for _ in range(n_envs)])
        kept_slots = np.sort(rng.choice(n_slots, subject.n_kept_slots, replace=False))
        rows_of = {slot: slice(place * n_envs, (place + 1) * n_envs) for place, slot in enumerate(kept_slots)}
        if (shard, job.subject) not in self._examples:  # later lessons overwrite these, as new memory is slow to get
            self._examples[shard, job.subject] = _room_for(len(kept_slots) * n_envs, seen, info[TEACHER_ACTION])
        examples, all_labels = self._examples[shard, job.subject]
        for slot in range(n_slots):
            labels = info[TEACHER_ACTION]
            if rows := rows_of.get(slot):
                all_labels[rows] = labels
                for key in seen.keys() - _FIXED_KEYS:
                    examples[key][rows] = seen[key]
            if slot + 1 < n_slots:
                actions = labels if job.driver is None else choose_cells(job.driver, Seen.of(seen), NO_NOISE)[0]
                seen, *_, info = envs.step(actions)
        return examples["cells"].max(axis=(0, 1)) > 0

    def _gradient(self, shard: int, job: Gradient) -> list[np.ndarray]:
        rng, network = np.random.default_rng([*job.seed, shard]), Network(job.layers)
        torch.manual_seed(int(rng.integers(2**62)))
        for number in rng.integers(len(self._subjects), size=BATCHES):
            examples, labels = self._examples[shard, number]
            rows = rng.integers(len(labels), size=math.ceil(BATCH_LINKS / self._subjects[number].n_links))
            batch = {key: torch.from_numpy(values[rows]) for key, values in examples.items()}
            network.imitation_loss(batch, torch.from_numpy(labels[rows])).backward()
        return [matrix.grad.numpy() for matrix in network.matrices]

    def _returns(self, job: Trials) -> np.ndarray:
        subject = self._subjects[job.subject]

        def act(observation: Observation) -> np.ndarray:
            seen = Seen.of(observation)
            picks = (
                choose_cells(layers, seen.rows(env, env + 1), NO_NOISE)[0] for env, layers in enumerate(job.networks)
            )
            return np.concatenate([*picks])

        return episode_returns(subject.make(len(job.networks)), act, [job.seed] * len(job.networks))
