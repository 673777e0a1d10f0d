"""The `bh-gym` command."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import tyro

from bh_gym import __version__
from bh_gym.errors import InputError, warn
from bh_gym.train.commands.agents import Agents
from bh_gym.train.commands.benchmark import Benchmark
from bh_gym.train.commands.calibrate import Calibrate
from bh_gym.train.commands.collect import Collect
from bh_gym.train.commands.compare import Compare
from bh_gym.train.commands.export import Export
from bh_gym.train.commands.fixed_beams import FixedBeams
from bh_gym.train.commands.plan import Plan
from bh_gym.train.commands.render import Render
from bh_gym.train.commands.reproduce import Reproduce
from bh_gym.train.commands.scenarios import Scenarios
from bh_gym.train.commands.train import Train
from bh_gym.train.console import print_anything
from bh_gym.train.episodes.modules import is_from_own_code, own_traceback
from bh_gym.train.settings import typed_options

_LIST_FLAGS = ("--set", "--agents", "--mix", "--tasks", "--loads")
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


def _merge_repeats(arguments: list[str]) -> list[str]:
    """Read `--set A --set B` as `--set A B`, where the parser would silently keep only the last."""
    groups: list[list[str]] = [[]]
    lists: dict[str, list[str]] = {}
    current = groups[0]
    for word in arguments:
        flag, has_value, value = word.partition("=")
        if not word.startswith("--"):
            current.append(word)
        elif flag not in (*_LIST_FLAGS, "--sweep"):
            if any(group[0].partition("=")[0] == flag for group in groups[1:]):
                warn(f"{flag} is given twice, and only the last counts.")
            groups.append(current := [word])
        elif flag == "--sweep" and flag in lists:
            raise InputError("--sweep varies one field. Run the command once for each value of another, with --out.")
        else:
            if flag not in lists:
                groups.append(lists.setdefault(flag, [flag]))
            current = lists[flag]
            current += [value] if has_value else []
    return [word for group in groups for word in group]


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a subcommand. Exit status: 2 for bad input, 1 if a job failed, 130 after Ctrl-C."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    print_anything()
    if arguments == ["--version"]:
        print(f"bh-gym {__version__}")
        return
    warnings.formatwarning = lambda message, *_, **__: f"bh-gym: warning: {message}\n"
    try:
        command = tyro.extras.subcommand_cli_from_dict(
            COMMANDS,
            prog="bh-gym",
            description="Score, train and watch agents for satellite beam hopping. Agents are judged by their SOD, "
            "the sum of the cells' squared unmet demands, so lower is better. JBSPO is the reference agent.",
            args=_merge_repeats(arguments),
            config=(tyro.conf.FlagCreatePairsOff,),
        )
        with typed_options(arguments):
            command.run()
    except BrokenPipeError:
        # The reader, such as `head`, has left. Keep Python from flushing to it on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        if not isinstance(error, InputError) and is_from_own_code(error):
            print(f"{own_traceback(error)}bh-gym: error: your own code raised the error above.", file=sys.stderr)
            sys.exit(1)
        if not isinstance(error, InputError | OSError):
            raise
        print(f"bh-gym: error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt as interrupt:
        print(f"bh-gym: stopped. {interrupt}".strip(), file=sys.stderr)
        sys.exit(130)
