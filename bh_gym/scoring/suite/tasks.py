"""The suites. A JSON file freezes each one's tasks and references, and any change to it would make a new suite."""

import dataclasses
import functools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bh_gym.errors import InputError, unknown_name
from bh_gym.scenario import Scenario

SUITE, SEEDS = "v1", range(1000, 1020)  # the default suite, which stays so for the programs that rely on it
TEST, VALIDATION = "test", "validation"
SUITE_FILE = Path(__file__).with_name(f"{SUITE}.json")


class Reference(NamedTuple):
    """The rule by whose cost an agent's is divided."""

    agent: str
    metric: str
    costs: list[float]  # on each seed
    power: str | None = None  # its power rule, if the agent picks that by the scenario


class TaskV1(NamedTuple):
    """A scenario, and for each kind of action its reference: the rule's name as `agent`, and its `sod` per seed."""

    scenario: Scenario
    references: dict[str, dict[str, Any]]

    @classmethod
    def from_json(cls, frozen: dict[str, Any], seeds: range) -> "TaskV1":
        """Read its entry in the suite's file."""
        return cls(Scenario(**frozen["scenario"]), frozen["references"])

    def scenario_on(self, seed: int) -> Scenario:
        """It is the same on every seed."""
        return self.scenario

    def reference_for(self, actions: str) -> Reference:
        """That of an agent which chooses these, such as "cells". The suite has none for "cells and power"."""
        reference = self.references.get(actions, self.references["cells"])
        return Reference(reference["agent"], "sod", reference["sod"])


class TaskV2(NamedTuple):
    """A scenario for each seed, and one reference for all agents."""

    scenarios: dict[int, Scenario]
    reference: Reference

    @classmethod
    def from_json(cls, frozen: dict[str, Any], seeds: range) -> "TaskV2":
        """Read its entry in the suite's file. `draws` holds the fields that differ from seed to seed, if any do."""
        if "draws" in frozen:
            scenarios = [Scenario(**frozen["scenario"] | drawn) for drawn in frozen["draws"]]
        else:
            scenarios = [Scenario(**frozen["scenario"])] * len(seeds)
        return cls(dict(zip(seeds, scenarios, strict=True)), Reference(**frozen["reference"]))

    def scenario_on(self, seed: int) -> Scenario:
        """Only in `unseen` does it differ between the seeds."""
        return self.scenarios[seed]

    def reference_for(self, actions: str) -> Reference:
        """It is the same whatever an agent chooses."""
        return self.reference


Task = TaskV1 | TaskV2


@dataclasses.dataclass(frozen=True)
class Suite:
    """How a suite is run and scored."""

    name: str
    seeds: range
    task_class: type[Task]
    format_version: int  # of its report
    ratio_key: str  # of a task's figure in that report
    is_sealed: bool  # whether agents are kept from the scored env and its seed
    validation_seeds: range | None = None
    further_measures: tuple[str, ...] = ()  # metrics that its report has besides those of every suite
    split: str = TEST  # or VALIDATION, for the same tasks on seeds that may be tuned on

    @property
    def file(self) -> Path:
        """Its tasks, with the references' costs."""
        return SUITE_FILE.with_stem(self.name if self.split == TEST else f"{self.name}-{self.split}")

    @property
    def actions_file(self) -> Path:
        """What the references do on the first seed, under the key "TASK AGENT"."""
        return SUITE_FILE.with_name(f"{self.file.stem}-actions.npz")


V1 = Suite(SUITE, SEEDS, TaskV1, format_version=1, ratio_key="sod_ratio", is_sealed=False)
V2 = Suite(
    "v2",
    range(500_000, 500_020),
    TaskV2,
    format_version=2,
    ratio_key="ratio",
    is_sealed=True,
    validation_seeds=range(800, 820),
)
SYSTEMS = dataclasses.replace(  # it has the seeds and the format of v2
    V2,
    name="systems",
    further_measures=("packet_time_ms", "packet_mbps_p5", "packet_mbps_p50", "coverage_percent", "handovers_per_slot"),
)
_SUITES = {suite.name: suite for suite in (V1, V2, SYSTEMS)}


def suite_named(name: str, split: str = TEST) -> Suite:
    """That split of the suite of this name."""
    if not isinstance(name, str) or name not in _SUITES:
        raise unknown_name("suite", name, _SUITES)
    if split not in (TEST, VALIDATION):
        raise unknown_name("split", split, (TEST, VALIDATION))
    suite = _SUITES[name]
    if split == TEST:
        return suite
    if suite.validation_seeds is None:
        others = " and ".join(other.name for other in _SUITES.values() if other.validation_seeds)
        raise InputError(
            f"Suite {name} has no validation split, but {others} have one. Choose one of them with --suite, or in "
            "Python with the argument suite."
        )
    return dataclasses.replace(suite, seeds=suite.validation_seeds, split=split)


@functools.cache
def tasks(suite: Suite = V1) -> dict[str, Task]:
    """The tasks by name."""
    frozen = json.loads(suite.file.read_text(encoding="utf-8"))["tasks"]
    return {name: suite.task_class.from_json(task, suite.seeds) for name, task in frozen.items()}


def chosen_tasks(names: Sequence[str] | None, suite: Suite) -> list[str]:
    """These names without repeats, or all."""
    return list(tasks(suite) if names is None else dict.fromkeys([names] if isinstance(names, str) else names))


def check_task(name: str, suite: Suite) -> None:
    """Refuse a name that is not among the suite's tasks."""
    if name in tasks(suite):
        return
    for other in _SUITES.values():
        if name in tasks(other):
            raise InputError(
                f"Unknown task {name!r} in suite {suite.name}. It belongs to suite {other.name}, which you get with "
                f'--suite {other.name}, or in Python with suite="{other.name}".'
            )
    raise unknown_name("task", name, tasks(suite))
