"""Loading `name` from `file.py:name`, here or on a worker that lacks the file."""

import hashlib
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from pdd_nn.errors import InputError, unknown

_MODULE_PREFIX = "pdd_nn_user_"


def names_a_file(spec: str) -> bool:
    return spec.endswith(".py") or spec.rpartition(":")[0].endswith(".py")


def load_object(spec: str) -> Any:
    """Run the file, as `python file.py` would but under another name, and return the object."""
    file, _, name = spec.rpartition(":")
    if not file.endswith(".py"):
        raise InputError(f"say which object of the file to use, as {spec}:NAME")
    path = Path(file).expanduser().resolve()
    if not path.is_file():
        raise InputError(f"there is no file {file}")
    key = _MODULE_PREFIX + hashlib.sha256(bytes(path) + path.read_bytes()).hexdigest()[:16]
    if key not in sys.modules:
        module = ModuleType(key)
        module.__file__, sys.modules[key] = str(path), module
        if str(path.parent) not in sys.path:  # so that the file can import its neighbours
            sys.path.append(str(path.parent))
        try:
            exec(compile(path.read_bytes(), path, "exec"), vars(module))
        except BaseException as error:
            del sys.modules[key]
            if isinstance(error, SyntaxError):
                raise InputError(f"{file}, line {error.lineno}: {error.msg}") from None
            raise
    found = vars(sys.modules[key])
    if name not in found:
        raise unknown(f"name in {file}:", name, [known for known in found if not known.startswith("_")])
    return found[name]


def read_source(spec: str) -> tuple[Path, bytes, str]:
    """The file's path, its code, and the object's name."""
    file, _, name = spec.rpartition(":")
    path = Path(file).expanduser().resolve()
    try:
        return path, path.read_bytes(), name
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None


@contextmanager
def restored_source(path: Path, code: bytes) -> Iterator[Path]:
    """A file with this code: at `path`, where it finds its neighbours, unless that is gone or edited."""
    for loaded in [module for module in sys.modules if module.startswith(_MODULE_PREFIX)]:
        del sys.modules[loaded]  # the file runs afresh, so that its globals carry nothing from run to run
    if path.is_file() and path.read_bytes() == code:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.name)
        copy.write_bytes(code)
        yield copy
