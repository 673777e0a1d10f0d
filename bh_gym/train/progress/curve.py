"""The picture of an experiment's validations."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from bh_gym.plots import COLOURS, new_axes, save_figure


def save_curve(
    path: Path, steps: Sequence[int], scores: Sequence[float], rules: Mapping[str, float], label: str
) -> None:
    """Draw one learner's scores, and a level line for the score of each rule."""
    figure, axes = new_axes("Env steps", f"{label} in validation")
    axes.plot(steps, scores, marker="o", color=COLOURS[4], label="This run")
    add_rules(axes, rules)
    axes.legend(frameon=False)
    save_figure(figure, path)


def add_rules(axes: Axes, rules: Mapping[str, float]) -> None:
    """Add the lines of `random` and the reference. The scale becomes logarithmic if the scores lie far apart."""
    for (name, score), style in zip(rules.items(), (":", "--"), strict=True):
        axes.axhline(score, color=COLOURS[0], linestyle=style, linewidth=1, label=name)
    low, high = axes.dataLim.intervaly
    if 0 < 5 * low < high:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
