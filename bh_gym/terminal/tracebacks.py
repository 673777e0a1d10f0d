"""Telling a user's own code from ours, so that a traceback can start where theirs does."""

import os
import sysconfig
import traceback

import bh_gym

_NOT_THE_USERS = tuple(
    os.path.join(folder, "")
    for folder in (sysconfig.get_path("stdlib"), os.path.dirname(bh_gym.__file__), "/proc", "/sys", "/dev")
)
_COMPILED = (".pyc", ".nbi", ".nbc")  # Python's and numba's caches


def is_users_file(path: str) -> bool:
    """Whether a file is neither Python's, nor bh-gym's, nor that of an installed package."""
    is_installed = "site-packages" in path or "dist-packages" in path
    return not (is_installed or path.startswith((*_NOT_THE_USERS, "<frozen", "<string")) or path.endswith(_COMPILED))


def is_from_own_code(error: BaseException) -> bool:
    """Whether the error came through the user's own code."""
    return any(is_users_file(frame.filename) for frame in traceback.extract_tb(error.__traceback__))


def own_traceback(error: BaseException) -> str:
    """The error's traceback, from the first line of the user's own code on. If there is none, it is whole."""
    report = traceback.TracebackException.from_exception(error)
    is_own = [is_users_file(frame.filename) for frame in report.stack]
    if any(is_own) or isinstance(error, SyntaxError):
        del report.stack[: [*is_own, True].index(True)]
    return "".join(report.format())
