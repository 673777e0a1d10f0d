"""A batch's `info` in Gymnasium's two forms: a dict of rows with masks, or a list of dicts."""

from typing import Any

import numpy as np


def with_masks(info: dict[str, Any], n_envs: int) -> dict[str, Any]:
    """`info` with the masks that say that every env has every key."""
    everywhere = np.ones(n_envs, bool)
    return info | {f"_{key}": everywhere.copy() for key in info}


def per_env(info: dict[str, Any] | list[dict[str, Any]], n_envs: int) -> list[dict[str, Any]]:
    """A new dict for each env, from either form."""
    if isinstance(info, list):
        return [dict(row) for row in info]
    rows: list[dict[str, Any]] = [{} for _ in range(n_envs)]
    for key, column in info.items():
        if not (key.startswith("_") and key[1:] in info):
            values = per_env(column, n_envs) if isinstance(column, dict) else column
            mask = info.get(f"_{key}")
            for row, value, has_it in zip(rows, values, [True] * n_envs if mask is None else mask, strict=True):
                if has_it:
                    row[key] = value
    return rows
