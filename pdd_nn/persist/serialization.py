"""Serializing an optimizer's state as a JSON tree, whose leaves name arrays. Reading one runs no code."""

from collections.abc import Collection
from dataclasses import fields
from typing import Any

import numpy as np
import torch

from pdd_nn.core.optimizer import Memory, is_built_in_class
from pdd_nn.core.population import Population
from pdd_nn.core.tensors import Array, to_host
from pdd_nn.errors import InputError

_STORED_NAMES: dict[type, tuple[str, dict[str, str]]] = {}
_REMOVED_FIELDS: dict[type, Collection[str]] = {}


def stored_as(kind: type[Memory], name: str, removed: Collection[str] = (), /, **field_names: str) -> None:
    """Keep old checkpoints readable after you rename a state's class or its fields.

    Args:
        kind: The class, under its new name.
        name: The name that checkpoints have for it. For a class outside pdd-nn, that is "user." and its old
            name.
        removed: The stored names of fields that the class no longer has. Reading skips them.
        **field_names: For each renamed field, its old name.

    Examples:
        >>> from dataclasses import dataclass
        >>> from pdd_nn.core.optimizer import State
        >>> from pdd_nn.persist.serialization import stored_as
        >>> @dataclass(frozen=True)
        ... class AnnealingState(State):  # once `Annealer`, with the field `t`
        ...     temperature: float
        >>> stored_as(AnnealingState, "user.Annealer", temperature="t")
    """
    _STORED_NAMES[kind], _REMOVED_FIELDS[kind] = (name, field_names), removed


def encode(value: Any, arrays: dict[str, Array]) -> Any:
    if isinstance(value, torch.Tensor | np.ndarray):
        name, on_device = str(len(arrays)), isinstance(value, torch.Tensor)
        arrays[name] = np.array(to_host(value) if isinstance(value, torch.Tensor) else value, order="C")
        return {"tensor" if on_device else "array": name}
    if isinstance(value, Population):
        traits = {name: encode(trait, arrays) for name, trait in value.traits.items()}
        return {"population": encode([value.X, value.F, value.violation], arrays), "traits": traits}
    if isinstance(value, Memory):
        names = _field_names(type(value))
        parts = {stored: encode(getattr(value, own), arrays) for own, stored in names.items()}
        return {"state": _state_name(type(value)), "fields": parts}
    if isinstance(value, list | tuple):
        return [encode(item, arrays) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, int | float | str):
        return value
    raise InputError(f"a checkpoint cannot hold the {type(value).__name__} in this optimizer's state")


def decode(node: Any, arrays: dict[str, Array], device: torch.device) -> Any:
    def each(nodes: dict[str, Any]) -> dict[str, Any]:
        return {name: decode(part, arrays, device) for name, part in nodes.items()}

    match node:
        case list():
            return [decode(item, arrays, device) for item in node]
        case {"array": name}:
            return arrays[name]
        case {"tensor": name}:
            return torch.tensor(arrays[name], device=device)
        case {"population": parts, "traits": traits}:
            X, F, violation = decode(parts, arrays, device)
            return Population(X, F, violation, each(traits))
        case {"state": name, "fields": parts}:
            # Only classes that are already defined: a file can name no code to import.
            kinds = {_state_name(kind): kind for kind in _descendants(Memory)}
            if name not in kinds:
                raise InputError(f"the checkpoint holds a state of the unknown kind {name!r}")
            own = {stored: own for own, stored in _field_names(kinds[name]).items()}
            removed = _REMOVED_FIELDS.get(kinds[name], ())
            kept = {own[stored]: part for stored, part in parts.items() if stored not in removed}
            return kinds[name](**each(kept))
    return node


def _field_names(kind: type[Memory]) -> dict[str, str]:
    """The stored name of each field."""
    renamed = _STORED_NAMES.get(kind, ("", {}))[1]
    return {f.name: renamed.get(f.name, f.name) for f in fields(kind)}


def _state_name(kind: type) -> str:
    if kind in _STORED_NAMES:
        return _STORED_NAMES[kind][0]
    return kind.__name__ if is_built_in_class(kind) else f"user.{kind.__name__}"


def _descendants(kind: type[Memory]) -> list[type[Memory]]:
    return [kind, *(descendant for child in kind.__subclasses__() for descendant in _descendants(child))]
