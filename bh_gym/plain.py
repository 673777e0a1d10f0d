"""Values as other libraries hand them over, such as Hydra's lists and NumPy's numbers."""

import datetime
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


def is_list(value: Any) -> bool:
    """Whether a value is a list of any kind. A text is not one."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def plain(value: Any) -> Any:
    """The same value in JSON's types. What JSON has no type for, such as a function, stays as it is."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, datetime.date):
        return str(value)
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    return [plain(each) for each in value] if is_list(value) else value
