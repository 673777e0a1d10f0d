"""The `bh-gym` command."""

import sys
from collections.abc import Sequence
from typing import Any

import tyro

from bh_gym import __version__
from bh_gym.cli.commands.agents import Agents
from bh_gym.cli.commands.benchmark import Benchmark
from bh_gym.cli.commands.calibrate import Calibrate
from bh_gym.cli.commands.collect import Collect
from bh_gym.cli.commands.compare import Compare
from bh_gym.cli.commands.export import Export
from bh_gym.cli.commands.fixed_beams import FixedBeams
from bh_gym.cli.commands.plan import Plan
from bh_gym.cli.commands.render import Render
from bh_gym.cli.commands.reproduce import Reproduce
from bh_gym.cli.commands.scenarios import Scenarios
from bh_gym.cli.commands.train import Train
from bh_gym.terminal.program import merge_repeats, reported_errors
from bh_gym.terminal.settings import typed_options

COMMANDS: dict[str, Any] = {
    "benchmark": Benchmark,
    "compare": Compare,
    "train": Train,
    "reproduce": Reproduce,
    "calibrate": Calibrate,
    "fixed-beams": FixedBeams,
    "render": Render,
    "plan": Plan,
    "agents": Agents,
    "scenarios": Scenarios,
    "collect": Collect,
    "export": Export,
}


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a subcommand. Exit status: 2 for bad input, 1 if a job failed, 130 after Ctrl-C."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if arguments == ["--version"]:
        print(f"bh-gym {__version__}")
        return
    with reported_errors("bh-gym"):
        command = tyro.extras.subcommand_cli_from_dict(
            COMMANDS,
            prog="bh-gym",
            description="Score, train and watch agents for satellite beam hopping. Agents are judged by their SOD, "
            "the sum of the cells' squared unmet demands, so lower is better. JBSPO is the paper's scheduler.",
            args=merge_repeats(arguments),
            config=(tyro.conf.FlagCreatePairsOff,),
        )
        with typed_options(arguments):
            command.run()
