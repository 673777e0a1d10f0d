"""`run_experiment`: from a script's command line to its final score."""

import contextlib
import dataclasses
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from bh_gym.agents.references import usual_rule
from bh_gym.errors import require_extra
from bh_gym.files import write_json
from bh_gym.kept_files import kept
from bh_gym.saved import runs
from bh_gym.scenario import Scenario
from bh_gym.scenario.fields import as_record
from bh_gym.scoring.episodes.views import Wrappers
from bh_gym.scoring.studies.intervals import mean_interval, ratio_interval
from bh_gym.scoring.studies.jobs import scenario_files
from bh_gym.scoring.studies.notes import LEGEND, POWER_RULES_DIFFER
from bh_gym.scoring.studies.tables import cell
from bh_gym.terminal.console import print_table, progress_bar, say
from bh_gym.terminal.program import merge_repeats, reported_errors
from bh_gym.train.experiment.args import ExperimentArgs
from bh_gym.train.progress.validator import Validator

FORMAT_VERSION = 1
ROWS = "trained", "untrained", "random", "reference"
_FIRST_SCORING_SEED = 1000
Args = TypeVar("Args", bound=ExperimentArgs)
Train = Callable[[Args, Scenario, Callable[[int, Any], None]], None]


def run_experiment(
    args_class: type[Args], train: Train[Args], *, wrappers: Wrappers | None = None, suffix: str = ".zip"
) -> None:
    """Run a training script: read its command line, train, and print the true score. This needs the extra `train`.

    The model is validated after each tenth of its training, and the best one is saved with the learning curve. That
    file is then loaded and scored beside the untrained model, `random` and a hand-made rule.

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
        validator = Validator([scenario], wrappers)
        # What a library prints goes to stderr, so that stdout holds only the result.
        with (
            runs.claimed(args.out, None, script.stem) as folder,
            contextlib.redirect_stdout(sys.stderr),
            kept(scenario_files(scenario)),
        ):
            rule = usual_rule("experiment", [scenario])
            result = _settings(args, scenario, validator, rule)
            result |= _trained_and_scored(args, scenario, train, validator, rule, folder, suffix)
            write_json(folder / runs.EXPERIMENT, result)
        if args.json:
            print(json.dumps(result))
        else:
            _print_scores(result, validator.label)


def _settings(args: ExperimentArgs, scenario: Scenario, validator: Validator, rule: str) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "versions": runs.versions("torchrl"),
        "args": json.loads(json.dumps(dataclasses.asdict(args), default=str)),
        "scenario": as_record(scenario),
        "metric": validator.metric,
        "reference_agent": rule,
    }


def _trained_and_scored(
    args: Args, scenario: Scenario, train: Train[Args], validator: Validator, rule: str, folder: Path, suffix: str
) -> dict[str, Any]:
    from bh_gym.train.experiment.reporter import Reporter  # it loads Matplotlib, which `bh_gym.train` does not need

    say(f"Training for {args.steps:,} steps in {folder}. Each line below is a validation, and lower is better.")
    reporter = Reporter(validator, scenario, rule, args, folder, suffix)
    record, best_file = reporter.record, reporter.best_file
    try:
        with progress_bar() as bar:
            task = bar.add_task("Steps", total=args.steps)

            def report(steps: int, model: Any) -> None:
                bar.update(task, completed=steps)
                reporter.report(steps, model)

            train(args, scenario, report)
        agents = reporter.finish() | {"random": "random", "reference": rule}
        say(f"Scoring {best_file}, which is the model after {record.best.steps:,} steps.")
        seeds = range(_FIRST_SCORING_SEED, _FIRST_SCORING_SEED + args.episodes)
        played = {row: validator.episodes(agents[row], scenario, seeds) for row in ROWS}
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"The best model so far is {best_file}." if record.best.steps else "") from None
    episodes = {row: [each[validator.metric] for each in own] for row, own in played.items()}
    result: dict[str, Any] = {
        "steps": reporter.steps,
        "best_steps": record.best.steps,
        "seconds": record.rows[-1].seconds,
    }
    result |= {"validation": reporter.rule_scores, "seeds": list(seeds), "episodes": episodes}
    result |= {row: mean_interval(scores)[0] for row, scores in episodes.items()}
    return result | {"power": {row: own[0]["power"] for row, own in played.items()}}


def _print_scores(result: dict[str, Any], label: str) -> None:
    reference, episodes, seeds = result["reference_agent"], result["episodes"], result["seeds"]
    rows = []
    for row, scores in episodes.items():
        summary: dict[str, Any] = {}
        summary["score"], summary["score_ci95"] = mean_interval(scores)
        summary["ratio"], summary["ratio_ci95"] = ratio_interval(scores, episodes["reference"])
        name = f"reference ({reference})" if row == "reference" else row
        rows.append([name, result["power"][row], cell(summary, "score", None), cell(summary, "ratio", 3)])
    played = f"seeds {seeds[0]} to {seeds[-1]}" if len(seeds) > 1 else f"seed {seeds[0]}"
    print(f"Scenario {result['args']['scenario']}, {played}. Lower is better.\n")
    print_table(["Agent", "Power", label, f"Ratio to {reference}"], rows, text_columns=2)
    if len({*result["power"].values()}) > 1:
        print(f"\n{POWER_RULES_DIFFER}")
    if len(seeds) > 1:
        print(f"\n{LEGEND}\nThe intervals cover the luck of the episodes, but not that of this one training.")
