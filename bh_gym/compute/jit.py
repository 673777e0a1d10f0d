"""The `kernel` decorators. A kernel is compiled on first use, and can be called from Python or from another kernel."""

import functools
import gc
import sys
from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeVar, cast

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from bh_gym.compute import indexing  # noqa: F401  (importing it declares it to numba)
from bh_gym.compute.cache import cache_folder, digest
from bh_gym.compute.linking import link_calls

Function = TypeVar("Function", bound=Callable[..., Any])
# An argument that turns a part of a kernel on. If it is None, numba leaves out what follows `if switch is not None`.
Switch = Literal[True] | None
_FOR_PYTHON = {"nopython": True, "nogil": True, "no_cfunc_wrapper": True}  # the options of a kernel that Python calls


class _Dispatcher(CPUDispatcher):
    """Numba's dispatcher, with a cache folder for each set of argument types.

    Numba numbers the versions of a function in its cache without a lock. So if two processes stored different versions
    in one folder at once, later runs could load the wrong code.
    """

    def compile(self, types: Any) -> Any:
        """Load or compile the version for these types."""
        with global_compiler_lock:  # the folder can be chosen only through a global setting
            if folder := cache_folder():
                users_setting = numba.config.CACHE_DIR
                numba.config.CACHE_DIR = str(folder / digest(repr(types).encode()))
                try:
                    self.enable_caching()
                finally:
                    numba.config.CACHE_DIR = users_setting
            return super().compile(types)


def _kernel(
    function: Function, allocates: bool, fixed_types: bool = False, hints: Sequence[str] = (), **options: Any
) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    options = {"_nrt": allocates, "error_model": "numpy", "fastmath": False, "forceinline": False} | options
    # An optional last argument, such as the power step's `stairs`, needs one version with it and one for None.
    compiled: list[Any] = [None, None]

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return (compiled[arguments[-1] is None] or compile_for(arguments))(*arguments)

    def compile_for(arguments: tuple[Any, ...]) -> Any:
        dispatcher = _Dispatcher(function, targetoptions=options | _FOR_PYTHON)
        entry = dispatcher.compile(tuple(map(numba.typeof, arguments))) if fixed_types else dispatcher
        compiled[arguments[-1] is None] = entry
        return entry

    link_calls(call, function, options, hints)
    return cast(Function, call)


def kernel(function: Function) -> Function:
    """Compile with IEEE arithmetic. It runs without the GIL."""
    return _kernel(function, allocates=True)


def kernel_small(function: Function) -> Function:
    """A `kernel` whose loops are neither unrolled nor vectorised. That compiles faster, where they take little time."""
    return _kernel(function, allocates=True, hints=("optsize", "noinline"))


def kernel_noalloc(function: Function) -> Function:
    """Compile a function that makes and returns no array, without the cost of counting references."""
    return _kernel(function, allocates=False)


def kernel_inline(function: Function) -> Function:
    """Compile into each caller: for a few lines in an inner loop, which make and return no array."""
    return _kernel(function, allocates=False, forceinline=True)


def kernel_simd(function: Function) -> Function:
    """Compile with sums free to be reordered, so that they vectorise.

    It is inlined into its callers: otherwise a fresh compile and the cache would link copies that round
    differently, and a user's first training run would not repeat.
    """
    return _kernel(function, allocates=True, forceinline=True, fastmath={"reassoc", "contract", "nsz", "arcp"})


def kernel_step(function: Function) -> Function:
    """A `kernel_noalloc` that Python calls in every slot. It skips numba's slow check of the arguments' types.

    So every call must pass the same types as the first, except that the last argument may be None in some calls.
    """
    return _kernel(function, allocates=False, fixed_types=True)


def kernel_step_alloc(function: Function) -> Function:
    """A `kernel_step` that may make arrays."""
    return _kernel(function, allocates=True, fixed_types=True)


class _Compiling(event.Listener):
    """Around each kernel's compilation, which loading from the cache does not trigger.

    It says once why the first call is slow, and pauses the garbage collector, which would take a tenth of the time.
    """

    said = False
    paused_for: Any = None

    def on_start(self, compilation: Any) -> None:
        dispatcher = compilation.data["dispatcher"]
        if not (dispatcher.py_func.__module__ or "").startswith("bh_gym."):
            return
        if not self.said:
            self.said = True
            print("bh-gym: compiling kernels for some seconds. They are cached for next time.", file=sys.stderr)
        if gc.isenabled():
            gc.disable()
            self.paused_for = dispatcher

    def on_end(self, compilation: Any) -> None:
        if compilation.data["dispatcher"] is self.paused_for:
            self.paused_for = None
            gc.enable()


event.register("numba:compile", _Compiling())
