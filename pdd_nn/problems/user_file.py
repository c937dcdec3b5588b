"""Finding `name` in `file.py:name`."""

import hashlib
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from pdd_nn.errors import InputError, unknown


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
    key = "pdd_nn_user_" + hashlib.sha256(bytes(path) + path.read_bytes()).hexdigest()[:16]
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
