"""The scenarios of a comparison, which may differ in one or two fields."""

import itertools
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bh_gym.errors import InputError
from bh_gym.scenario.definition import FILE_FIELDS, Scenario
from bh_gym.scenario.fields import as_record

MAX_FIELDS, MAX_GRID_POINTS = 2, 10_000


class Sweep(NamedTuple):
    """A scenario for each combination of the fields' values. Without fields, it has one scenario."""

    fields: tuple[str, ...]
    scenarios: list[Scenario]  # the last field changes fastest

    def values_at(self, scenario: Scenario) -> dict[str, Any]:
        """The swept fields of one of its scenarios, as JSON would hold them."""
        record = as_record(scenario)
        return {field: record[field] for field in self.fields}


def sweep_of(values: Any, load: Callable[..., Scenario]) -> Sweep:
    """`values` lists the values of each field, and `load` makes a scenario from one value of each."""
    is_sound = isinstance(values, Mapping) and all(
        hasattr(own, "__len__") and len(own) and not isinstance(own, str) for own in values.values()
    )
    if not is_sound:
        raise InputError('sweep needs a list of values for each field, as in sweep={"packet_rate": [1000, 2000]}.')
    if len(values) > MAX_FIELDS:
        raise InputError(
            f"A sweep varies one or two fields, and this one has {len(values)}: {', '.join(values)}. Run the "
            "comparison once for each value of the others."
        )
    if len(values) > 1 and (n_points := math.prod(map(len, values.values()))) > MAX_GRID_POINTS:
        raise InputError(f"This sweep has {n_points:,} points, and the limit is {MAX_GRID_POINTS:,}. Use fewer values.")
    combinations = itertools.product(*values.values())
    return Sweep(tuple(values), [load(**dict(zip(values, each, strict=True))) for each in combinations])


def value_text(field: str, value: Any) -> str:
    """A field's value in short. Of a file, only the name is kept."""
    if field in FILE_FIELDS and value:
        return Path(value).name
    if value is None or isinstance(value, bool):
        return str(value).lower()  # as it is written in a scenario
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def settings_text(values: Mapping[str, Any]) -> str:
    """Such as "n_beams = 4, max_power_w = 100"."""
    return ", ".join(f"{field} = {value_text(field, value)}" for field, value in values.items())
