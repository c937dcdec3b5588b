"""Recognising a problem by all the code and data that it holds, the same in every process.

A name cannot tell a function from its edited self, and a pickle's bytes differ between processes. So users'
code is followed through its closures and globals, and any other object through the state that pickling it
would save. Each named part gets its own digest, so that a message can say what has changed.
"""

import copyreg
import dis
import hashlib
import io
import logging
import os
import random
import sys
import threading
import weakref
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from functools import cached_property
from importlib.machinery import PathFinder
from multiprocessing.sharedctypes import SynchronizedBase
from pathlib import Path, PurePath
from types import CellType, CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.nn.utils import parametrize

from pdd_nn.core.problem import Problem
from pdd_nn.runtime.user_code import is_users, is_users_file

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))
_WITHOUT_EFFECT = (type(threading.Lock()), type(threading.RLock()), logging.Logger, Executor)
_SHARED = (np.random.mtrand._rand, random.random.__self__, torch.default_generator, os.environ)  # type: ignore[attr-defined]
"""The process's own, and so no part of a problem."""
_MOST_NAMED, _DEEPEST_NAME = 256, 12  # limits: larger dicts and deeper objects count as one part

_RELEASED_MODULES = {
    "pdd_nn.core.objectives": "pdd_nn.core.answers",
    "pdd_nn.data.schema": "pdd_nn.data.matching",
    "pdd_nn.problems.benchmarks.base": "pdd_nn.problems.benchmark",
    "pdd_nn.problems.benchmarks.lsmop": "pdd_nn.problems.lsmop",
    "pdd_nn.problems.benchmarks.smop": "pdd_nn.problems.smop",
    "pdd_nn.problems.benchmarks.wfg": "pdd_nn.problems.wfg",
    "pdd_nn.problems.benchmarks.zdt": "pdd_nn.problems.zdt",
    "pdd_nn.problems.pymoo": "pdd_nn.problems.from_pymoo",
    "pdd_nn.problems.spec": "pdd_nn.problems",
    "pdd_nn.training.estimators.classifier": "pdd_nn.training.estimators.classifier",
    "pdd_nn.training.estimators.regressor": "pdd_nn.training.estimators.regressor",
}
"""Stored digests hold the names of our classes and functions, so one that has moved keeps its old name."""
_RELEASED_CLASSES = {"pdd_nn.problems.network_step.KernelOperands": "pdd_nn.problems.network_step.Rows"}

Child = tuple[str | None, Any]
"""An object's part, with its name if it has one."""


class Unrecognisable(Exception):
    """Something is held whose state cannot be read, such as a connection."""


def knows_itself(problem: Problem) -> bool:
    """Whether its `identity` says all there is to say."""
    return problem.built_in and not is_users(type(problem).__module__)


def parts_of(problem: Problem, *, lenient: bool = False) -> dict[str, str]:
    """A digest for each part of the problem; none if it knows itself.

    `lenient` passes over what cannot be read.
    """
    return {} if knows_itself(problem) else _digests(problem.contents(), lenient=lenient)


def changed_parts(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    """Those that both have come first, then the outermost."""
    changed = [name for name in {**old, **new} if old.get(name) != new.get(name)]
    return sorted(changed, key=lambda name: (name not in old or name not in new, not name, name.count(".")))


def fingerprint(value: Any) -> str:
    """One digest of all that `value` holds."""
    return hashlib.sha256(repr(sorted(_digests(value).items())).encode()).hexdigest()[:16]


def instances_in(root: Any, kinds: tuple[type, ...]) -> list[Any]:
    """The objects of these kinds that `root` holds, as far as it can be read, without the process's own."""
    seen, stack = {}, [root]
    while stack:
        item = stack.pop()
        if type(item) in _PLAIN or id(item) in seen or _is_ignored(item):
            continue
        seen[id(item)] = item
        if not isinstance(item, kinds):
            with suppress(Exception):
                stack += [child for _, child in _children(item)]
    return [item for item in seen.values() if isinstance(item, kinds)]


def _digests(root: Any, *, lenient: bool = False) -> dict[str, str]:
    digests: dict[str, Any] = {}
    seen: dict[int, tuple[str, Any]] = {}  # holds the objects, so that no id is used twice
    stack = [("", root)]
    while stack:
        path, item = stack.pop()
        digest = digests.get(path) or digests.setdefault(path, hashlib.sha256())
        if type(item) in _PLAIN:
            digest.update(f"{type(item).__name__} {hex(item) if type(item) is int else item!r},".encode())
            continue
        if id(item) in seen:
            digest.update(f"as {seen[id(item)][0]},".encode())
            continue
        if not _is_a_value(item):
            seen[id(item)] = f"{path} {digest.hexdigest()}", item
        try:
            children = list(_children(item))
        except Exception as error:
            if not lenient:
                what = f"{path or 'it'} holds a {type(item).__name__}, whose state cannot be read"
                raise (error if isinstance(error, Unrecognisable) else Unrecognisable(what)) from None
            children = []
        digest.update(f"{len(children)} parts,".encode())
        for name, child in reversed(children):
            named = name is not None and path.count(".") < _DEEPEST_NAME
            stack.append((f"{path}.{name}".lstrip("._") if named else path, child))
    return {path: digest.hexdigest()[:16] for path, digest in digests.items()}


def _is_a_value(item: Any) -> bool:
    """Whether two equal objects are as good as one that is shared."""
    if isinstance(item, type):
        return not is_users(item.__module__)
    return isinstance(item, tuple | frozenset | np.dtype | np.generic | CodeType)


def _children(item: Any) -> Iterator[Child]:
    kind = type(item)
    if kind is FunctionType:
        yield from _of_function(item)
    elif isinstance(item, type | ModuleType):
        yield from _of_namespace(item)
    elif kind in (dict, MappingProxyType):
        yield from _of_items(list(item.items()))
    elif _is_ignored(item):
        yield None, None
    elif isinstance(item, nn.Module) and parametrize.is_parametrized(item):  # torch refuses to pickle it
        yield from [("class", parametrize.type_before_parametrizations(item)), (None, vars(item))]
    elif (unnamed := _unnamed(item)) is not None:
        yield from ((None, part) for part in (kind.__name__, *unnamed))
    else:
        yield from _of_object(item)


def _unnamed(item: Any) -> list[Any] | None:
    """The parts of what cannot be pickled, or would not give the same twice."""
    if type(item) in (list, tuple):
        return list(item)
    if isinstance(item, set | frozenset):
        return sorted(map(fingerprint, item))
    if type(item) in (np.ndarray, np.memmap, np.recarray):
        return _of_array(np.asarray(item))
    if isinstance(item, torch.Tensor) and item.layout == torch.strided and not item.is_quantized:
        values = item.detach().resolve_conj().cpu().reshape(-1).clone(memory_format=torch.contiguous_format)
        return [str(item.dtype), tuple(item.shape), values.view(torch.uint8).numpy()]
    if isinstance(item, CodeType):
        return [item.co_code, item.co_exceptiontable, item.co_names, item.co_varnames, item.co_consts]
    if isinstance(item, CellType):
        return [] if item == CellType() else [item.cell_contents]
    if isinstance(item, property):
        return [item.fget, item.fset]
    if isinstance(item, staticmethod | classmethod | cached_property):
        return [item.func if isinstance(item, cached_property) else item.__func__]
    if isinstance(item, weakref.ref):
        return [item()]
    if isinstance(item, SynchronizedBase):
        return [bytes(item.get_obj())]
    if isinstance(item, PurePath):
        return [str(item)]
    return None


def _is_ignored(item: Any) -> bool:
    if isinstance(item, io.IOBase):
        return item in (sys.stdout, sys.stderr) or item.closed or not item.readable()
    is_signal = type(item).__module__ == "multiprocessing.synchronize"
    return is_signal or isinstance(item, _WITHOUT_EFFECT) or any(item is one for one in _SHARED)


def _of_array(array: np.ndarray) -> list[Any]:
    if array.dtype.names:  # the padding between fields holds anything
        return [array.dtype.names, *(array[name] for name in array.dtype.names)]
    if array.dtype.kind in "OT":
        return [array.shape, *array.ravel().tolist()]
    return [array.dtype.str, array.shape, hashlib.sha256(array.ravel().view(np.uint8).data).digest()]


def _of_items(items: list[tuple[Any, Any]]) -> Iterator[Child]:
    for key, value in items:
        yield None, key
        yield key if type(key) is str and len(items) <= _MOST_NAMED else None, value


def _of_function(function: FunctionType) -> Iterator[Child]:
    code, space = function.__code__, function.__globals__
    own = is_users(space.get("__name__"))
    yield None, code if own else _library_name(space.get("__name__"), code.co_qualname)
    if not own and getattr(sys.modules.get(space.get("__name__", "")), code.co_name, None) is function:
        return
    yield from zip(code.co_freevars, function.__closure__ or (), strict=True)
    positional = code.co_varnames[: code.co_argcount]
    yield from zip(reversed(positional), reversed(function.__defaults__ or ()), strict=False)
    yield from [*(function.__kwdefaults__ or {}).items(), *vars(function).items()]
    if own:
        names = _arguments(code, "LOAD_GLOBAL", "LOAD_NAME")
        if {"globals", "eval", "exec"} & (set(names) - space.keys()):
            names = [name for name in space if not name.startswith("_")]
        yield from ((name, space[name]) for name in names if name in space)
        yield from ((name, _source_of(name)) for name in _arguments(code, "IMPORT_NAME"))


def _arguments(code: CodeType, *operations: str) -> list[str]:
    """The names that these operations are given, in `code` and in the functions inside it."""
    names = [step.argval for step in dis.get_instructions(code) if step.opname in operations]
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return list(dict.fromkeys(names + [name for part in inner for name in _arguments(part, *operations)]))


def _source_of(module: str) -> list[bytes]:
    """Of a user's module that is imported only during a call, and so may not be loaded yet."""
    spec = PathFinder.find_spec(package := module.partition(".")[0])
    if package == "pdd_nn" or spec is None or spec.origin is None or not is_users_file(spec.origin):
        return []
    file = Path(spec.origin)
    return [path.read_bytes() for path in (sorted(file.parent.rglob("*.py")) if spec.parent else [file])]


def _of_namespace(space: type | ModuleType) -> Iterator[Child]:
    module = space.__module__ if isinstance(space, type) else space.__name__
    if not is_users(module):
        yield None, _library_name(module, space.__name__)
        return
    yield None, space.__bases__ if isinstance(space, type) else None
    if (
        isinstance(space, ModuleType)
        and (file := getattr(space, "__file__", None))
        and file.endswith((".so", ".pyd"))
    ):
        yield None, hashlib.sha256(Path(file).read_bytes()).digest()
    for name, member in list(vars(space).items()):
        if name != "_abc_impl" and (not name.startswith("__") or isinstance(member, FunctionType)):
            yield name, member


def _library_name(module: str | None, name: str) -> str:
    package = (module or "").partition(".")[0]
    version = "" if package == "pdd_nn" else getattr(sys.modules.get(package), "__version__", "")
    path = f"{_RELEASED_MODULES.get(module or '', module)}.{name}"
    return f"{_RELEASED_CLASSES.get(path, path)} {version}"


def _of_object(item: Any) -> Iterator[Child]:
    reduce = copyreg.dispatch_table.get(type(item))
    reduced = reduce(item) if reduce else item.__reduce_ex__(4)
    yield "class", type(item)
    if isinstance(reduced, str):  # a global that pickle would only name, such as a cached function
        yield from [(None, reduced), (None, getattr(item, "__wrapped__", None))]
        return
    make, arguments, state, elements, items = (*reduced, None, None, None)[:5]
    yield from [(None, make), (None, arguments), (None, state), (None, list(elements or ()))]
    yield from _of_items(list(items or ()))
    if is_users(type(item).__module__) and state is not getattr(item, "__dict__", state):
        yield None, vars(item)  # what its own pickling leaves out may still decide its values
