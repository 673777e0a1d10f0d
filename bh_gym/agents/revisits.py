"""Which cells a satellite must light now, so that as many as possible keep their lock."""

from typing import NamedTuple

import numpy as np

NO_CELLS = np.empty(0, np.int64)


class Revisits(NamedTuple):
    """What the revisits ask of one slot."""

    due: np.ndarray = NO_CELLS  # the numbers of the cells that must get a beam
    choices: np.ndarray | None = None  # if more are due than there are beams, a mask (N,) of those to choose from


def revisits_now(slack_slots: np.ndarray, n_beams: int) -> Revisits:
    """The cells that must be lit now if none is to miss its revisit. Those with the earliest deadlines go first.

    `slack_slots` (N,) says for how many more slots each cell may stay dark. It is below 0 if the lock is lost.
    """
    order, n_due = _by_deadline(slack_slots, n_beams)
    if n_due > n_beams:
        # Not all can be reached. A visit to a lost cell delivers nothing and would cost another cell its lock.
        slack_slots = np.where(slack_slots < 0, np.inf, slack_slots)
        order, n_due = _by_deadline(slack_slots, n_beams)
    if n_due > n_beams and (most_urgent := slack_slots == slack_slots.min()).sum() > n_beams:
        return Revisits(choices=most_urgent)
    return Revisits(due=order[: min(n_due, n_beams)])


def _by_deadline(slack_slots: np.ndarray, n_beams: int) -> tuple[np.ndarray, int]:
    """The cells sorted by deadline, and how many must be lit now because later slots have too few beams for them."""
    order = np.argsort(slack_slots, kind="stable")
    overdue = np.arange(1, len(order) + 1) - n_beams * np.maximum(slack_slots[order], 0)
    return order, int(max(overdue.max(), 0))
