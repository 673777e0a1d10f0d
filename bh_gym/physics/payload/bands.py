"""The runs of the band that a beam can use, and how much two beams on such runs hear of each other."""

import numpy as np

from bh_gym.compute.jit import kernel_inline
from bh_gym.scenario import Scenario

WHOLE_BAND = 0  # its row in `band_table`
Run = tuple[float, float]  # where a run begins and where it ends, as shares of the whole band


def band_table(scenario: Scenario) -> np.ndarray:
    """A row for each unbroken run of parts, with its first part and the part after its last. Wider runs come first."""
    n_parts = scenario.band_parts
    return np.array([(first, first + width) for width in range(n_parts, 0, -1) for first in range(n_parts - width + 1)])


def band_runs(scenario: Scenario) -> np.ndarray:
    """`band_table`, with each row as a `Run`."""
    return band_table(scenario) / scenario.band_parts


@kernel_inline
def coupling(listening: Run, sending: Run) -> float:
    """The factor on a beam's SNR when it sends on one run and the sink listens on another.

    The sink gets the share of the power that falls into its own run, and only the noise of that run. So a beam on half
    of the band has twice the SNR at its own sink.
    """
    (low, high), (other_low, other_high) = listening, sending
    overlap = max(min(high, other_high) - max(low, other_low), 0.0)
    return overlap / ((other_high - other_low) * (high - low))
