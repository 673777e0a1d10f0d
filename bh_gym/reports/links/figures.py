"""The pictures of the calibration and of the comparison with fixed beams."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bh_gym.plots import COLOURS, new_panels, save_figure
from bh_gym.reports.links.calibration import MEASURES, PERCENTS


def draw_calibration(
    samples: Mapping[int, Any], published: Mapping[int, Any], labels: Mapping[int, str], path: Path
) -> None:
    """A row per band and a column per measure: our distributions as lines, and 3GPP's points as dots."""
    figure, panels = new_panels(2, len(MEASURES))
    shares = np.linspace(0.2, 99.8, 300)
    for index, (number, found) in enumerate(samples.items()):
        colour, style = COLOURS[(4, 5)[index % 2]], ("-", "--")[index % 2]
        for axes, (name, title) in zip(panels[index // 2], MEASURES.items(), strict=True):
            axes.plot(np.percentile(found[name], shares), shares, style, color=colour, label=f"Case {labels[number]}")
            if name in published[number]:
                axes.plot(
                    published[number][name], PERCENTS, "o", mfc="none", color=COLOURS[0], label="3GPP" * (index % 2)
                )
            axes.set_xlabel(f"{title} (dB)")
    for row in panels:
        row[0].set_ylabel("Users below (%)")
        row[0].legend(frameon=False, fontsize=8, loc="upper left")
    save_figure(figure, path)


def draw_fixed_beams(summaries: Mapping[str, Mapping[str, Sequence[Any]]], path: Path) -> None:
    """Throughput and SOD against the load, with a column per kind of traffic and a line per system."""
    figure, panels = new_panels(2, len(summaries))
    for (top, bottom), (traffic, systems) in zip(panels.T, summaries.items(), strict=True):
        for colour, (system, points) in zip(COLOURS, systems.items(), strict=False):
            offered = [point["offered_gbps"] for point in points]
            for axes, metric in ((top, "throughput_gbps"), (bottom, "sod")):
                axes.plot(offered, [point[metric] for point in points], "o-", ms=4, color=colour, label=system)
        top.set(title=f"{traffic} traffic", ylabel="Delivered (Gbps)")
        bottom.set(xlabel="Offered (Gbps)", ylabel="SOD (Mbit²)", yscale="log")
    panels[0, 0].legend(frameon=False, fontsize=8)
    save_figure(figure, path)
