"""Saving a run between two iterations, and going on from there.

A checkpoint is one safetensors file. Its metadata holds a JSON tree of the run, whose leaves name the arrays.
"""

import hashlib
import json
import time
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import torch
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from pdd_nn.core.optimizer import Memory
from pdd_nn.core.population import Population
from pdd_nn.core.search import Boundary, Search
from pdd_nn.core.tensors import Array, to_host
from pdd_nn.errors import InputError
from pdd_nn.files import check_destination, write_atomically

FORMAT_VERSION = 1
_KEY = "pdd-nn checkpoint"


class Checkpointer:
    def __init__(self, path: Path, every: float) -> None:
        if not every >= 0:
            raise InputError(f"checkpoint_every must be a number of seconds, not {every!r}")
        check_destination(path, overwrite=True, folder=False)
        self._path, self._every = path, every
        self._stored = _read(path) if path.exists() else None
        self._saved: Boundary | None = None
        self._saved_at = time.perf_counter()

    def stored_seed(self) -> int | None:
        return self._stored[0]["settings"]["seed"] if self._stored else None

    def restore(self, search: Search) -> None:
        """Move `search` to where the file left off, if there is one."""
        if self._stored is None:
            return
        (header, arrays), self._stored = self._stored, None
        settings = _settings(search)
        # Only stored settings are compared, so a parameter added by a later release bars no old file.
        for name, stored in header["settings"].items():
            if settings.get(name) != stored:
                raise InputError(
                    f"{self._path} belongs to another run: its {name} is {stored!r}, "
                    f"not {settings.get(name)!r}. Give the same settings, or another file."
                )
        self._saved = Boundary(_decode(header["state"], arrays, search.problem.device), **header["run"])
        search.resume(self._saved)

    def save_if_due(self, search: Search) -> None:
        if time.perf_counter() - self._saved_at >= self._every:
            self.save(search)

    def save(self, search: Search) -> None:
        boundary, began = search.boundary, time.perf_counter()
        if boundary is None or boundary is self._saved:
            return
        arrays: dict[str, Array] = {}
        header = {
            "version": FORMAT_VERSION,
            "settings": _settings(search),
            "run": {name: value for name, value in boundary._asdict().items() if name != "state"},
            "state": _encode(boundary.state, arrays),
        }
        write_atomically(self._path, save(arrays, {_KEY: json.dumps(header)}))
        search.exclude_time(began)
        self._saved, self._saved_at = boundary, time.perf_counter()


def _settings(search: Search) -> dict[str, Any]:
    problem = search.problem
    settings = {
        **{f"problem {name}": value for name, value in problem.identity().items()},
        "optimizer": search.optimizer.label(),
        **{f"parameter {name}": value for name, value in search.optimizer.parameters().items()},
        "box": hashlib.sha256(problem.host_lower.tobytes() + problem.host_upper.tobytes()).hexdigest()[:16],
        "pop_size": search.pop_size,
        "max_evals": search.max_evals,
        "seed": search.seed,
    }
    return json.loads(json.dumps(settings))


def _read(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    try:
        with safe_open(path, "numpy") as file:
            header = json.loads((file.metadata() or {})[_KEY])
            arrays = {name: file.get_tensor(name) for name in file.offset_keys()}
        newer = header["version"] > FORMAT_VERSION
    except (SafetensorError, OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged or is not a pdd-nn checkpoint ({error})") from None
    if newer:
        raise InputError(f"{path} has checkpoint format {header['version']}; upgrade pdd-nn to read it")
    return header, arrays


def _encode(value: Any, arrays: dict[str, Array]) -> Any:
    if isinstance(value, torch.Tensor | np.ndarray):
        name, on_device = str(len(arrays)), isinstance(value, torch.Tensor)
        arrays[name] = np.array(to_host(value) if isinstance(value, torch.Tensor) else value, order="C")
        return {"tensor" if on_device else "array": name}
    if isinstance(value, Population):
        traits = {name: _encode(trait, arrays) for name, trait in value.traits.items()}
        return {"population": _encode([value.X, value.F, value.violation], arrays), "traits": traits}
    if isinstance(value, Memory):
        parts = {f.name: _encode(getattr(value, f.name), arrays) for f in fields(value)}
        return {"state": _state_name(type(value)), "fields": parts}
    if isinstance(value, list | tuple):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, int | float | str):
        return value
    raise InputError(f"a checkpoint cannot hold the {type(value).__name__} in this optimizer's state")


def _decode(node: Any, arrays: dict[str, Array], device: torch.device) -> Any:
    def each(nodes: dict[str, Any]) -> dict[str, Any]:
        return {name: _decode(part, arrays, device) for name, part in nodes.items()}

    match node:
        case list():
            return [_decode(item, arrays, device) for item in node]
        case {"array": name}:
            return arrays[name]
        case {"tensor": name}:
            return torch.tensor(arrays[name], device=device)
        case {"population": parts, "traits": traits}:
            X, F, violation = _decode(parts, arrays, device)
            return Population(X, F, violation, each(traits))
        case {"state": name, "fields": parts}:
            # Only classes that are already defined: a file can name no code to import.
            kinds = {_state_name(kind): kind for kind in _descendants(Memory)}
            if name not in kinds:
                raise InputError(f"the checkpoint holds a state of the unknown kind {name!r}")
            return kinds[name](**each(parts))
    return node


def _state_name(kind: type) -> str:
    return kind.__name__ if kind.__module__.startswith("pdd_nn.") else f"user.{kind.__name__}"


def _descendants(kind: type[Memory]) -> list[type[Memory]]:
    return [kind, *(heir for child in kind.__subclasses__() for heir in _descendants(child))]
