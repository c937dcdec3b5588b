"""Telling a user's own code from a library's, and sending it to another process."""

import sys
import sysconfig
from functools import cache
from io import BytesIO
from pathlib import Path
from types import FunctionType
from typing import Any

import cloudpickle

from pdd_nn.errors import InputError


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
