"""Optimizers by name."""

from typing import Any, TypeVar

from pdd_nn.core.optimizer import Optimizer, is_built_in_class
from pdd_nn.core.parameters import Value, parameter_fields, parse_assignments
from pdd_nn.errors import InputError, unknown
from pdd_nn.frameworks import FRAMEWORKS
from pdd_nn.optimizers import OPTIMIZERS
from pdd_nn.optimizers.pymoo.named import NamedPymoo
from pdd_nn.optimizers.pymoo.optimizer import PREFIX, PymooInstance, is_pymoo_algorithm

Kind = TypeVar("Kind", bound=type[Optimizer[Any]])


def register_optimizer(kind: Kind) -> Kind:
    """Make an optimizer known by its `name`, with and without `pdd-`. Use it as a class decorator.

    Args:
        kind: A subclass of `Optimizer`. Its class attribute `name` must be in lower case, without ":", and
            not that of a built-in optimizer.

    Returns:
        The same class.

    Examples:
        >>> from pdd_nn import get_optimizer, register_optimizer
        >>> from pdd_nn.optimizers import NSGA2
        >>> @register_optimizer
        ... class Mine(NSGA2):
        ...     name = "mine"
        >>> get_optimizer("pdd-mine").label()
        'pdd-mine'
    """
    name = getattr(kind, "name", None)
    if not isinstance(name, str) or not name or ":" in name or name != name.lower():
        raise InputError(f"{kind.__name__} needs a class attribute `name`, in lower case and without ':'")
    if name in OPTIMIZERS and is_built_in_class(OPTIMIZERS[name]):
        raise InputError(f"the name {name!r} belongs to a built-in optimizer")
    OPTIMIZERS[name] = kind
    return kind


def optimizer_names() -> list[str]:
    wrapped = [f"{prefix}-{name}" for prefix, kind in FRAMEWORKS.items() for name in kind.wraps or OPTIMIZERS]
    return [*OPTIMIZERS, *wrapped]


def as_optimizer(given: Any) -> Optimizer[Any]:
    """An `Optimizer` from one, from a name with any parameters, or from a pymoo algorithm."""
    if isinstance(given, Optimizer):
        return given
    return PymooInstance.of(given) if is_pymoo_algorithm(given) else get_optimizer(given)


def split_spec(spec: str) -> tuple[str, dict[str, Value]]:
    """The name and the parameters of "pdd-nsga2:rate=0.4". A name such as "pymoo:moead" has a colon too."""
    parts = spec.strip().split(":")
    n = 2 if parts[0].lower().endswith(PREFIX) and parts[0].lower() not in optimizer_names() else 1
    return ":".join(parts[:n]).lower(), parse_assignments(parts[n:])


def get_optimizer(spec: str, /, **parameters: Value) -> Optimizer[Any]:
    """Make an optimizer from its name. `pdd-nn list` shows the names and their parameters.

    A framework takes the parameters that it has, and passes the rest to the optimizer inside. Where both have
    a `rate`, the inner one is `inner.rate`.

    Args:
        spec: A name such as "nsga2" or "pdd-nsga2", with any parameters, as in "pdd-nsga2:rate=0.4:s=2".
            "pymoo:sms-emoa" names an algorithm of pymoo.
        **parameters: More parameters. They take the place of those in `spec`.

    Returns:
        An optimizer for `minimize`, `ask_tell` or `compare`. It holds no state, and so can serve many runs.

    Examples:
        >>> from pdd_nn import get_optimizer
        >>> parameters = get_optimizer("pdd-nsga2:rate=0.4", crossover_rate=0.9).parameters()
        >>> parameters["rate"], parameters["crossover_rate"]
        (0.4, 0.9)
    """
    if not isinstance(spec, str):
        raise InputError(f"an optimizer is given as a name, an Optimizer or a pymoo algorithm, not {spec!r}")
    name, assigned = split_spec(spec)
    parameters = assigned | parameters
    head, _, algorithm = name.partition(":")
    if head == PREFIX and name not in OPTIMIZERS:
        return NamedPymoo.of(algorithm, parameters)
    if head.removesuffix(f"-{PREFIX}") in FRAMEWORKS and algorithm:
        return FRAMEWORKS[head.partition("-")[0]](inner=NamedPymoo.of(algorithm, {}))  # which refuses it
    if name not in optimizer_names():
        raise unknown("optimizer", name, optimizer_names())
    prefix, _, rest = name.partition("-")
    inner, framework = (
        (OPTIMIZERS[name], None) if name in OPTIMIZERS else (OPTIMIZERS[rest], FRAMEWORKS[prefix])
    )
    outer_names = [spec.name for spec in parameter_fields(framework)] if framework else []
    inner_names = {
        f"inner.{p.name}" if p.name in outer_names else p.name: p.name for p in parameter_fields(inner)
    }
    for key in parameters:
        if key not in outer_names and key not in inner_names:
            raise unknown(f"parameter of {name}", key, [*outer_names, *inner_names])
    optimizer = inner(**{own: parameters[key] for key, own in inner_names.items() if key in parameters})
    outer: dict[str, Any] = {key: parameters[key] for key in outer_names if key in parameters}
    return framework(inner=optimizer, **outer) if framework else optimizer
