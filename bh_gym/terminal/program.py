"""How a program reads its arguments and reports its errors, be it `bh-gym` or a script for an experiment."""

import contextlib
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator

from bh_gym.errors import InputError, warn
from bh_gym.terminal.console import print_anything
from bh_gym.terminal.tracebacks import is_from_own_code, own_traceback

_LIST_FLAGS = ("--set", "--agents", "--mix", "--tasks", "--loads", "--sweep", "--metrics")


def merge_repeats(arguments: list[str]) -> list[str]:
    """Read `--set A --set B` as `--set A B`, where the parser would silently keep only the last."""
    groups: list[list[str]] = [[]]
    lists: dict[str, list[str]] = {}
    current = groups[0]
    for word in arguments:
        flag, has_value, value = word.partition("=")
        if not word.startswith("--"):
            current.append(word)
        elif flag not in _LIST_FLAGS:
            if any(group[0].partition("=")[0] == flag for group in groups[1:]):
                warn(f"{flag} is given twice, and only the last counts.")
            groups.append(current := [word])
        else:
            if flag not in lists:
                groups.append(lists.setdefault(flag, [flag]))
            current = lists[flag]
            current += [value] if has_value else []
    return [word for group in groups for word in group]


@contextlib.contextmanager
def _interrupted_by_sigterm() -> Iterator[threading.Event]:
    """Within this block, the first SIGTERM raises `KeyboardInterrupt`, unless the program has a handler of its own."""
    has_come = threading.Event()

    def interrupt(*_: object) -> None:
        if not has_come.is_set():  # a second one must not stop the saving
            has_come.set()
            raise KeyboardInterrupt

    is_ours = (
        threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    )
    if is_ours:
        signal.signal(signal.SIGTERM, interrupt)
    try:
        yield has_come
    finally:
        if is_ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextlib.contextmanager
def reported_errors(program: str) -> Iterator[None]:
    """Within this block, bad input ends the program with one line and the status 2.

    Ctrl-C gives the status 130. SIGTERM, with which a cluster ends a job, is handled like it, and gives 143.
    """
    print_anything()
    warnings.formatwarning = lambda message, *_, **__: f"{program}: warning: {message}\n"
    try:
        with _interrupted_by_sigterm() as was_terminated:
            yield
    except BrokenPipeError:
        # The reader, such as `head`, has left. Keep Python from flushing to it on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        if not isinstance(error, InputError) and is_from_own_code(error):
            print(f"{own_traceback(error)}{program}: error: your own code raised the error above.", file=sys.stderr)
            sys.exit(1)
        if not isinstance(error, InputError | OSError):
            raise
        print(f"{program}: error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt as interrupt:
        print(f"{program}: stopped. {interrupt}".strip(), file=sys.stderr)
        sys.exit(128 + (signal.SIGTERM if was_terminated.is_set() else signal.SIGINT))
