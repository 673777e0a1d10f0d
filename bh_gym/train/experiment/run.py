"""`run_experiment`: from a script's command line to its final score."""

import contextlib
import dataclasses
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from bh_gym.errors import require_extra
from bh_gym.files import write_json
from bh_gym.saved import runs
from bh_gym.scenario import Scenario
from bh_gym.scenario.fields import as_record
from bh_gym.scoring.episodes.views import Wrappers
from bh_gym.scoring.studies.intervals import mean_interval, ratio_interval
from bh_gym.scoring.studies.tables import LEGEND, cell
from bh_gym.terminal.console import print_table, progress_bar, say
from bh_gym.terminal.program import merge_repeats, reported_errors
from bh_gym.train.experiment.args import ExperimentArgs
from bh_gym.train.experiment.judge import Judge

FORMAT_VERSION = 1
ROWS = "trained", "untrained", "random", "reference"
_VALIDATION_SEEDS, _FIRST_SCORING_SEED = range(900, 908), 1000
Args = TypeVar("Args", bound=ExperimentArgs)
Train = Callable[[Args, Scenario, Callable[[int, Any], None]], None]


def run_experiment(
    args_class: type[Args], train: Train[Args], *, wrappers: Wrappers | None = None, suffix: str = ".zip"
) -> None:
    """Run a training script: read its command line, train, and print the true score. This needs the extra `train`.

    The model is validated after each tenth of its training, and the best one is saved with the learning curve. That
    file is then loaded and scored beside the untrained model, `random` and the scenario's reference.

    Args:
        args_class: `ExperimentArgs`, or a dataclass that adds your own options to it.
        train: Your function `train(args, scenario, report)`. It calls `report(0, model)` before it trains, and then
            `report(steps, model)` as often as it likes. The model is an agent that `evaluate` takes. It also has
            `save(path)` and a class method `load(path)`, as the models of Stable-Baselines3 do.
        wrappers: A function that wraps the env as the model needs it, as in `evaluate`.
        suffix: How the name of a saved model ends.
    """
    import tyro

    script = Path(sys.argv[0])
    with reported_errors(script.name):
        require_extra("train", "run_experiment", "filelock")
        args = tyro.cli(args_class, args=merge_repeats(sys.argv[1:]), config=(tyro.conf.FlagCreatePairsOff,))
        scenario = args.load_scenario()
        judge = Judge(scenario, wrappers)
        # What a library prints goes to stderr, so that stdout holds only the result.
        with runs.claimed(args.out, None, script.stem) as folder, contextlib.redirect_stdout(sys.stderr):
            result = _settings(args, scenario, judge)
            result |= _trained_and_scored(args, scenario, train, judge, folder, suffix)
            write_json(folder / runs.EXPERIMENT, result)
        if args.json:
            print(json.dumps(result))
        else:
            _print_scores(result, judge.label)


def _settings(args: ExperimentArgs, scenario: Scenario, judge: Judge) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "versions": runs.versions("torchrl"),
        "args": json.loads(json.dumps(dataclasses.asdict(args), default=str)),
        "scenario": as_record(scenario),
        "metric": judge.metric,
        "reference_agent": judge.reference,
    }


def _trained_and_scored(
    args: Args, scenario: Scenario, train: Train[Args], judge: Judge, folder: Path, suffix: str
) -> dict[str, Any]:
    from bh_gym.train.experiment.record import Record  # it loads Matplotlib, which `import bh_gym.train` does not need

    say(f"Training for {args.steps:,} steps in {folder}. Each line below is a validation, and lower is better.")
    record = Record(judge, _VALIDATION_SEEDS[: args.episodes], args.steps, folder, suffix)
    try:
        with progress_bar() as bar:
            task = bar.add_task("Steps", total=args.steps)

            def report(steps: int, model: Any) -> None:
                bar.update(task, completed=steps)
                record.report(steps, model)

            train(args, scenario, report)
        agents = record.finish() | {"random": "random", "reference": judge.reference}
        say(f"Scoring {record.best_file}, which is the model after {record.best.steps:,} steps.")
        seeds = range(_FIRST_SCORING_SEED, _FIRST_SCORING_SEED + args.episodes)
        episodes = {row: judge.scores(agents[row], seeds) for row in ROWS}
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"The best model so far is {record.best_file}." if record.best.steps else "") from None
    training = {"steps": record.steps, "best_steps": record.best.steps, "seconds": record.validations[-1].seconds}
    means = {row: mean_interval(scores)[0] for row, scores in episodes.items()}
    return training | {"validation": record.rule_scores, "seeds": list(seeds), "episodes": episodes} | means


def _print_scores(result: dict[str, Any], label: str) -> None:
    reference, episodes, seeds = result["reference_agent"], result["episodes"], result["seeds"]
    rows = []
    for row, scores in episodes.items():
        summary: dict[str, Any] = {}
        summary["score"], summary["score_ci95"] = mean_interval(scores)
        summary["ratio"], summary["ratio_ci95"] = ratio_interval(scores, episodes["reference"])
        name = f"reference ({reference})" if row == "reference" else row
        rows.append([name, cell(summary, "score", None), cell(summary, "ratio", 3)])
    played = f"seeds {seeds[0]} to {seeds[-1]}" if len(seeds) > 1 else f"seed {seeds[0]}"
    print(f"Scenario {result['args']['scenario']}, {played}. Lower is better.\n")
    print_table(["Agent", label, "Ratio to the reference"], rows)
    if len(seeds) > 1:
        print(f"\n{LEGEND}")
