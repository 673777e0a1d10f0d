"""The `bh-gym` command."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import tyro

from bh_gym import __version__
from bh_gym.errors import InputError
from bh_gym.train.commands.collect import Collect
from bh_gym.train.commands.compare import Compare
from bh_gym.train.commands.export import Export
from bh_gym.train.commands.plan import Plan
from bh_gym.train.commands.render import Render
from bh_gym.train.commands.reproduce import Reproduce
from bh_gym.train.commands.scenarios import Scenarios
from bh_gym.train.commands.train import Train

COMMANDS: dict[str, Any] = {
    "compare": Compare,
    "train": Train,
    "reproduce": Reproduce,
    "render": Render,
    "plan": Plan,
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
    warnings.formatwarning = lambda message, *_, **__: f"bh-gym: warning: {message}\n"
    try:
        tyro.extras.subcommand_cli_from_dict(
            COMMANDS,
            prog="bh-gym",
            description="Train and compare beam hopping schedulers.",
            args=arguments,
            config=(tyro.conf.FlagCreatePairsOff,),
        ).run()
    except BrokenPipeError:
        # The reader, such as `head`, has left. Keep Python from flushing to it on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, OSError) as error:
        print(f"bh-gym: error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt as interrupt:
        print(f"bh-gym: stopped. {interrupt}".strip(), file=sys.stderr)
        sys.exit(130)
