"""`module:name`: importing a user's module, and importing it again when its files have changed."""

import ast
import contextlib
import importlib
import importlib.machinery
import importlib.util
import inspect
import os
import re
import sys
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from bh_gym.errors import InputError, unknown_name, warn
from bh_gym.scoring.adapters.reads import Reads, are_unchanged, digest_of, noted_reads
from bh_gym.scoring.contract import Terms
from bh_gym.terminal.tracebacks import is_users_file, own_traceback

NAME_IN_MODULE = re.compile(r"[\w.]+:\w+")
# For each module, the files that its state in memory may come from: its sources, and all that it has read since.
_inputs: dict[str, tuple[ModuleType, Reads]] = {}


def import_name(spec: str) -> Any:
    """What `module:name` stands for, as its files are now. The module may be in the current folder."""
    if not NAME_IN_MODULE.fullmatch(spec):
        raise InputError(f"Write module:name, such as my_module:wrap, not {spec!r}.")
    module_name, name = spec.split(":")
    if os.getcwd() not in sys.path:
        sys.path.insert(0, os.getcwd())
    try:
        module = _up_to_date(module_name)
    except Exception as error:
        problem = f"Cannot import {module_name} for {spec}: {type(error).__name__}: {error}."
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
            raise InputError(
                f"{problem} It must be installed or in the current folder, and named without .py."
            ) from None
        raise InputError(f"{problem}\n{own_traceback(error)}".rstrip()) from None
    usable = {key: value for key, value in vars(module).items() if callable(value) or hasattr(value, "predict")}
    if name not in usable and not callable(getattr(module, name, None)):
        raise unknown_name(f"name in {module_name}:", name, usable)
    return getattr(module, name)


def inputs_of(spec: str) -> Reads:
    """The files that an imported `module:name` depends on. Add to the result whatever it reads later."""
    return _inputs[spec.partition(":")[0]][1]


def _up_to_date(name: str) -> ModuleType:
    loaded = sys.modules.get(name)
    known, inputs = _inputs.get(name, (None, {}))
    if loaded is not None and loaded is known and are_unchanged(inputs) and not _has_moved(loaded):
        return loaded
    importlib.invalidate_caches()
    with noted_reads() as reads:
        if loaded is None:
            _drop_old_bytecode(Path().glob("*.py"))
            before = set(sys.modules)
            loaded = importlib.import_module(name)
            # A helper that was in memory already may be older than its file.
            is_stale = any(_differs_from_file(each) for each in _own_modules(loaded) if each.__name__ in before)
        else:
            is_stale = loaded is known or _has_moved(loaded) or any(map(_differs_from_file, _own_modules(loaded)))
        for module in _own_modules(loaded) if is_stale else ():
            _drop_old_bytecode([Path(str(module.__file__))])
            importlib.reload(module)
    sources = [str(each.__file__) for each in _own_modules(loaded)]
    _inputs[name] = loaded, reads | {path: digest_of(path) for path in sources}
    return loaded


def _has_moved(module: ModuleType) -> bool:
    """Whether an import would now find another file of that name, as it does after a change of folder."""
    found = importlib.machinery.PathFinder.find_spec(module.__name__) if _is_own(module) else None
    return found is not None and "." not in module.__name__ and found.origin != module.__file__


def _drop_old_bytecode(sources: Any) -> None:
    """Python trusts its bytecode if an edit keeps the file's size and falls into the same second."""
    for source in sources:
        with contextlib.suppress(OSError):
            compiled = Path(importlib.util.cache_from_source(str(source)))
            if compiled.stat().st_mtime_ns <= source.stat().st_mtime_ns:
                compiled.unlink()


def _is_own(module: Any) -> bool:
    file = vars(module).get("__file__") or ""
    return file.endswith(".py") and is_users_file(file) and os.path.isfile(file) and module.__name__ != "__main__"


def _tree(module: ModuleType) -> ast.Module:
    return ast.parse(Path(str(module.__file__)).read_bytes(), str(module.__file__))


def _own_modules(module: Any, seen: set[str] | None = None) -> list[ModuleType]:
    """The user's modules that this one has imported, each after those that it needs, and then the module itself."""
    seen = set() if seen is None else seen
    if module is None or module.__name__ in seen or not _is_own(module):
        return []
    seen.add(module.__name__)
    names = []
    for node in ast.walk(_tree(module)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and (module.__package__ or not node.level):
            parent = importlib.util.resolve_name("." * node.level + (node.module or ""), module.__package__)
            names += [parent, *(f"{parent}.{alias.name}" for alias in node.names)]
    return [*(each for name in names for each in _own_modules(sys.modules.get(name), seen)), module]


def _differs_from_file(module: ModuleType) -> bool:
    """For a module that the user has imported: whether its functions are no longer those in its file."""
    if not isinstance(module.__loader__, importlib.machinery.SourceFileLoader):
        return False  # another loader, such as pytest's, rewrites the code
    tree = _tree(module)
    in_file = [compile(tree, str(module.__file__), "exec", dont_inherit=True)]
    for code in in_file:
        in_file += [each for each in code.co_consts if isinstance(each, CodeType)]
    members = [*vars(module).values()]
    members += [member for each in members if inspect.isclass(each) for member in vars(each).values()]
    functions = (inspect.unwrap(each) for each in members if inspect.isroutine(each))
    in_memory = [each.__code__ for each in functions if inspect.isfunction(each)]
    if any(code not in in_file for code in in_memory if code.co_filename == module.__file__):
        return True
    _warn_of_other_constants(module, tree.body, module.__name__, _variables(tree))
    return False


def _warn_of_other_constants(holder: Any, body: list[ast.stmt], name: str, variables: set[str]) -> None:
    """A constant of a module or a class may have been edited in the file, or set in memory. Only the user knows."""
    for node in body:
        match node:
            case ast.ClassDef() if inspect.isclass(inner := vars(holder).get(node.name)):
                _warn_of_other_constants(inner, node.body, f"{name}.{node.name}", variables)
            case ast.Assign([ast.Name(key)], value) | ast.AnnAssign(ast.Name(key), _, ast.expr() as value):
                with contextlib.suppress(ValueError):  # it is not a literal
                    in_file = ast.literal_eval(value)
                    in_memory = getattr(holder, key, None if key in Terms._fields else in_file)
                    is_plain = all(isinstance(each, int | float | str | None) for each in (in_file, in_memory))
                    if is_plain and key not in variables and in_file != in_memory:
                        warn(
                            f"{name}.{key} is {in_memory!r} in memory and {in_file!r} in its file. If you set it in "
                            "memory, run with one worker, as others read the file. If you edited the file, import the "
                            "module again with importlib.reload."
                        )


def _variables(tree: ast.Module) -> set[str]:
    """The names that the module's own code changes, and that are therefore not constants."""
    names = {name for node in ast.walk(tree) if isinstance(node, ast.Global) for name in node.names}
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(value=ast.Name("self")):
                pass
            case ast.Attribute(attr=name, ctx=ast.Store()):
                names.add(name)
    at_top = [
        node.id
        for statement in tree.body
        if not isinstance(statement, ast.FunctionDef | ast.ClassDef)
        for node in ast.walk(statement)
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    ]
    return names | {name for name in at_top if at_top.count(name) > 1}
