"""An estimator's parameters, checked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from joblib import cpu_count
from sklearn.utils import check_random_state

from pdd_nn.core.optimizer import Optimizer
from pdd_nn.core.tensors import resolve_device
from pdd_nn.errors import InputError, unknown, whole_number
from pdd_nn.models.network import ACTIVATIONS

_MOST_UNITS = 512  # a limit on memory

OutlierRule = Literal["auto", "keep"] | tuple[float, float]


class Progress(NamedTuple):
    """What an estimator's `fit` tells its `progress` callback.

    Attributes:
        share: The share of the work that is done, from 0 to 1.
        n_evals: The evaluations so far in the search for small networks.
        max_evals: That search's budget.
        seconds: The time since the fit began.

    Examples:
        >>> from pdd_nn.training import Progress
        >>> def stop_halfway(progress):  # for fit(X, y, progress=stop_halfway)
        ...     return progress.share > 0.5
        >>> stop_halfway(Progress(share=0.6, n_evals=600, max_evals=1100, seconds=2.0))
        True
    """

    share: float
    n_evals: int
    max_evals: int
    seconds: float


@dataclass(frozen=True, kw_only=True)
class FitParameters:
    """None stands for the protocol's own default."""

    hidden: tuple[int, ...] | None
    activation: str | None
    max_weights: int | None
    max_columns: int | None
    optimizer: str | Optimizer[Any] | None
    pop_size: int | None
    max_evals: int | None
    max_seconds: float | None
    refit: bool
    threads: int
    device: str
    seed: int
    started: float
    """A reading of `perf_counter`, from which `max_seconds` counts."""
    progress: Callable[[Progress], bool | None] | None
    independent_rows: bool = True
    """Whether new rows are like the training rows, each on its own: no groups, times or separate source."""

    @classmethod
    def checked(
        cls, asked: Mapping[str, Any], started: float, progress: Callable[[Progress], bool | None] | None
    ) -> Self:
        def count(name: str, least: int) -> int | None:
            return None if asked[name] is None else whole_number(name, asked[name], least)

        share, seconds, n_jobs = asked["validation_fraction"], asked["max_seconds"], asked["n_jobs"]
        if asked["activation"] not in (None, *ACTIVATIONS):
            raise unknown("activation", asked["activation"], ACTIVATIONS)
        if not (isinstance(share, Real) and 0 < float(share) < 1):
            raise InputError(f"validation_fraction must lie between 0 and 1, not {share!r}")
        if not (seconds is None or (isinstance(seconds, Real) and float(seconds) > 0)):
            raise InputError(f"max_seconds must be positive, not {seconds!r}")
        if not (n_jobs is None or (isinstance(n_jobs, Integral) and n_jobs)):
            raise InputError(f"n_jobs must be a number of threads, or -1 for all cores, not {n_jobs!r}")
        resolve_device(asked["device"])
        return cls(
            hidden=_layers(asked["hidden"]),
            activation=asked["activation"],
            max_weights=count("max_weights", 1),
            max_columns=count("max_columns", 1),
            optimizer=asked["optimizer"],
            pop_size=count("pop_size", 2),
            max_evals=count("max_evals", 1),
            max_seconds=asked["max_seconds"],
            refit=bool(asked["refit"]),
            threads=_threads(int(n_jobs or 1)),
            device=str(asked["device"]),
            seed=_seed(asked["random_state"]),
            started=started,
            progress=progress,
        )


def _threads(n_jobs: int) -> int:
    """-1 is all cores, and -2 all but one. joblib's own count would be that of its active backend."""
    return n_jobs if n_jobs > 0 else max(1, cpu_count() + 1 + n_jobs)


def outlier_rule(asked: Any) -> OutlierRule:
    """A regressor's `outliers`, checked. An end that is None becomes infinite."""
    if isinstance(asked, str) and asked in ("auto", "keep"):
        return "auto" if asked == "auto" else "keep"
    if isinstance(asked, tuple | list) and len(asked) == 2:
        low, high = (-np.inf if asked[0] is None else asked[0]), (np.inf if asked[1] is None else asked[1])
        if isinstance(low, Real) and isinstance(high, Real) and float(low) < float(high):
            return float(low), float(high)
    raise InputError(
        f"outliers must be 'auto', 'keep' or the range of true values (low, high), not {asked!r}"
    )


def _layers(hidden: Any) -> tuple[int, ...] | None:
    if hidden is None:
        return None
    layers = tuple(
        whole_number("hidden", n, 1) for n in (hidden if isinstance(hidden, tuple | list) else [hidden])
    )
    if sum(layers) > _MOST_UNITS:
        raise InputError(f"hidden asks for {sum(layers):,} units, and the limit is {_MOST_UNITS}")
    return layers


def _seed(random_state: Any) -> int:
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int(check_random_state(random_state).randint(2**31))
    return whole_number("random_state", random_state, 0)
