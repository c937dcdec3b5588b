"""A user's own problems and optimizers: telling when they have changed, and sending them elsewhere."""

import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import partial
from io import BytesIO
from numbers import Number
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle
import numpy as np
from torch import Tensor

from pdd_nn.core.tensors import as_matrix
from pdd_nn.errors import InputError

_DEPTH = 24


def is_users(module: str | None) -> bool:
    """Whether a module is neither ours, nor Python's, nor an installed library's."""
    if (module or "").partition(".")[0] in ("pdd_nn", *sys.stdlib_module_names):
        return False
    path = Path(getattr(sys.modules.get(module or ""), "__file__", None) or "")
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return module == "__main__" or not (installed or path.is_relative_to(sysconfig.get_path("stdlib")))


def fingerprint(value: Any) -> str:
    """A digest of the code and the data that `value` refers to, the same in every process.

    A name cannot tell a function from its edited self, and a pickle's bytes differ between processes.
    """
    digest = hashlib.sha256()
    seen: dict[int, Any] = {}  # holds the objects, so that no id is used twice

    def visit(item: Any, depth: int) -> None:
        if item is None or isinstance(item, Number | str | bytes | PurePath):
            digest.update(repr(item).encode())
        elif id(item) not in seen and depth < _DEPTH:
            seen[id(item)] = item
            for part in _parts(item):
                visit(part, depth + 1)

    visit(value, 0)
    return digest.hexdigest()[:16]


def pack(value: Any, *, with_code: bool) -> bytes:
    """A pickle for a worker. `with_code` adds the user's own modules, for one that cannot import them."""
    packed, before = BytesIO(), cloudpickle.list_registry_pickle_by_value()
    try:
        (_CodePickler if with_code else cloudpickle.Pickler)(packed).dump(value)
    except Exception as error:
        raise InputError(
            f"a problem or optimizer cannot be sent to a worker: {error}. "
            "Put a problem in a file and name it as FILE.py:NAME, and each worker will build its own."
        ) from error
    finally:
        for name in cloudpickle.list_registry_pickle_by_value() - before:
            cloudpickle.unregister_pickle_by_value(sys.modules[name])
    return packed.getvalue()


class _CodePickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        name = value.__module__ if isinstance(value, type | FunctionType) else None
        if name in sys.modules and is_users(name):
            cloudpickle.register_pickle_by_value(sys.modules[name])
        return super().reducer_override(value)


def _parts(item: Any) -> list[Any]:
    if isinstance(item, FunctionType) and is_users(item.__module__):
        used = [item.__globals__.get(name) for name in _names(item.__code__)]
        return [item.__code__, item.__defaults__, item.__kwdefaults__, *(item.__closure__ or ()), *used]
    if isinstance(item, type) and is_users(item.__module__):
        members = [member for name, member in vars(item).items() if callable(member) or name[:2] != "__"]
        return [*members, *item.__bases__]
    if isinstance(item, ModuleType) and is_users(item.__name__):
        return [member for name, member in vars(item).items() if name[:2] != "__"]
    if isinstance(item, type | FunctionType | ModuleType):
        return [item.__name__]
    if isinstance(item, CodeType):
        return [item.co_code, *item.co_names, *item.co_consts]
    if isinstance(item, Mapping):
        return [part for pair in item.items() for part in pair]
    if isinstance(item, list | tuple):
        return list(item)
    if isinstance(item, set | frozenset):
        return sorted(map(fingerprint, item))
    if isinstance(item, partial):
        return [item.func, item.args, item.keywords]
    if isinstance(item, MethodType):
        return [item.__func__, item.__self__]
    if hasattr(item, "__array__"):
        array = as_matrix(item) if isinstance(item, Tensor) else np.asarray(item)
        return array.ravel().tolist() if array.dtype.hasobject else [hashlib.sha256(array.tobytes()).digest()]
    inside = [getattr(item, name, None) for name in ("cell_contents", "__wrapped__", "fget", "__dict__")]
    return [type(item), *inside]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
