"""Named, documented and checked parameters on frozen dataclasses."""

import math
from dataclasses import Field, field, fields
from numbers import Integral, Real
from typing import Any, TypeVar

from pdd_nn.errors import InputError, unknown

Value = bool | int | float | str
T = TypeVar("T", bool, int, float, str)


def param(
    default: T, doc: str, *, low: float = -math.inf, high: float = math.inf, choices: tuple[str, ...] = ()
) -> T:
    """Declare a parameter of an optimizer, as a field of its dataclass.

    Args:
        default: The default. The parameter takes only values of its type.
        doc: A short description.
        low: The least value of a number.
        high: The largest value of a number.
        choices: The values that a text may take. Without any, it may take all.

    Returns:
        The field. `get_optimizer` can set it by name, and the optimizer checks its value.

    Examples:
        >>> from dataclasses import dataclass
        >>> from pdd_nn.core.parameters import param
        >>> from pdd_nn.optimizers import NSGA2
        >>> @dataclass(frozen=True, kw_only=True)
        ... class Mine(NSGA2):
        ...     share: float = param(0.5, "share of the points that move", low=0, high=1)
        >>> Mine(share=2)
        Traceback (most recent call last):
        pdd_nn.errors.InputError: share must lie in [0, 1], not 2
    """
    return field(default=default, metadata={"doc": doc, "low": low, "high": high, "choices": choices})


def parameter_fields(owner: Any) -> list[Field[Any]]:
    return [f for f in fields(owner) if "doc" in f.metadata]


def checked(spec: Field[Any], value: object) -> Value:
    """`value` as the type of the parameter `spec`, or an error that says what is allowed."""
    kind: type = type(spec.default)
    rules = spec.metadata
    if kind is str:
        if not isinstance(value, str) or (rules["choices"] and value not in rules["choices"]):
            raise unknown(spec.name, value, rules["choices"])
        return value
    if kind is bool:
        if not isinstance(value, bool):
            raise InputError(f"{spec.name} must be true or false, not {value!r}")
        return value
    if isinstance(value, bool) or not isinstance(value, Integral if kind is int else Real):
        raise InputError(f"{spec.name} must be a {'whole ' * (kind is int)}number, not {value!r}")
    number: float = kind(value)
    if not (math.isfinite(number) and rules["low"] <= number <= rules["high"]):
        raise InputError(f"{spec.name} must lie in [{rules['low']:g}, {rules['high']:g}], not {value!r}")
    return number


def parse_value(text: str) -> Value:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def parse_assignments(assignments: list[str]) -> dict[str, Value]:
    """["rate=0.4", "s=2"] -> {"rate": 0.4, "s": 2}."""
    values = {}
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        if not (name.strip() and equals):
            raise InputError(f"a parameter is written NAME=VALUE, not {assignment!r}")
        values[name.strip().replace("-", "_")] = parse_value(text.strip())
    return values
