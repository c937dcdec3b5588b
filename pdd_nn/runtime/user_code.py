"""Telling a user's own code from a library's, and sending it to another process."""

import sys
import sysconfig
import warnings
from collections.abc import Callable
from functools import cache, cached_property, lru_cache
from importlib import import_module
from importlib.machinery import EXTENSION_SUFFIXES
from io import BytesIO
from itertools import pairwise
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np
import torch
from numpy.lib.array_utils import byte_bounds
from torch.nn.utils.parametrize import is_parametrized

from pdd_nn.arrays import Array
from pdd_nn.errors import InputError

_CACHED_FUNCTION: Any = type(cache(abs))
_ORIGIN = ("__package__", "__path__", "__file__")
_IMPORT_STATE = ("__builtins__", "__loader__", "__spec__")


def is_users(module: str | None) -> bool:
    """Whether a module is neither ours, nor Python's, nor an installed library's."""
    package, loaded = (module or "").partition(".")[0], sys.modules.get(module or "")
    file = getattr(loaded or sys.modules.get(package), "__file__", None)
    if (
        package == "pdd_nn"
        or package.startswith("_cython")
        or (package in sys.stdlib_module_names and not file)
    ):
        return False
    return module == "__main__" or not file or is_users_file(file)


@cache
def is_users_file(file: str) -> bool:
    path = Path(file)
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return not (installed or path.is_relative_to(sysconfig.get_path("stdlib")))


class CannotSend(InputError):
    """Something cannot be pickled here, or unpickled in a worker."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return (
            f"a problem or optimizer cannot be sent to a worker: {self.reason}. "
            "Put a problem in a file and name it as FILE.py:NAME, and each worker will build its own."
        )


def pack(value: Any, *, with_code: bool, same_machine: bool = False) -> bytes:
    """A pickle for a worker.

    `with_code` adds the user's own modules as they are now, globals included. On the `same_machine`, a file
    that is mapped into memory is mapped again instead of copied.
    """
    before, shared = cloudpickle.list_registry_pickle_by_value(), set[int]()
    try:
        while True:  # a second time if the first shows that arrays overlap
            pickler = (_CodePickler if with_code else _DataPickler)(packed := BytesIO(), shared, same_machine)
            pickler.dump(value)
            if shared or not (shared := pickler.overlapping_arrays()):
                return packed.getvalue()
    except Exception as error:
        raise CannotSend(str(error)) from error
    finally:
        for name in cloudpickle.list_registry_pickle_by_value() - before:
            cloudpickle.unregister_pickle_by_value(sys.modules[name])


class _DataPickler(cloudpickle.Pickler):
    """Keeps what pickle loses or refuses: views of one memory, gradient hooks, and parametrizations."""

    def __init__(self, file: BytesIO, shared: set[int], same_machine: bool) -> None:
        """`shared` has the ids of the arrays whose views must stay views."""
        super().__init__(file)
        self._shared, self._same_machine = shared, same_machine
        self._views: dict[int, list[Array]] = {}
        self._storages: dict[tuple[int, torch.dtype], torch.TypedStorage] = {}

    def overlapping_arrays(self) -> set[int]:
        """The ids of the arrays of which some part was pickled twice."""

        def overlap(views: list[Array]) -> bool:
            spans = sorted(map(byte_bounds, views))
            return any(start < end for (_, end), (start, _) in pairwise(spans))

        return {owner for owner, views in self._views.items() if overlap(views)}

    def reducer_override(self, value: Any) -> Any:
        if type(value) is np.memmap and self._same_machine and (mapped := _reduce_mapped(value)):
            return mapped
        if type(value) is np.ndarray and not value.dtype.hasobject and value.size:
            return self._reduce_array(value)
        if type(value) is torch.TypedStorage:
            first = self._storages.setdefault((value._cdata, value.dtype), value)
            return NotImplemented if first is value else (_same, (first,))
        if isinstance(value, torch.Tensor) and value._backward_hooks:
            with warnings.catch_warnings(action="ignore"):  # that the hooks are lost
                rebuild, arguments = value.__reduce_ex__(self.proto)
            return rebuild, arguments, list(value._backward_hooks.values()), None, None, _register_hooks
        if isinstance(value, torch.nn.Module) and is_parametrized(value):
            return object.__new__, (type(value),), vars(value)
        return super().reducer_override(value)

    def _reduce_array(self, array: Array) -> Any:
        owner = array.base if type(array.base) is np.ndarray and array.base.flags.forc else array
        self._views.setdefault(id(owner), []).append(array)
        if owner is array or id(owner) not in self._shared:
            return NotImplemented
        offset = array.ctypes.data - owner.ctypes.data
        return np.ndarray, (array.shape, array.dtype, owner, offset, array.strides)


class _CodePickler(_DataPickler):
    """Importing a user's module in the worker would run it again, and miss what was changed in it since."""

    def reducer_override(self, value: Any) -> Any:
        if type(value) is ModuleType and _is_compiled(value):
            return import_module, (value.__name__,)
        if type(value) is ModuleType and _has_users_source(value):
            held = {name: each for name, each in vars(value).items() if name not in _IMPORT_STATE}
            return _same, (self._copy_of(value).module,), held, None, None, _fill_module
        if isinstance(value, type | FunctionType | _CACHED_FUNCTION):
            home = sys.modules.get(value.__module__)
            if home is not None and isinstance(value, type) and _is_compiled(home):
                return NotImplemented  # by name, even if the rest of its package travels
            if home is not None and (_has_users_source(home) or home.__name__ == "__main__"):
                if isinstance(value, _CACHED_FUNCTION):
                    return _cached, (value.__wrapped__, value.cache_parameters())
                cloudpickle.register_pickle_by_value(home)
                self._copy_of(home)
        if type(value) is cached_property:  # in Python 3.11 it holds a lock
            return cached_property, (value.func,), {"attrname": value.attrname}
        return super().reducer_override(value)

    def _copy_of(self, module: ModuleType) -> "_Globals":
        """Cloudpickle would give the module's functions other globals than the module has."""
        if not isinstance(self.globals_ref.get(id(vars(module))), _Globals):
            self.globals_ref[id(vars(module))] = _Globals(module)
        found: _Globals = self.globals_ref[id(vars(module))]
        return found


class _EmptyModule:
    """Unpickles as a module that only knows where it is from."""

    def __init__(self, module: ModuleType) -> None:
        self._name = module.__name__
        self._origin = {name: vars(module)[name] for name in _ORIGIN if name in vars(module)}

    def __reduce__(self) -> tuple[Any, ...]:
        return ModuleType, (self._name,), self._origin


class _Globals:
    """Unpickles as the globals of `module`."""

    def __init__(self, module: ModuleType) -> None:
        self.module = _EmptyModule(module)

    def __reduce__(self) -> tuple[Any, ...]:
        return vars, (self.module,)


def _reduce_mapped(array: Any) -> tuple[Any, ...] | None:
    whole = array.base if isinstance(array.base, np.memmap) else array
    if not (whole.filename and Path(whole.filename).is_file() and array.size) or whole.mode == "c":
        return None
    start = whole.offset + array.ctypes.data - whole.ctypes.data
    mode = "r" if whole.mode == "r" else "r+"
    return _mapped, (whole.filename, mode, array.shape, array.dtype, start, array.strides)


def _mapped(file: str, mode: Any, shape: Any, dtype: Any, start: int, strides: Any) -> Array:
    return np.ndarray(shape, dtype, np.memmap(file, mode=mode), start, strides)


def _has_users_source(module: ModuleType) -> bool:
    file = _users_file(module)
    if not file.endswith(".py"):
        return False
    depth = module.__name__.count(".") + hasattr(module, "__path__")
    return not any(map(_holds_libraries, Path(file).parents[depth : depth + 1]))


def _is_compiled(module: ModuleType) -> bool:
    return _users_file(module).endswith(tuple(EXTENSION_SUFFIXES))


def _users_file(module: ModuleType) -> str:
    file = getattr(module, "__dict__", {}).get("__file__")
    return file if isinstance(file, str) and is_users_file(file) and is_users(module.__name__) else ""


@cache
def _holds_libraries(folder: Path) -> bool:
    """Such as one that `pip install --target` has filled."""
    return any(folder.glob("*.dist-info"))


def _same(value: Any) -> Any:
    return value


def _fill_module(module: ModuleType, held: dict[str, Any]) -> None:
    vars(module).update(held)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _register_hooks(tensor: torch.Tensor, hooks: list[Callable[..., Any]]) -> None:
    for hook in hooks:
        tensor.register_hook(hook)
