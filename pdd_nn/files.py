"""Writing files so that a crash or a full disk never leaves half of one."""

import os
import re
import secrets
from contextlib import suppress
from itertools import count
from pathlib import Path

from pdd_nn.errors import InputError

RUNS = Path("runs")


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace `path` with `content` (text as UTF-8), or leave it as it was."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def check_destination(path: Path, *, overwrite: bool, folder: bool) -> None:
    """Refuse, before any work is done, a place that holds results or cannot be written."""
    if path.exists() and path.is_dir() != folder:
        raise InputError(f"{path} is a {'file, not a folder' if folder else 'folder, not a file'}")
    if not overwrite and path.exists() and (not folder or any(path.iterdir())):
        raise InputError(f"{path} already exists. Choose another place, or overwrite it (--overwrite).")
    nearest = next(place for place in (path, *path.absolute().parents) if place.exists())
    if (nearest != path and not nearest.is_dir()) or not os.access(nearest, os.W_OK):
        raise InputError(f"cannot write {path}: {nearest} is not a writable folder")


def fresh_folder(name: str) -> Path:
    """A new folder in runs/, named after `name` and numbered."""
    stem = re.sub(r"[^\w-]+", "-", Path(name).stem).strip("-")[:60] or "run"
    for number in count(1):
        folder = RUNS / f"{stem}-{number}"
        with suppress(FileExistsError):
            folder.mkdir(parents=True)
            break
    return folder
