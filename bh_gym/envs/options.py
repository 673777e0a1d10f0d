"""Checks of what Gymnasium lets a user ask of any env, with a warning where these envs cannot do it."""

import inspect
from typing import Any

from bh_gym.errors import warn
from bh_gym.scenario import Scenario

_MAKE = ("gymnasium.envs.registration", "make")
_OF_OTHERS = {"minari_autoseed", "reset_mask"}


def check_reset_options(options: dict[str, Any] | None) -> None:
    """A reset takes nothing but a seed."""
    if ignored := sorted(map(str, set(options or ()) - _OF_OTHERS)):
        warn(f"reset() ignores the options {', '.join(ignored)}. Scenario fields go to gym.make.")


def check_step_limit(max_episode_steps: int | None, scenario: Scenario) -> None:
    """A time limit can only shorten an episode, and it must leave some slots for the metrics."""
    if max_episode_steps is not None and max_episode_steps > scenario.episode_slots:
        warn(
            f"max_episode_steps={max_episode_steps} has no effect, as an episode ends after "
            f"{scenario.episode_slots} slots. Pass episode_slots={max_episode_steps} for longer ones."
        )
    if max_episode_steps is not None and 0 < max_episode_steps <= scenario.warmup_slots:
        warn(f"max_episode_steps={max_episode_steps} ends every episode within its warmup_slots, so no slot counts.")


def step_limit_of_make() -> int | None:
    """The `max_episode_steps` of the `gym.make` call that is building an env. Gymnasium does not pass it on."""
    frame = inspect.currentframe()
    # It is found by name, since other libraries replace `gym.make` with a wrapper or a `functools.partial`.
    while frame and (frame.f_globals.get("__name__"), frame.f_code.co_name) != _MAKE:
        frame = frame.f_back
    if frame is None:
        return None
    spec = frame.f_locals.get("env_spec")
    return frame.f_locals.get("max_episode_steps") or getattr(spec, "max_episode_steps", None)
