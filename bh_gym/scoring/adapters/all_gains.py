"""Giving an agent all the gains if it needs them, in a scenario that shows only those from the `neighbours`."""

from collections.abc import Callable
from typing import TypeVar

from bh_gym.envs.observation.gains import is_missing_gain
from bh_gym.errors import collected_warnings, warn, warn_of_all
from bh_gym.scenario import Scenario

Result = TypeVar("Result")


def with_guessed_gains(
    name: str, scenario: Scenario, run: Callable[[Scenario], Result], has_term: Callable[[], bool]
) -> Result:
    """Call `run` with the scenario. If that fails, call it again with the same scenario without `neighbours`.

    The second call is only for an agent without the term `needs_all_gains`. `has_term` says whether the agent has that
    term. It is a function, because some agents show their terms only once they have been built.

    If both calls fail, and the first error was not about `gain`, the agent has a fault of its own. The first error is
    then raised.
    """
    if not scenario.neighbours:
        return run(scenario)
    try:
        with collected_warnings() as warnings:  # those of a run that is thrown away do not count
            result = run(scenario)
    except Exception as error:
        if has_term():
            warn_of_all(warnings)
            raise
        first_error = error
    else:
        warn_of_all(warnings)
        return result
    if is_missing_gain(first_error):
        return run(scenario._with_all_gains())
    try:
        result = run(scenario._with_all_gains())
    except Exception:
        warn_of_all(warnings)
        raise first_error from None
    reason = f"{type(first_error).__name__}: {first_error}"
    warn(f"{name} fails on the observation with neighbours ({reason}), so it is given all the gains instead.")
    return result
