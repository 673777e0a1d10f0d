"""Calls between kernels, compiled once.

Numba optimises and assembles every function by itself, and again inside each of its callers, so a solver that lies
six calls deep is built six times. Here a callee stays plain LLVM code, and only the kernel that Python calls is built.
That needs three private hooks of numba. If a version lacks one, the kernels are compiled the ordinary, slower way.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from numba import types
from numba.core import codegen, compiler, registry
from numba.core.typing import templates
from numba.extending import lower_builtin, overload

_LIBRARY: Any = getattr(codegen, "JITCodeLibrary", object)
_HOOKS = ("_optimize_functions", "_optimize_final_module", "_finalize_final_module")
_HAS_HOOKS = all(hasattr(_LIBRARY, hook) for hook in _HOOKS)


class _Unbuilt(_LIBRARY):
    """Code that is only ever linked into a caller. It overrides the `_HOOKS`, which are private to numba."""

    def __init__(self, *arguments: Any, hints: Sequence[str]) -> None:
        super().__init__(*arguments)
        self._hints = hints
        self.needs: dict[Any, None] = {}  # the code that it calls, however deeply, in order

    def add_ir_module(self, ir_module: Any) -> None:
        """The hints are added before parsing, because llvmlite 0.44 would later put them on the return value."""
        for function in ir_module.functions:
            if not (function.is_declaration or function.linkage):  # numba's own helpers have a linkage
                function.attributes.update(self._hints)
        super().add_ir_module(ir_module)

    def add_linking_library(self, library: Any) -> None:
        """Left to the kernel that Python calls, or each level of calls would copy all the code below it."""
        self.needs[library] = None

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Left to the caller."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


def link_calls(
    stand_in: Callable[..., Any], function: Callable[..., Any], options: dict[str, Any], hints: Sequence[str]
) -> None:
    """Make a kernel's call of `stand_in` run `function`, compiled with numba's `options` and LLVM's `hints`."""
    if not _HAS_HOOKS:
        overload(stand_in, jit_options=options, strict=False)(lambda *arguments: function)
        return

    @functools.cache
    def lowered(arguments: tuple[Any, ...]) -> Any:
        target, flags = registry.cpu_target, compiler.Flags()
        target.options.parse_as_flags(flags, options | {"nopython": True})
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        library = _Unbuilt(target.target_context.codegen(), function.__qualname__, hints=hints)
        result = compiler.compile_extra(
            target.typing_context, target.target_context, function, arguments, None, flags, {}, library
        )
        library.finalize()
        return result

    class Call(templates.AbstractTemplate):
        key = stand_in

        def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            # Without `unliteral`, each constant argument would get a copy of its own.
            return None if keywords else lowered(tuple(map(types.unliteral, arguments))).signature

    templates.infer_global(stand_in, types.Function(Call))

    @lower_builtin(stand_in, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = lowered(signature.args)
        context.add_linking_libs([callee.library, *callee.library.needs])
        return context.call_internal(builder, callee.fndesc, callee.signature, values)
