"""The generalist's speed: python benchmarks/generalist.py"""

import statistics

from full_size import decisions, in_turns, sized
from timing import pin_to_one_core, show


def speed() -> None:
    """Print how the time of a decision grows with the cells."""
    pin_to_one_core()
    rounds = in_turns({n_cells: decisions("generalist", sized(n_cells)) for n_cells in (106, 1058)}, rounds=7)
    small, full = ([statistics.median(times_us) for times_us in own] for own in rounds.values())
    show("A decision with 106 cells", statistics.median(small), "µs")
    show("A decision with 1,058 cells", statistics.median(full), "µs")
    show("Their ratio", statistics.median(top / bottom for top, bottom in zip(full, small, strict=True)), "", "≤ 12")


if __name__ == "__main__":
    speed()
