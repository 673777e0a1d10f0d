"""Each kind of agent that a user may give, turned into a `Source`."""

import contextlib
import functools
import inspect
import os
import sys
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium

from bh_gym.agents.base import JOINT_ENV, Agent
from bh_gym.agents.learned.trained import GUIDED_LINE_UP, GeneralistAgent, GuidedAgent, MarginalGreedy, TrainedAgent
from bh_gym.agents.planning.follower import is_plan_name
from bh_gym.agents.registry import AGENTS, check_options, make_agent
from bh_gym.envs.unwrap import scenario_of
from bh_gym.errors import InputError, unknown_name, warn
from bh_gym.kept_files import is_kept
from bh_gym.saved.checkpoints import known_terms, open_policy, terms_of
from bh_gym.saved.models import ModelAgent, is_model
from bh_gym.saved.normalisers import statistics_file
from bh_gym.saved.runs import BEST, CONFIG, checkpoint_of
from bh_gym.scenario.fields import effective_fields
from bh_gym.scoring.adapters.modules import NAME_IN_MODULE, import_name
from bh_gym.scoring.adapters.players import UsersPlayer, fixed_arguments, is_agent, owner_of, stated_terms
from bh_gym.scoring.adapters.reads import digest_files
from bh_gym.scoring.adapters.signatures import Call, calls_of, working_build
from bh_gym.scoring.contract import Player, Source
from bh_gym.terminal.settings import parse_settings

_NEWER_NAMES = {"reference", "generalist"}  # an older program may mean a saved agent by these, so that goes first


def source_of(given: Any, name: str, power: str | None = None) -> Source:
    """From a built-in name, a plan, a path, `module:name`, a model, a class, an instance, a factory or a function.

    `power` is the rule under which it will run, if that is not left to its terms.
    """
    if not isinstance(given, str):
        return _from_object(given, name, power, is_named=False)
    if is_built_in(given):
        return _from_built_in(given)
    if plan := _plan_in(given):
        options: dict[str, Any] = plan.options | ({"power": power} if power else {})
        return _of_ours(functools.partial(make_agent, plan.path, **options), {"needs_all_gains": False})
    if given.endswith(".py"):
        raise InputError(f"Name the agent inside {given}, as in {Path(given).stem}:MyAgent.")
    if path := saved_path(given):
        if given in _NEWER_NAMES:
            warn(f"{given} means your saved agent {path}. To get the built-in agent of that name, rename yours.")
        return _from_model(path)
    if NAME_IN_MODULE.fullmatch(given):
        return _from_object(import_name(given), name, power, is_named=True)
    if os.sep in given or Path(given).suffix:
        raise InputError(f"There is no run directory or checkpoint at {given}. Check the path.")
    if given == GUIDED_LINE_UP:
        raise InputError(
            f"{given} is a line-up for the benchmark. Here, name one of its models: guided-tuned:task=paper."
        )
    raise InputError(f"{unknown_name('agent', given, AGENTS)} A run directory, a plan or module:Class works too.")


def is_built_in(spec: str) -> bool:
    """Whether `spec` is an agent's name, alone or with options, as in planner:fairness=0.5."""
    name, _, settings = spec.partition(":")
    return name in AGENTS and (not settings or "=" in settings) and not (spec in _NEWER_NAMES and _is_saved(spec))


def _is_saved(spec: str) -> bool:
    return any(map(os.path.isfile, (spec, f"{spec}.zip", os.path.join(spec, CONFIG))))


class _PlanSpec(NamedTuple):
    path: Path
    options: dict[str, Any]


def _plan_in(spec: str) -> _PlanSpec | None:
    """The plan file that this names, alone or with options, as in plan.txt:power=equal."""
    name, _, settings = spec.rpartition(":")
    if "=" in settings and is_plan_name(name) and not os.path.exists(spec):
        return _PlanSpec(Path(name), parse_settings(settings.split(",")))
    is_code = NAME_IN_MODULE.fullmatch(spec) and not os.path.exists(spec)
    return _PlanSpec(Path(spec), {}) if is_plan_name(spec) and not is_code else None


def is_on_disk(spec: str) -> bool:
    """Whether this names a run, a saved model or a plan that exists."""
    plan = _plan_in(spec)
    return any(map(os.path.exists, (spec, f"{spec}.zip", plan.path if plan else spec)))


def may_be_trained(given: Any) -> bool:
    """Whether an agent may owe its score to a training. We know otherwise only of our rules and of plans."""
    if not isinstance(given, str):
        return True
    if not is_built_in(given):
        return not _plan_in(given)
    kind = AGENTS[given.partition(":")[0]]
    return issubclass(kind, TrainedAgent | GuidedAgent | GeneralistAgent) and kind is not MarginalGreedy


def is_own_code(given: Any) -> bool:
    """Whether this is the `module:name` of a user's code."""
    return isinstance(given, str) and bool(NAME_IN_MODULE.fullmatch(given)) and not saved_path(given)


def saved_path(spec: str) -> Path | None:
    """The checkpoint that this names. SB3 adds .zip to the name that a user saves by."""
    if kept := next(filter(is_kept, (Path(spec), Path(spec, BEST), Path(f"{spec}.zip"))), None):
        return kept
    if os.path.exists(spec):
        return checkpoint_of(Path(spec))
    return Path(f"{spec}.zip") if os.path.isfile(f"{spec}.zip") else None


def files_of(given: Any) -> list[Path]:
    """The files from which a plan or a saved agent is loaded."""
    if not isinstance(given, str) or is_built_in(given):
        return []
    if plan := _plan_in(given):
        return [plan.path]
    return [file for file in (path, statistics_file(path)) if file] if (path := saved_path(given)) else []


def fingerprint(spec: str) -> str:
    """A digest that changes with a plan, a saved agent's weights, or the code in its module's folder."""
    if is_built_in(spec):
        return spec
    if files := files_of(spec):
        return digest_files(files) + (f" {plan.options}" if (plan := _plan_in(spec)) else "")
    version = getattr(import_name(spec), "version", "")
    folder = Path(inspect.getfile(sys.modules[spec.partition(":")[0]])).parent
    return f"{spec} {version} {digest_files(sorted(folder.glob('*.py')))}"


def _from_built_in(spec: str) -> Source:
    name, _, settings = spec.partition(":")
    options = parse_settings(settings.split(",")) if settings else {}
    check_options(name, options)
    if _is_saved(spec):
        warn(f"{spec} means the built-in agent. For your run of that name, write ./{spec}")
    # An option or the weights may yet make it need all the gains, so the class cannot rule that out.
    terms = {term: value for term, value in stated_terms(AGENTS[name]).items() if value}
    return _of_ours(functools.partial(make_agent, name, **options), terms)


def _from_model(model_or_path: Any) -> Source:
    return _of_ours(*open_policy(model_or_path))


def _of_ours(make: Call, terms: dict[str, Any], takes_wrappers: bool = False) -> Source:
    """An agent that bh-gym makes itself, so that nothing about it has to be guessed."""

    def build(env: gymnasium.Env, seed: int) -> Player:
        return Player(agent := make(env, seed), stated_terms(agent))

    return Source((build,), terms, takes_wrappers)


def _from_object(given: Any, name: str, power: str | None, is_named: bool) -> Source:
    if (model := _model_behind(given)) is not None:
        return _from_model(model)
    if not is_agent(given):
        raise InputError(f"An agent is a name, a path, a class, a model or a function, not {given!r}.")
    if inspect.isclass(given.func if isinstance(given, functools.partial) else given):
        return _from_maker(given, name)
    if hasattr(given, "predict"):
        return _from_instance(given, name, power)
    parameters = list(inspect.signature(given).parameters)
    if not parameters or parameters[0] in ("env", "seed"):
        return _from_maker(given, name)
    if parameters[0].startswith(("obs", "state")):
        return _from_instance(given, name, power)
    # Its parameter's name leaves open whether it wants the env or an observation.
    hint = f"{name} was called with an observation. If it is a factory that makes agents, name its first parameter env."
    as_function = _from_instance(given, name, power, hint)
    if is_named:  # for an object, a trial would leave its traces in whatever the user's function records
        with contextlib.suppress(InputError):
            as_factory = _from_maker(given, name)
            return as_factory._replace(builds=(*as_factory.builds, *as_function.builds))
    return as_function


def _model_behind(agent: Any) -> Any:
    """The SB3 model, if this is one or is just its `predict`."""
    method = agent.func if isinstance(agent, functools.partial) else agent
    is_plain = fixed_arguments(agent) in ({}, {"deterministic": True})
    is_predict = inspect.ismethod(method) and method.__name__ == "predict" and is_plain
    return owner_of(agent) if is_model(owner_of(agent)) and (is_predict or is_model(agent)) else None


def _from_maker(maker: Any, name: str) -> Source:
    """A class or a factory, which is called for each episode."""
    (calls, doubt), terms = calls_of(maker, name), stated_terms(maker)

    def build(call: Call, env: gymnasium.Env, seed: int) -> Player:
        agent = call(env, seed)
        if (model := _model_behind(agent)) is not None:  # it needs its statistics and its terms, like any other
            agent = ModelAgent(env, model=model, path=None, checks_spaces=False)
            vars(agent).update(known_terms(model) | terms)
            if "power" not in terms:
                terms_of(model)  # which warns of what it has to assume
        for term, value in stated_terms(agent).items() if inspect.isfunction(maker) else ():
            if terms.get(term, value) != value:
                warn(
                    f"The factory {name} has {term}={terms[term]!r}, but the agent that it makes has {value!r}. "
                    "The agent's counts, so set it there."
                )
        return UsersPlayer(agent, name, maker)

    builds = tuple(functools.partial(build, call) for call in calls)
    return Source(builds, terms, choose=functools.partial(working_build, doubt=doubt))


def _from_instance(agent: Any, name: str, power: str | None, hint: str = "") -> Source:
    """An instance or a function, which plays every episode itself."""
    owner = owner_of(agent)
    if not isinstance(owner, Agent):
        of_model = known_terms(owner) if is_model(owner) else {}
        return Source((lambda env, seed: UsersPlayer(agent, name, agent, hint),), of_model | stated_terms(agent))
    if owner._env_power not in (None, owner.power) and "power" not in stated_terms(agent) and not power:
        warn(
            f'This agent was made from an env with power="{owner._env_power}", but it is scored with its own term, '
            f'power="{owner.power}". Set its attribute power to the one that you mean.'
        )

    def build(env: gymnasium.Env, seed: int) -> Player:
        only_shown = {"observe_age": None, "neighbours": None}
        own, judged = (effective_fields(each) | only_shown for each in (owner.scenario, scenario_of(env)))
        if own != judged:
            warn("This agent was made for another scenario than it is judged on. Pass its class, or that scenario.")
        return UsersPlayer(agent, name, agent, hint)

    # It goes on answering as the env that it was made from expects.
    terms: dict[str, Any] = {"needs_age": owner.scenario.observe_age}
    if owner._in_joint_env:
        terms["env_id"] = JOINT_ENV
    if owner._power_levels:
        terms["power_levels"] = owner._power_levels
    return Source((build,), stated_terms(agent) | {term: value for term, value in terms.items() if value})
