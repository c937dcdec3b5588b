"""The usual algorithms of pymoo, by the names that follow `pymoo:`."""

import inspect
import re
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from pdd_nn.core.parameters import Value
from pdd_nn.errors import InputError, unknown, whole_number
from pdd_nn.operators.vectors import FLOOR, simplex_lattice
from pdd_nn.optimizers.pymoo.optimizer import PREFIX, PymooOptimizer

_LEAST_VERSION = (0, 6, 2)  # earlier ones draw from NumPy's global generator, and seed it


class NamedAlgorithm(NamedTuple):
    path: str
    """Its module in `pymoo.algorithms.moo`, and its class."""
    summary: str
    has_directions: bool = False
    needs_numba: bool = False


ALGORITHMS = {
    "moead": NamedAlgorithm("moead.MOEAD", "MOEA/D: decomposition. It takes no constraints.", True),
    "sms-emoa": NamedAlgorithm("sms.SMSEMOA", "SMS-EMOA: selection by hypervolume."),
    "age-moea": NamedAlgorithm("age.AGEMOEA", "AGE-MOEA: estimates the front's shape.", needs_numba=True),
    "age-moea2": NamedAlgorithm("age2.AGEMOEA2", "AGE-MOEA-II: with geodesic distances.", needs_numba=True),
    "c-taea": NamedAlgorithm("ctaea.CTAEA", "C-TAEA: two archives, for constraints.", True),
    "nsga2": NamedAlgorithm("nsga2.NSGA2", "NSGA-II: by front and crowding."),
    "nsga3": NamedAlgorithm("nsga3.NSGA3", "NSGA-III: by reference directions.", True),
    "unsga3": NamedAlgorithm("unsga3.UNSGA3", "U-NSGA-III: NSGA-III with tournaments.", True),
    "rvea": NamedAlgorithm("rvea.RVEA", "RVEA: by angle-penalized distance.", True),
    "spea2": NamedAlgorithm("spea2.SPEA2", "SPEA2: by strength and density."),
    "gde3": NamedAlgorithm("gde3.GDE3", "GDE3: differential evolution."),
}


@dataclass(frozen=True, kw_only=True)
class NamedPymoo(PymooOptimizer):
    """Built for each run, with pymoo's defaults and as many reference directions as the population allows."""

    key: str
    options: tuple[tuple[str, Value], ...] = ()

    @classmethod
    def of(cls, name: str, options: Mapping[str, Value]) -> "NamedPymoo":
        keys = {_plain(key): key for key in ALGORITHMS}
        if _plain(name) not in keys:
            raise unknown("pymoo algorithm", name, ALGORITHMS)
        optimizer = cls(key=keys[_plain(name)], options=tuple(sorted(options.items())))
        defaults = _plain_defaults(optimizer.contents())
        for option, value in options.items():
            if option == "pop_size":
                whole_number(option, value, 2)
            elif option not in defaults:
                raise unknown(f"parameter of {optimizer.label()}", option, ["pop_size", *defaults])
            elif type(value) is not (kind := type(defaults[option])) and (kind, type(value)) != (float, int):
                raise InputError(f"{option} takes a value such as {defaults[option]!r}, not {value!r}")
        return optimizer

    def algorithm(self, pop_size: int, n_obj: int) -> Any:
        size: dict[str, Any] = {"pop_size": pop_size}
        if ALGORITHMS[self.key].has_directions:
            lattice = simplex_lattice(pop_size, n_obj)
            size = {"ref_dirs": np.where(lattice > FLOOR, lattice, 0)}
        options = {name: value for name, value in self.options if name != "pop_size"}
        try:
            return self.contents()(**size, **options)
        except Exception as error:
            raise InputError(f'{self.label()} cannot be built: pymoo says "{error}"') from error

    def contents(self) -> Any:
        """pymoo's class."""
        entry = ALGORITHMS[self.key]
        if find_spec("pymoo") is None:
            raise InputError(f"{self.label()} needs pymoo: pip install 'pdd-nn[pymoo]'")
        if entry.needs_numba and find_spec("numba") is None:
            raise InputError(f"{self.label()} needs numba: pip install numba")
        version = import_module("pymoo").__version__
        if tuple(map(int, re.findall(r"\d+", version))) < _LEAST_VERSION:
            raise InputError(f"pymoo {version} is too old for {self.label()}: pip install -U pymoo")
        module, name = entry.path.split(".")
        return getattr(import_module(f"pymoo.algorithms.moo.{module}"), name)

    def population_size(self, asked: int, n_obj: int) -> int:
        size = int(self.parameters().get("pop_size", asked))
        return len(simplex_lattice(size, n_obj)) if ALGORITHMS[self.key].has_directions else size

    def label(self) -> str:
        return f"{PREFIX}:{self.key}"

    def parameters(self) -> dict[str, Value]:
        return dict(self.options)


def _plain(name: str) -> str:
    """Makes "moead", "nsga3" and "agemoea2" of "MOEA/D", "NSGA-III" and "AGE-MOEA-II"."""
    return re.sub(r"[^a-z0-9]", "", name.lower()).replace("iii", "3").replace("ii", "2")


def _plain_defaults(kind: Any) -> dict[str, Value]:
    """The constructor's arguments that a command line can give. pymoo would ignore a misspelt one."""
    parameters = inspect.signature(kind).parameters.values()
    return {p.name: p.default for p in parameters if isinstance(p.default, Value) and p.name != "pop_size"}
